//! Markov transitions on partitions. A move knows only the prior and likelihood traits.

mod compact;
mod modes;
mod split_merge;
mod starters;
mod state;
mod sweeps;
mod tempering;

pub use modes::{Landmarks, ModeJump, Retie};
pub use split_merge::{
    LatticeSplitMerge, LineageSplitMerge, NeighborSplitMerge, RefinedSplitMerge, SplitMerge,
    Transfer,
};
pub use starters::{GreedyMerge, ModeSearch, Overcluster};
pub use state::{Offer, Snapshot, State};
pub use sweeps::{BlockedSweep, ColumnSweep, Gibbs, QuickSweep, UnitPath};
pub use tempering::{Melt, TemperedTransition};

use crate::numeric::random::Rng;

/// A move keeps nothing between applications but scratch space, and adds what it did to the
/// state's tally.
pub trait Move: Send {
    fn apply(&mut self, state: &mut State, rng: &mut Rng);
}
