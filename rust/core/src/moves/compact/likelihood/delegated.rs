//! Any likelihood that keeps no parameters, at its own speed. It follows every change of seat.

use std::ops::Range;

use super::{CompactLikelihood, Seats};
use crate::likelihood::{Likelihood, Regime};
use crate::numeric::lanes::{WIDTH, larger};
use crate::numeric::random::Rng;
use crate::numeric::singles::{Singles, bounded_exp};
use crate::partition::Clustering;
use crate::work::Costs;

pub struct Delegated<'a> {
    likelihoods: &'a mut [Box<dyn Likelihood>],
    partitions: &'a mut [Clustering],
    costs: Costs,
    logs: Vec<f64>,
}

impl<'a> Delegated<'a> {
    pub fn new(
        likelihoods: &'a mut [Box<dyn Likelihood>],
        partitions: &'a mut [Clustering],
        costs: Costs,
        rng: &mut Rng,
    ) -> Option<Self> {
        if !likelihoods.iter_mut().all(|own| own.marginal().is_some()) {
            return None;
        }
        likelihoods
            .iter_mut()
            .filter_map(|own| own.kept_parameters())
            .for_each(|own| own.set_regime(Regime::Collapsed, rng));
        Some(Self {
            likelihoods,
            partitions,
            costs,
            logs: Vec::new(),
        })
    }

    fn take_out(&mut self, unit: usize, time: usize) {
        let home = self.partitions[time].remove(unit);
        self.likelihoods[time].remove(unit, home);
    }

    fn put(&mut self, unit: usize, time: usize, slot: usize, rng: &mut Rng) {
        self.partitions[time].add(unit, slot);
        self.likelihoods[time].add(unit, slot, rng);
    }
}

impl CompactLikelihood for Delegated<'_> {
    fn follow(&mut self, seats: &Seats, rng: &mut Rng) {
        for time in 0..seats.n_times {
            while self.partitions[time].n_slots() < seats.width * WIDTH {
                self.partitions[time].grow();
                self.likelihoods[time].grow(self.partitions[time].n_slots());
            }
            for unit in 0..seats.n_units() {
                if self.partitions[time].slot(unit) != seats.slot(unit, time) {
                    self.take_out(unit, time);
                    self.put(unit, time, seats.slot(unit, time), rng);
                }
            }
        }
    }

    fn temper(&mut self, power: f64) {
        self.likelihoods
            .iter_mut()
            .for_each(|own| own.temper(power));
    }

    fn cost(&self, width: usize) -> f64 {
        self.costs.of_a_seat(width * WIDTH)
    }

    fn weigh(&mut self, unit: usize, first: usize, homes: &[u32], out: &mut [Singles]) {
        for (time, out) in (first..).zip(out.chunks_mut(out.len() / homes.len())) {
            self.take_out(unit, time);
            // One empty slot speaks for them all.
            let sizes = self.partitions[time].sizes();
            let empty = sizes.iter().position(|&size| size == 0).unwrap_or(0);
            let is_asked = |slot: usize| sizes[slot] > 0 || slot == empty;
            self.logs.clear();
            self.logs.extend((0..sizes.len()).map(|slot| {
                if is_asked(slot) {
                    0.0
                } else {
                    f64::NEG_INFINITY
                }
            }));
            self.likelihoods[time].add_log_weights(unit, &mut self.logs);
            let high = self
                .logs
                .iter()
                .fold(f64::MIN, |high, &log| larger(log, high));
            for (slot, out) in Singles::flatten_mut(out).iter_mut().enumerate() {
                *out = bounded_exp(
                    (self.logs[if is_asked(slot) { slot } else { empty }] - high) as f32,
                );
            }
        }
    }

    fn settle(&mut self, unit: usize, first: usize, _homes: &[u32], slots: &[u32], rng: &mut Rng) {
        (first..)
            .zip(slots)
            .for_each(|(time, &slot)| self.put(unit, time, slot as usize, rng));
    }

    fn log_likelihood(&mut self, times: Range<usize>) -> f64 {
        times
            .map(|time| self.likelihoods[time].log_likelihood(&self.partitions[time]))
            .sum()
    }

    fn snapshot(&mut self) {}

    fn restore(&mut self, seats: &Seats, rng: &mut Rng) {
        self.follow(seats, rng);
    }

    fn log_density(&mut self) -> Option<f64> {
        let times = self.likelihoods.iter_mut().zip(&*self.partitions);
        times
            .map(|(own, partition)| Some(own.marginal()?.log_tempered_marginal(partition)))
            .sum()
    }
}
