//! Models for the data of one partition's clusters.

mod blocks;
pub mod conjugate;
pub mod counts;
pub mod external;
mod hierarchical;
mod joint;
pub mod logistic;
mod predictive_form;
mod product;
mod relevance;
pub mod robust;
pub mod summed;

pub use blocks::{BLOCK, Blocks, Column, Scratch, Units, add_chunks, lanes};
pub use hierarchical::{HierarchicalGaussian, Hierarchy};
pub use joint::Joint;
pub use predictive_form::{BySize, NormalClusters, PredictiveForm, StudentColumns};
pub use product::Product;
pub use relevance::{ColumnKind, OtherColumns, Relevance};

use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// What a conjugate likelihood does with its parameters during a Gibbs sweep.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Regime {
    /// Integrates them out: Neal's algorithm 3.
    Collapsed,
    /// Keeps them for occupied slots and integrates over a new cluster's: algorithm 2.
    KeptWhereOccupied,
    /// Keeps them for every slot: algorithm 8.
    Kept,
}

/// A likelihood holds, for each slot, the parameters that it keeps and the statistics of those
/// that it integrates out, and weighs one unit's seats or one regrouping.
pub trait Likelihood: Guide + Send {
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

    /// Undoes [`Guide::allocate`], as far as it can.
    fn withdraw(&mut self, unit: usize, side: usize);

    /// How many empty slots with parameters from the prior a sweep should offer; 0 when a new
    /// cluster's parameters are all integrated out.
    fn n_auxiliaries(&self) -> usize {
        0
    }

    /// Whether its clusters keep no parameters at all, so that undoing the seats undoes a move.
    fn is_collapsed(&self) -> bool {
        false
    }

    /// Draws the kept parameters of an empty slot from their prior.
    fn draw_prior(&mut self, _slot: usize, _rng: &mut Rng) {}

    /// Starts a sweep, or ends one. Only conjugate likelihoods have a choice; outside a sweep the
    /// regime is `Collapsed`.
    fn set_regime(&mut self, _regime: Regime, _rng: &mut Rng) {}

    /// Its way of weighing many units at once, if it has one.
    fn columns(&mut self) -> Option<&mut dyn Columns> {
        None
    }

    /// Its predictive densities as formulas, if they are that simple.
    fn predictive_form(&mut self) -> Option<PredictiveForm<'_>> {
        None
    }

    /// Which of its columns depend on the cluster, if it learns that.
    fn relevance(&mut self) -> Option<&mut Relevance> {
        None
    }

    /// A cheap guess at [`Likelihood::propose`] that depends on the blocks alone, by which a move
    /// can drop hopeless proposals early.
    fn estimate(&mut self, _change: &Regrouping) -> Option<f64> {
        None
    }

    /// Proposes kept parameters for the new blocks, and returns the likelihood's part of the
    /// Metropolis-Hastings log ratio: their prior × likelihood / proposal over the same now.
    fn propose(&mut self, change: &Regrouping, rng: &mut Rng) -> f64;

    /// Adopts the last proposal.
    fn accept(&mut self, change: &Regrouping, rng: &mut Rng);

    /// Redraws kept parameters and hyperparameters given a canonical partition.
    fn update(&mut self, partition: &Clustering, rng: &mut Rng);

    /// Follows `update` in an annealed warm-up, where a step need not be exact. It is for a
    /// likelihood whose exact updates hardly move under a power.
    fn update_inexactly(&mut self, _partition: &Clustering, _rng: &mut Rng) {}

    /// Appends one draw, with the clusters' parameters in the column "clusters". It must leave
    /// the chain as it is.
    fn record(&mut self, partition: &Clustering, record: &mut Record, rng: &mut Rng);

    /// Whether, as a covariate model, its parameters can be drawn afresh from `record_state`.
    /// Otherwise its draws are recorded in full.
    fn can_be_redrawn(&self) -> bool {
        true
    }

    /// Appends what prediction needs of a covariate model: as many numbers in every draw.
    fn record_state(&self, partition: &Clustering, record: &mut Record) {
        self.save(partition, record);
    }

    /// Writes all that `restore` needs beside the partition.
    fn save(&self, partition: &Clustering, record: &mut Record);

    fn restore(&mut self, partition: &Clustering, record: &Record);
}

/// A likelihood that a sweep can evaluate down a column of units, given the clusters' parameters.
///
/// These methods take the place of `remove` and `add`, so [`Likelihood::reset`] must follow.
pub trait Columns {
    /// Draws the parameters of every cluster from their posterior.
    fn draw_clusters(&mut self, rng: &mut Rng);

    /// Draws the parameters of a cluster that holds `unit` alone.
    fn draw_given_unit(&mut self, unit: usize, slot: usize, rng: &mut Rng);

    /// Adds to `out` the log likelihood of the units from `first` on, under the parameters of
    /// `slot` or integrated over their prior. They are whole vectors of one chunk, from its start.
    fn add_log_column(&mut self, slot: Option<usize>, first: usize, out: &mut [f64]);

    /// Appends its factors as threads can share them, and says whether all could be.
    fn blocks<'a>(&'a mut self, _factors: &mut Vec<&'a mut dyn Blocks>) -> bool {
        false
    }
}
