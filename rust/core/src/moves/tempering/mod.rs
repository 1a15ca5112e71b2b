//! Flattening the posterior, and sharpening it again.

pub mod melt;
mod transition;

pub use melt::Melt;
pub use transition::TemperedTransition;
