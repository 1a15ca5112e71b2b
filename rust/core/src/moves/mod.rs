//! Markov transitions on partitions. A move knows only the prior and likelihood traits.

mod anchors;
mod blocked;
mod coalesce;
mod column_sweep;
mod gibbs;
mod lattice;
mod lineage;
mod neighbor;
mod quick;
mod refined;
mod regroup;
mod reseating;
mod split_merge;
mod state;
mod tempered;

pub use blocked::BlockedSweep;
pub use coalesce::Coalesce;
pub use column_sweep::ColumnSweep;
pub use gibbs::{Gibbs, UnitPath};
pub use lattice::{LatticeSplitMerge, Transfer};
pub use lineage::LineageSplitMerge;
pub use neighbor::{NeighborSplitMerge, RefinedSplitMerge};
pub use quick::{Crowd, Landmarks, Melt, ModeJump, QuickSweep, Retie, Scout};
pub use split_merge::SplitMerge;
pub use state::{Offer, Snapshot, State};
pub use tempered::TemperedTransition;

use crate::numeric::random::Rng;

/// A move keeps nothing between applications but scratch space, and adds what it did to the
/// state's tally.
pub trait Move: Send {
    fn apply(&mut self, state: &mut State, rng: &mut Rng);
}
