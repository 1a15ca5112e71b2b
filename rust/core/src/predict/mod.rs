//! Predictions for new units.

mod mixture;
mod parameters;
mod seating;

pub use mixture::{Functional, Mixtures};
pub use parameters::cluster_parameters;
pub use seating::{PosteriorDraws, seating_probabilities};
