//! Moves that work on a copy of the state, laid out for speed in single precision.
//!
//! They need a prior that is an [`crate::prior::Urn`], and a likelihood that has
//! [`crate::likelihood::Bells`] or keeps no parameters. Whether they apply depends only on what
//! they leave alone, so doing nothing otherwise is exact too.

mod crowd;
mod filter;
mod jump;
mod landmarks;
mod law;
mod melt;
mod panel;
mod pinning;
mod retie;
mod scout;
mod seats;
mod sweep;
mod weighers;

pub use crowd::Crowd;
pub use jump::ModeJump;
pub use landmarks::Landmarks;
pub use melt::Melt;
pub use retie::Retie;
pub use scout::Scout;
pub use sweep::QuickSweep;
