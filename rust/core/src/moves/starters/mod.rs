//! Steps of a warm-up, which need not leave the posterior as it is.

mod greedy_merge;
mod mode_search;
mod overcluster;

pub use greedy_merge::GreedyMerge;
pub use mode_search::ModeSearch;
pub use overcluster::Overcluster;
