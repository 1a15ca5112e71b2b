//! Forward filtering and backward sampling of one unit's clusters over all times.
//!
//! Given the other units, the path is a hidden Markov chain. With stay probability a, going from
//! slot j to slot k weighs base(k | the others) × likelihood(k) × (1 − a + a × bonus(j, k)).

use std::hint::select_unpredictable;

use super::Informed;
use super::link::Link;
use crate::numeric::lanes::{Lanes, WIDTH, sum, vectorized};
use crate::numeric::random::{Rng, exponentiate, log_weighted_index, uniform, weighted_index};
use crate::numeric::special::log_add_exp;
use crate::partition::{Clustering, UNLABELLED};
use crate::prior::{PathPrior, Prior, Seat};

/// The mass in the slots that no stayer leaves from.
#[inline(always)]
fn free_mass(link: &Link, previous: &[f64]) -> f64 {
    let mut free = [0.0; 4];
    for (first, masses) in previous.as_chunks::<4>().0.iter().enumerate() {
        for lane in 0..4 {
            let is_free = link.target((4 * first + lane) as u32) == UNLABELLED;
            free[lane] += select_unpredictable(is_free, masses[lane], 0.0);
        }
    }
    (free[0] + free[1]) + (free[2] + free[3])
}

/// Adds the log of the mass that reaches each slot from `previous`, which sums to `total`.
#[inline(always)]
fn propagate(link: &Link, stay: f64, previous: &[f64], total: f64, out: &mut [f64]) {
    let free = free_mass(link, previous);
    let blocks = link
        .back
        .as_chunks::<WIDTH>()
        .0
        .iter()
        .zip(link.bonuses.as_chunks::<WIDTH>().0);
    for (out, (back, bonuses)) in out.as_chunks_mut::<WIDTH>().0.iter_mut().zip(blocks) {
        let mut compatible = Lanes::splat(free);
        for (mass, &from) in compatible.0.iter_mut().zip(back) {
            *mass = select_unpredictable(
                from == UNLABELLED,
                free,
                previous[(from as usize).min(previous.len() - 1)],
            );
        }
        let reaching = compatible * Lanes(*bonuses) * stay + (1.0 - stay) * total;
        *out = (Lanes(*out) + reaching.ln()).0;
    }
}

/// The same for a unit that is sure to stay, in logs: a mass too small for a float may be all
/// that a slot can receive.
fn propagate_surely(link: &Link, log_previous: &[f64], out: &mut [f64]) {
    let free = (0..log_previous.len())
        .filter(|&from| link.target(from as u32) == UNLABELLED)
        .fold(f64::NEG_INFINITY, |total, from| {
            log_add_exp(total, log_previous[from])
        });
    for (slot, out) in out.iter_mut().enumerate() {
        *out +=
            log_previous.get(link.back[slot] as usize).unwrap_or(&free) + link.bonuses[slot].ln();
    }
}

impl Informed {
    /// Leaves each time's filtered weights in `forward`, with no logarithm on the way. Returns false
    /// where that will not do: without a product form, for a sure stay, or on underflow.
    #[inline(always)]
    fn filter_plainly(
        &mut self,
        partitions: &[Clustering],
        unit: usize,
        evidence: &[Vec<f64>],
    ) -> bool {
        if !self.base.seating.is_product() {
            return false;
        }
        for (weights, evidence) in self.forward.iter_mut().zip(evidence) {
            weights.clone_from(evidence);
            exponentiate(weights);
        }
        let (mut total, mut free) = (1.0, 0.0);
        for (time, partition) in partitions.iter().enumerate() {
            let stay = self.stay_at(time, unit);
            let (earlier, [weights, ..]) = self.forward.split_at_mut(time) else {
                unreachable!()
            };
            let [link, later @ ..] = &mut self.links[time..] else {
                unreachable!()
            };
            let next = later.first().map_or(&[][..], |link| &link.ahead);
            let n_offered = weights
                .iter()
                .rposition(|&weight| weight != 0.0)
                .map_or(0, |last| last + 1);
            let (seating, weights) = (&mut self.base.seating, &mut weights[..n_offered]);
            (total, free) = if self.references.is_chained(time) {
                let (previous, scale) = (&earlier[time - 1], 1.0 / total);
                let compatible = |from: u32| scale * previous.get(from as usize).unwrap_or(&free);
                link.weigh(seating, partition, stay, compatible, next, weights)
            } else {
                let own = self.references.center[unit];
                let wanted = if link.target(own) == UNLABELLED {
                    UNLABELLED
                } else {
                    own
                };
                link.weigh(
                    seating,
                    partition,
                    stay,
                    |from| f64::from(from == wanted),
                    next,
                    weights,
                )
            };
            if stay == 1.0 || !(1e-100..1e100).contains(&total) {
                return false;
            }
        }
        true
    }

    /// Leaves the log of each time's filtered weights in `evidence`, and the weights in `forward`.
    #[inline(always)]
    fn filter(&mut self, partitions: &[Clustering], unit: usize, evidence: &mut [Vec<f64>]) {
        let mut total = 0.0;
        for time in 0..partitions.len() {
            let stay = self.stay_at(time, unit);
            let (earlier, [weights, ..]) = evidence.split_at_mut(time) else {
                unreachable!()
            };
            self.base
                .add_log_weights(partitions, Seat { time, unit }, weights);
            let link = &mut self.links[time];
            link.prepare(&mut self.base.seating, weights.len());
            if !self.references.is_chained(time) {
                let from = self.references.center[unit];
                for (slot, weight) in weights
                    .iter_mut()
                    .enumerate()
                    .filter(|(_, w)| w.is_finite())
                {
                    if link.is_compatible(from, slot) || stay == 1.0 {
                        *weight += (stay * link.bonus(from, slot) + (1.0 - stay)).ln()
                            - if stay < 1.0 { (-stay).ln_1p() } else { 0.0 };
                    }
                }
            } else if stay < 1.0 {
                propagate(link, stay, &self.forward[time - 1], total, weights);
            } else {
                propagate_surely(link, &earlier[time - 1], weights);
            }
            self.forward[time].clone_from(weights);
            total = exponentiate(&mut self.forward[time]);
        }
    }

    /// Draws the slot at `time` − 1, given that the unit is in slot `to` at `time`.
    #[inline(always)]
    fn step_back(
        &mut self,
        time: usize,
        unit: usize,
        to: usize,
        logs: &[f64],
        rng: &mut Rng,
    ) -> usize {
        let (stay, link) = (self.stay_at(time, unit), &self.links[time]);
        let previous = &self.forward[time - 1];
        if stay == 1.0 {
            let allowed = |(from, &log): (usize, &f64)| match link.is_compatible(from as u32, to) {
                true => log,
                false => f64::NEG_INFINITY,
            };
            self.scratch.clear();
            self.scratch.extend(logs.iter().enumerate().map(allowed));
            return log_weighted_index(&mut self.scratch, rng);
        }
        if let Some(tied) = previous.get(link.back[to] as usize) {
            let total = sum(previous);
            let staying = stay * link.bonuses[to] * tied;
            if uniform(rng) * ((1.0 - stay) * total + staying) < staying {
                return link.back[to] as usize;
            }
            return weighted_index(previous, total, rng);
        }
        let weight = |(from, mass)| mass * (1.0 - stay + stay * link.bonus(from as u32, to));
        self.scratch.clear();
        self.scratch.extend(previous.iter().enumerate().map(weight));
        weighted_index(&self.scratch, sum(&self.scratch), rng)
    }
}

impl PathPrior for Informed {
    fn remove_path(&mut self, partitions: &[Clustering], unit: usize) {
        for (time, partition) in partitions.iter().enumerate() {
            self.release(time, unit, partition.slot(unit));
        }
    }

    fn draw_path(
        &mut self,
        partitions: &[Clustering],
        unit: usize,
        evidence: &mut [Vec<f64>],
        path: &mut [usize],
        rng: &mut Rng,
    ) {
        if self.needs_tree() {
            return self.draw_tree_path(partitions, unit, evidence, path, rng);
        }
        vectorized(
            #[inline(always)]
            || {
                if !self.filter_plainly(partitions, unit, evidence) {
                    self.filter(partitions, unit, evidence);
                }
                for time in (0..path.len()).rev() {
                    path[time] = if self.references.markov && time + 1 < path.len() {
                        self.step_back(time + 1, unit, path[time + 1], &evidence[time], rng)
                    } else {
                        weighted_index(&self.forward[time], sum(&self.forward[time]), rng)
                    };
                }
            },
        );
        for time in 0..path.len() {
            let from = match self.references.is_chained(time) {
                true => path[time - 1] as u32,
                false => self.references.center[unit],
            };
            self.draw_indicator(time, unit, self.stay_at(time, unit), from, path[time], rng);
        }
    }
}
