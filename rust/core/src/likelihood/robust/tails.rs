//! The law of a row's weight, by which its cluster's covariance is divided.

use crate::numeric::lanes::{exp, larger, ln};
use crate::numeric::random::{Rng, gamma, uniform};
use crate::numeric::special::{ln_gamma, logistic};

/// The share of stray rows, and the degrees of freedom of their Student t.
const STRAY_SHARE: f64 = 0.002;
const STRAY_DOF: f64 = 0.5;
/// Lighter rows would lose their weight to underflow in products.
const LEAST_WEIGHT: f64 = 1e-60;

/// A weight is Gamma(dof / 2, dof / 2), which makes clusters Student t. A few rows have far heavier
/// tails, so that one wild value does not lengthen the tails of all.
#[derive(Clone, Copy)]
pub struct Tails {
    pub log_dof: f64,
    /// Of ordinary and of stray rows: half the dof, and ln (share × the gamma's constant).
    halves: [f64; 2],
    constants: [f64; 2],
}

impl Tails {
    pub fn new(log_dof: f64) -> Self {
        let (halves, shares) = (
            [0.5 * log_dof.exp(), 0.5 * STRAY_DOF],
            [1.0 - STRAY_SHARE, STRAY_SHARE],
        );
        let constant = |i: usize| shares[i].ln() + halves[i] * halves[i].ln() - ln_gamma(halves[i]);
        Self {
            log_dof,
            halves,
            constants: [constant(0), constant(1)],
        }
    }

    #[inline(always)]
    pub fn dof(&self) -> f64 {
        2.0 * self.halves[0]
    }

    /// The log density of ln `weight`.
    #[inline(always)]
    pub fn log_density(&self, weight: f64) -> f64 {
        let excess = ln(weight) - weight;
        let ordinary = self.constants[0] + self.halves[0] * excess;
        let stray = self.constants[1] + self.halves[1] * excess;
        larger(ordinary, stray) + ln(1.0 + exp(-(ordinary - stray).abs()))
    }

    /// Ready to draw weights given `n_values` standardised values each.
    pub fn given(&self, n_values: f64) -> Posterior {
        let shapes = self.halves.map(|half| half + 0.5 * n_values);
        Posterior {
            n_values,
            shapes,
            halves: self.halves,
            log_odds: self.constants[1] - self.constants[0] + ln_gamma(shapes[1])
                - ln_gamma(shapes[0]),
        }
    }
}

/// The prior times weight^(`n_values` / 2) × exp(−weight × squares / 2).
pub struct Posterior {
    pub n_values: f64,
    shapes: [f64; 2],
    halves: [f64; 2],
    log_odds: f64,
}

impl Posterior {
    pub fn draw(&self, squares: f64, rng: &mut Rng) -> f64 {
        let rates = self.halves.map(|half| half + 0.5 * squares);
        let log_odds =
            self.log_odds + self.shapes[0] * ln(rates[0]) - self.shapes[1] * ln(rates[1]);
        let kind = usize::from(uniform(rng) < logistic(log_odds));
        (gamma(self.shapes[kind], rng) / rates[kind]).max(LEAST_WEIGHT)
    }
}
