//! Laplace's approximation to a cluster's posterior, and the steps that it drives.

use super::curvature::Curvature;
use super::kernel::{Kernel, Member};
use crate::numeric::random::{Rng, log_uniform, normal};

const MOST_STEPS: usize = 12;
const MOST_HALVINGS: usize = 12;
/// Newton's method stops within this many standard deviations of the mode.
const TOLERANCE: f64 = 0.3;

/// The log of prior × likelihood^`power`, less the prior's 2π.
pub fn log_target(kernel: &impl Kernel, members: &[Member], parameters: &[f64], power: f64) -> f64 {
    let (means, precisions) = kernel.prior();
    let term = |((x, mean), precision): ((&f64, &f64), &f64)| {
        0.5 * (precision.ln() - precision * (x - mean).powi(2))
    };
    let log_prior: f64 = parameters.iter().zip(means).zip(precisions).map(term).sum();
    match power {
        0.0 => log_prior,
        _ => log_prior + power * kernel.log_likelihood(members, parameters),
    }
}

/// It depends on the members and on what the clusters share, and on nothing else.
#[derive(Clone, Default)]
pub struct Laplace<C> {
    pub mode: Vec<f64>,
    curvature: C,
    step: Vec<f64>,
    trial: Vec<f64>,
}

impl<C: Curvature> Laplace<C> {
    pub fn fit(&mut self, kernel: &impl Kernel<Curvature = C>, members: &[Member], power: f64) {
        let (means, precisions) = kernel.prior();
        self.mode.clear();
        self.mode.extend_from_slice(means);
        if power > 0.0 {
            kernel.guess(members, &mut self.mode);
        }
        let mut height = None;
        for _ in 0..MOST_STEPS {
            self.step.clear();
            self.step.resize(means.len(), 0.0);
            self.curvature.clear(means.len());
            kernel.differentiate(members, &self.mode, &mut self.step, &mut self.curvature);
            self.curvature.factor(power, precisions);
            for (j, slope) in self.step.iter_mut().enumerate() {
                *slope = power * *slope - precisions[j] * (self.mode[j] - means[j]);
            }
            self.curvature.solve_root(&mut self.step);
            let distance = self.step.iter().map(|x| x * x).sum::<f64>().sqrt();
            self.curvature.solve_transposed_root(&mut self.step);
            if distance < TOLERANCE {
                return (self.mode.iter_mut().zip(&self.step)).for_each(|(x, step)| *x += step);
            }
            let before = height.unwrap_or_else(|| log_target(kernel, members, &self.mode, power));
            height = self.climb(kernel, members, power, before);
            if height.is_none() {
                return;
            }
        }
    }

    /// Takes as much of the step as gains height, and returns the new height.
    fn climb(
        &mut self,
        kernel: &impl Kernel,
        members: &[Member],
        power: f64,
        before: f64,
    ) -> Option<f64> {
        let longest = self.step.iter().fold(3.0, |most: f64, x| most.max(x.abs()));
        for halvings in 0..MOST_HALVINGS {
            let share = 3.0 / longest / (1 << halvings) as f64;
            self.trial.clear();
            let moved = self.mode.iter().zip(&self.step);
            self.trial.extend(moved.map(|(x, step)| x + share * step));
            let after = log_target(kernel, members, &self.trial, power);
            if after > before {
                std::mem::swap(&mut self.mode, &mut self.trial);
                return Some(after);
            }
        }
        None
    }

    fn draw_step(&mut self, rng: &mut Rng) {
        self.step.fill_with(|| normal(rng));
        self.curvature.solve_transposed_root(&mut self.step);
    }

    pub fn draw(&mut self, out: &mut [f64], rng: &mut Rng) {
        self.draw_step(rng);
        for ((out, mode), step) in out.iter_mut().zip(&self.mode).zip(&self.step) {
            *out = mode + step;
        }
    }

    /// Less its 2π, as in [`log_target`].
    pub fn log_density(&mut self, parameters: &[f64]) -> f64 {
        for ((gap, x), mode) in self.step.iter_mut().zip(parameters).zip(&self.mode) {
            *gap = x - mode;
        }
        self.curvature.log_root() - 0.5 * self.curvature.quadratic(&self.step)
    }

    /// Metropolis-Hastings steps: a fresh draw, a partial refreshment for when that is too bold,
    /// and a random walk for tails that are longer than the normal's.
    pub fn update(
        &mut self,
        kernel: &impl Kernel<Curvature = C>,
        members: &[Member],
        parameters: &mut [f64],
        power: f64,
        rng: &mut Rng,
    ) {
        self.fit(kernel, members, power);
        let mut current = log_target(kernel, members, parameters, power);
        let walk = 2.0 / (parameters.len() as f64).sqrt();
        let mut trial = parameters.to_vec();
        for (kept, fresh) in [(0.0, 1.0), (0.96, 0.28), (1.0, walk)] {
            self.draw_step(rng);
            for (j, x) in trial.iter_mut().enumerate() {
                *x = self.mode[j] + kept * (parameters[j] - self.mode[j]) + fresh * self.step[j];
            }
            let proposed = log_target(kernel, members, &trial, power);
            let mut log_ratio = proposed - current;
            if kept < 1.0 {
                log_ratio += self.log_density(parameters) - self.log_density(&trial);
            }
            if log_ratio > log_uniform(rng) {
                parameters.copy_from_slice(&trial);
                current = proposed;
            }
        }
    }
}
