//! How levels change from one time to the next, which all times share.

use super::link::Link;
use crate::numeric::lanes::ln;
use crate::numeric::log_prior::LogPrior;
use crate::numeric::random::{Rng, beta, normal};
use crate::numeric::slice::slice_sample;

/// A mean and a variance.
#[derive(Clone, Copy)]
pub struct Normal(pub f64, pub f64);

impl Normal {
    /// Less its 2π.
    #[inline(always)]
    pub fn log_density(self, x: f64) -> f64 {
        -0.5 * (ln(self.1) + (x - self.0).powi(2) / self.1)
    }

    #[inline(always)]
    pub fn at_score(self, score: f64) -> f64 {
        self.0 + score * self.1.sqrt()
    }
}

/// What was last seen of a unit or a cluster: a level, so many steps ago, that is known to within a
/// variance of `error` + `noise_share` × the noise.
#[derive(Clone, Copy, Default)]
pub struct Past {
    pub level: f64,
    pub steps: f64,
    pub error: f64,
    pub noise_share: f64,
}

#[derive(Clone, Copy)]
pub enum Noise {
    Fixed(f64),
    Learnt(LogPrior),
}

#[derive(Clone, Copy)]
pub struct Hyperpriors {
    /// The law of a level that carries nothing over.
    pub fresh: Normal,
    pub trend_variance: f64,
    /// On the variance of a step.
    pub drift: LogPrior,
    pub noise: Noise,
    /// The Beta shapes of the chance that a cluster starts afresh.
    pub renewal: (f64, f64),
}

#[derive(Clone, Copy)]
pub struct Drift {
    /// The mean and the variance of a step.
    pub trend: f64,
    pub variance: f64,
    pub noise: f64,
    pub renewal: f64,
}

/// What the update of the [`Drift`] needs of one time.
#[derive(Default)]
pub struct Report {
    /// The clusters that carry a level over, how many start afresh, and how many more have no past.
    pub carried: Vec<(f64, Past)>,
    pub n_renewed: usize,
    pub n_unseen: usize,
    /// Each row with its level.
    pub rows: Vec<([f64; 2], f64)>,
}

impl Drift {
    pub fn typical(priors: &Hyperpriors) -> Self {
        Self {
            trend: 0.0,
            variance: priors.drift.center.exp(),
            noise: match priors.noise {
                Noise::Fixed(value) => value,
                Noise::Learnt(own) => own.center.exp(),
            },
            renewal: priors.renewal.0 / (priors.renewal.0 + priors.renewal.1),
        }
    }

    pub fn drawn(priors: &Hyperpriors, rng: &mut Rng) -> Self {
        Self {
            trend: priors.trend_variance.sqrt() * normal(rng),
            variance: priors.drift.draw(rng).exp(),
            noise: match priors.noise {
                Noise::Fixed(value) => value,
                Noise::Learnt(own) => own.draw(rng).exp(),
            },
            renewal: beta(priors.renewal.0, priors.renewal.1, rng),
        }
    }

    #[inline(always)]
    pub fn carry(&self, past: &Past) -> Normal {
        let error = past.error + past.noise_share * self.noise;
        Normal(
            past.level + past.steps * self.trend,
            past.steps * self.variance + error,
        )
    }

    pub fn update(
        &mut self,
        (link, priors): (Link, &Hyperpriors),
        reports: &[Report],
        power: f64,
        rng: &mut Rng,
    ) {
        let carried = || reports.iter().flat_map(|own| &own.carried);
        let n_renewed: usize = reports.iter().map(|own| own.n_renewed).sum();
        let n_others: usize = reports
            .iter()
            .map(|own| own.carried.len() + own.n_unseen)
            .sum();
        let (a, b) = priors.renewal;
        self.renewal =
            beta(a + n_renewed as f64, b + n_others as f64, rng).clamp(1e-300, 1.0 - 1e-15);

        let (mut precision, mut sum) = (priors.trend_variance.recip(), 0.0);
        for (level, past) in carried() {
            let weight = past.steps / self.carry(past).1;
            (precision, sum) = (
                precision + weight * past.steps,
                sum + weight * (level - past.level),
            );
        }
        self.trend = Normal(sum / precision, precision.recip()).at_score(normal(rng));

        let of_levels = |own: Self| -> f64 {
            carried()
                .map(|(level, past)| own.carry(past).log_density(*level))
                .sum()
        };
        let at = |log: f64| match priors.drift.log_kernel(log) {
            f64::NEG_INFINITY => f64::NEG_INFINITY,
            own => {
                own + of_levels(Self {
                    variance: log.exp(),
                    ..*self
                })
            }
        };
        let bounded = |prior: LogPrior, value: f64| value.ln().clamp(prior.low, prior.high);
        self.variance = slice_sample(bounded(priors.drift, self.variance), 1.0, at, rng).exp();

        let Noise::Learnt(prior) = priors.noise else {
            return;
        };
        let at = |log: f64| match (prior.log_kernel(log), log.exp()) {
            (f64::NEG_INFINITY, _) => f64::NEG_INFINITY,
            (own, noise) => {
                let rows = reports.iter().flat_map(|own| &own.rows);
                let term = |&(row, level): &_| {
                    link.log_kernel(row, level, noise) + link.log_constant(row, noise)
                };
                own + of_levels(Self { noise, ..*self }) + power * rows.map(term).sum::<f64>()
            }
        };
        self.noise = slice_sample(bounded(prior, self.noise), 0.5, at, rng).exp();
    }
}
