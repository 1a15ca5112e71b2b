//! Markov transitions on partitions. A move knows only the prior and likelihood traits.

mod catalogue;
mod compact;
mod modes;
mod split_merge;
mod starters;
mod state;
mod sweeps;
mod tempering;
mod workspace;

pub use catalogue::{Catalogue, Feature, Mix, Model, Planned, Role, Stage};
pub use modes::{Landmarks, ModeJump, Retie};
pub use split_merge::{
    LatticeSplitMerge, LineageSplitMerge, NeighborSplitMerge, PatchFlip, RefinedSplitMerge,
    SplitMerge, Transfer,
};
pub use state::{Snapshot, State};
pub use sweeps::{BlockedSweep, ColumnSweep, Gibbs, QuickSweep, Reallocation, UnitPath};
pub use tempering::{Energy, Heat, Ladder, TemperedTransition};

use crate::numeric::random::Rng;

/// A step that leaves the state's target invariant. It keeps nothing between applications but
/// scratch space, and adds what it did to the state's tally.
pub trait Move: Send {
    fn apply(&mut self, state: &mut State, rng: &mut Rng);
}

/// A step that may be greedy or inexact. A chain takes one only in its warm-up.
pub trait Starter: Send {
    fn nudge(&mut self, state: &mut State, rng: &mut Rng);
}
