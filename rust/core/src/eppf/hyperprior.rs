//! Priors on the parameters of a prior.

use crate::numeric::random::{Rng, beta, gamma, normal};
use crate::numeric::slice::slice_sample;
use crate::numeric::special::{logistic, softplus};

#[derive(Clone, Copy, Debug)]
pub enum Hyperprior {
    Gamma { shape: f64, rate: f64 },
    Beta { a: f64, b: f64 },
    Normal { mean: f64, deviation: f64 },
}

impl Hyperprior {
    pub fn sample(self, rng: &mut Rng) -> f64 {
        self.inside(match self {
            Self::Gamma { shape, rate } => gamma(shape, rng) / rate,
            Self::Beta { a, b } => beta(a, b, rng),
            Self::Normal { mean, deviation } => mean + deviation * normal(rng),
        })
    }

    pub fn mean(self) -> f64 {
        self.inside(match self {
            Self::Gamma { shape, rate } => shape / rate,
            Self::Beta { a, b } => a / (a + b),
            Self::Normal { mean, .. } => mean,
        })
    }

    /// Keeps rounding from putting a value on the edge of the support.
    fn inside(self, value: f64) -> f64 {
        match self {
            Self::Gamma { .. } => value.clamp(1e-300, 1e300),
            Self::Beta { .. } => value.clamp(1e-300, 1.0 - f64::EPSILON),
            Self::Normal { .. } => value,
        }
    }

    /// A value on the *free* scale, which has no bounds: its log, its logit or its z-score.
    pub fn free(self, value: f64) -> f64 {
        match self {
            Self::Gamma { .. } => value.ln(),
            Self::Beta { .. } => value.ln() - (-value).ln_1p(),
            Self::Normal { mean, deviation } => (value - mean) / deviation,
        }
    }

    pub fn constrain(self, free: f64) -> f64 {
        self.inside(match self {
            Self::Gamma { .. } => free.exp(),
            Self::Beta { .. } => logistic(free),
            Self::Normal { mean, deviation } => mean + deviation * free,
        })
    }

    /// The log density on the free scale, up to a constant.
    pub fn log_density(self, free: f64) -> f64 {
        match self {
            Self::Gamma { shape, rate } => shape * free - rate * free.exp(),
            Self::Beta { a, b } => -a * softplus(-free) - b * softplus(free),
            Self::Normal { .. } => -0.5 * free * free,
        }
    }

    /// One slice-sampling update, on the free scale, whose target is this prior times
    /// `exp(log_likelihood)`.
    pub fn update(
        self,
        current: f64,
        mut log_likelihood: impl FnMut(f64) -> f64,
        rng: &mut Rng,
    ) -> f64 {
        let target = |free| self.log_density(free) + log_likelihood(self.constrain(free));
        self.constrain(slice_sample(self.free(current), 2.0, target, rng))
    }
}

/// A parameter of an EPPF that has a prior of its own.
#[derive(Clone, Debug)]
pub struct RandomParameter {
    /// The name under which its draws are recorded.
    pub name: String,
    /// Its number in [`super::Eppf::set_parameter`].
    pub index: usize,
    pub prior: Hyperprior,
}
