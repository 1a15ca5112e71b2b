//! Successes out of trials, whose chances have beta priors.

use std::sync::Arc;

use crate::likelihood::conjugate::{Family, UnitStatistics};
use crate::numeric::lanes::Lanes;
use crate::numeric::random::{Rng, log_gamma_draw};
use crate::numeric::special::{ln_gamma, ln_gamma_lanes, ln_rising, softplus};

/// Statistics are (successes, failures) per column; parameters are the log odds.
#[derive(Clone)]
pub struct Binomial {
    pub units: UnitStatistics,
    /// The beta law's two shapes, per column.
    pub priors: Arc<[[f64; 2]]>,
}

impl Family for Binomial {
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
        let column = |(&[a, b], &[successes, failures]): (&[f64; 2], &[f64; 2])| {
            ln_rising(a, successes) + ln_rising(b, failures)
                - ln_rising(a + b, successes + failures)
        };
        let columns = self.priors.iter().zip(statistics.as_chunks().0);
        columns.map(column).sum()
    }

    /// Per column: the two shapes, and the log of their beta law's constant.
    fn n_prepared(&self) -> usize {
        3 * self.priors.len()
    }

    fn prepare(&mut self, statistics: &[f64], prepared: &mut [f64]) {
        let columns = self.priors.iter().zip(statistics.as_chunks::<2>().0);
        for ((prior, column), out) in columns.zip(prepared.as_chunks_mut().0) {
            let (a, b) = (prior[0] + column[0], prior[1] + column[1]);
            *out = [a, b, ln_gamma(a + b) - ln_gamma(a) - ln_gamma(b)];
        }
    }

    #[inline(always)]
    fn predict(&mut self, unit: usize, prepared: &[Lanes]) -> Lanes {
        let (own, mut total) = (self.units.of(unit).as_chunks().0, Lanes::splat(0.0));
        for (&[successes, failures], &[a, b, constant]) in own.iter().zip(prepared.as_chunks().0) {
            let (a, b) = (a + successes, b + failures);
            total =
                total + constant + ln_gamma_lanes(a) + ln_gamma_lanes(b) - ln_gamma_lanes(a + b);
        }
        total
    }

    fn n_parameters(&self) -> usize {
        self.priors.len()
    }

    fn draw(&mut self, statistics: &[f64], parameters: &mut [f64], rng: &mut Rng) {
        let columns = self.priors.iter().zip(statistics.as_chunks::<2>().0);
        for ((prior, column), out) in columns.zip(parameters) {
            *out = log_gamma_draw(prior[0] + column[0], rng)
                - log_gamma_draw(prior[1] + column[1], rng);
        }
    }

    fn natural_parameters(&mut self, parameters: &[f64], natural: &mut [f64]) {
        for (out, &log_odds) in natural.as_chunks_mut().0.iter_mut().zip(parameters) {
            *out = [-softplus(-log_odds), -softplus(log_odds)];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::likelihood::conjugate::conformance::conforms;

    #[test]
    fn is_conjugate() {
        let values = Arc::new([1.0, 0.0, 2.0, 7.0, 1.0, 3.0, 0.0, 1.0, 9.0, 20.0]);
        conforms(Binomial {
            units: UnitStatistics { values, width: 2 },
            priors: Arc::new([[0.7, 1.4]]),
        });
    }
}
