//! Moves that work on a copy of the state, laid out for speed in single precision.
//!
//! They need a prior that is an [`crate::prior::Urn`], and a likelihood that has
//! [`crate::likelihood::PredictiveForm`] or keeps no parameters. Whether they apply depends only on what
//! they leave alone, so doing nothing otherwise is exact too.

pub mod filter;
mod likelihood;
mod prior;
pub mod seats;
pub mod state;
