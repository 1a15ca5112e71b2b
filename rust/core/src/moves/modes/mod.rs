//! Moves between modes that hold units to given seats, or keep them from some.

mod jump;
pub mod landmarks;
pub mod pinning;
mod retie;

pub use jump::ModeJump;
pub use landmarks::Landmarks;
pub use retie::Retie;
