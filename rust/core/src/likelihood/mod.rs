//! Models for the data of one partition's clusters.

mod blocks;
pub mod capabilities;
pub mod conjugate;
pub mod counts;
pub mod external;
mod hierarchical;
mod joint;
pub mod logistic;
pub mod persistent;
mod predictive_form;
mod product;
mod relevance;
pub mod robust;
pub mod summed;

pub use blocks::{BLOCK, Blocks, Column, Scratch, Units, add_chunks, lanes};
pub use capabilities::{Columns, Regime};
pub use hierarchical::{HierarchicalGaussian, Hierarchy};
pub use predictive_form::{BySize, NormalClusters, PredictiveForm, StudentColumns};
pub use product::Product;
pub use relevance::{ColumnKind, OtherColumns, Relevance};

use self::capabilities::Capabilities;
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// A likelihood holds, for each slot, the parameters that it keeps and the statistics of those
/// that it integrates out, and weighs one unit's seats or one regrouping.
pub trait Likelihood: Guide + Capabilities + Send {
    /// Sets up a chain's first state.
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng);

    /// Raises the likelihood to `power` (β), from 0 to 1, in all that follows: weights, advice,
    /// ratios and updates. Parameters that are integrated out are integrated first.
    fn temper(&mut self, power: f64);

    /// The log of what `temper` raises to a power, less a constant that depends on the data alone.
    /// Its mean exponential at power 0 is the evidence.
    fn log_likelihood(&mut self, partition: &Clustering) -> f64;

    fn costs(&self) -> Costs;

    /// Makes room for more slots, all empty.
    fn grow(&mut self, n_slots: usize);

    /// Follows a renumbering, in which slot k took over from slot `origins[k]`. Statistics are
    /// rebuilt, so that rounding does not pile up and a restored chain continues exactly.
    fn reset(&mut self, partition: &Clustering, origins: &[usize]);

    fn remove(&mut self, _unit: usize, _slot: usize) {}

    fn add(&mut self, _unit: usize, _slot: usize, _rng: &mut Rng) {}

    /// Adds to `out` the log likelihood of a removed unit in each slot, up to a constant.
    /// Entries that are −∞ must stay so, and may be skipped.
    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]);

    /// Proposes kept parameters for the new blocks, and returns the likelihood's part of the
    /// Metropolis-Hastings log ratio: their prior × likelihood / proposal over the same now.
    fn propose(&mut self, change: &Regrouping, rng: &mut Rng) -> f64;

    /// Adopts the last proposal.
    fn accept(&mut self, change: &Regrouping, rng: &mut Rng);

    /// Redraws kept parameters and hyperparameters given a canonical partition.
    fn update(&mut self, partition: &Clustering, rng: &mut Rng);

    /// Appends one draw, with the clusters' parameters in the column "clusters". It must leave
    /// the chain as it is.
    fn record(&mut self, partition: &Clustering, record: &mut Record, rng: &mut Rng);

    /// Writes all that `restore` needs beside the partition.
    fn save(&self, partition: &Clustering, record: &mut Record);

    fn restore(&mut self, partition: &Clustering, record: &Record);
}
