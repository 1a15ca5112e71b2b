//! Crank-Nicolson steps on a series' coefficients and innovations together, for a vector of series
//! at once. Steps on either the logits or the slope, given the other, cannot bring back a series
//! that has exploded.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::{AutoregressiveStay, LARGEST_LOGIT};
use crate::numeric::lanes::{Lanes, WIDTH, keep_lanes_together, larger, vectorized};
use crate::numeric::random::{Rng, log_uniform, normal, uniform};

/// With lone indicators steps are cheap, and so many come near to a draw from the conditional.
const N_LONE_STEPS: usize = 8;
const N_OTHER_STEPS: usize = 2;
/// In prior deviations.
const LONGEST_STEP: f64 = 0.9;
/// So many factors of up to 2 share one logarithm.
const LONGEST_PRODUCT: usize = 1000;

/// A series in each lane. Its vectors run by time.
#[derive(Clone, Default)]
struct Series {
    intercept: Lanes,
    slope: Lanes,
    innovations: Vec<Lanes>,
    logits: Vec<Lanes>,
    /// −∞ where a logit is beyond the largest.
    log_likelihood: Lanes,
}

#[derive(Clone, Default)]
pub struct WholeSteps {
    now: Series,
    proposed: Series,
    /// See [`super::Tally::sign`]; empty unless all indicators are lone.
    signs: Vec<Lanes>,
}

/// The lanes beyond `series` are 0.
#[inline(always)]
fn gathered(series: &Range<usize>, mut value: impl FnMut(usize) -> f64) -> Lanes {
    let mut lanes = Lanes::splat(0.0);
    for (lane, own) in lanes.0.iter_mut().zip(series.clone()) {
        *lane = value(own);
    }
    lanes
}

/// Up to a constant.
#[inline(always)]
fn log_likelihood_of_lone(logits: &[Lanes], signs: &[Lanes]) -> Lanes {
    let mut log = Lanes::splat(0.0);
    for (logits, signs) in logits
        .chunks(LONGEST_PRODUCT)
        .zip(signs.chunks(LONGEST_PRODUCT))
    {
        let mut product = Lanes::splat(1.0);
        for (&logit, &sign) in logits.iter().zip(signs) {
            let own = logit * sign;
            log = log - own.map(|x| larger(-x, 0.0));
            product = product * (own.map(|x| -x.abs()).exp() + 1.0);
        }
        log = log - product.ln();
    }
    log
}

impl Series {
    #[inline(always)]
    fn weigh(&mut self, model: &AutoregressiveStay, series: &Range<usize>, signs: &[Lanes]) {
        let mut largest = Lanes::splat(0.0);
        for &logit in &self.logits {
            largest = largest.zip(logit.map(f64::abs), larger);
        }
        let of_series = |own: usize| {
            let entries = model.entries(own).zip(&self.logits);
            entries
                .map(|(entry, logit)| model.tally.log_likelihood(entry, logit.0[own % WIDTH]))
                .sum()
        };
        let log = match signs {
            [] => gathered(series, of_series),
            _ => log_likelihood_of_lone(&self.logits, signs),
        };
        self.log_likelihood = log.zip(largest, |log, largest| {
            select_unpredictable(largest <= LARGEST_LOGIT, log, f64::NEG_INFINITY)
        });
    }

    /// In the lanes where `margin` is positive and finite.
    #[inline(always)]
    fn take(&mut self, other: &Self, margin: Lanes) {
        let is_taken = margin.0.map(|own| own > 0.0 && own < f64::INFINITY);
        let take = |to: &mut Lanes, from: &Lanes| {
            keep_lanes_together();
            *to = Lanes(std::array::from_fn(|lane| {
                select_unpredictable(is_taken[lane], from.0[lane], to.0[lane])
            }));
        };
        take(&mut self.intercept, &other.intercept);
        take(&mut self.slope, &other.slope);
        take(&mut self.log_likelihood, &other.log_likelihood);
        for time in 0..self.logits.len() {
            take(&mut self.innovations[time], &other.innovations[time]);
            take(&mut self.logits[time], &other.logits[time]);
        }
    }
}

impl WholeSteps {
    pub fn apply(&mut self, model: &mut AutoregressiveStay, rng: &mut Rng) {
        let n_series = model.initial_logits.len();
        for first in (0..n_series).step_by(WIDTH) {
            let series = first..n_series.min(first + WIDTH);
            vectorized(
                #[inline(always)]
                || {
                    self.load(model, &series);
                    let n_steps = match self.signs.is_empty() {
                        true => N_OTHER_STEPS,
                        false => N_LONE_STEPS,
                    };
                    for _ in 0..n_steps {
                        self.step(model, &series, rng);
                    }
                },
            );
            for own in series {
                model.dynamics[0][own] = self.now.intercept.0[own % WIDTH];
                model.dynamics[1][own] = self.now.slope.0[own % WIDTH];
                for (entry, logit) in model.entries(own).zip(&self.now.logits) {
                    model.logits[entry] = logit.0[own % WIDTH];
                }
            }
        }
    }

    #[inline(always)]
    fn load(&mut self, model: &AutoregressiveStay, series: &Range<usize>) {
        let now = &mut self.now;
        now.intercept = gathered(series, |own| model.dynamics[0][own]);
        now.slope = gathered(series, |own| model.dynamics[1][own]);
        now.logits.clear();
        now.innovations.clear();
        self.signs.clear();
        let mut before = gathered(series, |own| model.initial_logits[own]);
        for row in model.entries(0) {
            let logit = gathered(series, |own| model.logits[row + own]);
            now.logits.push(logit);
            now.innovations
                .push(logit - now.intercept - now.slope * before);
            before = logit;
            if model.has_lone_indicators {
                self.signs
                    .push(gathered(series, |own| model.tally.sign(row + own)));
            }
        }
        now.weigh(model, series, &self.signs);
        self.proposed.logits.clone_from(&now.logits);
        self.proposed.innovations.clone_from(&now.innovations);
    }

    #[inline(always)]
    fn step(&mut self, model: &AutoregressiveStay, series: &Range<usize>, rng: &mut Rng) {
        let Self { now, proposed, .. } = self;
        // Mostly long, but a series with many indicators needs short ones.
        let length = LONGEST_STEP * uniform(rng).sqrt();
        let kept = (1.0 - length * length).sqrt();
        for (to, from, prior) in [
            (&mut proposed.intercept, now.intercept, model.intercept),
            (&mut proposed.slope, now.slope, model.slope),
        ] {
            let noise = gathered(series, |_| normal(rng)) * (length * prior.variance.sqrt());
            *to = (from - prior.mean) * kept + prior.mean + noise;
        }
        for noise in &mut proposed.innovations {
            *noise = gathered(series, |_| normal(rng));
        }
        let scale = gathered(series, |own| model.dynamics[2][own]).map(f64::sqrt) * length;
        let mut logit = gathered(series, |own| model.initial_logits[own]);
        for (time, innovation) in proposed.innovations.iter_mut().enumerate() {
            *innovation = now.innovations[time] * kept + *innovation * scale;
            logit = proposed.intercept + proposed.slope * logit + *innovation;
            proposed.logits[time] = logit;
        }
        proposed.weigh(model, series, &self.signs);
        let thresholds = gathered(series, |_| log_uniform(rng));
        now.take(
            proposed,
            proposed.log_likelihood - now.log_likelihood - thresholds,
        );
    }
}
