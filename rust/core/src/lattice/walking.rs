//! Moving along the edges of the Hasse diagram.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};

use rand::RngExt;
use rayon::prelude::*;

use super::Neighbors;
use crate::numeric::lanes::padded;
use crate::numeric::random::{Rng, below, log_weighted_index};
use crate::partition::{canonicalize, sizes};
use crate::{interrupt, memory};

/// The log numbers of splits of each cluster, then of merges.
fn log_neighbor_counts(labels: &[u32]) -> Vec<f64> {
    let sizes = sizes(labels);
    let splits = |&size: &u32| {
        f64::from(size - 1) * std::f64::consts::LN_2 + (-(1.0 - f64::from(size)).exp2()).ln_1p()
    };
    let merges = (sizes.len() * (sizes.len() - 1) / 2) as f64;
    sizes.iter().map(splits).chain([merges.ln()]).collect()
}

/// The partitions exactly 0, 1, …, `steps` splits or merges from `start`, each shell sorted.
///
/// Gives up, with the step and its number of candidates, before a step that has more than `limit`.
pub fn local_search(
    start: Vec<u32>,
    steps: usize,
    limit: f64,
    stop: &AtomicBool,
) -> Result<Vec<Vec<Vec<u32>>>, (usize, f64)> {
    let mut shells = vec![vec![start]];
    for step in 1..=steps {
        let frontier = &shells[step - 1];
        let candidates: f64 = frontier
            .iter()
            .flat_map(|labels| log_neighbor_counts(labels))
            .map(f64::exp)
            .sum();
        if candidates > limit {
            return Err((step, candidates));
        }
        memory::claim(candidates as usize * (8 * frontier[0].len() + 96));
        // Each edge changes the number of clusters by one, so only the shell before can recur.
        let before: HashSet<&Vec<u32>> = shells[step.saturating_sub(2)].iter().collect();
        let mut shell: Vec<Vec<u32>> = frontier
            .par_iter()
            .filter(|_| !stop.load(Ordering::Relaxed))
            .flat_map_iter(|labels| Neighbors::new(labels.clone(), true, true))
            .inspect(|_| interrupt::check())
            .filter(|labels| !before.contains(labels))
            .collect();
        shell.par_sort_unstable();
        shell.dedup();
        if shell.is_empty() {
            break;
        }
        shells.push(shell);
    }
    Ok(shells)
}

/// Moves canonical `labels` to one of their neighbours, chosen uniformly.
pub fn random_step(labels: &mut [u32], rng: &mut Rng) {
    if labels.len() == 1 {
        return;
    }
    let mut log_counts = log_neighbor_counts(labels);
    let n_clusters = log_counts.len() - 1;
    log_counts.resize(padded(n_clusters + 1), f64::NEG_INFINITY);
    let chosen = log_weighted_index(&mut log_counts, rng);
    if chosen == n_clusters {
        let kept = below(n_clusters, rng);
        let lost = ((kept + 1 + below(n_clusters - 1, rng)) % n_clusters) as u32;
        labels
            .iter_mut()
            .filter(|label| **label == lost)
            .for_each(|label| *label = kept as u32);
    } else {
        while !labels.contains(&(n_clusters as u32)) {
            let members = labels
                .iter_mut()
                .filter(|label| **label as usize == chosen)
                .skip(1);
            members
                .filter(|_| rng.random())
                .for_each(|label| *label = n_clusters as u32);
        }
    }
    canonicalize(labels);
}
