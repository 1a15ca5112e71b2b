//! Proposing a cluster's level, from a normal approximation to its likelihood.

use super::drift::{Drift, Normal};
use super::{Level, Persistent};
use crate::numeric::random::{Rng, log_uniform, normal, uniform};
use crate::numeric::special::softplus;

const N_NEWTON_STEPS: usize = 3;

/// It depends on the members and on the [`Drift`], and on nothing else.
pub struct Proposal {
    /// For a level that carries over and for one that starts afresh.
    priors: [Normal; 2],
    posteriors: [Normal; 2],
    log_prior_chances: [f64; 2],
    log_chances: [f64; 2],
}

impl Proposal {
    pub fn draw(&self, rng: &mut Rng) -> Level {
        let is_fresh = uniform(rng) < self.log_chances[1].exp();
        Level {
            value: self.posteriors[usize::from(is_fresh)].at_score(normal(rng)),
            is_fresh,
        }
    }

    fn log_prior(&self, level: Level) -> f64 {
        let kind = usize::from(level.is_fresh);
        self.log_prior_chances[kind] + self.priors[kind].log_density(level.value)
    }

    fn log_density(&self, level: Level) -> f64 {
        let kind = usize::from(level.is_fresh);
        self.log_chances[kind] + self.posteriors[kind].log_density(level.value)
    }
}

impl Persistent {
    pub(super) fn proposal(&self, members: &[u32], drift: &Drift) -> Proposal {
        let sum = |[a, b]: [f64; 2], [c, d]: [f64; 2]| [a + c, b + d];
        let (fresh, totals) = (self.priors.fresh, self.rows_of(members).fold([0.0; 2], sum));
        let mut mode = if totals[1] > 0.0 {
            self.link.guess(totals)
        } else {
            fresh.0
        };
        // The likelihood is about exp(pull × level − information × level² / 2).
        let (mut pull, mut information) = (0.0, 0.0);
        for _ in 0..N_NEWTON_STEPS {
            let scores = self
                .rows_of(members)
                .map(|row| self.link.score(row, mode, drift.noise));
            let [slope, own] = scores.fold([0.0; 2], sum).map(|own| self.power * own);
            (pull, information) = (slope + own * mode, own);
            mode += ((pull + fresh.0 / fresh.1) / (own + 1.0 / fresh.1) - mode).clamp(-1.0, 1.0);
        }
        let past = self.pasts.median(&self.pasts.ranks_of(members), None);
        let priors = [self.carried(past, drift), fresh];
        let posteriors = priors.map(|Normal(mean, variance)| {
            let precision = information + 1.0 / variance;
            Normal((pull + mean / variance) / precision, 1.0 / precision)
        });
        let log_prior_chances = [(-drift.renewal).ln_1p(), drift.renewal.ln()];
        let [carried, renewed] = [0, 1].map(|kind| {
            log_prior_chances[kind] + priors[kind].log_density(mode)
                - posteriors[kind].log_density(mode)
        });
        let log_chances = [-softplus(renewed - carried), -softplus(carried - renewed)];
        Proposal {
            priors,
            posteriors,
            log_prior_chances,
            log_chances,
        }
    }

    fn log_target(&self, members: &[u32], own: &Proposal, level: Level, drift: &Drift) -> f64 {
        let kernels = self
            .rows_of(members)
            .map(|row| self.link.log_kernel(row, level.value, drift.noise));
        own.log_prior(level) + self.power * kernels.sum::<f64>()
    }

    /// ln (prior × likelihood / proposal).
    pub(super) fn log_weight(
        &self,
        members: &[u32],
        own: &Proposal,
        level: Level,
        drift: &Drift,
    ) -> f64 {
        self.log_target(members, own, level, drift) - own.log_density(level)
    }

    /// Metropolis-Hastings steps: a fresh proposal, and a random walk for when that fits badly.
    pub(super) fn next_level(
        &self,
        members: &[u32],
        mut level: Level,
        drift: &Drift,
        rng: &mut Rng,
    ) -> Level {
        let own = self.proposal(members, drift);
        let weight = |level| self.log_weight(members, &own, level, drift);
        let proposed = own.draw(rng);
        if weight(proposed) - weight(level) > log_uniform(rng) {
            level = proposed;
        }
        let spread = own.posteriors[usize::from(level.is_fresh)].1.sqrt();
        let walked = Level {
            value: level.value + 2.4 * spread * normal(rng),
            ..level
        };
        let target = |level| self.log_target(members, &own, level, drift);
        if target(walked) - target(level) > log_uniform(rng) {
            walked
        } else {
            level
        }
    }
}
