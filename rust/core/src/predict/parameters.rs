//! Parameters for the clusters of each draw, from a likelihood that the chain integrated out.

use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;

use super::PosteriorDraws;
use crate::likelihood::Likelihood;
use crate::numeric::random::stream;
use crate::partition::Clustering;
use crate::record::Record;

/// One posterior draw for every cluster of every draw, end to end; each has `width` numbers.
pub fn cluster_parameters(
    likelihood: &(dyn Fn() -> Box<dyn Likelihood> + Sync),
    width: usize,
    draws: &PosteriorDraws,
    key: u64,
    stop: &AtomicBool,
) -> Vec<f64> {
    let n_draws = draws.n_clusters.len();
    (0..n_draws)
        .into_par_iter()
        .with_min_len(64)
        .filter(|_| !stop.load(Ordering::Relaxed))
        .map_init(likelihood, |likelihood, draw| {
            let mut labels = vec![0; draws.n_units];
            draws.labels.read(draw * draws.n_units, &mut labels);
            let (partition, mut record) = (Clustering::new(labels), Record::default());
            likelihood.restore(&partition, &draws.states.row(draw, n_draws));
            likelihood.record(&partition, &mut record, &mut stream(key, draw as u64));
            record
                .read("clusters", partition.n_clusters() * width)
                .to_vec()
        })
        .flatten_iter()
        .collect()
}
