//! Counts whose rates have gamma priors.

use std::sync::Arc;

use crate::likelihood::conjugate::{Family, UnitStatistics};
use crate::numeric::lanes::Lanes;
use crate::numeric::random::{Rng, gamma};
use crate::numeric::special::{ln_gamma, ln_gamma_lanes, ln_rising};

/// Statistics are (exposure, count) per column; parameters are the rates.
#[derive(Clone)]
pub struct Poisson {
    pub units: UnitStatistics,
    /// (shape, rate) per column.
    pub priors: Arc<[[f64; 2]]>,
}

fn posterior(&[shape, rate]: &[f64; 2], &[exposure, count]: &[f64; 2]) -> (f64, f64) {
    (shape + count, rate + exposure.max(0.0))
}

impl Family for Poisson {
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
        let column = |(prior, column): (&[f64; 2], &[f64; 2])| {
            let (shape, rate) = posterior(prior, column);
            ln_rising(prior[0], column[1]) + prior[0] * prior[1].ln() - shape * rate.ln()
        };
        self.priors
            .iter()
            .zip(statistics.as_chunks().0)
            .map(column)
            .sum()
    }

    /// Per column: the shape, the rate and the log of their gamma law's constant.
    fn n_prepared(&self) -> usize {
        3 * self.priors.len()
    }

    fn prepare(&mut self, statistics: &[f64], prepared: &mut [f64]) {
        let columns = self.priors.iter().zip(statistics.as_chunks().0);
        for ((prior, column), out) in columns.zip(prepared.as_chunks_mut().0) {
            let (shape, rate) = posterior(prior, column);
            *out = [shape, rate, shape * rate.ln() - ln_gamma(shape)];
        }
    }

    #[inline(always)]
    fn predict(&mut self, unit: usize, prepared: &[Lanes]) -> Lanes {
        let mut total = Lanes::splat(0.0);
        for (&[exposure, count], &[shape, rate, constant]) in self
            .units
            .of(unit)
            .as_chunks()
            .0
            .iter()
            .zip(prepared.as_chunks().0)
        {
            let shape = shape + count;
            total = total + constant + ln_gamma_lanes(shape) - shape * (rate + exposure).ln();
        }
        total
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
            let (shape, rate) = posterior(prior, column);
            *out = (gamma(shape, rng) / rate).max(1e-300);
        }
    }

    fn natural_parameters(&mut self, parameters: &[f64], natural: &mut [f64]) {
        for (out, rate) in natural.as_chunks_mut().0.iter_mut().zip(parameters) {
            *out = [-rate, rate.ln()];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::likelihood::conjugate::conformance::conforms;

    #[test]
    fn is_conjugate() {
        let values = Arc::new([1.0, 0.0, 2.5, 7.0, 1.0, 3.0, 0.5, 1.0, 9.0, 20.0]);
        conforms(Poisson {
            units: UnitStatistics { values, width: 2 },
            priors: Arc::new([[0.7, 0.4]]),
        });
    }
}
