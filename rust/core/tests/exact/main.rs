//! The samplers' parts against densities written out from their definitions.
//!
//! `priors` and `likelihoods` hold the tables of models, each with its reference density, which
//! shares no code with the library. A row added there is put through every check of its kind.

mod invariance;
mod likelihood_weights;
mod likelihoods;
mod prior_weights;
mod priors;
mod support;
