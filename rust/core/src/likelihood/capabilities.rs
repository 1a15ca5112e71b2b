//! What only some likelihoods can do. Each is a trait of its own, reached through an `Option`.

use super::{Blocks, Likelihood, PredictiveForm, Relevance};
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Regrouping};
use crate::record::Record;

/// An accessor that is added here must be added to [`super::Product`] too.
pub trait Capabilities {
    fn kept_parameters(&mut self) -> Option<&mut dyn KeptParameters> {
        None
    }

    fn marginal(&mut self) -> Option<&mut dyn Marginal> {
        None
    }

    fn conjugacy(&mut self) -> Option<&mut dyn Conjugacy> {
        None
    }

    fn columns(&mut self) -> Option<&mut dyn Columns> {
        None
    }

    /// Appends its factors as a blocked sweep takes them, and says whether all could be.
    fn blocks<'a>(&'a mut self, _factors: &mut Vec<&'a mut dyn Blocks>) -> bool {
        false
    }

    fn subsamples(&mut self) -> Option<&mut dyn Subsamples> {
        None
    }

    fn predictive_form(&mut self) -> Option<PredictiveForm<'_>> {
        None
    }

    /// Which of its columns depend on the cluster, if it learns that.
    fn relevance(&mut self) -> Option<&mut Relevance> {
        None
    }

    fn screen(&mut self) -> Option<&mut dyn Screen> {
        None
    }

    fn inexact_update(&mut self) -> Option<&mut dyn InexactUpdate> {
        None
    }
}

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

/// A likelihood whose clusters can hold parameters through a sweep.
pub trait KeptParameters {
    /// How many empty slots with parameters from the prior a sweep should offer; 0 when a new
    /// cluster's parameters are all integrated out.
    fn n_auxiliaries(&mut self) -> usize;

    /// Draws the kept parameters of an empty slot from their prior.
    fn draw_prior(&mut self, slot: usize, rng: &mut Rng);

    /// Starts a sweep, or ends one. Only conjugate likelihoods have a choice; outside a sweep the
    /// regime is `Collapsed`.
    fn set_regime(&mut self, _regime: Regime, _rng: &mut Rng) {}
}

/// A likelihood whose clusters keep no parameters between sweeps, so that it can take up any
/// partition at once.
pub trait Marginal {
    /// Its whole part in the target's log density, power included, up to a constant.
    fn log_tempered_marginal(&mut self, partition: &Clustering) -> f64;
}

/// A likelihood whose clusters' parameters can be drawn afresh after the run. As a covariate model
/// it need not record them.
pub trait Conjugacy {
    /// Appends what that takes: as many numbers in every draw.
    fn record_state(&self, record: &mut Record);
}

/// A likelihood whose proposals are so costly that hopeless ones are worth dropping early.
pub trait Screen {
    /// A cheap guess at [`super::Likelihood::propose`] that depends on the blocks alone.
    fn estimate(&mut self, change: &Regrouping) -> f64;
}

/// A likelihood whose exact updates hardly move under a power. Only a starter may call it.
pub trait InexactUpdate {
    fn update_inexactly(&mut self, partition: &Clustering, rng: &mut Rng);
}

/// A likelihood that a sweep can evaluate down a column of units, given the clusters' parameters.
///
/// These methods take the place of `remove` and `add`, so [`super::Likelihood::reset`] must follow.
pub trait Columns {
    /// Draws the parameters of every cluster from their posterior.
    fn draw_clusters(&mut self, rng: &mut Rng);

    /// Draws the parameters of a cluster that holds `unit` alone.
    fn draw_given_unit(&mut self, unit: usize, slot: usize, rng: &mut Rng);

    /// Adds to `out` the log likelihood of the units from `first` on, under the parameters of
    /// `slot` or integrated over their prior. They are whole vectors of one chunk, from its start.
    fn add_log_column(&mut self, slot: Option<usize>, first: usize, out: &mut [f64]);
}

/// A likelihood that can stand for some of its units, so that a warm-up can start from few.
pub trait Subsamples {
    /// The same model of `units` alone, if it can. It must be initialised, or adopt a state.
    fn subsample(&mut self, units: &[u32]) -> Option<Box<dyn Likelihood>>;

    /// Takes up what a subsample of `units` saved. `partition` has those in the subsample's slots,
    /// and all other units in the next, which must be emptied before anything else is done.
    fn adopt(&mut self, units: &[u32], partition: &Clustering, record: &Record);

    /// Redraws what an iteration among many units seldom does, since more units have just shifted it.
    /// The partition is canonical.
    fn catch_up(&mut self, _partition: &Clustering, _rng: &mut Rng) {}
}
