//! Counting, listing and walking the lattice of partitions.

mod counting;
mod listing;
mod walking;

pub use counting::{bell, log_configuration_count, log_stirling2, stirling2};
pub use listing::{Configurations, Neighbors, Partitions};
pub use walking::{local_search, random_step};
