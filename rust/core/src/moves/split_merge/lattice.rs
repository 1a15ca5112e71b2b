//! Random walks on the lattice of partitions: algorithms 1 and 2 of Paganin's thesis.

use std::f64::consts::LN_2;
use std::sync::Arc;

use rand::RngExt;

use super::regroup::{attempt, merge, select};
use crate::moves::{Move, State};
use crate::numeric::random::{Rng, below, uniform};
use crate::partition::{Regrouping, UNLABELLED};

/// Algorithm 1: merge two clusters chosen uniformly, or split one of size ≥ 2 uniformly.
///
/// With K clusters, S of which can split, a merge has probability p × 2 / (K (K − 1)) and a split
/// of m units (1 − p) / (S (2ᵐ⁻¹ − 1)), where p is ½ but 0 at K = 1 and 1 at K = N.
#[derive(Clone, Default)]
pub struct LatticeSplitMerge {
    change: Regrouping,
}

fn merge_chance(n_clusters: usize, n_units: usize) -> f64 {
    match n_clusters {
        1 => 0.0,
        k if k == n_units => 1.0,
        _ => 0.5,
    }
}

/// ln q(merge) − ln q(split), between a coarse partition of `k` clusters and a fine one.
fn log_merge_over_split(k: usize, splittable: usize, merged_size: usize, n_units: usize) -> f64 {
    let merge = merge_chance(k + 1, n_units) * 2.0 / (k * (k + 1)) as f64;
    let choose_cluster = (1.0 - merge_chance(k, n_units)) / splittable as f64;
    let halvings = (merged_size - 1) as f64;
    (merge / choose_cluster).ln() + halvings * LN_2 + (-(-halvings).exp2()).ln_1p()
}

impl Move for LatticeSplitMerge {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        let (n_units, change) = (state.n_units(), &mut self.change);
        for time in (0..state.n_times()).filter(|_| n_units > 1) {
            let partition = &state.partitions[time];
            let k = partition.n_clusters();
            let splittable = || {
                partition
                    .occupied()
                    .filter(|&slot| partition.sizes()[slot] > 1)
            };
            let n_splittable = splittable().count();
            let log_ratio = if uniform(rng) < merge_chance(k, n_units) {
                let first = below(k, rng);
                let pair = [first, (first + 1 + below(k - 1, rng)) % k];
                let [Some(first), second] = pair.map(|n| partition.occupied().nth(n)) else {
                    continue;
                };
                select(state, time, first, second, change);
                merge(change);
                let lost = change.old.iter().filter(|block| block.len() > 1).count();
                -log_merge_over_split(k - 1, n_splittable + 1 - lost, change.new[0].len(), n_units)
            } else {
                let Some(slot) = splittable().nth(below(n_splittable, rng)) else {
                    continue;
                };
                select(state, time, slot, None, change);
                while change.new.iter().any(Vec::is_empty) {
                    change.new.iter_mut().for_each(Vec::clear);
                    for &unit in &change.old[0] {
                        change.new[usize::from(rng.random::<bool>())].push(unit);
                    }
                }
                log_merge_over_split(k, n_splittable, change.old[0].len(), n_units)
            };
            attempt(state, time, change, log_ratio, |_, _| 0.0, rng);
        }
    }
}

/// Algorithm 2: a unit chosen uniformly goes to another cluster, or to a new one, chosen
/// uniformly. The proposal is symmetric, so the posterior ratio decides.
///
/// Going to a new cluster or leaving one's own is a birth or a death. Given `groups`, the unit
/// takes along the members of its group in its cluster, and may not join others of that group.
#[derive(Clone)]
pub struct Transfer {
    groups: Option<Arc<[u32]>>,
    change: Regrouping,
}

impl Transfer {
    pub fn new(groups: Option<Arc<[u32]>>) -> Self {
        Self {
            groups,
            change: Regrouping {
                gradual: true,
                ..Regrouping::default()
            },
        }
    }
}

impl Move for Transfer {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        let (n_units, Self { groups, change }) = (state.n_units(), self);
        for time in 0..state.n_times() {
            let unit = below(n_units, rng);
            let goes = |&other: &u32| match &*groups {
                Some(groups) if groups[unit] != UNLABELLED => {
                    groups[other as usize] == groups[unit]
                }
                _ => other as usize == unit,
            };
            let partition = &state.partitions[time];
            let source = partition.slot(unit);
            partition.list_members(source, &mut change.old[0]);
            let n_targets = partition.n_clusters() - usize::from(change.old[0].iter().all(goes));
            if n_targets == 0 {
                continue;
            }
            let target = partition
                .occupied()
                .filter(|&slot| slot != source)
                .nth(below(n_targets, rng));
            select(state, time, source, target, change);
            if change.old[1].iter().any(goes) {
                continue;
            }
            change.new[1].clone_from(&change.old[1]);
            for member in &change.old[0] {
                change.new[usize::from(goes(member))].push(*member);
            }
            attempt(state, time, change, 0.0, |_, _| 0.0, rng);
        }
    }
}
