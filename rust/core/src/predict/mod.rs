//! Predictions for new units.

mod mixture;
mod seating;

pub use mixture::{Functional, Mixtures};
pub use seating::{PosteriorDraws, seating_probabilities};
