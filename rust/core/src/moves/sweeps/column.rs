//! Neal's algorithm 2, with the likelihoods of many units worked out at once.

use rayon::prelude::*;

use crate::likelihood::{BLOCK, Column, Columns, Regime, Scratch, add_chunks};
use crate::memory;
use crate::moves::{Gibbs, Move, State};
use crate::numeric::lanes::{Lanes, WIDTH, larger, padded, vectorized};
use crate::numeric::random::{Rng, index_at, uniform, weighted_index};
use crate::numeric::{CHUNK, Row};
use crate::partition::Clustering;
use crate::prior::{PlainWeights, Prior, Seat};

/// Below this, weights that underflowed could have mattered.
const SMALLEST_TOTAL: f64 = 1e-100;
/// Where a unit costs more than this in a cluster, whole blocks are worked out precomputed.
const CHEAPEST_AHEAD: f64 = 5.0;

/// The log likelihoods of a block of units, from matrix products on any spare threads.
#[derive(Clone, Default)]
struct Precomputed {
    /// By chunk and place.
    logs: Vec<Column>,
    slots: Vec<usize>,
    /// By slot, while it keeps those parameters.
    places: Vec<Option<usize>>,
}

impl Precomputed {
    fn fill(&mut self, state: &mut State, time: usize, first: usize) {
        self.places.clear();
        if state.costs[time].column < CHEAPEST_AHEAD {
            return;
        }
        let (count, n_slots) = (
            BLOCK.min(state.n_units() - first),
            state.partitions[time].n_slots(),
        );
        self.slots.clear();
        self.slots.extend(state.partitions[time].occupied());
        let (Some(factors), slots) = (state.blocks(time), &self.slots) else {
            return;
        };
        self.logs.clear();
        memory::resize(
            &mut self.logs,
            count.div_ceil(CHUNK) * slots.len(),
            [0.0; CHUNK],
        );
        let chunks = self.logs.par_chunks_mut(slots.len()).enumerate();
        chunks
            .with_min_len(4)
            .for_each_init(Scratch::default, |scratch, (chunk, out)| {
                let (first, count) = (first + chunk * CHUNK, CHUNK.min(count - chunk * CHUNK));
                for factor in &factors {
                    add_chunks(&**factor, slots, first, count, out, scratch);
                }
            });
        self.places.resize(n_slots, None);
        for (place, &slot) in slots.iter().enumerate() {
            self.places[slot] = Some(place);
        }
    }

    fn of(&self, slot: usize, first: usize) -> Option<&Column> {
        let place = (*self.places.get(slot)?)?;
        Some(&self.logs[first % BLOCK / CHUNK * self.slots.len() + place])
    }
}

/// Draws each cluster's parameters, then seats each unit with probability ∝ prior weight ×
/// likelihood, or × the prior predictive for a new cluster, whose parameters are then drawn.
///
/// With the parameters fixed, logs and exponentials can be taken down a column of units in vector
/// code, and all that remains per unit is a product and a sum. Where the prior or the likelihood
/// cannot work this way, [`Gibbs`] runs the same algorithm.
#[derive(Clone)]
pub struct ColumnSweep {
    /// By slot, and then a new cluster's: the log likelihood of a chunk of units.
    logs: Vec<[f64; CHUNK]>,
    /// Their exponentials, after taking off each unit's `highest`.
    columns: Vec<[f64; CHUNK]>,
    highest: [f64; CHUNK],
    weights: Vec<f64>,
    precomputed: Precomputed,
    fallback: Gibbs,
}

fn columns(state: &mut State, time: usize) -> &mut dyn Columns {
    state.likelihoods[time]
        .columns()
        .expect("the sweep checked that it has columns")
}

fn plain(prior: &mut Box<dyn Prior>) -> &mut dyn PlainWeights {
    prior
        .plain_weights()
        .expect("the sweep checked that the weights are plain")
}

impl Default for ColumnSweep {
    fn default() -> Self {
        let (logs, columns, weights) = Default::default();
        Self {
            logs,
            columns,
            highest: [0.0; CHUNK],
            weights,
            precomputed: Precomputed::default(),
            fallback: Gibbs::new(Regime::KeptWhereOccupied),
        }
    }
}

impl ColumnSweep {
    /// The number of slots up to the last that is occupied.
    fn n_used(&self) -> usize {
        self.logs.len() - 1
    }

    /// An empty slot stands for a new cluster if it is the one after those used.
    fn evaluate(
        &mut self,
        state: &mut State,
        time: usize,
        slot: usize,
        units: &std::ops::Range<usize>,
    ) {
        let is_new = slot == self.n_used();
        let logs = &mut self.logs[slot][..padded(units.len())];
        if !is_new && state.partitions[time].sizes()[slot] == 0 {
            logs.fill(f64::NEG_INFINITY);
        } else if let Some(known) = self.precomputed.of(slot, units.start).filter(|_| !is_new) {
            logs.copy_from_slice(&known[..logs.len()]);
        } else {
            logs.fill(0.0);
            columns(state, time).add_log_column((!is_new).then_some(slot), units.start, logs);
        }
    }

    fn exponentiate(&mut self, slots: std::ops::Range<usize>, len: usize) {
        // The floor keeps products clear of slow subnormal numbers.
        let bounded = |gap: f64| {
            if gap < -500.0 {
                f64::NEG_INFINITY
            } else if gap > 300.0 {
                300.0
            } else {
                gap
            }
        };
        vectorized(
            #[inline(always)]
            || {
                for slot in slots {
                    let (logs, highest) =
                        (self.logs[slot].as_chunks().0, self.highest.as_chunks().0);
                    for (block, out) in self.columns[slot].as_chunks_mut().0[..len.div_ceil(WIDTH)]
                        .iter_mut()
                        .enumerate()
                    {
                        *out = (Lanes(logs[block]) - Lanes(highest[block]))
                            .map(bounded)
                            .exp()
                            .0;
                    }
                }
            },
        );
    }

    fn tabulate(&mut self, state: &mut State, time: usize, units: &std::ops::Range<usize>) {
        let n_used = state.partitions[time]
            .occupied()
            .last()
            .map_or(0, |last| last + 1);
        state.reserve(time, n_used + 1);
        self.logs.resize(n_used + 1, [0.0; CHUNK]);
        self.columns.resize(n_used + 1, [0.0; CHUNK]);
        (0..=n_used).for_each(|slot| self.evaluate(state, time, slot, units));
        vectorized(
            #[inline(always)]
            || {
                for (block, out) in self.highest.as_chunks_mut().0[..units.len().div_ceil(WIDTH)]
                    .iter_mut()
                    .enumerate()
                {
                    let mut highest = Lanes::splat(f64::MIN);
                    for logs in &self.logs {
                        highest = highest.zip(Lanes(logs.as_chunks().0[block]), larger);
                    }
                    *out = highest.0;
                }
            },
        );
        self.exponentiate(0..n_used + 1, units.len());
    }

    /// Draws the unit's slot from the logs, for when its best cluster is closed to it.
    #[cold]
    fn draw_with_care(
        &mut self,
        prior: &mut dyn PlainWeights,
        partitions: &[Clustering],
        seat: Seat,
        row: usize,
        rng: &mut Rng,
    ) -> usize {
        let mut columns = vec![[0.0; CHUNK]; self.weights.len()];
        let log_weight = |slot: usize| {
            columns[slot][row] = 1.0;
            let only = Row {
                columns: &columns,
                row,
            };
            let weight = prior.weigh(partitions, seat, only, &mut self.weights);
            columns[slot][row] = 0.0;
            weight.ln() + self.logs[slot][row]
        };
        let mut weights: Vec<f64> = (0..self.logs.len()).map(log_weight).collect();
        let highest = weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        weights
            .iter_mut()
            .for_each(|weight| *weight = (*weight - highest).exp());
        weighted_index(&weights, weights.iter().sum(), rng)
    }

    /// Seats the unit in a new cluster, and returns its slot.
    fn found(
        &mut self,
        state: &mut State,
        seat: Seat,
        units: &std::ops::Range<usize>,
        rng: &mut Rng,
    ) -> usize {
        let (time, new) = (seat.time, self.n_used());
        let slot = state.partitions[time]
            .sizes()
            .iter()
            .position(|&size| size == 0)
            .unwrap_or(new);
        if slot == new {
            state.reserve(time, new + 2);
            self.logs.push(self.logs[new]);
            self.columns.push(self.columns[new]);
        }
        state.partitions[time].add(seat.unit, slot);
        columns(state, time).draw_given_unit(seat.unit, slot, rng);
        if let Some(place) = self.precomputed.places.get_mut(slot) {
            *place = None;
        }
        self.evaluate(state, time, slot, units);
        self.exponentiate(slot..slot + 1, units.len());
        slot
    }

    fn sweep(
        &mut self,
        state: &mut State,
        time: usize,
        units: &std::ops::Range<usize>,
        rng: &mut Rng,
    ) {
        self.tabulate(state, time, units);
        let mut prior = plain(&mut state.prior);
        for (row, unit) in units.clone().enumerate() {
            let (seat, home) = (Seat { time, unit }, state.partitions[time].slot(unit));
            let is_alone = state.partitions[time].sizes()[home] == 1;
            if is_alone {
                (self.columns[home][row], self.logs[home][row]) = (0.0, f64::NEG_INFINITY);
            }
            let columns = &self.columns;
            self.weights.resize(columns.len(), 0.0);
            let total = prior.weigh(
                &state.partitions,
                seat,
                Row { columns, row },
                &mut self.weights,
            );
            let mut slot = if total > SMALLEST_TOTAL && total.is_finite() {
                // Most units stay, so their own slot comes first.
                let target = uniform(rng) * total - self.weights[home];
                if target < 0.0 {
                    continue;
                }
                self.weights[home] = 0.0;
                index_at(&self.weights, target).unwrap_or(home)
            } else {
                self.draw_with_care(prior, &state.partitions, seat, row, rng)
            };
            if slot == home {
                continue;
            }
            state.partitions[time].remove(unit);
            state.prior.remove(&state.partitions, seat, home);
            if is_alone {
                self.logs[home].fill(f64::NEG_INFINITY);
                self.columns[home].fill(0.0);
            }
            if slot == self.n_used() {
                slot = self.found(state, seat, units, rng);
            } else {
                state.partitions[time].add(unit, slot);
            }
            state.prior.add(&state.partitions, seat, slot, rng);
            state.tally.accepted += u64::from(slot != home);
            prior = plain(&mut state.prior);
        }
    }
}

impl Move for ColumnSweep {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        let has_columns = state
            .likelihoods
            .iter_mut()
            .all(|likelihood| likelihood.columns().is_some());
        if !has_columns || state.prior.plain_weights().is_none() {
            return self.fallback.apply(state, rng);
        }
        let n_units = state.n_units();
        for time in 0..state.n_times() {
            columns(state, time).draw_clusters(rng);
            let (costs, n_used) = (
                state.costs[time],
                state.partitions[time].n_clusters() as f64 + 1.0,
            );
            state.tally.spend(
                n_units as f64 * (8.0 + costs.member + n_used * costs.column)
                    + n_used * costs.cluster,
            );
            state.tally.count(n_units, 0);
            for first in (0..n_units).step_by(CHUNK) {
                if first % BLOCK == 0 {
                    crate::interrupt::check();
                    self.precomputed.fill(state, time, first);
                }
                self.sweep(state, time, &(first..n_units.min(first + CHUNK)), rng);
            }
        }
        state.rebuild();
    }
}
