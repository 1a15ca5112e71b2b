//! The exact posterior under the informed prior, of the partitions and of who stays.

use std::collections::BTreeMap;

use partita_core::moves::State;
use partita_core::numeric::random::{Rng, uniform};
use partita_core::partition::Clustering;
use partita_core::record::Record;

use super::observed::Observed;
use crate::priors::{Informed, Reference};
use crate::support::{IMPOSSIBLE, blocks, canonical};

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Point {
    /// Canonical, by time.
    pub labels: Vec<Vec<u32>>,
    /// By time and unit.
    pub stayed: Vec<bool>,
}

impl Point {
    pub fn of(state: &State) -> Self {
        let mut saved = Record::default();
        state.prior.save(&mut saved);
        Self {
            labels: state
                .partitions
                .iter()
                .map(|c| canonical(c.labels()))
                .collect(),
            stayed: saved
                .read_flags("stayed", state.n_times() * state.n_units())
                .to_vec(),
        }
    }
}

pub struct Posterior {
    pub name: &'static str,
    prior: Informed,
    times: Vec<Box<dyn Observed>>,
    /// Every possible point in order, with its probability and the running sum of those.
    pub points: Vec<Point>,
    pub probabilities: Vec<f64>,
    sums: Vec<f64>,
}

fn all_partitions(n_units: usize) -> Vec<Vec<u32>> {
    let extend = |labels: Vec<u32>| {
        (0..=blocks(&labels).len() as u32).map(move |label| [&labels[..], &[label]].concat())
    };
    (0..n_units).fold(vec![Vec::new()], |all, _| {
        all.into_iter().flat_map(extend).collect()
    })
}

pub fn running_sums(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let add = |sum: &mut f64, value| {
        *sum += value;
        Some(*sum)
    };
    values.into_iter().scan(0.0, add).collect()
}

pub fn draw_index(sums: &[f64], rng: &mut Rng) -> usize {
    let target = uniform(rng) * sums[sums.len() - 1];
    sums.partition_point(|&sum| sum < target)
}

impl Posterior {
    /// By enumeration, which is quick for up to about ten cells of units × times.
    pub fn new(name: &'static str, prior: Informed, times: Vec<Box<dyn Observed>>) -> Self {
        let (n_units, mut saved) = (prior.center.len(), Record::default());
        saved.push("stay", &prior.fixed_stay(times.len()));
        let mut log_weights = BTreeMap::from([(Point::default(), 0.0)]);
        for (time, observed) in times.iter().enumerate() {
            let earlier = std::mem::take(&mut log_weights);
            for labels in all_partitions(n_units) {
                let evidence: f64 = blocks(&labels)
                    .iter()
                    .map(|block| observed.log_evidence(block))
                    .sum();
                for (past, log_weight) in &earlier {
                    let labels = [&past.labels[..], std::slice::from_ref(&labels)].concat();
                    for bits in 0..1 << n_units {
                        let stayed: Vec<bool> =
                            (0..n_units).map(|unit| bits >> unit & 1 == 1).collect();
                        let step = prior.log_step(&labels, time, &stayed, &saved);
                        if step > IMPOSSIBLE {
                            let (labels, stayed) =
                                (labels.clone(), [&past.stayed[..], &stayed].concat());
                            log_weights
                                .insert(Point { labels, stayed }, log_weight + step + evidence);
                        }
                    }
                }
            }
        }
        let total: f64 = log_weights.values().map(|log| log.exp()).sum();
        let probabilities: Vec<f64> = log_weights.values().map(|log| log.exp() / total).collect();
        Self {
            name,
            prior,
            times,
            points: log_weights.into_keys().collect(),
            sums: running_sums(probabilities.iter().copied()),
            probabilities,
        }
    }

    /// A sampler's state, for `draw` to fill.
    pub fn state(&self) -> State {
        let likelihoods = self.times.iter().map(|observed| observed.build()).collect();
        let prior = self.prior.build(self.prior.center.len(), self.times.len());
        State::new(prior, likelihoods, self.points[0].labels.clone())
    }

    /// Puts an exact draw into `state`, and returns its place among the points.
    pub fn draw(&self, state: &mut State, rng: &mut Rng) -> usize {
        let index = draw_index(&self.sums, rng);
        let Point { labels, stayed } = &self.points[index];
        let mut saved = Record::default();
        saved.push("stay", &self.prior.fixed_stay(self.times.len()));
        saved.push_flags("stayed", stayed);
        for (observed, labels) in self.times.iter().zip(labels) {
            saved.children.push(observed.draw_saved(labels, rng));
        }
        state.partitions = labels.iter().cloned().map(Clustering::new).collect();
        state.restore(&saved);
        index
    }
}
