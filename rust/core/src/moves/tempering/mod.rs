//! Flattening the posterior, and sharpening it again.

mod ladder;
mod transition;

pub use ladder::{Energy, Heat, Ladder};
pub use transition::TemperedTransition;
