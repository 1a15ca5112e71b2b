//! Normal columns of variance 1 with unknown means.

use std::sync::Arc;

use crate::likelihood::conjugate::{Family, UnitStatistics};
use crate::numeric::lanes::Lanes;
use crate::numeric::random::{Rng, normal};

/// A unit with m values of mean ȳ has statistics (m, m ȳ, m ȳ²) per column and log likelihood
/// −m (ȳ − mean)² / 2. Parameters are the means.
#[derive(Clone)]
pub struct KnownVariance {
    pub units: UnitStatistics,
    /// The mean and variance of each column's cluster means.
    pub priors: Arc<[[f64; 2]]>,
}

#[inline(always)]
fn posterior(&[mean, variance]: &[f64; 2], &[n, sum, _]: &[f64; 3]) -> [f64; 2] {
    let shrink = 1.0 / (1.0 + n * variance);
    [(mean + variance * sum) * shrink, variance * shrink]
}

impl Family for KnownVariance {
    fn select(&self, units: &[u32]) -> Option<Self> {
        Some(Self {
            units: self.units.select(units),
            priors: self.priors.clone(),
        })
    }

    fn n_statistics(&self) -> usize {
        self.units.width
    }

    #[inline(always)]
    fn accumulate(&self, unit: usize, sign: f64, statistics: &mut [f64]) {
        self.units.accumulate(unit, sign, statistics);
    }

    fn accumulate_all(&self, labels: &[u32], statistics: &mut [f64]) {
        self.units.accumulate_all(labels, statistics);
    }

    fn log_marginal(&mut self, statistics: &[f64]) -> f64 {
        let column = |(&[mean, variance], &[n, sum, squares]): (&[f64; 2], &[f64; 3])| {
            let (average, widening) = (sum / n.max(1.0), 1.0 + n * variance);
            -0.5 * (widening.ln()
                + (squares - sum * average)
                + n * (average - mean).powi(2) / widening)
        };
        self.priors
            .iter()
            .zip(statistics.as_chunks().0)
            .map(column)
            .sum()
    }

    fn n_prepared(&self) -> usize {
        2 * self.priors.len()
    }

    #[inline(always)]
    fn prepare(&mut self, statistics: &[f64], prepared: &mut [f64]) {
        let columns = self.priors.iter().zip(statistics.as_chunks().0);
        for ((prior, column), out) in columns.zip(prepared.as_chunks_mut().0) {
            *out = posterior(prior, column);
        }
    }

    #[inline(always)]
    fn predict(&mut self, unit: usize, prepared: &[Lanes]) -> Lanes {
        let mut deviance = Lanes::splat(0.0);
        for (&[n, sum, _], &[mean, variance]) in self
            .units
            .of(unit)
            .as_chunks()
            .0
            .iter()
            .zip(prepared.as_chunks().0)
        {
            let (gap, widening) = (mean - sum / n.max(1.0), variance * n + 1.0);
            deviance = deviance + widening.ln() + gap * gap * n / widening;
        }
        deviance * -0.5
    }

    fn n_parameters(&self) -> usize {
        self.priors.len()
    }

    fn draw(&mut self, statistics: &[f64], parameters: &mut [f64], rng: &mut Rng) {
        for ((prior, column), out) in self
            .priors
            .iter()
            .zip(statistics.as_chunks().0)
            .zip(parameters)
        {
            let [mean, variance] = posterior(prior, column);
            *out = mean + variance.sqrt() * normal(rng);
        }
    }

    fn natural_parameters(&mut self, parameters: &[f64], natural: &mut [f64]) {
        for (out, &mean) in natural.as_chunks_mut().0.iter_mut().zip(parameters) {
            *out = [-0.5 * mean * mean, mean, -0.5];
        }
    }
}
