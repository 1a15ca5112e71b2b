//! The law of one response given its linear predictor.

use crate::numeric::special::{ln_rising, logistic, softplus};

/// No exponent exceeds this, so that nothing overflows.
const REACH: f64 = 300.0;

/// A response is two numbers. `noise` is the one positive parameter that some families have.
#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    /// The value; the noise is the variance.
    Normal,
    /// The successes and the trials.
    Binomial,
    /// The count and the log exposure.
    Poisson,
    /// The same; the noise is the dispersion.
    NegativeBinomial,
    /// The log time, and 1 for an event or 0 for censoring. The predictor is the log scale, and the
    /// noise is the shape.
    Weibull,
}

impl Family {
    /// The terms of the log density that depend on the predictor.
    #[inline(always)]
    pub fn log_kernel(self, [y, size]: [f64; 2], linear: f64, noise: f64) -> f64 {
        match self {
            Self::Normal => -0.5 * (y - linear).powi(2) / noise,
            Self::Binomial => y * linear - size * softplus(linear),
            Self::Poisson => y * (linear + size) - (linear + size).min(REACH).exp(),
            Self::NegativeBinomial => {
                let log_odds = linear + size + noise.ln();
                -y * softplus(-log_odds) - softplus(log_odds) / noise
            }
            Self::Weibull => {
                let score = noise * (y - linear);
                size * score - score.min(REACH).exp()
            }
        }
    }

    /// Those that depend on the noise alone.
    #[inline(always)]
    pub fn log_constant(self, [y, size]: [f64; 2], noise: f64, log_noise: f64) -> f64 {
        match self {
            Self::Normal => -0.5 * log_noise,
            Self::Binomial | Self::Poisson => 0.0,
            Self::NegativeBinomial => ln_rising(1.0 / noise, y),
            Self::Weibull => size * log_noise,
        }
    }

    /// The kernel's first derivative, and minus its second.
    pub fn slopes(self, [y, size]: [f64; 2], linear: f64, noise: f64) -> (f64, f64) {
        let of_trials = |trials: f64, log_odds: f64| {
            let chance = logistic(log_odds);
            (y - trials * chance, trials * chance * (1.0 - chance))
        };
        match self {
            Self::Normal => ((y - linear) / noise, 1.0 / noise),
            Self::Binomial => of_trials(size, linear),
            Self::Poisson => {
                let mean = (linear + size).min(REACH).exp();
                (y - mean, mean)
            }
            Self::NegativeBinomial => of_trials(y + 1.0 / noise, linear + size + noise.ln()),
            Self::Weibull => {
                let hazard = (noise * (y - linear)).min(REACH).exp();
                (noise * (hazard - size), noise * noise * hazard)
            }
        }
    }

    /// The precision of a working response, from what it would be without noise.
    #[inline(always)]
    pub fn weight(self, plain: f64, noise: f64) -> f64 {
        match self {
            Self::Normal => 1.0 / noise,
            Self::NegativeBinomial => plain / (1.0 + noise * plain),
            _ => plain,
        }
    }
}
