//! Learning which effects are common to all clusters.
//!
//! A flip of one effect's indicator redraws that coefficient, once or for each cluster, from the
//! clusters' Laplace expansions, and the intercepts follow it. The flip is first accepted on the
//! prior odds × the Bayes factor that the expansions give, which visits no row, and then on the
//! ratio of the exact likelihood to theirs. Under a power β the first stage has that factor to the
//! β, and the second the rest of the ratio of prior × likelihood / W^(1 − β).

use std::sync::Arc;

use rand::seq::SliceRandom;

use super::approximation::Approximations;
use super::gaussian::Quadratic;
use super::study::Point;
use super::tempering;
use crate::interrupt;
use crate::numeric::random::{Rng, below, log_uniform, normal};

/// Under a power each flip factorises every cluster's approximation, so only a few are tried.
const TEMPERED_FLIPS: usize = 3;

/// linear × b − ½ precision × b², for one coefficient b.
#[derive(Clone, Copy)]
struct Parabola {
    linear: f64,
    precision: f64,
}

impl Parabola {
    fn along(quadratic: &Quadratic, j: usize, point: &Point) -> Self {
        let (column, at) = (quadratic.precision.column(j), &point.coefficients);
        Self {
            linear: quadratic.linear[j] - column.dot(at) + column[j] * at[j],
            precision: column[j],
        }
    }

    fn plus(self, sign: f64, other: Self) -> Self {
        Self {
            linear: self.linear + sign * other.linear,
            precision: self.precision + sign * other.precision,
        }
    }

    fn value(self, at: f64) -> f64 {
        at * (self.linear - 0.5 * self.precision * at)
    }

    fn log_integral(self) -> f64 {
        0.5 * (self.linear.powi(2) / self.precision - self.precision.ln())
    }

    fn draw(self, rng: &mut Rng) -> f64 {
        self.linear / self.precision + normal(rng) / self.precision.sqrt()
    }
}

fn log_likelihood(model: &Approximations, points: &[Point]) -> f64 {
    let of_cluster = |index: usize| -> f64 {
        let (study, point) = (&model.study, &points[index]);
        let shared = study.shared_predictors(&point.coefficients);
        let of_unit = |(&unit, &intercept): (&u32, &f64)| {
            let fit = study.unit(unit as usize, &point.coefficients, &shared);
            fit.log_density(intercept)
        };
        point
            .members
            .iter()
            .zip(&point.intercepts)
            .map(of_unit)
            .sum()
    };
    model.study.map(points.len(), of_cluster).iter().sum()
}

fn set_coefficient(model: &Approximations, point: &mut Point, j: usize, value: f64) {
    let change = value - std::mem::replace(&mut point.coefficients[j], value);
    for (intercept, &unit) in point.intercepts.iter_mut().zip(&point.members) {
        let terms = &model.references[unit as usize].terms;
        *intercept -= terms.cross[j] * change / terms.curvature;
    }
}

/// The coefficients' prior must be independent, and is the same whether or not one is common.
#[derive(Clone)]
pub struct Selection {
    /// The prior log odds that an effect is common, by how many others are.
    log_odds: Vec<f64>,
    pub is_common: Vec<bool>,
}

impl Selection {
    pub fn new(log_odds: Vec<f64>) -> Self {
        let is_common = vec![false; log_odds.len()];
        Self {
            log_odds,
            is_common,
        }
    }

    /// Draws how many effects are common, by the largest of Gumbel variables, and then which.
    pub fn draw_prior(&mut self, rng: &mut Rng) {
        let width = self.log_odds.len();
        let mut gumbel = || -(-log_uniform(rng)).ln();
        let (mut log_weight, mut best) = (0.0, (gumbel(), 0));
        for (others, log_odds) in self.log_odds.iter().enumerate() {
            log_weight += log_odds + ((width - others) as f64 / (others + 1) as f64).ln();
            let score = log_weight + gumbel();
            if score > best.0 {
                best = (score, others + 1);
            }
        }
        self.is_common = (0..width).map(|j| j < best.1).collect();
        self.is_common.shuffle(rng);
    }

    /// Tries flips, and leaves in `model` the one that goes with the indicators.
    pub fn update(
        &mut self,
        model: &mut Arc<Approximations>,
        points: &mut Vec<Point>,
        power: f64,
        rng: &mut Rng,
    ) {
        let (width, is_tempered) = (self.log_odds.len(), power < 1.0);
        let expansions = model.study.map(points.len(), |index| {
            model.expansion(&points[index].members)
        });
        let log_target = |model: &Approximations, points: &[Point]| match is_tempered {
            true => {
                log_likelihood(model, points)
                    - (1.0 - power) * tempering::log_likelihood(model, points)
            }
            false => log_likelihood(model, points),
        };
        let (mut current, before) = (None, self.is_common.clone());
        for turn in 0..if is_tempered { TEMPERED_FLIPS } else { width } {
            interrupt::check();
            let j = if is_tempered { below(width, rng) } else { turn };
            let Some((moved, log_ratio)) = self.propose(model, &expansions, points, j, power, rng)
            else {
                continue;
            };
            self.is_common[j] ^= true;
            let flipped = match is_tempered {
                true => model.with_common(&self.is_common),
                false => model.clone(),
            };
            let (old, new) = (
                *current.get_or_insert_with(|| log_target(model, points)),
                log_target(&flipped, &moved),
            );
            if log_ratio + new - old > log_uniform(rng) {
                (*model, *points, current) = (flipped, moved, Some(new));
            } else {
                self.is_common[j] ^= true;
            }
        }
        if !is_tempered && self.is_common != before {
            *model = model.with_common(&self.is_common);
        }
    }

    /// The points after a flip of effect `j` that passes the first stage, and the expansions' part
    /// of the second stage's log ratio.
    fn propose(
        &self,
        model: &Approximations,
        expansions: &[Arc<Quadratic>],
        points: &[Point],
        j: usize,
        power: f64,
        rng: &mut Rng,
    ) -> Option<(Vec<Point>, f64)> {
        let prior = Parabola::along(&model.prior, j, &points[0]);
        let likelihoods: Vec<Parabola> = expansions
            .iter()
            .zip(points)
            .map(|(expansion, point)| Parabola::along(expansion, j, point).plus(-1.0, prior))
            .collect();
        let pooled = likelihoods
            .iter()
            .fold(prior, |sum, &own| sum.plus(1.0, own));
        let log_marginal = |posterior: Parabola| posterior.log_integral() - prior.log_integral();
        let apart: f64 = likelihoods
            .iter()
            .map(|&own| log_marginal(prior.plus(1.0, own)))
            .sum();
        let others =
            self.is_common.iter().filter(|&&is| is).count() - usize::from(self.is_common[j]);
        let sign = if self.is_common[j] { -1.0 } else { 1.0 };
        let log_factor = sign * (log_marginal(pooled) - apart);
        if sign * self.log_odds[others] + power * log_factor <= log_uniform(rng) {
            return None;
        }
        let shared = (!self.is_common[j]).then(|| pooled.draw(rng));
        let (mut moved, mut log_ratio) = (points.to_vec(), (1.0 - power) * log_factor);
        for (point, &own) in moved.iter_mut().zip(&likelihoods) {
            let value = shared.unwrap_or_else(|| prior.plus(1.0, own).draw(rng));
            log_ratio -= own.value(value) - own.value(point.coefficients[j]);
            set_coefficient(model, point, j, value);
        }
        Some((moved, log_ratio))
    }
}
