//! One unit's clusters over a forest of times, or under indicators that depend on each other.
//!
//! As in [`super::path`], but the evidence is passed from the leaves up, and the slots are drawn
//! from the roots down. The chance of staying may depend on the slot that the unit comes from.

use super::Informed;
use crate::numeric::random::{Rng, exponentiate, log_weighted_index, weighted_index};
use crate::numeric::special::log_add_exp;
use crate::partition::{Clustering, UNLABELLED};
use crate::prior::{Prior, Seat};

impl Informed {
    /// Adds to `out` what the times from `time` down say of each slot of its parent. `logs` are
    /// the weights at `time`, which `forward` holds without logarithms.
    fn pass_up(&mut self, partitions: &[Clustering], seat: Seat, logs: &[f64], out: &mut [f64]) {
        let Seat { time, unit } = seat;
        let (link, weights) = (&self.links[time], &self.forward[time]);
        let is_sure = self.law.is_none() && self.stay_at(time, unit) == 1.0;
        let free = (0..logs.len()).filter(|&to| link.back[to] == UNLABELLED);
        if is_sure {
            // A weight too small for a float may be all that a slot can reach.
            let reach = |to: usize| logs[to] + link.bonuses[to].ln();
            let free = free.map(reach).fold(f64::NEG_INFINITY, log_add_exp);
            for (from, out) in out.iter_mut().enumerate() {
                *out += match link.target(from as u32) {
                    UNLABELLED => free,
                    to => reach(to as usize),
                };
            }
            return;
        }
        let total: f64 = weights.iter().sum();
        let free: f64 = free.map(|to| weights[to] * link.bonuses[to]).sum();
        let sizes = self.references.sizes(partitions, time);
        let plain = self.stay_at(time, unit);
        for (from, out) in out.iter_mut().enumerate().filter(|(_, w)| w.is_finite()) {
            let (log_factor, stay) = match &mut self.law {
                Some(law) => law.join(sizes[from] as usize, link.stayers_from(from as u32)),
                None => (0.0, plain),
            };
            let compatible = match link.target(from as u32) {
                UNLABELLED => free,
                to => weights[to as usize] * link.bonuses[to as usize],
            };
            *out += log_factor + ((1.0 - stay) * total + stay * compatible).ln();
        }
    }

    /// As [`crate::prior::PathPrior::draw_path`].
    pub(super) fn draw_tree_path(
        &mut self,
        partitions: &[Clustering],
        unit: usize,
        evidence: &mut [Vec<f64>],
        path: &mut [usize],
        rng: &mut Rng,
    ) {
        for place in (0..path.len()).rev() {
            let time = self.references.order()[place];
            let (seat, mut logs) = (Seat { time, unit }, std::mem::take(&mut evidence[time]));
            self.base.add_log_weights(partitions, seat, &mut logs);
            self.links[time].prepare(&mut self.base.seating, logs.len());
            self.forward[time].clone_from(&logs);
            exponentiate(&mut self.forward[time]);
            if let Some(parent) = self.references.parent(time) {
                self.pass_up(partitions, seat, &logs, &mut evidence[parent]);
            }
            evidence[time] = logs;
        }
        for place in 0..path.len() {
            let time = self.references.order()[place];
            let parent = self.references.parent(time);
            let from = parent.map_or(self.references.center[unit], |parent| path[parent] as u32);
            // The unit has left every partition, but not the centre.
            let stay = self
                .joining(partitions, time, unit, from, parent.is_none())
                .1;
            let link = &self.links[time];
            let reach = |to: usize| 1.0 - stay + stay * link.bonus(from, to);
            let to = if stay == 1.0 {
                (0..)
                    .zip(&mut evidence[time])
                    .for_each(|(to, log)| *log += reach(to).ln());
                log_weighted_index(&mut evidence[time], rng)
            } else {
                let weights = &mut self.forward[time];
                (0..)
                    .zip(&mut *weights)
                    .for_each(|(to, weight)| *weight *= reach(to));
                weighted_index(weights, weights.iter().sum(), rng)
            };
            path[time] = to;
            self.draw_indicator(time, unit, stay, from, to, rng);
        }
    }
}
