//! The covariance of the random effects that goes with a split or a merge.
//!
//! One wide cluster and two narrow ones may both explain the units, with nothing likely between
//! them. So the covariance's root Λ is proposed too, as A Λ, where the triangular A takes the root
//! of the units' scatter within the old clusters to that within the new. The reverse change has A⁻¹.

use super::study::{Study, dot};
use crate::numeric::packed::{self, start};
use crate::partition::Regrouping;

/// A smaller change of scale, in logs, is left to the usual updates.
const LEAST_CHANGE: f64 = 0.08;

/// The root of the scatter of the units' own estimates around the means of their clusters.
fn scatter_root(study: &Study, labels: &[u32]) -> Vec<f64> {
    let order = study.n_random();
    let n_slots = labels.iter().max().map_or(0, |&most| most as usize + 1);
    let (mut sums, mut sizes) = (vec![0.0; n_slots * order], vec![0.0; n_slots]);
    let mut scatter = vec![0.0; start(order)];
    for (own, &slot) in study.estimates.chunks_exact(order).zip(labels) {
        packed::add_outer(&mut scatter, own, 1.0);
        sizes[slot as usize] += 1.0;
        (sums[slot as usize * order..].iter_mut().zip(own)).for_each(|(sum, x)| *sum += x);
    }
    (0..order).for_each(|i| scatter[start(i) + i] = 1.001 * scatter[start(i) + i] + 1e-12);
    for (sum, size) in sums
        .chunks_exact(order)
        .zip(sizes)
        .filter(|own| own.1 > 0.0)
    {
        packed::add_outer(&mut scatter, sum, -1.0 / size);
    }
    packed::cholesky(&mut scatter, order);
    scatter
}

/// The inverse of [`Study::root`].
fn write_logs(root: &[f64], order: usize, logs: &mut [f64]) {
    for i in 0..order {
        let (row, out) = (&root[start(i)..][..=i], &mut logs[1 + start(i)..][..=i]);
        for j in 0..i {
            out[j] = 2.0 * (row[j] / dot(&row[j..], &row[j..]).sqrt()).atanh();
        }
        out[i] = dot(row, row).ln();
    }
}

/// The prior's log density over the entries of the root, up to a constant.
fn log_prior_of_root(study: &Study, logs: &[f64]) -> f64 {
    let priors = study.hyperpriors.iter().zip(logs).skip(1);
    let mut total: f64 = priors.map(|(prior, &log)| prior.log_kernel(log)).sum();
    for i in 0..study.n_random() {
        let row = &logs[1 + start(i)..][..=i];
        total -= 0.5 * (i + 1) as f64 * row[i];
        total += (0..i)
            .map(|j| (i - j) as f64 * (0.5 * row[j]).cosh().ln())
            .sum::<f64>();
    }
    total
}

/// The hyperparameters' logs after `change`, and the log of their prior ratio × Jacobian.
pub fn rescaled(
    study: &Study,
    logs: &[f64],
    labels: &[u32],
    change: &Regrouping,
) -> Option<(Vec<f64>, f64)> {
    let order = study.n_random();
    let root_with = |blocks: &[Vec<u32>; 2]| {
        let mut labels = labels.to_vec();
        for (block, slot) in blocks.iter().zip(change.slots) {
            block
                .iter()
                .for_each(|&unit| labels[unit as usize] = slot as u32);
        }
        scatter_root(study, &labels)
    };
    let mut map = root_with(&change.new);
    packed::divide(&mut map, &root_with(&change.old), order);
    let log_scales = || (0..order).map(|i| map[start(i) + i].ln());
    if log_scales().all(|own| own.abs() < LEAST_CHANGE) {
        return None;
    }
    let (root, mut proposed) = (study.root(logs), logs.to_vec());
    let entry = |i: usize, j: usize| {
        (j..=i)
            .map(|k| map[start(i) + k] * root[start(k) + j])
            .sum()
    };
    let moved: Vec<f64> = (0..order)
        .flat_map(|i| (0..=i).map(move |j| entry(i, j)))
        .collect();
    write_logs(&moved, order, &mut proposed);
    let log_jacobian: f64 = log_scales()
        .zip(1..)
        .map(|(own, n)| own * f64::from(n))
        .sum();
    let log_ratio = log_prior_of_root(study, &proposed) - log_prior_of_root(study, logs);
    Some((proposed, log_ratio + log_jacobian))
}
