//! Stay probabilities whose logits follow an autoregression.

mod whole;

use std::iter::StepBy;
use std::ops::Range;
use std::sync::Arc;

use self::whole::WholeSteps;
use super::stay::probability;
use super::{Coefficient, StayModel, Tally};
use crate::numeric::random::{Rng, gamma, normal, uniform};
use crate::numeric::slice::slice_sample;
use crate::record::Record;

/// logit(stayₜ) = intercept + slope × logit(stayₜ₋₁) + N(0, variance), for one series that all
/// units share or for one series per unit.
#[derive(Clone)]
pub struct AutoregressiveStay {
    /// Its groups are the entries of `logits`, which runs by time and then series.
    tally: Tally,
    initial_logits: Arc<[f64]>,
    intercept: Coefficient,
    slope: Coefficient,
    /// The gamma shape and rate of 1 / variance; a shape of 0 fixes the variance at the rate.
    precision: (f64, f64),
    logits: Vec<f64>,
    /// The intercepts, slopes and variances of the series.
    dynamics: [Vec<f64>; 3],
    values: Vec<f64>,
    has_lone_indicators: bool,
    whole_steps: WholeSteps,
}

const DYNAMICS: [&str; 3] = ["stay_intercept", "stay_slope", "stay_variance"];
/// An explosive slope would overflow; long before this the probability is 0 or 1.
const LARGEST_LOGIT: f64 = 1e6;
/// One indicator says little about its logit, so a unit's series seldom needs steps on single ones.
const SHARE_OF_SINGLE_STEPS: f64 = 0.03;

impl AutoregressiveStay {
    pub fn new(
        tally: Tally,
        initial_logits: Vec<f64>,
        (intercept, slope): (Coefficient, Coefficient),
        precision: (f64, f64),
    ) -> Self {
        let n = tally.n_groups();
        Self {
            has_lone_indicators: tally.groups().len() == n && !tally.has_gaps(),
            tally,
            dynamics: std::array::from_fn(|_| vec![0.0; initial_logits.len()]),
            initial_logits: initial_logits.into(),
            intercept,
            slope,
            precision,
            logits: vec![0.0; n],
            values: vec![0.0; n],
            whole_steps: WholeSteps::default(),
        }
    }

    fn previous(&self, entry: usize) -> f64 {
        match entry.checked_sub(self.initial_logits.len()) {
            Some(earlier) => self.logits[earlier],
            None => self.initial_logits[entry],
        }
    }

    fn draw_variance(&self, count: f64, squares: f64, rng: &mut Rng) -> f64 {
        let (shape, rate) = self.precision;
        if shape == 0.0 {
            rate
        } else {
            (rate + 0.5 * squares) / gamma(shape + 0.5 * count, rng)
        }
    }

    fn publish(&mut self, stay: &mut [f64]) {
        for (value, &logit) in self.values.iter_mut().zip(&self.logits) {
            *value = probability(logit);
        }
        self.tally.spread(&self.values, stay);
    }

    fn entries(&self, series: usize) -> StepBy<Range<usize>> {
        (series..self.logits.len()).step_by(self.initial_logits.len())
    }

    fn update_logits(&mut self, series: usize, rng: &mut Rng) {
        let [intercept, slope, variance] = self.dynamics.each_ref().map(|v| v[series]);
        for entry in self.entries(series) {
            let (mut weight, mut sum) = (1.0, intercept + slope * self.previous(entry));
            if let Some(next) = self.logits.get(entry + self.initial_logits.len()) {
                weight += slope * slope;
                sum += slope * (next - intercept);
            }
            let (mean, spread) = (sum / weight, variance / weight);
            let target =
                |x: f64| self.tally.log_likelihood(entry, x) - 0.5 * (x - mean).powi(2) / spread;
            self.logits[entry] = slice_sample(self.logits[entry], 2.5 * spread.sqrt(), target, rng);
        }
    }

    fn update_dynamics(&mut self, series: usize, rng: &mut Rng) {
        let entries = self.entries(series);
        let sum = |term: &dyn Fn(f64, f64) -> f64| -> f64 {
            entries
                .clone()
                .map(|entry| term(self.previous(entry), self.logits[entry]))
                .sum()
        };
        let (slope, variance) = (self.dynamics[1][series], self.dynamics[2][series]);
        let count = entries.len() as f64;
        let intercept =
            self.intercept
                .draw(count / variance, sum(&|x, y| y - slope * x) / variance, rng);
        let cross = sum(&|x, y| x * (y - intercept));
        let slope = self
            .slope
            .draw(sum(&|x, _| x * x) / variance, cross / variance, rng);
        let variance =
            self.draw_variance(count, sum(&|x, y| (y - intercept - slope * x).powi(2)), rng);
        for (values, value) in self.dynamics.iter_mut().zip([intercept, slope, variance]) {
            values[series] = value;
        }
    }
}

impl StayModel for AutoregressiveStay {
    fn cost(&self) -> f64 {
        let each = if self.initial_logits.len() == 1 {
            450.0
        } else {
            100.0
        };
        each * self.values.len() as f64
    }

    fn initialize(&mut self, stay: &mut [f64], rng: &mut Rng) {
        let n_series = self.initial_logits.len();
        for series in 0..n_series {
            self.dynamics[0][series] = self.intercept.draw(0.0, 0.0, rng);
            self.dynamics[1][series] = self.slope.draw(0.0, 0.0, rng);
            self.dynamics[2][series] = self.draw_variance(0.0, 0.0, rng);
        }
        for entry in 0..self.logits.len() {
            let [intercept, slope, variance] =
                self.dynamics.each_ref().map(|v| v[entry % n_series]);
            let logit = intercept + slope * self.previous(entry) + variance.sqrt() * normal(rng);
            self.logits[entry] = logit.clamp(-LARGEST_LOGIT, LARGEST_LOGIT);
        }
        self.publish(stay);
    }

    fn update(&mut self, stayed: &[bool], eligible: &[bool], stay: &mut [f64], rng: &mut Rng) {
        self.tally.count(stayed, eligible);
        let n_series = self.initial_logits.len();
        for series in 0..n_series {
            if n_series == 1 || uniform(rng) < SHARE_OF_SINGLE_STEPS {
                self.update_logits(series, rng);
            }
        }
        let mut whole_steps = std::mem::take(&mut self.whole_steps);
        whole_steps.apply(self, rng);
        self.whole_steps = whole_steps;
        (0..n_series).for_each(|series| self.update_dynamics(series, rng));
        self.publish(stay);
    }

    fn record(&self, _stay: &[f64], record: &mut Record) {
        record.push("stay", &self.values);
        DYNAMICS
            .iter()
            .zip(&self.dynamics)
            .for_each(|(name, values)| record.push(name, values));
    }

    fn save(&self, record: &mut Record) {
        record.push("stay_logit", &self.logits);
        DYNAMICS
            .iter()
            .zip(&self.dynamics)
            .for_each(|(name, values)| record.push(name, values));
    }

    fn restore(&mut self, record: &Record) {
        self.logits = record.read("stay_logit", self.logits.len()).to_vec();
        self.dynamics = DYNAMICS.map(|name| record.read(name, self.initial_logits.len()).to_vec());
    }
}
