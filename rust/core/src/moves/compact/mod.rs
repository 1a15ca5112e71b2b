//! A workspace that is a copy of the state, laid out for speed in single precision.
//!
//! It needs a prior that is an [`crate::prior::Urn`]. The likelihood must have a
//! [`crate::likelihood::PredictiveForm`] or, beside stayers, keep no parameters.

mod filter;
mod likelihood;
mod pinnable;
mod prior;
mod retie;
mod seats;
mod state;

pub use state::{MOST_UNITS, with_compact};
