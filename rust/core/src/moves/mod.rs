//! Markov transitions on partitions. A move knows only the prior and likelihood traits.

mod column_sweep;
mod gibbs;
mod lattice;
mod regroup;
mod split_merge;
mod state;

pub use column_sweep::ColumnSweep;
pub use gibbs::{Gibbs, UnitPath};
pub use lattice::{LatticeSplitMerge, Transfer};
pub use split_merge::SplitMerge;
pub use state::{Offer, State};

use crate::numeric::random::Rng;

/// One application visits every time. A move keeps nothing between applications but scratch space.
pub trait Move: Send {
    fn apply(&mut self, state: &mut State, rng: &mut Rng);
}
