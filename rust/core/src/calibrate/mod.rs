//! The centered prior's normaliser, exact draws from it, and its distances from the centre.

mod curve;
mod enumeration;
mod graph;
mod normalizer;
mod recursion;
mod tempering;

use std::sync::Arc;

pub use curve::Curve;
pub use enumeration::Enumeration;
pub use graph::edge_count;
pub use normalizer::NormalizerTable;
pub use recursion::Recursion;
pub use tempering::{Rung, temper};

use crate::distance::Distance;
use crate::eppf::Eppf;
use crate::numeric::random::Rng;
use crate::partition::{UNLABELLED, canonicalize};

/// A centre, and the distance from it over the units that it labels.
#[derive(Clone)]
pub struct Center {
    pub groups: Arc<[u32]>,
    pub distance: Arc<dyn Distance>,
    labelled: Arc<[u32]>,
}

impl Center {
    /// `distance` is for as many units as `groups` labels.
    pub fn new(groups: Vec<u32>, distance: Arc<dyn Distance>) -> Self {
        Self {
            labelled: restricted(&groups, &groups).into(),
            groups: groups.into(),
            distance,
        }
    }

    pub fn distance_to(&self, labels: &[u32]) -> f64 {
        let other = restricted(labels, &self.groups);
        if self.distance.as_table().is_some() && other[..] == self.labelled[..] {
            return 0.0;
        }
        self.distance.between(&self.labelled, &other)
    }
}

fn restricted(labels: &[u32], groups: &[u32]) -> Vec<u32> {
    let mut kept: Vec<u32> = labels
        .iter()
        .zip(groups)
        .filter(|(_, g)| **g != UNLABELLED)
        .map(|(l, _)| *l)
        .collect();
    canonicalize(&mut kept);
    kept
}

/// ψ × distance, where an infinite ψ spares a distance of zero.
#[inline]
fn penalty(psi: f64, distance: f64) -> f64 {
    if distance == 0.0 { 0.0 } else { psi * distance }
}

/// A way to sum base(c) exp(−ψ d(c)) over all partitions.
pub trait ExactSum: Send + Sync {
    /// The log of the sum over partitions with k clusters, for k from 0 to the number of units.
    fn by_clusters(&self, eppf: &dyn Eppf, psi: f64) -> Vec<f64>;

    fn log_normalizer(&self, eppf: &dyn Eppf, psi: f64) -> f64 {
        crate::numeric::special::log_sum_exp(&self.by_clusters(eppf, psi))
    }

    /// The distances up to `limit`, sorted, with the log of their probability under the base.
    /// `None` if they are too many to list.
    fn spectrum(&self, eppf: &dyn Eppf, limit: f64) -> Option<Vec<(f64, f64)>>;

    /// Independent draws: the distance of each and, if wanted, their labels end to end.
    fn sample(
        &self,
        eppf: &dyn Eppf,
        psi: f64,
        size: usize,
        with_labels: bool,
        rng: &mut Rng,
    ) -> (Vec<f64>, Vec<u32>);
}

/// Sorts (tag, distance, log mass) and joins the entries whose distances differ by rounding alone.
fn join_equal<T: Ord + Copy>(entries: &mut Vec<(T, f64, f64)>) {
    entries.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    entries.dedup_by(|next, kept| {
        let same = next.0 == kept.0 && next.1 - kept.1 < 1e-11 * kept.1.abs().max(1.0);
        if same {
            kept.2 = crate::numeric::special::log_add_exp(kept.2, next.2);
        }
        same
    });
}

/// Turns log weights into running sums.
fn cumulate(log_weights: &mut [f64]) {
    let (high, mut sum) = (
        log_weights
            .iter()
            .copied()
            .fold(f64::NEG_INFINITY, f64::max),
        0.0,
    );
    for weight in log_weights {
        sum += crate::numeric::lanes::exp(*weight - high);
        *weight = sum;
    }
}

fn draw_from(cumulative: &[f64], rng: &mut Rng) -> usize {
    let target = crate::numeric::random::uniform(rng) * cumulative[cumulative.len() - 1];
    cumulative
        .partition_point(|&sum| sum <= target)
        .min(cumulative.len() - 1)
}
