//! What a move over a run of times asks of a prior.

use std::ops::Range;

use crate::numeric::random::Rng;
use crate::partition::{Clustering, Regrouping};

/// Which of a window's two slots a unit is in at one time, if either.
pub type Side = Option<usize>;

/// A regrouping at each of a run of times.
#[derive(Clone, Default)]
pub struct Window {
    pub first: usize,
    pub changes: Vec<Regrouping>,
}

impl Window {
    pub fn times(&self) -> Range<usize> {
        self.first..self.first + self.changes.len()
    }

    pub fn n_cells(&self) -> usize {
        self.changes.iter().map(Regrouping::n_members).sum()
    }

    pub fn side(&self, partitions: &[Clustering], time: usize, unit: usize) -> Side {
        let slots = self.changes[time - self.first].slots;
        slots
            .iter()
            .position(|&slot| slot == partitions[time].slot(unit))
    }
}

/// A prior that can draft a new division of a window's members, latent variables included.
/// `partitions` stays as it was until the draft is adopted.
pub trait Lineages {
    /// Whether a time looks back to the one before, so that runs of several are worth trying.
    fn is_chained(&mut self) -> bool;

    /// Roughly, and whatever the partitions are, the share of the units that do not stay at `time`.
    fn chance_of_moving(&mut self, time: usize) -> f64;

    /// Starts a draft in which the window's slots are empty.
    fn vacate(&mut self, partitions: &[Clustering], window: &Window);

    /// Seats `unit` wherever `sides` has a side, with chances ∝ prior × `advice`, and returns the
    /// log of the sum of those products. With `rng` the sides are drawn; without, it is put back
    /// as it was.
    fn reseat(
        &mut self,
        partitions: &[Clustering],
        window: &Window,
        unit: usize,
        advice: &[[f64; 2]],
        sides: &mut [Side],
        rng: Option<&mut Rng>,
    ) -> f64;

    /// Of the part of the prior at one time that `reseat` leaves out.
    fn log_ratio_of_the_rest(&mut self, _partition: &Clustering, _change: &Regrouping) -> f64 {
        0.0
    }

    /// Takes up the draft, which `partitions` now shows.
    fn adopt(&mut self, partitions: &[Clustering], window: &Window);
}
