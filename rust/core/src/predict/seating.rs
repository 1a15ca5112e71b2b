//! Which cluster of each draw a new unit joins.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;

use crate::eppf::{Eppf, RandomParameter, Seating};
use crate::likelihood::Likelihood;
use crate::numeric::lanes::vectorized;
use crate::numeric::random::exponentiate;
use crate::partition::{Clustering, LabelStore};
use crate::record::Record;

pub struct PosteriorDraws {
    pub n_units: usize,
    pub labels: LabelStore,
    pub n_clusters: Vec<u32>,
    /// The base's random parameters at the root and the likelihood's state in child 0, by draw.
    pub states: Record,
}

/// For each draw, the probability that each of `new_units` joins each cluster and then a new one:
/// the base's weight times the likelihood's predictive. Rows are seats and columns new units.
pub fn seating_probabilities(
    (eppf, random): (&dyn Eppf, &[RandomParameter]),
    likelihood: &(dyn Fn() -> Box<dyn Likelihood> + Sync),
    draws: &PosteriorDraws,
    new_units: Range<usize>,
    stop: &AtomicBool,
) -> Vec<f64> {
    let (n_draws, n_new) = (draws.n_clusters.len(), new_units.len());
    let mut probabilities = vec![
        0.0;
        draws
            .n_clusters
            .iter()
            .map(|&k| (k as usize + 1) * n_new)
            .sum()
    ];
    let mut rest = &mut probabilities[..];
    let parts: Vec<_> = draws
        .n_clusters
        .iter()
        .filter_map(|&k| rest.split_off_mut(..(k as usize + 1) * n_new))
        .collect();
    let worker = || (likelihood(), Seating::new(eppf.boxed(), draws.n_units + 1));
    let parts = parts
        .into_par_iter()
        .enumerate()
        .with_min_len(64)
        .filter(|_| !stop.load(Ordering::Relaxed));
    parts.for_each_init(worker, |(likelihood, seating), (draw, out)| {
        let mut labels = vec![0; draws.n_units];
        draws.labels.read(draw * draws.n_units, &mut labels);
        let (partition, state) = (Clustering::new(labels), draws.states.row(draw, n_draws));
        likelihood.restore(&partition, state.child(0));
        random.iter().for_each(|parameter| {
            seating.set_parameter(parameter.index, state.read(&parameter.name, 1)[0])
        });
        let k = partition.n_clusters();
        let mut prior = vec![f64::NEG_INFINITY; partition.n_slots()];
        prior[..=k].fill(0.0);
        seating.add_log_weights(partition.sizes(), draws.n_units + 1, k, &mut prior);
        let mut weights = prior.clone();
        for (column, unit) in new_units.clone().enumerate() {
            weights.copy_from_slice(&prior);
            likelihood.add_log_weights(unit, &mut weights);
            let total = vectorized(
                #[inline(always)]
                || exponentiate(&mut weights),
            );
            (0..=k).for_each(|seat| out[seat * n_new + column] = weights[seat] / total);
        }
    });
    probabilities
}
