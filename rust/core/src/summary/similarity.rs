//! The posterior probability that two units are together.

use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;

use super::Sample;
use crate::numeric::lanes::vectorized;
use crate::with_labels;
use crate::{interrupt, memory};

/// Counts fit a byte, so that a vector compares and counts as many labels as it holds.
const COUNTED_AT_ONCE: usize = 192;

/// The weight of the draws in which `a` and `b` agree. `runs` are the ends of stretches of draws
/// of equal weight, with that weight.
#[inline(always)]
fn agreement<T: PartialEq>(a: &[T], b: &[T], runs: &[(usize, f64)]) -> f64 {
    let (mut total, mut start) = (0.0, 0);
    for &(end, weight) in runs {
        let mut count = 0;
        let ((a_chunks, a_rest), (b_chunks, b_rest)) = (
            a[start..end].as_chunks::<COUNTED_AT_ONCE>(),
            b[start..end].as_chunks::<COUNTED_AT_ONCE>(),
        );
        for (a, b) in a_chunks.iter().zip(b_chunks) {
            count += u32::from(
                a.iter()
                    .zip(b)
                    .fold(0u8, |n, (a, b)| n.wrapping_add(u8::from(a == b))),
            );
        }
        count += u32::from(
            a_rest
                .iter()
                .zip(b_rest)
                .fold(0u8, |n, (a, b)| n.wrapping_add(u8::from(a == b))),
        );
        total += weight * f64::from(count);
        start = end;
    }
    total
}

/// The similarity matrix of `units`, row by row.
pub fn similarity(sample: &Sample, units: &[usize], stop: &AtomicBool) -> Vec<f64> {
    let mut draws: Vec<(usize, f64)> = sample.weights.iter().copied().enumerate().collect();
    draws.sort_by(|a, b| a.1.total_cmp(&b.1));
    let mut runs = Vec::new();
    for run in draws.chunk_by(|a, b| a.1 == b.1) {
        runs.push((runs.last().map_or(0, |&(end, _)| end) + run.len(), run[0].1));
    }
    let (n, n_draws, by_unit) = (units.len(), draws.len(), sample.by_unit(units, &draws));
    let mut matrix = memory::filled(0.0, n * n);
    matrix
        .par_chunks_mut(n)
        .enumerate()
        .filter(|_| !stop.load(Ordering::Relaxed))
        .for_each(|(i, row)| {
            with_labels!(&by_unit, labels => vectorized(
                #[inline(always)]
                || {
                    let own = &labels[i * n_draws..][..n_draws];
                    let total = agreement(own, own, &runs);
                    for (out, other) in row[..=i].iter_mut().zip(labels.chunks_exact(n_draws)) {
                        *out = agreement(own, other, &runs) / total;
                    }
                }
            ));
        });
    for i in 0..n {
        interrupt::check();
        (0..i).for_each(|j| matrix[j * n + i] = matrix[i * n + j]);
    }
    matrix
}
