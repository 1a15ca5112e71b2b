//! Priors on the parameters of a prior.

use crate::numeric::random::{Rng, beta, gamma};
use crate::numeric::slice::slice_sample;
use crate::numeric::special::{logistic, softplus};

#[derive(Clone, Copy, Debug)]
pub enum Hyperprior {
    Gamma { shape: f64, rate: f64 },
    Beta { a: f64, b: f64 },
}

impl Hyperprior {
    pub fn sample(self, rng: &mut Rng) -> f64 {
        self.inside(match self {
            Self::Gamma { shape, rate } => gamma(shape, rng) / rate,
            Self::Beta { a, b } => beta(a, b, rng),
        })
    }

    pub fn mean(self) -> f64 {
        self.inside(match self {
            Self::Gamma { shape, rate } => shape / rate,
            Self::Beta { a, b } => a / (a + b),
        })
    }

    /// Keeps rounding from putting a value on the edge of the support.
    fn inside(self, value: f64) -> f64 {
        match self {
            Self::Gamma { .. } => value.clamp(1e-300, 1e300),
            Self::Beta { .. } => value.clamp(1e-300, 1.0 - f64::EPSILON),
        }
    }

    /// One slice-sampling update, on the log or logit scale, whose target is this prior times
    /// `exp(log_likelihood)`.
    pub fn update(
        self,
        current: f64,
        mut log_likelihood: impl FnMut(f64) -> f64,
        rng: &mut Rng,
    ) -> f64 {
        let constrain = |free: f64| {
            self.inside(match self {
                Self::Gamma { .. } => free.exp(),
                Self::Beta { .. } => logistic(free),
            })
        };
        let log_prior = |free: f64| match self {
            Self::Gamma { shape, rate } => shape * free - rate * free.exp(),
            Self::Beta { a, b } => -a * softplus(-free) - b * softplus(free),
        };
        let free = match self {
            Self::Gamma { .. } => current.ln(),
            Self::Beta { .. } => current.ln() - (-current).ln_1p(),
        };
        let target = |free| log_prior(free) + log_likelihood(constrain(free));
        constrain(slice_sample(free, 2.0, target, rng))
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
