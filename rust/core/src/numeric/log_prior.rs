//! A vague prior for a positive number.

use super::random::{Rng, uniform};
use super::special::{logistic, softplus};

/// The logarithm is logistic, cut off at `low` and `high`. All fields and values are logarithms.
#[derive(Clone, Copy, Debug)]
pub struct LogPrior {
    pub center: f64,
    pub width: f64,
    pub low: f64,
    pub high: f64,
}

impl LogPrior {
    /// The median and the bounds are not logarithms.
    pub fn new([median, width, low, high]: [f64; 4]) -> Self {
        Self {
            center: median.ln(),
            width,
            low: low.ln(),
            high: high.ln(),
        }
    }

    fn below(&self, log: f64) -> f64 {
        logistic((log - self.center) / self.width)
    }

    /// Up to the constant `log_mass`.
    pub fn log_kernel(&self, log: f64) -> f64 {
        if !(self.low..=self.high).contains(&log) {
            return f64::NEG_INFINITY;
        }
        let gap = (log - self.center) / self.width;
        gap - 2.0 * softplus(gap)
    }

    pub fn log_density(&self, log: f64) -> f64 {
        self.log_kernel(log) - (self.width * (self.below(self.high) - self.below(self.low))).ln()
    }

    pub fn draw(&self, rng: &mut Rng) -> f64 {
        let (low, high) = (self.below(self.low), self.below(self.high));
        let chance = low + (high - low) * uniform(rng);
        (self.center + self.width * (chance / (1.0 - chance)).ln()).clamp(self.low, self.high)
    }
}
