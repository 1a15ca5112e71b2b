//! Advice for splits, and the ratio of a regrouping.
//!
//! The rows' weights follow a regrouping: each is multiplied by what it would typically be in its
//! new block, over the same in its old one. So advice must not look at them.

use super::Robust;
use super::cluster::Cluster;
use super::predictive::Predictive;
use crate::memory;
use crate::numeric::lanes::{Lanes, ln, vectorized};
use crate::partition::{Guide, Regrouping};

/// The rounds of reweighting that give a block's typical weights.
const N_ROUNDS: usize = 2;

/// The two sides of a split, and by row the weight with which it was put there.
#[derive(Clone, Default)]
pub struct Sides {
    clusters: [Cluster; 2],
    weights: Vec<f64>,
}

impl Robust {
    /// What the weight is about, for a row at that squared distance.
    #[inline(always)]
    fn typical_weight(&self, squares: f64) -> f64 {
        (self.tails.dof() + self.prior.n_on()) / (self.tails.dof() + squares)
    }

    #[inline(always)]
    fn on_side(&mut self, row: usize, side: usize) -> Predictive {
        let cluster = &self.sides.clusters[side];
        cluster.measure(&self.prior.on, self.rows.warped(row), &mut self.gap);
        Predictive::new(
            &self.prior,
            &self.log_gammas,
            cluster.summary(),
            self.gap.distance,
        )
    }

    pub(super) fn take_from_side(&mut self, unit: usize, side: usize) {
        vectorized(
            #[inline(always)]
            || {
                for row in self.rows.of_unit(unit) {
                    self.on_side(row, side);
                    let (cluster, weight) =
                        (&mut self.sides.clusters[side], self.sides.weights[row]);
                    // A row that cannot be taken out cleanly stays, which only worsens the advice.
                    if cluster.can_spare(&self.gap, weight) {
                        cluster.shift(&self.prior.on, &self.gap, -weight);
                    }
                    cluster.n_rows -= 1;
                }
            },
        );
    }

    /// Leaves in `typical` the weights that the rows of `block` would have as one cluster. They
    /// start low for rows that are far out in the whole data.
    fn find_typical_weights(&mut self, block: &[u32]) {
        for row in self.rows.of_units(block) {
            let z = Lanes::flatten(self.rows.warped(row));
            let squares: f64 = self.prior.on.iter().map(|&j| z[j] * z[j]).sum();
            self.typical[row] = 1.0 / (1.0 + squares / (25.0 * self.prior.n_on()));
        }
        for _ in 0..N_ROUNDS {
            let members = self.rows.of_units(block);
            let weighted = members.clone().map(|row| (row, self.typical[row]));
            self.scatter.fill(&self.rows, &self.prior.on, weighted);
            self.trial
                .fill(&self.prior, &self.scatter, &mut self.root, &mut self.column);
            let dof = self.prior.likeness + self.prior.n_on() + self.trial.n_rows as f64;
            let mut typical = std::mem::take(&mut self.typical);
            let mut gap = std::mem::take(&mut self.gap);
            vectorized(
                #[inline(always)]
                || {
                    let mut total = (0.0, 0.0);
                    for row in members.clone() {
                        self.trial
                            .measure(&self.prior.on, self.rows.warped(row), &mut gap);
                        typical[row] = self.typical_weight(dof * gap.distance);
                        total = (total.0 + 1.0, total.1 + typical[row]);
                    }
                    // Scaling them to a mean of 1 spares most of the rounds.
                    let factor = (total.0 + 2.0) / (total.1 + 2.0);
                    members.for_each(|row| typical[row] *= factor);
                },
            );
            (self.typical, self.gap) = (typical, gap);
        }
    }

    /// Leaves the rows' new weights in `proposed`.
    pub(super) fn regrouping_ratio(&mut self, change: &Regrouping) -> f64 {
        self.tabulate();
        for scratch in [&mut self.typical, &mut self.proposed] {
            memory::resize(scratch, self.rows.len(), 1.0);
        }
        // Moving a few units leaves the others' weights right.
        let follows = !change.gradual && self.power > 0.0;
        let (mut log_likelihood, mut log_prior) = (0.0, 0.0);
        for (block, &slot) in change.old.iter().zip(&change.slots) {
            if block.is_empty() {
                continue;
            }
            log_likelihood -= self.log_marginal(self.clusters[slot].summary());
            if follows {
                self.find_typical_weights(block);
            }
            for row in self.rows.of_units(block) {
                self.proposed[row] = if follows { -ln(self.typical[row]) } else { 0.0 };
            }
        }
        for block in change.new.iter().filter(|block| !block.is_empty()) {
            if follows {
                self.find_typical_weights(block);
            }
            // The lower the power, the less a weight depends on its cluster.
            let (n_on, dof) = (self.prior.n_on(), self.tails.dof());
            let pull = self.power * (dof + n_on) / (dof + self.power * n_on);
            for row in self.rows.of_units(block) {
                let (weight, log_typical) = (self.rows.weights[row], self.proposed[row]);
                self.proposed[row] = weight;
                if follows {
                    let step = pull * (log_typical + ln(self.typical[row]));
                    self.proposed[row] *= step.exp();
                    log_prior +=
                        self.tails.log_density(self.proposed[row]) - self.tails.log_density(weight);
                    log_likelihood += 0.5 * n_on * step;
                }
            }
            let weighted = self
                .rows
                .of_units(block)
                .map(|row| (row, self.proposed[row]));
            self.scatter.fill(&self.rows, &self.prior.on, weighted);
            let summary = self.scatter.factor(&self.prior, &mut self.root);
            log_likelihood += self.log_marginal(summary);
        }
        log_prior + self.power * log_likelihood
    }
}

impl Guide for Robust {
    fn start_split(&mut self, _members: &[u32]) {
        self.tabulate();
        memory::resize(&mut self.sides.weights, self.rows.len(), 0.0);
        for cluster in &mut self.sides.clusters {
            cluster.copy_from(&self.empty);
        }
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        if self.prior.on.is_empty() {
            return;
        }
        vectorized(
            #[inline(always)]
            || {
                for row in self.rows.of_unit(unit) {
                    let squares = self.on_side(row, side).squares();
                    let weight = self.typical_weight(squares).min(2.0);
                    self.sides.weights[row] = weight;
                    self.sides.clusters[side].add(&self.prior.on, &self.gap, weight);
                }
            },
        );
    }

    fn withdraw(&mut self, unit: usize, side: usize) {
        if !self.prior.on.is_empty() {
            self.take_from_side(unit, side);
        }
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        if self.prior.on.is_empty() {
            return 0.0;
        }
        vectorized(
            #[inline(always)]
            || {
                let (n_on, mut log_odds) = (self.prior.n_on(), 0.0);
                let pivot = self.tails.dof() + self.power * n_on;
                for row in self.rows.of_unit(unit) {
                    let mut lanes = Predictive::harmless();
                    for side in 0..2 {
                        lanes.set(side, &self.on_side(row, side));
                    }
                    let logs = lanes.log_weights(n_on, &self.tails, self.power, pivot);
                    log_odds += logs.0[1] - logs.0[0];
                }
                log_odds
            },
        )
    }
}
