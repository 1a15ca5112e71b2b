//! Stay probabilities whose logits follow an autoregression.

use std::sync::Arc;

use super::stay::probability;
use super::{Coefficient, StayModel, Tally};
use crate::numeric::random::{Rng, gamma, normal};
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
}

const DYNAMICS: [&str; 3] = ["stay_intercept", "stay_slope", "stay_variance"];

impl AutoregressiveStay {
    pub fn new(
        tally: Tally,
        initial_logits: Vec<f64>,
        (intercept, slope): (Coefficient, Coefficient),
        precision: (f64, f64),
    ) -> Self {
        let n = tally.n_groups();
        Self {
            tally,
            dynamics: std::array::from_fn(|_| vec![0.0; initial_logits.len()]),
            initial_logits: initial_logits.into(),
            intercept,
            slope,
            precision,
            logits: vec![0.0; n],
            values: vec![0.0; n],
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

    fn update_dynamics(&mut self, series: usize, rng: &mut Rng) {
        let entries = (series..self.logits.len()).step_by(self.initial_logits.len());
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
        300.0 * self.values.len() as f64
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
            // An explosive slope would overflow; long before 1e6 the probability is 0 or 1.
            self.logits[entry] = logit.clamp(-1e6, 1e6);
        }
        self.publish(stay);
    }

    fn update(&mut self, stayed: &[bool], eligible: &[bool], stay: &mut [f64], rng: &mut Rng) {
        self.tally.count(stayed, eligible);
        let n_series = self.initial_logits.len();
        for entry in 0..self.logits.len() {
            let [intercept, slope, variance] =
                self.dynamics.each_ref().map(|v| v[entry % n_series]);
            let (mut weight, mut sum) = (1.0, intercept + slope * self.previous(entry));
            if let Some(next) = self.logits.get(entry + n_series) {
                weight += slope * slope;
                sum += slope * (next - intercept);
            }
            let (mean, spread) = (sum / weight, variance / weight);
            let target =
                |x: f64| self.tally.log_likelihood(entry, x) - 0.5 * (x - mean).powi(2) / spread;
            self.logits[entry] = slice_sample(self.logits[entry], 2.5 * spread.sqrt(), target, rng);
        }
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
