//! Normal columns, each with its own normal-inverse-gamma prior.

use std::f64::consts::PI;
use std::sync::{Arc, OnceLock};

use crate::likelihood::StudentColumns;
use crate::likelihood::conjugate::{Family, UnitStatistics};
use crate::numeric::lanes::{Lanes, larger, ln};
use crate::numeric::random::{Rng, gamma, normal};
use crate::numeric::special::{LN_2PI, ln_rising};

/// Statistics are (count, sum, sum of squares) per column; parameters are (mean, variance).
#[derive(Clone)]
pub struct Gaussian {
    units: UnitStatistics,
    /// (mean, kappa, rate) per column.
    priors: Arc<[[f64; 3]]>,
    shape: f64,
    /// ln Γ(shape + n/2) − ln Γ(shape), by count n.
    gamma_ratios: Arc<[f64]>,
    /// Whether every unit has as many values in one column as in the next.
    is_complete: bool,
    student: Arc<OnceLock<Option<StudentColumns>>>,
}

struct Posterior {
    mean: f64,
    kappa: f64,
    /// 1 / kappa.
    spread: f64,
    rate: f64,
}

#[inline(always)]
fn posterior(&[mean, kappa, rate]: &[f64; 3], &[n, sum, squares]: &[f64; 3]) -> Posterior {
    let (total, spread) = (sum + kappa * mean, 1.0 / (kappa + n));
    let scatter = squares + kappa * mean * mean - total * total * spread;
    Posterior {
        mean: total * spread,
        kappa: kappa + n,
        spread,
        rate: rate + 0.5 * larger(scatter, 0.0),
    }
}

impl Gaussian {
    pub fn new(units: UnitStatistics, priors: Vec<[f64; 3]>, shape: f64) -> Self {
        let counts = || {
            units
                .values
                .chunks(units.width)
                .map(|unit| unit.iter().step_by(3))
        };
        let is_complete = counts().all(|n| n.clone().zip(n.skip(1)).all(|(a, b)| a == b));
        let n_rows: f64 = counts().map(|n| n.copied().fold(0.0, f64::max)).sum();
        let gamma_ratios = (0..n_rows as usize + 2)
            .map(|n| ln_rising(shape, 0.5 * n as f64))
            .collect();
        Self {
            units,
            priors: priors.into(),
            shape,
            gamma_ratios,
            is_complete,
            student: Arc::default(),
        }
    }
}

impl Family for Gaussian {
    fn select(&self, units: &[u32]) -> Option<Self> {
        Some(Self::new(
            self.units.select(units),
            self.priors.to_vec(),
            self.shape,
        ))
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

    fn student_columns(&self) -> Option<&StudentColumns> {
        let build = || StudentColumns::new(&self.units, &self.priors, self.shape);
        self.student.get_or_init(build).as_ref()
    }

    fn log_marginal(&mut self, statistics: &[f64]) -> f64 {
        let column = |(prior, column): (&[f64; 3], &[f64; 3])| {
            let (after, n) = (posterior(prior, column), column[0]);
            self.gamma_ratios[n as usize] + 0.5 * (prior[1] * after.spread).ln()
                - self.shape * (after.rate / prior[2]).ln()
                - 0.5 * n * (after.rate.ln() + LN_2PI)
        };
        self.priors
            .iter()
            .zip(statistics.as_chunks().0)
            .map(column)
            .sum()
    }

    /// A constant and an exponent, then the location and precision of each column's Student t.
    fn n_prepared(&self) -> usize {
        2 + 2 * self.priors.len()
    }

    #[inline(always)]
    fn prepare(&mut self, statistics: &[f64], prepared: &mut [f64]) {
        let (head, columns) = prepared.split_at_mut(2);
        let (mut log_precision, mut product) = (0.0, 1.0);
        let priors = self.priors.iter().zip(statistics.as_chunks().0);
        for ((prior, column), out) in priors.zip(columns.as_chunks_mut().0) {
            let after = posterior(prior, column);
            let precision = 0.5 * after.kappa / (after.rate * (after.kappa + 1.0));
            *out = [after.mean, precision];
            product *= precision * (1.0 / PI);
            if !(1e-100..1e100).contains(&product) {
                log_precision += ln(std::mem::replace(&mut product, 1.0));
            }
        }
        let n = statistics[0] as u32 as usize;
        let gamma_step = self.gamma_ratios[n + 1] - self.gamma_ratios[n];
        head[0] = self.priors.len() as f64 * gamma_step + 0.5 * (log_precision + ln(product));
        head[1] = self.shape + 0.5 * (statistics[0] + 1.0);
    }

    #[inline(always)]
    fn is_predictable(&self, unit: usize) -> bool {
        self.is_complete && self.units.of(unit)[0] == 1.0
    }

    #[inline(always)]
    fn predict(&mut self, unit: usize, prepared: &[Lanes]) -> Lanes {
        let columns = self
            .units
            .of(unit)
            .as_chunks::<3>()
            .0
            .iter()
            .zip(prepared[2..].as_chunks().0);
        let (mut log_terms, mut product) = (Lanes::splat(0.0), Lanes::splat(1.0));
        // The columns share an exponent, so one logarithm serves four of them.
        for (index, (&[_, value, _], &[location, precision])) in columns.enumerate() {
            if index % 4 == 0 && index > 0 {
                log_terms = log_terms + std::mem::replace(&mut product, Lanes::splat(1.0)).ln();
            }
            let gap = location - value;
            product = product * (gap * gap * precision + 1.0);
        }
        prepared[0] - prepared[1] * (log_terms + product.ln())
    }

    fn n_parameters(&self) -> usize {
        2 * self.priors.len()
    }

    fn draw(&mut self, statistics: &[f64], parameters: &mut [f64], rng: &mut Rng) {
        let columns = self.priors.iter().zip(statistics.as_chunks().0);
        for ((prior, column), out) in columns.zip(parameters.as_chunks_mut().0) {
            let after = posterior(prior, column);
            let variance = (after.rate / gamma(self.shape + 0.5 * column[0], rng)).min(1e200);
            *out = [
                after.mean + (variance * after.spread).sqrt() * normal(rng),
                variance,
            ];
        }
    }

    fn natural_parameters(&mut self, parameters: &[f64], natural: &mut [f64]) {
        for (out, &[mean, variance]) in natural
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(parameters.as_chunks().0)
        {
            let precision = 1.0 / variance;
            *out = [
                -0.5 * (ln(variance) + LN_2PI + mean * mean * precision),
                mean * precision,
                -0.5 * precision,
            ];
        }
    }
}
