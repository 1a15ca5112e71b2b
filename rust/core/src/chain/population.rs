//! Population annealing: particles that go from the prior to the posterior, and so measure the
//! evidence on the way.

use rayon::prelude::*;

use super::Chain;
use crate::failure::{Failure, raise};
use crate::moves::{Energy, Heat};
use crate::numeric::random::{Rng, stream, uniform};
use crate::numeric::special::log_sum_exp;

/// An island is resampled when its effective share of particles falls below this.
const RESAMPLING_SHARE: f64 = 0.7;

/// Particles come in *islands* of equal size that never mix. Each island gives an unbiased
/// estimate of the evidence, and their spread gives the error.
pub struct Population {
    pub particles: Vec<Chain>,
    island_size: usize,
    /// An island's estimate is the mean of its weights.
    pub log_weights: Vec<f64>,
    log_likelihoods: Vec<f64>,
    heat: Heat,
    key: u64,
    n_steps: u64,
}

fn effective_share(log_weights: &[f64]) -> f64 {
    let doubled: Vec<f64> = log_weights.iter().map(|log| 2.0 * log).collect();
    (2.0 * log_sum_exp(log_weights) - log_sum_exp(&doubled)).exp() / log_weights.len() as f64
}

/// Systematic resampling: the parent of each particle, in order.
fn draw_parents(log_weights: &[f64], rng: &mut Rng) -> Vec<usize> {
    let (total, size) = (log_sum_exp(log_weights), log_weights.len());
    let (mut parents, mut reached) = (Vec::new(), uniform(rng));
    for (parent, log_weight) in log_weights
        .iter()
        .enumerate()
        .filter(|(_, log)| log.is_finite())
    {
        reached += size as f64 * (log_weight - total).exp();
        parents.resize((reached as usize).min(size), parent);
    }
    parents.resize(size, parents.last().copied().unwrap_or(0));
    parents
}

impl Population {
    /// The particles are at power 0, and should be advanced there until they follow the prior.
    pub fn new(particles: Vec<Chain>, island_size: usize, key: u64) -> Self {
        Self {
            log_weights: vec![0.0; particles.len()],
            log_likelihoods: vec![0.0; particles.len()],
            particles,
            island_size,
            heat: Heat::of_power(0.0),
            key,
            n_steps: 0,
        }
    }

    /// Reweights the particles for `heat`, resamples where needed, and runs one iteration there.
    pub fn step(&mut self, heat: Heat) {
        self.n_steps += 1;
        if heat.power > self.heat.power {
            for (weight, &log_likelihood) in self.log_weights.iter_mut().zip(&self.log_likelihoods)
            {
                *weight += self.heat.log_weight(
                    heat,
                    Energy {
                        log_likelihood,
                        ..Energy::default()
                    },
                );
            }
            self.resample();
        }
        self.heat = heat;
        let particles = self
            .particles
            .par_iter_mut()
            .zip(&mut self.log_likelihoods)
            .zip(&self.log_weights);
        particles.filter(|(_, weight)| weight.is_finite()).for_each(|((particle, likelihood), _)| {
            particle.step(heat.power);
            *likelihood = particle.log_likelihood();
            if likelihood.is_nan() {
                raise(Failure::Numerical("the likelihood of a draw from the prior is NaN; check the scale of the data against the hyperparameters".into()));
            }
        });
    }

    fn resample(&mut self) {
        let rng = &mut stream(self.key, self.n_steps);
        let islands = self.particles.chunks_mut(self.island_size);
        for (particles, log_weights) in islands.zip(self.log_weights.chunks_mut(self.island_size)) {
            let total = log_sum_exp(log_weights);
            if !total.is_finite() || effective_share(log_weights) >= RESAMPLING_SHARE {
                continue;
            }
            let parents = draw_parents(log_weights, rng);
            // A parent keeps its place, and its other children take those of the childless.
            let childless =
                (0..parents.len()).filter(|place| parents.binary_search(place).is_err());
            let copies = parents.windows(2).filter(|pair| pair[0] == pair[1]);
            for (place, pair) in childless.zip(copies) {
                let snapshot = particles[pair[0]].state.snapshot();
                particles[place].state.revert(&snapshot);
            }
            log_weights.fill(total - (parents.len() as f64).ln());
        }
    }

    /// The highest power, up to 1, at which the particles that are possible keep `share` of
    /// their effective number.
    pub fn next_power(&self, share: f64) -> f64 {
        let possible = self
            .log_likelihoods
            .iter()
            .zip(&self.log_weights)
            .filter(|(own, weight)| own.is_finite() && weight.is_finite());
        let is_near = |step: f64| {
            let gains: Vec<f64> = possible.clone().map(|(own, _)| step * own).collect();
            gains.is_empty() || effective_share(&gains) >= share
        };
        let mut step = 1.0 - self.heat.power;
        if is_near(step) {
            return 1.0;
        }
        while !is_near(step) && step > 1e-12 * self.heat.power.max(1e-12) {
            step *= 0.8;
        }
        self.heat.power + step
    }
}
