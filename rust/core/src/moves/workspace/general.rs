//! The state itself as a workspace, for any prior and likelihood. It puts no tilt on stayers.

use std::ops::Range;

use super::{Mask, Pinnable, Shape, Workspace};
use crate::likelihood::Regime;
use crate::moves::sweeps::Offer;
use crate::moves::{Energy, Gibbs, Heat, NeighborSplitMerge, Snapshot, State, UnitPath};
use crate::numeric::random::{Rng, below, exponentiate, weighted_index};
use crate::partition::Clustering;
use crate::prior::Seat;
use crate::work::Tally;

pub struct General<'a> {
    state: &'a mut State,
    shape: Shape,
    snapshot: Option<Snapshot>,
    gibbs: Gibbs,
    path: UnitPath,
    split_merge: NeighborSplitMerge,
    offer: Offer,
    weights: Vec<f64>,
    mask: Vec<f32>,
}

impl<'a> General<'a> {
    pub fn new(state: &'a mut State) -> Self {
        let (n_units, n_times) = (state.n_units(), state.n_times());
        let is_chained = n_times > 1 && state.prior.lineages().is_some_and(|own| own.is_chained());
        let (path, split_merge, offer, weights, mask) = Default::default();
        Self {
            state,
            shape: Shape {
                n_units,
                n_times,
                is_chained,
            },
            snapshot: None,
            gibbs: Gibbs::new(Regime::Collapsed),
            path,
            split_merge,
            offer,
            weights,
            mask,
        }
    }
}

impl Workspace for General<'_> {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn tally(&mut self) -> &mut Tally {
        &mut self.state.tally
    }

    fn heat(&mut self, heat: Heat) {
        self.state.temper(heat.power);
        self.state.heat = heat;
    }

    fn energy(&mut self, times: Range<usize>) -> Energy {
        let counts = self.state.partitions.iter().map(Clustering::n_clusters);
        Energy {
            n_clusters: counts.sum::<usize>() as f64,
            log_likelihood: times.map(|time| self.state.log_likelihood_at(time)).sum(),
            n_stayers: 0.0,
        }
    }

    fn sweep(&mut self, mut times: Range<usize>, is_reversed: bool, rng: &mut Rng) {
        let n_units = self.shape.n_units;
        let pick = |turn, _: &mut Rng| {
            if is_reversed {
                n_units - 1 - turn
            } else {
                turn
            }
        };
        if self.shape.is_chained && times.len() == self.shape.n_times {
            return self.path.sweep(self.state, n_units, pick, rng);
        }
        while let Some(time) = if is_reversed {
            times.next_back()
        } else {
            times.next()
        } {
            self.gibbs.sweep(self.state, time, pick, rng);
        }
    }

    /// Updates of kept parameters need not be reversible, so a split or merge renews them.
    fn stir(&mut self, times: Range<usize>, is_reversed: bool, rng: &mut Rng) {
        let time = times.start + below(times.len(), rng);
        if is_reversed {
            self.split_merge.propose(self.state, time, rng);
        }
        self.sweep(times, is_reversed, rng);
        if !is_reversed {
            self.split_merge.propose(self.state, time, rng);
        }
    }

    fn snapshot(&mut self) {
        self.snapshot = Some(self.state.snapshot());
    }

    fn restore(&mut self, _rng: &mut Rng) {
        self.state
            .revert(self.snapshot.as_ref().expect("a snapshot comes first"));
    }

    fn pinnable(&mut self) -> Option<&mut dyn Pinnable> {
        let State {
            prior, likelihoods, ..
        } = self.state;
        let is_collapsed = likelihoods.iter_mut().all(|own| own.marginal().is_some());
        (is_collapsed && prior.closed_form().is_some()).then_some(self)
    }
}

impl Pinnable for General<'_> {
    fn slot(&self, unit: usize, time: usize) -> usize {
        self.state.partitions[time].slot(unit)
    }

    fn size(&self, time: usize, slot: usize) -> u32 {
        self.state.partitions[time].sizes()[slot]
    }

    fn labels(&self) -> Vec<u32> {
        let of_unit = |unit| {
            self.state
                .partitions
                .iter()
                .map(move |own| own.labels()[unit])
        };
        (0..self.shape.n_units).flat_map(of_unit).collect()
    }

    fn adopt(&mut self, labels: &[u32], _stayed: &[bool], _rng: &mut Rng) {
        self.state.set_cells(labels);
    }

    fn log_density(&mut self) -> f64 {
        let State {
            prior,
            likelihoods,
            partitions,
            ..
        } = self.state;
        let prior = prior.closed_form().expect("it is pinnable");
        let marginals = likelihoods.iter_mut().filter_map(|own| own.marginal());
        let of_time = partitions.iter().zip(marginals).enumerate();
        of_time
            .map(|(time, (partition, own))| {
                prior.log_density(time, partition) + own.log_tempered_marginal(partition)
            })
            .sum()
    }

    fn switch(&mut self, unit: usize, mask: Mask, is_pinning: bool, rng: &mut Rng) -> Option<f64> {
        let (state, weights, mut log_chance) = (&mut *self.state, &mut self.weights, 0.0);
        for time in 0..self.shape.n_times {
            let seat = Seat { time, unit };
            self.offer.open(state, time, Regime::Collapsed, rng);
            let mut slot = self.offer.unseat(state, unit, weights, rng);
            state.prior.remove(&state.partitions, seat, slot);
            state
                .prior
                .add_log_weights(&state.partitions, seat, weights);
            let total = exponentiate(weights);
            self.mask.resize(weights.len(), 0.0);
            mask(time, &mut self.mask);
            let mut within = 0.0;
            for (weight, &is_open) in weights.iter_mut().zip(&self.mask) {
                within += *weight * f64::from(is_open);
                *weight *= if is_pinning { f64::from(is_open) } else { 1.0 };
            }
            log_chance += (within / total).ln();
            if log_chance.is_finite() {
                slot = weighted_index(weights, if is_pinning { within } else { total }, rng);
            }
            self.offer.seat(state, unit, slot, rng);
            state.prior.add(&state.partitions, seat, slot, rng);
            state.spend_on_seats(time, 1);
        }
        log_chance.is_finite().then_some(log_chance)
    }
}
