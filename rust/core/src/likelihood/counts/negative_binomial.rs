//! One column of counts: negative binomial, with a mean that is log-linear in covariates.

use std::sync::Arc;

use super::curvature::Dense;
use super::kernel::{Group, Kernel, Member};
use crate::likelihood::conjugate::Rows;
use crate::numeric::lanes::{Lanes, exp, ln};
use crate::numeric::log_prior::LogPrior;
use crate::numeric::packed;
use crate::numeric::random::{Rng, log_uniform, normal, uniform};
use crate::numeric::special::ln_rising;
use crate::record::Record;

/// ln mean is held within this of ln size, so that nothing overflows.
const REACH: f64 = 300.0;

/// The variance is mean + dispersion × mean², and the size is 1 / dispersion.
#[derive(Clone, Copy)]
pub enum Dispersion {
    Fixed(f64),
    Learnt(LogPrior),
}

/// A row is the count, its offset and its predictors. The first predictor is 1, unless each unit
/// has its own intercept.
#[derive(Clone)]
pub struct NegativeBinomial {
    rows: Rows,
    /// The distinct counts, and how often each occurs.
    tallies: Arc<[(f64, f64)]>,
    means: Vec<f64>,
    precisions: Vec<f64>,
    dispersion: Dispersion,
    log_size: f64,
    /// The mean and variance of the units' own intercepts, if they have any.
    intercept_prior: Option<(f64, f64)>,
    intercepts: Vec<f64>,
}

/// count × ln p + size × ln (1 − p), where p has these log odds.
#[inline(always)]
fn log_kernel(count: f64, size: f64, log_odds: f64) -> f64 {
    let log_odds = log_odds.clamp(-REACH, REACH);
    // This form loses no digits to a count in the billions.
    let excess = ln(1.0 + exp(-log_odds.abs()));
    let linear = if log_odds > 0.0 { -size } else { count };
    linear * log_odds - (count + size) * excess
}

impl NegativeBinomial {
    pub fn new(
        rows: Rows,
        (means, precisions): (Vec<f64>, Vec<f64>),
        dispersion: Dispersion,
        intercept_prior: Option<(f64, f64)>,
    ) -> Self {
        let mut counts = crate::memory::collect(rows.values.iter().step_by(rows.width).copied());
        counts.sort_by(f64::total_cmp);
        let tally = |same: &[f64]| (same[0], same.len() as f64);
        Self {
            tallies: counts.chunk_by(|a, b| a == b).map(tally).collect(),
            log_size: match dispersion {
                Dispersion::Fixed(value) => -value.ln(),
                Dispersion::Learnt(prior) => -prior.center,
            },
            intercepts: vec![0.0; intercept_prior.map_or(0, |_| rows.n_units())],
            rows,
            means,
            precisions,
            dispersion,
            intercept_prior,
        }
    }

    /// Each row's count, its offset with the unit's intercept, and its predictors.
    #[inline(always)]
    fn rows_of(&self, unit: usize) -> impl Iterator<Item = (f64, f64, &[f64])> {
        let intercept = self.intercepts.get(unit).copied().unwrap_or(0.0);
        let rows = self.rows.of(unit).chunks_exact(self.rows.width);
        rows.map(move |row| (row[0], row[1] + intercept, &row[2..]))
    }

    /// Each row's count, ln (mean / size) and predictors, and how many rows it stands for.
    fn fitted<'a>(
        &'a self,
        members: &'a [Member],
        parameters: &'a [f64],
    ) -> impl Iterator<Item = (f64, f64, &'a [f64], f64)> {
        members.iter().flat_map(move |&(unit, times)| {
            self.rows_of(unit).map(move |(count, offset, x)| {
                let linear: f64 = x.iter().zip(parameters).map(|(x, slope)| x * slope).sum();
                (count, offset + linear - self.log_size, x, times)
            })
        })
    }

    fn total(&self, groups: &[Group]) -> f64 {
        let of_group = |(members, parameters): &Group| self.log_likelihood(members, parameters);
        groups.iter().map(of_group).sum::<f64>() + self.log_constant()
    }

    fn update_dispersion(&mut self, prior: LogPrior, groups: &[Group], power: f64, rng: &mut Rng) {
        let mut current = power * self.total(groups) + prior.log_kernel(-self.log_size);
        let n_rows = (self.rows.values.len() / self.rows.width) as f64;
        for reach in [4.0 / (1.0 + power * n_rows).sqrt(), 2.0 * uniform(rng)] {
            let before = self.log_size;
            self.log_size += reach * normal(rng);
            let mut proposed = prior.log_kernel(-self.log_size);
            if proposed.is_finite() {
                proposed += power * self.total(groups);
            }
            match proposed - current > log_uniform(rng) {
                true => current = proposed,
                false => self.log_size = before,
            }
        }
    }

    fn update_intercepts(&mut self, groups: &[Group], power: f64, rng: &mut Rng) {
        let Some((mean, variance)) = self.intercept_prior else {
            return;
        };
        let size = self.log_size.exp();
        for (members, slopes) in groups {
            for unit in members.chunks(1) {
                let place = unit[0].0;
                let log_target = |own: &Self| {
                    power * own.log_likelihood(unit, slopes)
                        - 0.5 * (own.intercepts[place] - mean).powi(2) / variance
                };
                let counts = self.rows_of(place).map(|(count, ..)| count);
                let information: f64 = counts.map(|count| count * size / (count + size)).sum();
                let (before, current) = (self.intercepts[place], log_target(self));
                self.intercepts[place] +=
                    2.4 * normal(rng) / (1.0 / variance + power * information).sqrt();
                if log_target(self) - current <= log_uniform(rng) {
                    self.intercepts[place] = before;
                }
            }
        }
    }
}

impl Kernel for NegativeBinomial {
    type Curvature = Dense;

    fn n_units(&self) -> usize {
        self.rows.n_units()
    }

    fn data(&self, unit: usize) -> Option<&[f64]> {
        self.intercept_prior.is_none().then(|| self.rows.of(unit))
    }

    fn select(&self, units: &[u32]) -> Option<Self> {
        let prior = (self.means.clone(), self.precisions.clone());
        let few = || Self::new(self.rows.select(units), prior, self.dispersion, None);
        self.intercept_prior.is_none().then(few)
    }

    fn prior(&self) -> (&[f64], &[f64]) {
        (&self.means, &self.precisions)
    }

    fn n_prepared(&self) -> usize {
        self.means.len()
    }

    fn prepare(&self, parameters: &[f64], prepared: &mut [f64]) {
        prepared.copy_from_slice(parameters);
    }

    #[inline(always)]
    fn predict(&self, unit: usize, prepared: &[Lanes]) -> Lanes {
        let (size, mut total) = (exp(self.log_size), Lanes::splat(0.0));
        for (count, offset, x) in self.rows_of(unit) {
            let mut terms = Lanes::splat(offset - self.log_size);
            for (&slopes, &x) in prepared.iter().zip(x) {
                terms = terms + slopes * x;
            }
            for term in &mut terms.0 {
                *term = log_kernel(count, size, *term);
            }
            total = total + terms;
        }
        total
    }

    fn log_likelihood(&self, members: &[Member], parameters: &[f64]) -> f64 {
        let size = exp(self.log_size);
        let rows = self.fitted(members, parameters);
        rows.map(|(count, log_odds, _, times)| times * log_kernel(count, size, log_odds))
            .sum()
    }

    fn log_constant(&self) -> f64 {
        let size = exp(self.log_size);
        let term = |&(count, times): &(f64, f64)| times * ln_rising(size, count);
        self.tallies.iter().map(term).sum()
    }

    fn guess(&self, members: &[Member], parameters: &mut [f64]) {
        if self.intercept_prior.is_none() {
            let (mut counts, mut expected) = (0.5, 0.5);
            for (count, log_odds, _, times) in self.fitted(members, parameters) {
                counts += times * count;
                expected += times * exp((log_odds + self.log_size).min(REACH));
            }
            parameters[0] += (counts / expected).ln();
        }
    }

    fn differentiate(
        &self,
        members: &[Member],
        parameters: &[f64],
        gradient: &mut [f64],
        curvature: &mut Dense,
    ) {
        let size = exp(self.log_size);
        for (count, log_odds, x, times) in self.fitted(members, parameters) {
            let odds = exp(log_odds.clamp(-REACH, REACH));
            let miss = 1.0 / (1.0 + odds);
            let slope = times * (count - size * odds) * miss;
            for (sum, x) in gradient.iter_mut().zip(x) {
                *sum += slope * x;
            }
            packed::add_outer(
                &mut curvature.packed,
                x,
                times * (count + size) * odds * miss * miss,
            );
        }
    }

    fn start(&mut self, from_prior: bool, rng: &mut Rng) {
        if let (Dispersion::Learnt(prior), true) = (self.dispersion, from_prior) {
            self.log_size = -prior.draw(rng);
        }
        let Some((mean, variance)) = self.intercept_prior else {
            return;
        };
        for unit in 0..self.intercepts.len() {
            let (mut counts, mut exposure) = (0.5, 0.5 * (-mean).exp());
            for row in self.rows.of(unit).chunks_exact(self.rows.width) {
                (counts, exposure) = (counts + row[0], exposure + row[1].exp());
            }
            self.intercepts[unit] = match from_prior {
                true => mean + variance.sqrt() * normal(rng),
                false => (counts / exposure).ln(),
            };
        }
    }

    fn update(&mut self, groups: &mut [Group], power: f64, rng: &mut Rng) {
        self.update_intercepts(groups, power, rng);
        if let Dispersion::Learnt(prior) = self.dispersion {
            self.update_dispersion(prior, groups, power, rng);
        }
    }

    fn cost(&self) -> f64 {
        let n_rows = (self.rows.values.len() / self.rows.width) as f64;
        n_rows / self.rows.n_units().max(1) as f64 * (20.0 + self.means.len() as f64)
    }

    fn save(&self, record: &mut Record) {
        record.push("log_size", &[self.log_size]);
        record.push("intercepts", &self.intercepts);
    }

    fn restore(&mut self, record: &Record) {
        self.log_size = record.read("log_size", 1)[0];
        self.intercepts = record.read("intercepts", self.intercepts.len()).to_vec();
    }
}
