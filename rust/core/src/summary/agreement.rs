//! How well chains agree on the probability that two units are together.

use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;

use crate::numeric::lanes::{Lanes, keep_lanes_together, sum, vectorized};

/// Each chain is cut into at most this many batches of draws.
const MOST_BATCHES: usize = 64;
/// Longer batches are thinned, so that a count fits a byte.
const LONGEST_BATCH: usize = 255;
const N_LANES: usize = 64;

/// One pair of units.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pair {
    pub partner: usize,
    /// The Monte Carlo standard error of their similarity over all chains.
    pub error: f64,
    /// The most that two chains differ on it.
    pub gap: f64,
    /// That gap, if the chains' own variation does not explain it, and otherwise 0.
    pub unexplained_gap: f64,
}

/// The labels of some units at one time. Batches are interleaved, so that one vector counts in many.
pub struct Batches<T> {
    /// By unit, group of batches, and place in a batch.
    labels: Vec<[T; N_LANES]>,
    n_units: usize,
    n_chains: usize,
    n_batches: usize,
    length: usize,
}

impl<T: Copy + Default + PartialEq + Send + Sync> Batches<T> {
    /// `label(chain, draw, unit)` is asked for evenly spaced draws, up to the last.
    pub fn new(
        [n_chains, n_draws, n_units]: [usize; 3],
        label: impl Fn(usize, usize, usize) -> T,
    ) -> Self {
        let n_batches = n_draws.min(MOST_BATCHES);
        let length = (n_draws / n_batches).min(LONGEST_BATCH);
        let n_groups = (n_chains * n_batches).div_ceil(N_LANES);
        let mut labels = vec![[T::default(); N_LANES]; n_units * n_groups * length];
        // In tiles, so that both sides stay in the cache.
        for first in (0..n_units).step_by(N_LANES) {
            for place in 0..length {
                for index in 0..n_chains * n_batches {
                    let (chain, batch) = (index / n_batches, index % n_batches);
                    let draw = (batch * length + place + 1) * n_draws / (n_batches * length) - 1;
                    for unit in first..n_units.min(first + N_LANES) {
                        let row = (unit * n_groups + index / N_LANES) * length + place;
                        labels[row][index % N_LANES] = label(chain, draw, unit);
                    }
                }
            }
        }
        Self {
            labels,
            n_units,
            n_chains,
            n_batches,
            length,
        }
    }

    /// Writes in how many draws of each batch the units are together.
    #[inline(always)]
    fn count(&self, units: [usize; 2], out: &mut [[u8; N_LANES]]) {
        let rows = out.len() * self.length;
        let [first, second] =
            units.map(|unit| self.labels[unit * rows..][..rows].chunks(self.length));
        for ((first, second), out) in first.zip(second).zip(out) {
            let mut counts = [0u8; N_LANES];
            for (a, b) in first.iter().zip(second) {
                keep_lanes_together();
                for lane in 0..N_LANES {
                    counts[lane] += u8::from(a[lane] == b[lane]);
                }
            }
            *out = counts;
        }
    }

    /// Σ over the chains of the products of batches `lag` apart.
    #[inline(always)]
    fn lagged_products(&self, values: &[f64], lag: usize) -> f64 {
        let (mut lanes, mut rest) = (Lanes::splat(0.0), 0.0);
        for chain in values.chunks(self.n_batches) {
            let length = chain.len().saturating_sub(lag);
            let (early, early_rest) = chain[..length].as_chunks();
            let (late, late_rest) = chain[chain.len() - length..].as_chunks();
            for (a, b) in early.iter().zip(late) {
                lanes = lanes + Lanes(*a) * Lanes(*b);
            }
            rest += early_rest
                .iter()
                .zip(late_rest)
                .map(|(a, b)| a * b)
                .sum::<f64>();
        }
        lanes.sum() + rest
    }

    /// The variance of the mean of `deviations`, which are batch means less `n_means` fitted
    /// means, by Geyer's initial positive sequence. Chains that differ show as lasting correlation.
    #[inline(always)]
    fn variance_of_mean(&self, deviations: &[f64], n_means: usize) -> f64 {
        let covariance = |lag| self.lagged_products(deviations, lag);
        let squares = covariance(0);
        let (mut total, mut last) = (-squares, f64::INFINITY);
        for lag in (0..self.n_batches).step_by(2) {
            last = (covariance(lag) + covariance(lag + 1)).min(last);
            if last <= 0.0 {
                break;
            }
            total += 2.0 * last;
        }
        let (n, time) = (deviations.len() as f64, (total / squares).max(1.0));
        time * squares / (n * (n - n_means as f64 * time).max(0.5 * n))
    }

    /// A gap is explained if it is within `tolerance` standard errors of two chains' difference.
    #[inline(always)]
    fn judge(&self, means: &mut [f64], floor: &Pair, tolerance: f64) -> Pair {
        let n = means.len() as f64;
        let overall = sum(means) / n;
        means.iter_mut().for_each(|mean| *mean -= overall);
        let of_chain = |chain: &[f64]| sum(chain) / self.n_batches as f64;
        let (low, high) = means
            .chunks(self.n_batches)
            .map(of_chain)
            .fold((1.0f64, -1.0f64), |(low, high), mean| {
                (low.min(mean), high.max(mean))
            });
        let mut pair = Pair {
            gap: high - low,
            ..Pair::default()
        };
        // Most pairs vary too little to be a unit's worst, however slowly they do so.
        let bound = 2.0 * self.lagged_products(means, 0) / (n * self.n_chains as f64);
        if bound > floor.error.powi(2) {
            pair.error = self.variance_of_mean(means, 1).sqrt();
        }
        if pair.gap > floor.unexplained_gap {
            for chain in means.chunks_mut(self.n_batches) {
                let own = of_chain(chain);
                chain.iter_mut().for_each(|mean| *mean -= own);
            }
            let variance = 2.0 * self.n_chains as f64 * self.variance_of_mean(means, self.n_chains);
            if variance.is_nan() || pair.gap > tolerance * variance.sqrt() {
                pair.unexplained_gap = pair.gap;
            }
        }
        pair
    }

    /// For each unit, the worst of each figure over its pairs with `partners`. The partner named
    /// is that of the largest unexplained gap if there is one, and else of the largest error.
    /// Gaps up to `small_gap` need no explanation.
    pub fn worst_pairs(
        &self,
        partners: &[usize],
        small_gap: f64,
        tolerance: f64,
        stop: &AtomicBool,
    ) -> Vec<Pair> {
        let width = self.n_chains * self.n_batches;
        let scale = 1.0 / self.length as f64;
        let worst_of = |unit: usize| {
            vectorized(
                #[inline(always)]
                || {
                    let (mut counts, mut means) = (
                        vec![[0; N_LANES]; width.div_ceil(N_LANES)],
                        vec![0.0; width],
                    );
                    let mut worst = Pair {
                        partner: unit,
                        unexplained_gap: small_gap,
                        ..Pair::default()
                    };
                    for &partner in partners.iter().filter(|_| !stop.load(Ordering::Relaxed)) {
                        self.count([unit, partner], &mut counts);
                        let counts = &counts.as_flattened()[..width];
                        let (least, most) =
                            counts.iter().fold((u8::MAX, 0), |(least, most), &count| {
                                (least.min(count), most.max(count))
                            });
                        let range = f64::from(most - least) * scale;
                        // Within so narrow a range no figure can be the worst.
                        if range > worst.gap.min(small_gap)
                            || range * range > 2.0 * self.n_chains as f64 * worst.error.powi(2)
                        {
                            for (mean, &count) in means.iter_mut().zip(counts) {
                                *mean = f64::from(count) * scale;
                            }
                            let pair = self.judge(&mut means, &worst, tolerance);
                            let is_explained = worst.unexplained_gap == small_gap;
                            if pair.unexplained_gap > 0.0
                                || (is_explained && pair.error > worst.error)
                            {
                                worst.partner = partner;
                            }
                            worst.error = worst.error.max(pair.error);
                            worst.gap = worst.gap.max(pair.gap);
                            worst.unexplained_gap = worst.unexplained_gap.max(pair.unexplained_gap);
                        }
                    }
                    if worst.unexplained_gap == small_gap {
                        worst.unexplained_gap = 0.0;
                    }
                    worst
                },
            )
        };
        (0..self.n_units).into_par_iter().map(worst_of).collect()
    }
}
