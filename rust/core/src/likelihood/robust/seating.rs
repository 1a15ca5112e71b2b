//! Taking a unit out of its cluster, weighing its seats, and putting it in one.

use super::Robust;
use super::predictive::Predictive;
use crate::numeric::lanes::{Lanes, WIDTH, vectorized};
use crate::partition::UNLABELLED;

/// Below this power a missing value hardly depends on its cluster, and stays where it is.
const LEAST_POWER_TO_FOLLOW: f64 = 0.3;

/// A unit of one row, while it is out of its seat.
#[derive(Clone, Copy)]
pub struct Unseated {
    pivot: f64,
    /// The slot that still counts it, and its density there. Most units go straight back.
    counted: Option<(usize, Predictive)>,
}

impl Robust {
    /// Measures a row against a cluster that does not hold it.
    #[inline(always)]
    pub(super) fn predictive(&mut self, row: usize, slot: usize) -> Predictive {
        let cluster = &self.clusters[slot];
        cluster.measure(&self.prior.on, self.rows.warped(row), &mut self.gap);
        Predictive::new(
            &self.prior,
            &self.log_gammas,
            cluster.summary(),
            self.gap.distance,
        )
    }

    /// Measures a row against its own cluster. It gives nothing where the row dominates that.
    #[inline(always)]
    pub(super) fn predictive_without(&mut self, row: usize, slot: usize) -> Option<Predictive> {
        let (cluster, weight) = (&self.clusters[slot], self.rows.weights[row]);
        cluster.measure(&self.prior.on, self.rows.warped(row), &mut self.gap);
        cluster
            .can_spare(&self.gap, weight)
            .then(|| Predictive::without(&self.prior, &self.log_gammas, cluster, &self.gap, weight))
    }

    #[inline(always)]
    pub(super) fn take_row(&mut self, row: usize, slot: usize) {
        self.slots[row] = UNLABELLED;
        let (cluster, weight) = (&mut self.clusters[slot], self.rows.weights[row]);
        cluster.measure(&self.prior.on, self.rows.warped(row), &mut self.gap);
        if cluster.n_rows == 1 {
            cluster.copy_from(&self.empty);
        } else if cluster.can_spare(&self.gap, weight) {
            cluster.shift(&self.prior.on, &self.gap, -weight);
            cluster.n_rows -= 1;
        } else {
            self.rebuild_one(slot);
        }
    }

    /// The row must be the one last measured, against `slot`.
    #[inline(always)]
    pub(super) fn put_row(&mut self, row: usize, slot: usize) {
        self.slots[row] = slot as u32;
        self.clusters[slot].add(&self.prior.on, &self.gap, self.rows.weights[row]);
    }

    #[inline(always)]
    pub(super) fn unseat(&mut self, unit: usize, slot: usize) {
        let rows = self.rows.of_unit(unit);
        self.unseated = None;
        if rows.len() != 1 {
            for row in rows {
                self.take_row(row, slot);
            }
            return;
        }
        let row = rows.start;
        self.missing.columns.clear();
        if self.power >= LEAST_POWER_TO_FOLLOW {
            let cells = self.rows.latents(row).iter();
            let missing =
                cells.filter(|cell| cell.is_missing() && self.relevance.is_on[cell.column]);
            self.missing.columns.extend(missing.map(|cell| cell.column));
        }
        let counted = match self.missing.columns.is_empty() {
            true => self.predictive_without(row, slot),
            false => None,
        };
        let own = match counted {
            Some(own) => own,
            None => {
                self.take_row(row, slot);
                let mut own = self.predictive(row, slot);
                if !self.missing.columns.is_empty() {
                    self.missing
                        .take_pivots(&self.clusters[slot], &self.gap, &mut own);
                }
                own
            }
        };
        self.unseated = Some(Unseated {
            pivot: self.rows.weights[row] * own.leverage(&self.tails, self.power),
            counted: counted.map(|own| (slot, own)),
        });
    }

    /// The unseated row as it would be in `slot`, and what its missing values add to the weight.
    #[inline(always)]
    fn arrival(&mut self, row: usize, slot: usize) -> (Predictive, f64) {
        let mut own = self.predictive(row, slot);
        if self.missing.columns.is_empty() {
            return (own, 0.0);
        }
        let (cluster, z) = (&self.clusters[slot], self.rows.warped(row));
        let extra = self
            .missing
            .follow(cluster, z, &mut self.gap, &mut own, self.power);
        (own, extra)
    }

    #[inline(always)]
    pub(super) fn seat(&mut self, unit: usize, slot: usize) {
        let rows = self.rows.of_unit(unit);
        let Some(Unseated { pivot, counted }) = self.unseated.take() else {
            for row in rows {
                self.predictive(row, slot);
                self.put_row(row, slot);
            }
            return;
        };
        let row = rows.start;
        match counted {
            Some((home, _)) if home == slot => return,
            Some((home, _)) => self.take_row(row, home),
            None => {}
        }
        let (own, _) = self.arrival(row, slot);
        for (&column, shift) in self.missing.columns.iter().zip(&self.missing.shifts) {
            *self.rows.cell_mut(row, column) += shift;
        }
        self.rows.weights[row] = pivot / own.leverage(&self.tails, self.power);
        self.put_row(row, slot);
    }

    pub(super) fn weigh(&mut self, unit: usize, out: &mut [f64]) {
        let Some(Unseated { pivot, counted }) = self.unseated else {
            return self.weigh_row_by_row(unit, out);
        };
        let row = self.rows.of_unit(unit).start;
        vectorized(
            #[inline(always)]
            || {
                for (block, out) in out.as_chunks_mut::<WIDTH>().0.iter_mut().enumerate() {
                    let (mut lanes, mut is_open) = (Predictive::harmless(), false);
                    for (lane, weight) in out.iter_mut().enumerate() {
                        let slot = block * WIDTH + lane;
                        match counted {
                            _ if !weight.is_finite() => continue,
                            Some((home, own)) if home == slot => lanes.set(lane, &own),
                            _ => {
                                let (own, extra) = self.arrival(row, slot);
                                lanes.set(lane, &own);
                                *weight += extra;
                            }
                        }
                        is_open = true;
                    }
                    if is_open {
                        let n_on = self.prior.n_on();
                        let logs = lanes.log_weights(n_on, &self.tails, self.power, pivot);
                        *out = (Lanes(*out) + logs).0;
                    }
                }
            },
        );
    }

    /// For a unit of several rows, or none, whose weights stay as they are.
    fn weigh_row_by_row(&mut self, unit: usize, out: &mut [f64]) {
        let (rows, on) = (self.rows.of_unit(unit), &self.prior.on);
        let open = out.iter_mut().zip(&self.clusters);
        for (out, cluster) in open.filter(|(out, _)| out.is_finite() && !rows.is_empty()) {
            self.trial.copy_from(cluster);
            for row in rows.clone() {
                let weight = self.rows.weights[row];
                self.trial.measure(on, self.rows.warped(row), &mut self.gap);
                let summary = self.trial.summary();
                let own =
                    Predictive::new(&self.prior, &self.log_gammas, summary, self.gap.distance);
                *out += self.power * own.log_density(self.prior.n_on(), weight);
                self.trial.add(on, &self.gap, weight);
            }
        }
    }
}
