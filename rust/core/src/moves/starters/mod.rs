//! Steps of a warm-up, which need not leave the posterior as it is.

mod greedy_merge;
mod mode_search;
mod overcluster;
mod subsamples;

pub use greedy_merge::GreedyMerge;
pub use mode_search::ModeSearch;
pub use overcluster::Overcluster;
pub use subsamples::FromSubsamples;

use super::{Starter, State};
use crate::numeric::random::Rng;

/// Lets a likelihood update itself in ways that are not exact under a power.
pub struct InexactUpdate;

impl Starter for InexactUpdate {
    fn nudge(&mut self, state: &mut State, rng: &mut Rng) {
        for (likelihood, partition) in state.likelihoods.iter_mut().zip(&state.partitions) {
            if let Some(own) = likelihood.inexact_update() {
                own.update_inexactly(partition, rng);
            }
        }
    }
}
