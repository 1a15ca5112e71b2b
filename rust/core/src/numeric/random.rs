//! Random streams and the draws that samplers share.

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Exp1, Gamma, StandardNormal};

use super::lanes::{Lanes, WIDTH, larger, vectorized};
use crate::failure::{Failure, raise};

pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// Stream number `index` of the family that `key` names.
///
/// A stream belongs to a piece of work (an iteration, a block of rows, a restart), never to a
/// thread, so results do not depend on the number of threads.
pub fn stream(key: u64, index: u64) -> Rng {
    let scrambled: u64 = Rng::seed_from_u64(index).random();
    Rng::seed_from_u64(key ^ scrambled)
}

/// Uniform on [0, 1).
#[inline]
pub fn uniform(rng: &mut Rng) -> f64 {
    rng.random()
}

/// The logarithm of a uniform draw: what a Metropolis-Hastings log ratio must exceed.
#[inline]
pub fn log_uniform(rng: &mut Rng) -> f64 {
    -rng.sample::<f64, _>(Exp1)
}

/// Uniform on 0, …, n − 1.
#[inline]
pub fn below(n: usize, rng: &mut Rng) -> usize {
    rng.random_range(0..n)
}

#[inline(always)]
pub fn normal(rng: &mut Rng) -> f64 {
    rng.sample(StandardNormal)
}

/// With rate 1.
pub fn gamma_law(shape: f64) -> Gamma<f64> {
    let refuse = |_| raise(Failure::Numerical(format!("a gamma shape became {shape}")));
    Gamma::new(shape, 1.0).unwrap_or_else(refuse)
}

/// Gamma with rate 1, kept above the underflow that a tiny shape brings.
pub fn gamma(shape: f64, rng: &mut Rng) -> f64 {
    gamma_law(shape).sample(rng).max(1e-300)
}

/// The logarithm of a gamma draw with rate 1, exact even where the draw would underflow.
pub fn log_gamma_draw(shape: f64, rng: &mut Rng) -> f64 {
    if shape >= 1.0 {
        gamma(shape, rng).ln()
    } else {
        gamma(shape + 1.0, rng).ln() + log_uniform(rng) / shape
    }
}

pub fn beta(a: f64, b: f64, rng: &mut Rng) -> f64 {
    super::special::logistic(log_gamma_draw(a, rng) - log_gamma_draw(b, rng))
}

/// An index drawn in proportion to `weights`, which sum to `total`.
#[inline(always)]
pub fn weighted_index(weights: &[f64], total: f64, rng: &mut Rng) -> usize {
    if !(total > 0.0 && total.is_finite()) {
        raise(Failure::Numerical(
            "no cluster has a positive, finite weight for one of the units; \
             check the scale of the data against the hyperparameters"
                .into(),
        ));
    }
    index_at(weights, uniform(rng) * total).unwrap_or(0)
}

/// Where the running sum of `weights` passes `target`, or else the last positive weight.
#[inline(always)]
pub fn index_at(weights: &[f64], target: f64) -> Option<usize> {
    // Counting, rather than stopping early, leaves no branch to mispredict.
    let (mut running, mut index) = (0.0, 0);
    for weight in weights {
        running += weight;
        index += usize::from(running <= target);
    }
    if index < weights.len() {
        Some(index)
    } else {
        weights.iter().rposition(|&w| w > 0.0)
    }
}

/// Turns log weights into weights whose largest is 1, and returns their sum.
///
/// The length must be a multiple of [`WIDTH`]; pad with −∞.
#[inline(always)]
pub fn exponentiate(log_weights: &mut [f64]) -> f64 {
    debug_assert!(log_weights.len().is_multiple_of(WIDTH));
    let blocks = log_weights.as_chunks_mut::<WIDTH>().0;
    let mut high = Lanes::splat(f64::NEG_INFINITY);
    for block in blocks.iter() {
        high = high.zip(Lanes(*block), larger);
    }
    let high = high.largest();
    let mut total = Lanes::splat(0.0);
    for block in blocks.iter_mut() {
        let weights = (Lanes(*block) - high).exp();
        *block = weights.0;
        total = total + weights;
    }
    total.sum()
}

/// An index drawn in proportion to `exp(log_weights)`, as [`exponentiate`] takes them.
#[inline]
pub fn log_weighted_index(log_weights: &mut [f64], rng: &mut Rng) -> usize {
    vectorized(
        #[inline(always)]
        || {
            let total = exponentiate(log_weights);
            weighted_index(log_weights, total, rng)
        },
    )
}
