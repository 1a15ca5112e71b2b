//! Moves that share out the units of one or two clusters afresh.

mod anchors;
mod lattice;
mod lineage;
mod neighbor;
mod patch;
mod refined;
pub mod regroup;
mod reseating;
mod sequential;

pub use lattice::{LatticeSplitMerge, Transfer};
pub use lineage::LineageSplitMerge;
pub use neighbor::{NeighborSplitMerge, RefinedSplitMerge};
pub use patch::PatchFlip;
pub use sequential::SplitMerge;
