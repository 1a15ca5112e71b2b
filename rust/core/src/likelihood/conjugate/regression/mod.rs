//! Normal linear regression of d responses on p predictors, with the conjugate prior.
//!
//! One constant predictor gives the normal-inverse-Wishart model, and one response the usual
//! linear regression. Everything follows from the Cholesky factor L of the Gram matrix of the
//! rows (x, y), prior included: its first p rows factor the coefficients' precision, and its
//! lower corner the scale of the residual covariance.

mod factors;
mod gaps;
pub mod prior;
mod tempering;

use std::f64::consts::PI;
use std::sync::Arc;

use crate::likelihood::conjugate::factor::Factored;
use crate::likelihood::conjugate::{
    Family, FamilyCosts, RegressionPrior, Rows, UnitIntercepts, marginal_ratio,
};
use crate::memory;
use crate::numeric::lanes::{Lanes, vectorized};
use crate::numeric::matrix::View;
use crate::numeric::packed::{self, start};
use crate::numeric::random::{Rng, gamma, normal};
use crate::numeric::special::{LN_2PI, ln_rising};
use crate::partition::Clustering;
use crate::record::Record;

/// From this width on, clusters are kept as factors, and summed by matrix products.
const WIDE: usize = 9;
/// The rows that one such product takes, at the least and at the most.
const BATCH: [usize; 2] = [16, 256];

/// Statistics are the number of rows and their packed Gram matrix. Parameters are the p
/// coefficients of each response, then the packed Cholesky factor of the covariance.
#[derive(Clone)]
pub struct NormalRegression {
    pub(crate) rows: Rows,
    pub(crate) p: usize,
    pub(crate) d: usize,
    /// The statistics of units with several rows.
    summed: Arc<[Option<Box<[f64]>>]>,
    /// The unit and the position in `rows` of each missing response, which the chain imputes.
    pub(crate) missing: Arc<[(usize, usize)]>,
    has_gaps: bool,
    pub(crate) prior: RegressionPrior,
    intercepts: Option<Arc<UnitIntercepts>>,
    /// By row count: the gamma functions and powers of π in the marginal.
    pub(crate) constants: Arc<[f64]>,
    pub(crate) factor: Vec<f64>,
    pub(crate) triangle: Vec<f64>,
    pub(crate) vector: Vec<f64>,
    pub(crate) solved: Vec<Lanes>,
}

pub(crate) fn gamma_step(dof: f64, d: usize) -> f64 {
    let half = 0.5 * d as f64;
    ln_rising(0.5 * (dof + 1.0) - half, half) - half * PI.ln()
}

impl NormalRegression {
    /// NaN marks a missing response. Those of the first `n_fitted` units are imputed; later
    /// units are only ever predicted, and theirs are integrated out.
    pub fn new(
        mut rows: Rows,
        n_fitted: usize,
        prior: RegressionPrior,
        intercepts: Option<UnitIntercepts>,
    ) -> Self {
        let (p, d, width) = (prior.p, prior.d, rows.width);
        let positions = |unit: usize| {
            (rows.starts[unit] * width..rows.starts[unit + 1] * width).map(move |i| (unit, i))
        };
        let missing: Arc<[_]> = (0..n_fitted)
            .flat_map(positions)
            .filter(|&(_, i)| rows.values[i].is_nan())
            .collect();
        missing
            .iter()
            .for_each(|&(_, i)| Arc::make_mut(&mut rows.values)[i] = 0.0);
        let sum = |unit: usize| {
            let mut statistics = memory::filled(0.0, 1 + start(width));
            add_rows(rows.of(unit), width, 1.0, &mut statistics);
            statistics.into_boxed_slice()
        };
        let summed =
            (0..rows.n_units()).map(|u| (rows.count(u) > 2 && missing.is_empty()).then(|| sum(u)));
        let steps = (0..rows.values.len() / width + 2).map(|n| gamma_step(prior.dof + n as f64, d));
        Self {
            summed: summed.collect(),
            has_gaps: rows.values.iter().any(|value| value.is_nan()),
            constants: steps
                .scan(0.0, |sum, step| Some(std::mem::replace(sum, *sum + step)))
                .collect(),
            rows,
            p,
            d,
            missing,
            prior,
            intercepts: intercepts.map(Arc::new),
            factor: vec![0.0; start(width)],
            triangle: Vec::new(),
            vector: vec![0.0; width],
            solved: vec![Lanes::default(); width],
        }
    }

    #[inline]
    pub(crate) fn factorize(&mut self, statistics: &[f64]) {
        for ((out, prior), sum) in self
            .factor
            .iter_mut()
            .zip(self.prior.gram())
            .zip(&statistics[1..])
        {
            *out = prior + sum;
        }
        packed::cholesky(&mut self.factor, self.rows.width);
    }
}

#[inline(always)]
fn add_rows(rows: &[f64], width: usize, sign: f64, statistics: &mut [f64]) {
    for row in rows.chunks_exact(width) {
        statistics[0] += sign;
        packed::add_outer(&mut statistics[1..], row, sign);
    }
}

impl Family for NormalRegression {
    fn select(&self, units: &[u32]) -> Option<Self> {
        let few = || {
            Self::new(
                self.rows.select(units),
                units.len(),
                self.prior.clone(),
                None,
            )
        };
        self.has_fixed_statistics().then(few)
    }

    fn n_statistics(&self) -> usize {
        1 + self.factor.len()
    }

    #[inline(always)]
    fn accumulate(&self, unit: usize, sign: f64, statistics: &mut [f64]) {
        match &self.summed[unit] {
            Some(summed) => statistics
                .iter_mut()
                .zip(summed)
                .for_each(|(sum, x)| *sum += sign * x),
            None => add_rows(self.rows.of(unit), self.rows.width, sign, statistics),
        }
    }

    fn accumulate_members(&self, members: &[u32], statistics: &mut [f64]) {
        let (width, units) = (self.rows.width, members.iter().map(|&unit| unit as usize));
        let is_batched = |unit: &usize| {
            width >= WIDE && members.len() >= BATCH[0] && self.summed[*unit].is_none()
        };
        vectorized(
            #[inline(always)]
            || {
                for unit in units.clone().filter(|unit| !is_batched(unit)) {
                    self.accumulate(unit, 1.0, statistics);
                }
            },
        );
        let rows = units.filter(is_batched).map(|unit| self.rows.of(unit));
        let mut rows = rows.flat_map(|own| own.chunks_exact(width)).peekable();
        if rows.peek().is_none() {
            return;
        }
        let (mut batch, mut gram) = (Vec::new(), memory::filled(0.0, width * width));
        while rows.peek().is_some() {
            batch.clear();
            rows.by_ref()
                .take(BATCH[1])
                .for_each(|row| batch.extend_from_slice(row));
            statistics[0] += (batch.len() / width) as f64;
            let transposed = View::by_columns(&batch, width, batch.len() / width, width);
            transposed.add_times(transposed.transposed(), &mut gram, width);
        }
        for (i, column) in gram.chunks_exact(width).enumerate() {
            let row = &mut statistics[1 + start(i)..][..=i];
            row.iter_mut()
                .zip(column)
                .for_each(|(sum, own)| *sum += own);
        }
    }

    fn factored(&mut self) -> Option<&mut dyn Factored> {
        (self.rows.width >= WIDE).then_some(self)
    }

    fn normal_rows(&self) -> Option<(&Rows, usize)> {
        (!self.has_gaps).then_some((&self.rows, self.p))
    }

    fn log_marginal(&mut self, statistics: &[f64]) -> f64 {
        self.factorize(statistics);
        self.constants[statistics[0] as usize] + self.prior.log_constant()
            - self.d as f64 * packed::log_diagonal(&self.factor, 0..self.p)
            - (self.prior.dof + statistics[0])
                * packed::log_diagonal(&self.factor, self.p..self.rows.width)
    }

    /// A constant and an exponent, then L with its diagonal inverted.
    fn n_prepared(&self) -> usize {
        2 + self.factor.len()
    }

    fn prepare(&mut self, statistics: &[f64], prepared: &mut [f64]) {
        self.factorize(statistics);
        let (n, width) = (statistics[0] as usize, self.rows.width);
        prepared[0] = self.constants[n + 1]
            - self.constants[n]
            - packed::log_diagonal(&self.factor, self.p..width);
        prepared[1] = 0.5 * (self.prior.dof + statistics[0] + 1.0);
        prepared[2..].copy_from_slice(&self.factor);
        (0..width).for_each(|i| prepared[2 + start(i) + i] = 1.0 / self.factor[start(i) + i]);
    }

    #[inline(always)]
    fn is_predictable(&self, unit: usize) -> bool {
        self.rows.count(unit) == 1
            && !(self.has_gaps && self.rows.of(unit).iter().any(|y| y.is_nan()))
    }

    #[inline(always)]
    fn predict(&mut self, unit: usize, prepared: &[Lanes]) -> Lanes {
        let (mut widening, mut residual) = (Lanes::splat(1.0), Lanes::splat(0.0));
        for (i, &value) in self.rows.of(unit).iter().enumerate() {
            let row = &prepared[2 + start(i)..][..=i];
            let mut rest = Lanes::splat(value);
            for (&entry, &earlier) in row[..i].iter().zip(&self.solved) {
                rest = rest - entry * earlier;
            }
            let solved = rest * row[i];
            self.solved[i] = solved;
            if i < self.p {
                widening = widening + solved * solved;
            } else {
                residual = residual + solved * solved;
            }
        }
        let log_widening = widening.ln();
        prepared[0]
            - log_widening * (0.5 * self.d as f64)
            - prepared[1] * ((widening + residual).ln() - log_widening)
    }

    fn log_predictive(&mut self, unit: usize, statistics: &[f64], joined: &mut Vec<f64>) -> f64 {
        if self.has_gaps && self.rows.count(unit) == 1 {
            self.log_predictive_of_observed(self.rows.of(unit), statistics)
        } else {
            marginal_ratio(self, unit, statistics, joined)
        }
    }

    fn n_parameters(&self) -> usize {
        self.p * self.d + start(self.d)
    }

    fn draw(&mut self, statistics: &[f64], parameters: &mut [f64], rng: &mut Rng) {
        self.factorize(statistics);
        let (p, d) = (self.p, self.d);
        let (coefficients, root) = parameters.split_at_mut(p * d);
        // Bartlett's decomposition: the covariance's factor is L's corner over a random triangle.
        let triangle = &mut self.triangle;
        triangle.clear();
        for i in 0..d {
            triangle.extend((0..i).map(|_| normal(rng)));
            let dof = self.prior.dof + statistics[0] - (d - 1 - i) as f64;
            triangle.push((2.0 * gamma(0.5 * dof, rng)).sqrt().max(1e-100));
            root[start(i)..][..=i].copy_from_slice(&self.factor[start(p + i) + p..][..=i]);
        }
        packed::divide(root, triangle, d);
        coefficients.fill_with(|| normal(rng));
        for j in (0..d).rev() {
            for i in 0..p {
                let noise: f64 = (0..=j)
                    .map(|k| root[start(j) + k] * coefficients[k * p + i])
                    .sum();
                coefficients[j * p + i] = self.factor[start(p + j) + i] + noise;
            }
            packed::solve_transposed(&self.factor, &mut coefficients[j * p..][..p]);
        }
    }

    fn natural_parameters(&mut self, parameters: &[f64], natural: &mut [f64]) {
        let (p, d) = (self.p, self.d);
        natural.fill(0.0);
        natural[0] = -packed::log_diagonal(&parameters[p * d..], 0..d) - 0.5 * d as f64 * LN_2PI;
        // Each whitened residual is a linear form in the row; minus half their squares is wanted.
        for response in 0..d {
            let (predictors, responses) = self.vector.split_at_mut(p);
            responses.fill(0.0);
            responses[response] = 1.0;
            packed::solve_transposed(&parameters[p * d..], responses);
            for (i, out) in predictors.iter_mut().enumerate() {
                *out = -responses
                    .iter()
                    .enumerate()
                    .map(|(j, weight)| weight * parameters[j * p + i])
                    .sum::<f64>();
            }
            packed::add_outer(&mut natural[1..], &self.vector, -1.0);
        }
        (0..p + d).for_each(|i| natural[1 + start(i) + i] *= 0.5);
    }

    fn has_fixed_statistics(&self) -> bool {
        self.missing.is_empty() && !self.has_gaps
    }

    fn update(
        &mut self,
        partition: &Clustering,
        statistics: &[f64],
        power: f64,
        rng: &mut Rng,
    ) -> bool {
        let blocks = statistics
            .chunks_exact(self.n_statistics())
            .take(partition.n_clusters());
        let grid = self.prior.precision_grid.clone();
        if grid.len() > 1 {
            let at = |&value: &f64| {
                self.prior.set_precision(value);
                power
                    * blocks
                        .clone()
                        .map(|block| self.log_marginal(block))
                        .sum::<f64>()
            };
            let log_weights = grid.iter().map(at).collect();
            self.prior.draw_precision(log_weights, rng);
        }
        let needs_parameters = self.prior.has_random_location() || !self.missing.is_empty();
        if needs_parameters && power < 1.0 {
            let mut blocks: Vec<f64> = blocks.flatten().copied().collect();
            self.impute_tempered(partition, &mut blocks, power, rng);
            self.update_location_tempered(&blocks, power, rng);
        } else if needs_parameters {
            let mut clusters = memory::filled(0.0, partition.n_clusters() * self.n_parameters());
            for (block, parameters) in blocks.zip(clusters.chunks_exact_mut(self.n_parameters())) {
                self.draw(block, parameters, rng);
            }
            self.impute(partition, &clusters, rng);
            self.prior.update_location(&clusters, rng);
        }
        needs_parameters || grid.len() > 1
    }

    fn log_reference(&self) -> f64 {
        self.log_density_of_imputed()
    }

    fn costs(&self) -> FamilyCosts {
        let (width, n_statistics) = (self.rows.width as f64, self.n_statistics() as f64);
        if self.rows.width < WIDE {
            let cost = 25.0 * width + 2.0 * width * width + 0.1 * width.powi(3);
            return FamilyCosts {
                prepare: cost,
                reseat: 1.2 * cost,
                marginal: cost,
                ..FamilyCosts::of(self)
            };
        }
        let shift = 60.0 + 1.5 * n_statistics;
        FamilyCosts {
            prepare: shift,
            // Most units go straight back, and then nothing is shifted.
            reseat: 0.3 * shift,
            predict: 25.0 + 0.08 * n_statistics,
            marginal: 25.0 * width + 2.0 * width * width + 0.02 * width.powi(3),
            member: 8.0 + 0.1 * n_statistics,
        }
    }

    fn record_units(
        &self,
        partition: &Clustering,
        clusters: &[f64],
        record: &mut Record,
        rng: &mut Rng,
    ) {
        if let Some(intercepts) = &self.intercepts {
            record.push(
                "intercept",
                &intercepts.draw(&self.rows, partition, clusters, rng),
            );
        }
    }

    fn save(&self, record: &mut Record) {
        self.prior.save(record);
        if !self.missing.is_empty() {
            let imputed: Vec<f64> = self
                .missing
                .iter()
                .map(|&(_, i)| self.rows.values[i])
                .collect();
            record.push("imputed", &imputed);
        }
    }

    fn restore(&mut self, record: &Record) {
        self.prior.restore(record);
        for (&(_, i), &value) in self
            .missing
            .iter()
            .zip(record.read("imputed", self.missing.len()))
        {
            Arc::make_mut(&mut self.rows.values)[i] = value;
        }
    }
}
