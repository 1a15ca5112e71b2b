//! Reallocation models: the prior of the probabilities with which units stay.

use std::sync::Arc;

use super::{Autologistic, Tally};
use crate::numeric::random::{Rng, log_gamma_draw, normal};
use crate::numeric::slice::slice_sample;
use crate::numeric::special::{logistic, softplus};
use crate::record::Record;

/// All slices are indexed by time and then unit. `stay` is the probability for one step.
pub trait StayModel: Send {
    /// Writes a draw from the prior to `stay`.
    fn initialize(&mut self, stay: &mut [f64], rng: &mut Rng);

    /// Updates `stay` given the indicators, of which only the eligible ones count.
    fn update(&mut self, stayed: &[bool], eligible: &[bool], stay: &mut [f64], rng: &mut Rng);

    /// The indicators' joint law, where they are not independent given `stay`.
    fn law(&self) -> Option<Autologistic> {
        None
    }

    /// Comes before `update`, with the size and the number of stayers of every reference cluster.
    fn see_clusters(&mut self, _clusters: &mut dyn Iterator<Item = [usize; 2]>) {}

    /// The work of one update, in the units of [`crate::work::Costs`].
    fn cost(&self) -> f64;

    fn is_fixed(&self) -> bool {
        false
    }

    fn record(&self, stay: &[f64], record: &mut Record) {
        record.push("stay", stay);
    }

    /// Writes whatever state there is beside `stay`.
    fn save(&self, _record: &mut Record) {}

    fn restore(&mut self, _record: &Record) {}
}

#[derive(Clone)]
pub struct FixedStay(pub Arc<[f64]>);

impl StayModel for FixedStay {
    fn cost(&self) -> f64 {
        0.0
    }

    fn initialize(&mut self, stay: &mut [f64], _rng: &mut Rng) {
        stay.copy_from_slice(&self.0);
    }

    fn update(&mut self, _: &[bool], _: &[bool], _: &mut [f64], _: &mut Rng) {}

    fn is_fixed(&self) -> bool {
        true
    }

    fn record(&self, _stay: &[f64], _record: &mut Record) {}
}

/// Kept below 1, so that no partition is ruled out by rounding.
pub(super) fn probability(logit: f64) -> f64 {
    logistic(logit).min(1.0 - f64::EPSILON)
}

/// The cells of each group share one probability with a Beta(a, b) prior.
///
/// That is conjugate unless a unit moved over a gap of several steps. Then the logit is slice
/// sampled.
#[derive(Clone)]
pub struct BetaStay {
    tally: Tally,
    shapes: Arc<[(f64, f64)]>,
    has_gaps: bool,
    logits: Vec<f64>,
    values: Vec<f64>,
}

impl BetaStay {
    pub fn new(tally: Tally, shapes: Vec<(f64, f64)>) -> Self {
        Self {
            has_gaps: tally.has_gaps(),
            tally,
            logits: vec![0.0; shapes.len()],
            values: vec![0.0; shapes.len()],
            shapes: shapes.into(),
        }
    }

    fn draw_logit(&self, group: usize, rng: &mut Rng) -> f64 {
        let (a, b) = self.shapes[group];
        let (mut steps, mut moves, mut is_conjugate) = (a, b, true);
        for (gap, [moved, stayed]) in self.tally.of(group) {
            steps += gap * stayed;
            moves += moved;
            is_conjugate &= gap == 1.0 || moved == 0.0;
        }
        if is_conjugate {
            return log_gamma_draw(steps, rng) - log_gamma_draw(moves, rng);
        }
        let target =
            |x: f64| self.tally.log_likelihood(group, x) - a * softplus(-x) - b * softplus(x);
        let width = 2.5 * (1.0 / steps + 1.0 / moves + steps.powi(-2)).sqrt();
        slice_sample(self.logits[group], width, target, rng)
    }
}

impl StayModel for BetaStay {
    fn cost(&self) -> f64 {
        (if self.has_gaps { 300.0 } else { 120.0 }) * self.tally.n_classes() as f64
    }

    fn initialize(&mut self, stay: &mut [f64], rng: &mut Rng) {
        self.update(&[], &[], stay, rng);
    }

    fn update(&mut self, stayed: &[bool], eligible: &[bool], stay: &mut [f64], rng: &mut Rng) {
        self.tally.count(stayed, eligible);
        if self.has_gaps {
            // A chain may have started from lower probabilities than were drawn.
            for (&group, &stay) in self.tally.groups().iter().zip(stay.iter()) {
                let logit = &mut self.logits[group as usize];
                if *logit > 6.0 && stay < probability(*logit) {
                    *logit = (stay / (1.0 - stay)).ln();
                }
            }
        }
        for group in 0..self.values.len() {
            self.logits[group] = self.draw_logit(group, rng);
            self.values[group] = probability(self.logits[group]);
        }
        self.tally.spread(&self.values, stay);
    }

    fn record(&self, _stay: &[f64], record: &mut Record) {
        record.push("stay", &self.values);
    }

    fn save(&self, record: &mut Record) {
        if self.has_gaps {
            record.push("stay_logit", &self.logits);
        }
    }

    fn restore(&mut self, record: &Record) {
        if self.has_gaps {
            self.logits = record.read("stay_logit", self.logits.len()).to_vec();
        }
    }
}

/// A normal prior on a coefficient; a variance of 0 fixes it.
#[derive(Clone, Copy)]
pub struct Coefficient {
    pub mean: f64,
    pub variance: f64,
}

impl Coefficient {
    /// A draw given data with this precision and precision-weighted sum.
    pub(super) fn draw(self, precision: f64, weighted_sum: f64, rng: &mut Rng) -> f64 {
        let shrink = 1.0 + self.variance * precision;
        (self.mean + self.variance * weighted_sum) / shrink
            + (self.variance / shrink).sqrt() * normal(rng)
    }
}
