//! Moves that reseat every unit.

mod blocked;
mod column;
mod gibbs;
mod offer;
mod quick;
mod reallocation;

pub use blocked::BlockedSweep;
pub use column::ColumnSweep;
pub use gibbs::{Gibbs, UnitPath};
pub use offer::Offer;
pub use quick::QuickSweep;
pub use reallocation::Reallocation;
