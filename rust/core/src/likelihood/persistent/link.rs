//! One value's law, given its cluster's level on the scale of the link.

use crate::numeric::lanes::{exp, ln};
use crate::numeric::special::{ln_rising, logistic, softplus};

/// Levels are held within this of 0, so that nothing overflows.
const REACH: f64 = 300.0;

/// A row is the value and its size: an exposure, or a number of trials. The *noise* is a normal's
/// variance or a negative binomial's dispersion.
#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    Normal,
    Poisson,
    Binomial,
    NegativeBinomial,
}

impl Link {
    /// The part of the log density that depends on the level.
    #[inline(always)]
    pub fn log_kernel(self, [y, size]: [f64; 2], level: f64, noise: f64) -> f64 {
        let mean = || size * exp(level.min(REACH));
        match self {
            Self::Normal => -0.5 * (y - level).powi(2) / noise,
            Self::Poisson => y * level - mean(),
            Self::Binomial => y * level - size * softplus(level),
            Self::NegativeBinomial => y * level - (y + 1.0 / noise) * ln(1.0 + noise * mean()),
        }
    }

    /// The rest of it that depends on the noise.
    pub fn log_constant(self, [y, _]: [f64; 2], noise: f64) -> f64 {
        match self {
            Self::Normal => -0.5 * noise.ln(),
            Self::NegativeBinomial => ln_rising(1.0 / noise, y) + y * noise.ln(),
            Self::Poisson | Self::Binomial => 0.0,
        }
    }

    /// The slope of `log_kernel`, and Fisher's information.
    pub fn score(self, [y, size]: [f64; 2], level: f64, noise: f64) -> [f64; 2] {
        let mean = || size * exp(level.min(REACH));
        match self {
            Self::Normal => [(y - level) / noise, 1.0 / noise],
            Self::Poisson => [y - mean(), mean()],
            Self::Binomial => {
                let chance = logistic(level);
                [y - size * chance, size * chance * (1.0 - chance)]
            }
            Self::NegativeBinomial => [y - mean(), mean()].map(|own| own / (1.0 + noise * mean())),
        }
    }

    /// A rough level for rows with these sums.
    pub fn guess(self, [y, size]: [f64; 2]) -> f64 {
        match self {
            Self::Normal => y / size,
            Self::Binomial => ((y + 0.5) / (size - y + 0.5)).ln(),
            Self::Poisson | Self::NegativeBinomial => ((y + 0.5) / size).ln(),
        }
    }
}
