//! A row of counts: Dirichlet-multinomial, given its total.

use std::collections::HashMap;
use std::sync::Arc;

use super::curvature::LessRankOne;
use super::kernel::{Group, Kernel, Member};
use crate::likelihood::conjugate::Rows;
use crate::memory;
use crate::numeric::lanes::{Lanes, WIDTH, vectorized};
use crate::numeric::log_prior::LogPrior;
use crate::numeric::random::{Rng, log_uniform, normal, uniform};
use crate::numeric::slice::slice_sample_within;
use crate::numeric::special::{digamma_and_trigamma, ln_gamma, ln_gamma_lanes};
use crate::record::Record;

/// Shapes stay where the gamma functions keep enough digits.
const LOG_SHAPES: (f64, f64) = (-60.0, 18.0);

/// The parameters are the logarithms of a cluster's Dirichlet shapes. Each is normal about
/// ln (precision × the column's share), with a standard deviation `spread`.
///
/// There is a place for each column, and then one for the total of each set of columns that some
/// row has. A row with gaps is Dirichlet-multinomial in its other columns, given their total.
#[derive(Clone)]
pub struct Multinomial {
    /// The place and the count of each unit's counts that are not zero.
    entries: Arc<[(u32, f64)]>,
    starts: Arc<[usize]>,
    sets: Arc<[Vec<usize>]>,
    log_shares: Vec<f64>,
    /// Those of the precision and the spread, and their logarithms.
    hyperpriors: [LogPrior; 2],
    logs: [f64; 2],
    means: Vec<f64>,
    precisions: Vec<f64>,
}

impl Multinomial {
    pub fn new(rows: &Rows, shares: &[f64], hyperpriors: [LogPrior; 2]) -> Self {
        let (mut entries, mut starts) = (Vec::new(), vec![0]);
        let (mut sets, mut places) = (Vec::new(), HashMap::new());
        for unit in 0..rows.n_units() {
            for row in rows.of(unit).chunks_exact(rows.width) {
                let set: Vec<usize> = (0..row.len()).filter(|&j| !row[j].is_nan()).collect();
                let total = set.iter().map(|&j| row[j]).sum();
                let place = *places.entry(set).or_insert_with_key(|set| {
                    sets.push(set.clone());
                    (row.len() + sets.len() - 1) as u32
                });
                memory::reserve(&mut entries, row.len() + 1);
                let counts = (0..).zip(row.iter().copied()).chain([(place, total)]);
                entries.extend(counts.filter(|&(_, count)| count > 0.0));
            }
            starts.push(entries.len());
        }
        let mut kernel = Self {
            entries: entries.into(),
            starts: starts.into(),
            sets: sets.into(),
            log_shares: shares.iter().map(|share| share.ln()).collect(),
            hyperpriors,
            logs: hyperpriors.map(|prior| prior.center),
            means: Vec::new(),
            precisions: Vec::new(),
        };
        kernel.settle();
        kernel
    }

    fn settle(&mut self) {
        self.means = self
            .log_shares
            .iter()
            .map(|log| log + self.logs[0])
            .collect();
        self.precisions = vec![(-2.0 * self.logs[1]).exp(); self.means.len()];
    }

    #[inline(always)]
    fn of_unit(&self, unit: usize) -> &[(u32, f64)] {
        &self.entries[self.starts[unit]..self.starts[unit + 1]]
    }

    /// A total's term is subtracted.
    #[inline(always)]
    fn sign(&self, place: u32) -> f64 {
        if place as usize >= self.means.len() {
            -1.0
        } else {
            1.0
        }
    }

    /// The shape at each place.
    fn shapes(&self, parameters: &[f64]) -> Vec<f64> {
        let shape = |log: &f64| log.clamp(LOG_SHAPES.0, LOG_SHAPES.1).exp();
        let mut shapes: Vec<f64> = parameters.iter().map(shape).collect();
        for set in self.sets.iter() {
            shapes.push(set.iter().map(|&j| shapes[j]).sum());
        }
        shapes
    }

    /// The precision moves with all the shapes, which it otherwise pins.
    fn shift_all(&mut self, groups: &mut [Group], power: f64, rng: &mut Rng) {
        let shift = (-4.0 * uniform(rng)).exp() * 2.0 * normal(rng);
        let prior = self.hyperpriors[0];
        let mut log_ratio = prior.log_kernel(self.logs[0] + shift) - prior.log_kernel(self.logs[0]);
        for (members, parameters) in groups.iter() {
            let shifted: Vec<f64> = parameters.iter().map(|x| x + shift).collect();
            log_ratio += power
                * (self.log_likelihood(members, &shifted)
                    - self.log_likelihood(members, parameters));
        }
        if log_ratio > log_uniform(rng) {
            self.logs[0] += shift;
            let all = groups.iter_mut().flat_map(|(_, parameters)| parameters);
            all.for_each(|x| *x += shift);
        }
    }
}

impl Kernel for Multinomial {
    type Curvature = LessRankOne;

    /// It gives no `data`, so each member stands for itself alone.
    fn n_units(&self) -> usize {
        self.starts.len() - 1
    }

    fn prior(&self) -> (&[f64], &[f64]) {
        (&self.means, &self.precisions)
    }

    /// For each place, the shape and its ln Γ.
    fn n_prepared(&self) -> usize {
        2 * (self.means.len() + self.sets.len())
    }

    fn prepare(&self, parameters: &[f64], prepared: &mut [f64]) {
        for (out, shape) in prepared
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(self.shapes(parameters))
        {
            *out = [shape, ln_gamma(shape)];
        }
    }

    #[inline(always)]
    fn predict(&self, unit: usize, prepared: &[Lanes]) -> Lanes {
        let mut total = Lanes::splat(0.0);
        for &(place, count) in self.of_unit(unit) {
            let [shape, log_gamma] = prepared.as_chunks().0[place as usize];
            total = total + (ln_gamma_lanes(shape + count) - log_gamma) * self.sign(place);
        }
        total
    }

    fn log_likelihood(&self, members: &[Member], parameters: &[f64]) -> f64 {
        let mut prepared = vec![0.0; self.n_prepared()];
        self.prepare(parameters, &mut prepared);
        vectorized(
            #[inline(always)]
            || {
                let mut total = Lanes::splat(0.0);
                for &(unit, _) in members {
                    for entries in self.of_unit(unit).chunks(WIDTH) {
                        let [mut grown, mut logs, mut signs] = [1.0, 0.0, 0.0].map(Lanes::splat);
                        for (lane, &(place, count)) in entries.iter().enumerate() {
                            let [shape, log_gamma] = prepared.as_chunks().0[place as usize];
                            (grown.0[lane], logs.0[lane]) = (shape + count, log_gamma);
                            signs.0[lane] = self.sign(place);
                        }
                        total = total + (ln_gamma_lanes(grown) - logs) * signs;
                    }
                }
                total.sum()
            },
        )
    }

    fn log_constant(&self) -> f64 {
        0.0
    }

    /// The mean of the rows' shares, and of the prior's as one more row.
    fn guess(&self, members: &[Member], parameters: &mut [f64]) {
        let mut shares: Vec<f64> = self.log_shares.iter().map(|log| 0.2 * log.exp()).collect();
        let (mut total, mut n_rows) = (1.0, 0.2);
        for &(unit, _) in members {
            for &(place, count) in self.of_unit(unit).iter().rev() {
                match shares.get_mut(place as usize) {
                    Some(share) => *share += count / total,
                    None => (total, n_rows) = (count, n_rows + 1.0),
                }
            }
        }
        for (log, share) in parameters.iter_mut().zip(shares) {
            *log = self.logs[0] + (share / n_rows).ln();
        }
    }

    fn differentiate(
        &self,
        members: &[Member],
        parameters: &[f64],
        gradient: &mut [f64],
        curvature: &mut LessRankOne,
    ) {
        let (shapes, width) = (self.shapes(parameters), parameters.len());
        let bare: Vec<_> = shapes.iter().map(|&x| digamma_and_trigamma(x)).collect();
        let mut sums = vec![(0.0, 0.0); shapes.len()];
        for &(place, count) in members.iter().flat_map(|&(unit, _)| self.of_unit(unit)) {
            let (j, sum) = (place as usize, &mut sums[place as usize]);
            let (first, second) = digamma_and_trigamma(shapes[j] + count);
            *sum = (sum.0 + first - bare[j].0, sum.1 + bare[j].1 - second);
        }
        let mut totals = vec![(0.0, 0.0); width];
        for (set, sum) in self.sets.iter().zip(&sums[width..]) {
            for &j in set {
                totals[j] = (totals[j].0 + sum.0, totals[j].1 + sum.1);
            }
        }
        for j in 0..width {
            gradient[j] = shapes[j] * (sums[j].0 - totals[j].0);
            let bend = shapes[j].powi(2) * sums[j].1.max(0.0);
            curvature.diagonal[j] = (bend - gradient[j]).max(0.7 * bend);
            curvature.vector[j] = shapes[j] * f64::max(totals[j].1, 0.0).sqrt();
        }
    }

    fn start(&mut self, from_prior: bool, rng: &mut Rng) {
        if from_prior {
            self.logs = self.hyperpriors.map(|prior| prior.draw(rng));
            self.settle();
        }
    }

    fn update(&mut self, groups: &mut [Group], power: f64, rng: &mut Rng) {
        self.shift_all(groups, power, rng);
        let gaps = groups
            .iter()
            .flat_map(|(_, parameters)| parameters.iter().zip(&self.log_shares));
        let (n, sum, squares) = gaps.fold((0.0, 0.0, 0.0), |(n, sum, squares), (x, log)| {
            (n + 1.0, sum + (x - log), squares + (x - log).powi(2))
        });
        for which in 0..2 {
            let (prior, logs) = (self.hyperpriors[which], self.logs);
            let log_density = |log: f64| {
                let [level, log_spread] = [[log, logs[1]], [logs[0], log]][which];
                let scatter = squares - level * (2.0 * sum - n * level);
                prior.log_kernel(log) - n * log_spread - 0.5 * scatter * (-2.0 * log_spread).exp()
            };
            self.logs[which] =
                slice_sample_within(logs[which], (prior.low, prior.high), log_density, rng);
        }
        self.settle();
    }

    fn cost(&self) -> f64 {
        12.0 * self.entries.len() as f64 / self.starts.len() as f64
    }

    fn save(&self, record: &mut Record) {
        record.push("logs", &self.logs);
    }

    fn restore(&mut self, record: &Record) {
        self.logs.copy_from_slice(record.read("logs", 2));
        self.settle();
    }
}
