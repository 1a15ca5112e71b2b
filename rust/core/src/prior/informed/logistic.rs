//! Stay probabilities that depend on covariates.

use std::sync::Arc;

use super::stay::probability;
use super::{Coefficient, StayModel, Tally};
use crate::numeric::random::{Rng, normal};
use crate::numeric::slice::slice_sample;
use crate::record::Record;

const COEFFICIENTS: &str = "stay_coefficients";

/// logit(stay) = Σ coefficient × column, with a normal prior on each coefficient.
///
/// Gaps rule out Pólya-gamma variables, so the coefficients are slice sampled in turn. Cells with
/// the same covariates form one group of the tally.
#[derive(Clone)]
pub struct LogisticStay {
    tally: Tally,
    /// By coefficient and group.
    columns: Arc<[f64]>,
    priors: Arc<[Coefficient]>,
    coefficients: Vec<f64>,
    /// By group.
    logits: Vec<f64>,
}

impl LogisticStay {
    pub fn new(tally: Tally, columns: Vec<f64>, priors: Vec<Coefficient>) -> Self {
        Self {
            logits: vec![0.0; tally.n_groups()],
            coefficients: vec![0.0; priors.len()],
            tally,
            columns: columns.into(),
            priors: priors.into(),
        }
    }

    fn shift(logits: &mut [f64], column: &[f64], by: f64) {
        for (logit, x) in logits.iter_mut().zip(column) {
            *logit += by * x;
        }
    }

    fn compute_logits(&mut self) {
        self.logits.fill(0.0);
        for (column, &value) in self
            .columns
            .chunks(self.logits.len())
            .zip(&self.coefficients)
        {
            Self::shift(&mut self.logits, column, value);
        }
    }

    fn publish(&mut self, stay: &mut [f64]) {
        self.logits
            .iter_mut()
            .for_each(|logit| *logit = probability(*logit));
        self.tally.spread(&self.logits, stay);
    }

    fn update_coefficient(&mut self, index: usize, rng: &mut Rng) {
        let (prior, current) = (self.priors[index], self.coefficients[index]);
        let column = &self.columns[index * self.logits.len()..][..self.logits.len()];
        let count = |group| self.tally.of(group).map(|(_, [a, b])| a + b).sum::<f64>();
        let squares: f64 = (0..)
            .zip(column)
            .map(|(group, x)| count(group) * x * x)
            .sum();
        let target = |value: f64| {
            let rows = self.logits.iter().zip(column).enumerate();
            let fit = rows.map(|(group, (logit, x))| {
                self.tally
                    .log_likelihood(group, logit + (value - current) * x)
            });
            fit.sum::<f64>() - 0.5 * (value - prior.mean).powi(2) / prior.variance
        };
        let width = 3.0 / (1.0 / prior.variance + 0.1 * squares).sqrt();
        self.coefficients[index] = slice_sample(current, width, target, rng);
        Self::shift(&mut self.logits, column, self.coefficients[index] - current);
    }
}

impl StayModel for LogisticStay {
    fn cost(&self) -> f64 {
        150.0 * (self.tally.n_classes() * self.priors.len()) as f64
    }

    fn initialize(&mut self, stay: &mut [f64], rng: &mut Rng) {
        for (value, prior) in self.coefficients.iter_mut().zip(self.priors.iter()) {
            *value = prior.mean + prior.variance.sqrt() * normal(rng);
        }
        self.compute_logits();
        self.publish(stay);
    }

    fn update(&mut self, stayed: &[bool], eligible: &[bool], stay: &mut [f64], rng: &mut Rng) {
        self.tally.count(stayed, eligible);
        self.compute_logits();
        for index in 0..self.priors.len() {
            if self.priors[index].variance > 0.0 {
                self.update_coefficient(index, rng);
            }
        }
        self.publish(stay);
    }

    fn record(&self, _stay: &[f64], record: &mut Record) {
        self.save(record);
    }

    fn save(&self, record: &mut Record) {
        record.push(COEFFICIENTS, &self.coefficients);
    }

    fn restore(&mut self, record: &Record) {
        self.coefficients = record.read(COEFFICIENTS, self.priors.len()).to_vec();
    }
}
