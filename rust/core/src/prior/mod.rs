//! Priors on a partition, or on one partition per time.

mod centered;
mod cohesive;
mod exchangeable;
pub mod guided;
pub mod informed;
mod lineages;
mod neighbors;
mod sequential;
mod urn;
mod whole;

use std::sync::Arc;

pub use centered::Centered;
pub use cohesive::{Affinities, Cohesions, Cohesive};
pub use exchangeable::Exchangeable;
pub use lineages::{Lineages, Side, Window};
pub use neighbors::{Graph, Neighbors, Walk};
pub use sequential::{LocationScale, Sequential, Shrinkage};
pub use urn::{Stays, Urn};
pub use whole::{Density, WholePrior};

use crate::likelihood::Blocks;
use crate::numeric::Row;
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// One unit at one time.
#[derive(Clone, Copy, Debug)]
pub struct Seat {
    pub time: usize,
    pub unit: usize,
}

/// A prior keeps counts, and weighs one unit's seats or one regrouping.
///
/// `partitions` has one entry per time and is always up to date: it has already lost the unit
/// when `remove` is called and gained it when `add` is.
pub trait Prior: Guide + Send {
    /// Sets up a chain's first state.
    fn initialize(&mut self, partitions: &[Clustering], _rng: &mut Rng) {
        self.reset(partitions);
    }

    /// Brings a first state as near to a draw from the prior as is cheap; moves do the rest.
    fn start_from_prior(&mut self, _partitions: &mut [Clustering], _rng: &mut Rng) {}

    fn costs(&self, n_units: usize) -> Costs;

    /// Rebuilds the counts after the slots were renumbered.
    fn reset(&mut self, _partitions: &[Clustering]) {}

    fn remove(&mut self, _partitions: &[Clustering], _seat: Seat, _slot: usize) {}

    fn add(&mut self, _partitions: &[Clustering], _seat: Seat, _slot: usize, _rng: &mut Rng) {}

    /// Where weighing a slot is costly, closes some at random to a unit that has left `home`, and
    /// corrects the likelihood's log weights of the rest, so that a draw among them is still exact.
    fn shortlist(
        &mut self,
        _partitions: &[Clustering],
        _seat: Seat,
        _home: usize,
        _out: &mut [f64],
        _rng: &mut Rng,
    ) {
    }

    /// Adds to `out` the log weight of each slot for a removed unit; an empty slot is a new
    /// cluster. Entries that are already −∞ may be skipped.
    fn add_log_weights(&mut self, partitions: &[Clustering], seat: Seat, out: &mut [f64]);

    /// Its weights without logarithms, if they are moderate enough for that.
    fn plain_weights(&mut self) -> Option<&mut dyn PlainWeights> {
        None
    }

    /// Its concentration, if it is a Dirichlet process at each time, times `atom_factor` if it has one.
    fn dirichlet_concentration(&self) -> Option<f64> {
        None
    }

    fn atom_factor(&mut self) -> Option<&mut dyn Blocks> {
        None
    }

    /// Whether `initialize` may be given any partition.
    fn allows_any_partition(&self) -> bool {
        false
    }

    /// The log of the prior after the regrouping over the prior before it.
    fn log_ratio(&mut self, partitions: &[Clustering], time: usize, change: &Regrouping) -> f64;

    /// Rebuilds the counts after a regrouping at `time`.
    fn regrouped(&mut self, partitions: &[Clustering], _time: usize) {
        self.reset(partitions);
    }

    /// The prior's own joint update of a unit at all times, if it has one.
    fn paths(&mut self) -> Option<&mut dyn PathPrior> {
        None
    }

    /// The prior's way of dividing clusters over a run of times, if it has one.
    fn lineages(&mut self) -> Option<&mut dyn Lineages> {
        None
    }

    /// Its graph of neighbours, and the present strength of their pull.
    fn graph(&self) -> Option<(Arc<Graph>, f64)> {
        None
    }

    /// Its density, if the times are independent and it keeps nothing that ties it to the seats.
    fn closed_form(&mut self) -> Option<&mut dyn ClosedForm> {
        None
    }

    /// The whole prior in a few numbers, if it is that simple.
    fn urn(&mut self) -> Option<Urn<'_>> {
        None
    }

    /// Redraws hyperparameters and latent variables given canonical partitions.
    fn update(&mut self, _partitions: &[Clustering], _rng: &mut Rng) {}

    /// Appends one draw of what users see.
    fn record(&self, record: &mut Record) {
        self.save(record);
    }

    /// Writes all that `restore` needs beside the partitions.
    fn save(&self, _record: &mut Record) {}

    fn restore(&mut self, partitions: &[Clustering], _record: &Record) {
        self.reset(partitions);
    }
}

pub trait ClosedForm {
    /// Given the hyperparameters, and up to a constant.
    fn log_density(&mut self, time: usize, partition: &Clustering) -> f64;
}

/// A prior whose weights can be multiplied by likelihoods as they are.
pub trait PlainWeights {
    /// Writes weight × likelihood for the first slots and returns the total, for a unit that is
    /// still in its seat. A slot with no other unit is a new cluster.
    fn weigh(
        &mut self,
        partitions: &[Clustering],
        seat: Seat,
        likelihood: Row,
        out: &mut [f64],
    ) -> f64;
}

/// A prior under which one unit's clusters over time can be drawn jointly.
pub trait PathPrior {
    /// Forgets `unit` at every time, while `partitions` still holds it.
    fn remove_path(&mut self, partitions: &[Clustering], unit: usize);

    /// Draws the unit's slot at every time into `path`, and remembers it there.
    /// `evidence[time][slot]` is the log likelihood, and may be overwritten.
    fn draw_path(
        &mut self,
        partitions: &[Clustering],
        unit: usize,
        evidence: &mut [Vec<f64>],
        path: &mut [usize],
        rng: &mut Rng,
    );
}
