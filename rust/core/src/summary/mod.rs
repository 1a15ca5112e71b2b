//! Summaries of a sample of partitions: similarities, expected losses and point estimates.

mod agreement;
mod contingency;
mod estimate;
mod hills;
mod objective;
mod pairwise;
mod sample;
mod search;
mod similarity;
mod tallies;

pub use agreement::{Batches, Pair};
pub use estimate::{Loss, Options, estimate};
pub use hills::{Join, Landscape};
pub use sample::{Lent, Sample};
pub use similarity::similarity;
pub use tallies::{overlaps, visits};
