//! What belongs to no cluster: hyperparameters, common effects and the cells' scores.

use std::ops::Range;

use super::Family;
use super::conditional::{Conditional, Given};
use super::study::{Study, dot};
use crate::numeric::packed::start;
use crate::numeric::random::{Rng, log_uniform, normal, uniform};

pub struct Shared {
    /// Of the hyperparameters.
    pub logs: Vec<f64>,
    pub common: Vec<f64>,
    pub scores: Vec<f64>,
    /// By row: what the clusters' own effects add to the predictor, as of the last update.
    pub own_parts: Vec<f64>,
    /// By cell, as of the last update.
    pub effects: Vec<f64>,
    offsets: Vec<f64>,
    whole: Conditional,
}

impl Shared {
    pub fn new(study: &Study) -> Self {
        let (n_rows, n_scores) = (
            study.rows.starts[study.n_cells()],
            study.n_cells() * study.n_random(),
        );
        Self {
            logs: study.hyperpriors.iter().map(|own| own.center).collect(),
            common: vec![0.0; study.common_precisions.len()],
            scores: vec![0.0; n_scores],
            own_parts: vec![0.0; n_rows],
            effects: vec![0.0; n_scores],
            offsets: vec![0.0; n_rows],
            whole: Conditional::new(study.family),
        }
    }

    pub fn draw_prior(&mut self, study: &Study, rng: &mut Rng) {
        for (log, prior) in self.logs.iter_mut().zip(&study.hyperpriors) {
            *log = prior.draw(rng);
        }
        for (effect, precision) in self.common.iter_mut().zip(&study.common_precisions) {
            *effect = normal(rng) / precision.sqrt();
        }
        self.scores.fill_with(|| normal(rng));
    }

    fn set_offsets(&mut self, study: &Study, cells: Range<usize>, has_own_parts: bool) {
        for (place, row) in cells.flat_map(|cell| study.rows_of(cell)) {
            self.offsets[place] = dot(&row[study.common_columns()], &self.common)
                + if has_own_parts {
                    self.own_parts[place]
                } else {
                    0.0
                };
        }
    }

    /// The likelihood of one time, as a function of a cluster's own effects.
    pub fn build_own(&mut self, study: &Study, time: usize, out: &mut Conditional) {
        self.set_offsets(study, study.cells_at(time), false);
        let at = self.given(&self.offsets);
        out.build(study, study.cells_at(time), study.own_columns(), at);
    }

    /// That of all times, as a function of the common effects.
    pub fn build_common(&self, study: &Study, out: &mut Conditional) {
        let at = self.given(&self.own_parts);
        out.build(study, 0..study.n_cells(), study.common_columns(), at);
    }

    fn given<'a>(&'a self, offsets: &'a [f64]) -> Given<'a> {
        Given {
            logs: &self.logs,
            scores: &self.scores,
            offsets,
        }
    }

    /// Each cell's log likelihood as things stand.
    fn evaluate(&mut self, study: &Study) -> Vec<f64> {
        let at = Given {
            logs: &self.logs,
            scores: &self.scores,
            offsets: &self.offsets,
        };
        self.whole.build(study, 0..study.n_cells(), 0..0, at);
        self.whole.totals().collect()
    }

    /// Redraws the scores and the hyperparameters, and works out the random effects.
    pub fn update(&mut self, study: &Study, power: f64, rng: &mut Rng) {
        let order = study.n_random();
        self.set_offsets(study, 0..study.n_cells(), true);
        if study.family == Family::Normal {
            self.scores.fill_with(|| normal(rng));
        }
        let mut totals = self.evaluate(study);
        self.effects.clone_from(&self.whole.whitened);
        if study.family != Family::Normal && order > 0 {
            self.update_scores(study, &mut totals, power, rng);
        }
        self.update_logs(study, totals.iter().sum(), power, rng);
        let root = study.root(&self.logs);
        for effects in self.effects.chunks_exact_mut(order.max(1)) {
            (0..order)
                .rev()
                .for_each(|i| effects[i] = dot(&root[start(i)..][..=i], effects));
        }
    }

    /// Each cell tries fresh scores or, for when the approximation is poor, a step.
    fn update_scores(&mut self, study: &Study, totals: &mut [f64], power: f64, rng: &mut Rng) {
        let (order, before, is_fresh) = (study.n_random(), self.scores.clone(), uniform(rng) < 0.6);
        for score in &mut self.scores {
            *score = match is_fresh {
                true => normal(rng),
                false => *score + 2.0 * normal(rng) / (order as f64).sqrt(),
            };
        }
        for (cell, proposed) in self.evaluate(study).into_iter().enumerate() {
            let own = cell * order..(cell + 1) * order;
            let (old, new) = (&before[own.clone()], &mut self.scores[own.clone()]);
            let of_prior = if is_fresh {
                0.0
            } else {
                0.5 * (dot(old, old) - dot(new, new))
            };
            if power * (proposed - totals[cell]) + of_prior > log_uniform(rng) {
                totals[cell] = proposed;
                self.effects[own.clone()].copy_from_slice(&self.whole.whitened[own]);
            } else {
                new.copy_from_slice(old);
            }
        }
    }

    /// Random walks, whose steps range from what the data could pin down to the prior's width.
    fn update_logs(&mut self, study: &Study, mut total: f64, power: f64, rng: &mut Rng) {
        let learnt = study.hyperpriors.iter().enumerate();
        for (place, prior) in learnt.filter(|(_, prior)| prior.low < prior.high) {
            let count = if place == 0 {
                self.offsets.len()
            } else {
                study.n_cells()
            };
            let least = 3.0 / (1.0 + power * count as f64).sqrt();
            let (before, reach) = (
                self.logs[place],
                least * (3.0 / least).powf(uniform(rng).powi(3)),
            );
            self.logs[place] += reach * normal(rng);
            let of_prior = prior.log_kernel(self.logs[place]) - prior.log_kernel(before);
            let proposed = match of_prior.is_finite() {
                true => self.evaluate(study).iter().sum(),
                false => total,
            };
            if power * (proposed - total) + of_prior > log_uniform(rng) {
                total = proposed;
                self.effects.clone_from(&self.whole.whitened);
            } else {
                self.logs[place] = before;
            }
        }
    }
}
