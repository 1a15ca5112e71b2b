//! An expected loss that can be updated one item at a time.

use super::Sample;
use crate::distance::Distance;
use crate::partition::{UNLABELLED, canonicalize};
use crate::{interrupt, memory};

/// Items sit in numbered slots. One that is unseated (`UNLABELLED`) counts as a cluster of its own.
pub trait Objective {
    /// Writes, for each of the `slots`, the loss with `item` there less the loss with it unseated.
    fn costs(&mut self, labels: &[u32], item: usize, slots: &[u32], out: &mut [f64]);

    /// Notes that `item` leaves `labels[item]` for the slot `to`, or for none.
    fn shift(&mut self, _labels: &[u32], _item: usize, _to: u32) {}
}

/// Any distance, evaluated afresh for every candidate. Items are units.
pub struct Opaque<'a> {
    distance: &'a dyn Distance,
    draws: Vec<(Vec<u32>, f64)>,
}

impl<'a> Opaque<'a> {
    pub fn new(sample: &Sample, draws: &[(usize, f64)], distance: &'a dyn Distance) -> Self {
        memory::claim(4 * draws.len() * sample.n_units());
        Self {
            distance,
            draws: draws
                .iter()
                .map(|&(draw, weight)| (sample.row(draw), weight))
                .collect(),
        }
    }

    fn loss(&self, labels: &[u32], item: usize, slot: u32) -> f64 {
        let spare = labels.len() as u32 + 2;
        let label = |(other, &label): (usize, &u32)| match if other == item { slot } else { label }
        {
            UNLABELLED => spare + other as u32,
            label => label,
        };
        let mut partition: Vec<u32> = labels.iter().enumerate().map(label).collect();
        canonicalize(&mut partition);
        self.draws
            .iter()
            .inspect(|_| interrupt::check())
            .map(|(draw, weight)| weight * self.distance.between(draw, &partition))
            .sum()
    }
}

impl Objective for Opaque<'_> {
    fn costs(&mut self, labels: &[u32], item: usize, slots: &[u32], out: &mut [f64]) {
        let alone = self.loss(labels, item, UNLABELLED);
        slots
            .iter()
            .zip(out)
            .for_each(|(&slot, out)| *out = self.loss(labels, item, slot) - alone);
    }
}
