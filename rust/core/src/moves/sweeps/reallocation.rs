//! A sweep among the clusters that there are, under any prior.

use rayon::prelude::*;

use crate::likelihood::{BLOCK, Column, Regime, Scratch, add_chunks};
use crate::memory;
use crate::moves::{Gibbs, Move, State};
use crate::numeric::CHUNK;
use crate::numeric::random::{Rng, log_weighted_index};
use crate::prior::Seat;

/// Draws the clusters' parameters and works out the likelihoods of many units at once. Then each
/// unit that is not alone is seated in turn, with probability ∝ prior weight × likelihood.
///
/// No cluster opens or closes, so other moves must do that. While the likelihood has a power,
/// [`Gibbs`] runs.
#[derive(Clone)]
pub struct Reallocation {
    /// By chunk and slot.
    logs: Vec<Column>,
    weights: Vec<f64>,
    fallback: Gibbs,
}

impl Default for Reallocation {
    fn default() -> Self {
        Self {
            logs: Vec::new(),
            weights: Vec::new(),
            fallback: Gibbs::new(Regime::Collapsed),
        }
    }
}

impl Reallocation {
    fn evaluate(&mut self, state: &mut State, time: usize, first: usize, count: usize) {
        let slots: Vec<usize> = (0..state.partitions[time].n_clusters()).collect();
        let factors = state.blocks(time).expect("the sweep checked");
        self.logs.clear();
        memory::resize(
            &mut self.logs,
            count.div_ceil(CHUNK) * slots.len(),
            [0.0; CHUNK],
        );
        let chunks = self.logs.par_chunks_mut(slots.len()).enumerate();
        (chunks.with_min_len(4)).for_each_init(Scratch::default, |scratch, (chunk, out)| {
            let (first, count) = (first + chunk * CHUNK, CHUNK.min(count - chunk * CHUNK));
            for factor in &factors {
                add_chunks(&**factor, &slots, first, count, out, scratch);
            }
        });
    }

    /// Says whether the unit moved. It is at `place` among those last evaluated.
    fn reseat(&mut self, state: &mut State, seat: Seat, place: usize, rng: &mut Rng) -> bool {
        let (
            Seat { time, unit },
            State {
                partitions, prior, ..
            },
        ) = (seat, state);
        let (n_clusters, home) = (partitions[time].n_clusters(), partitions[time].remove(unit));
        // A unit that is alone has one seat, but the prior may have more to redraw for it.
        let is_alone = partitions[time].sizes()[home] == 0;
        self.weights.clear();
        (self.weights).resize(partitions[time].n_slots(), f64::NEG_INFINITY);
        let logs = &self.logs[place / CHUNK * n_clusters..][..n_clusters];
        for (slot, column) in logs
            .iter()
            .enumerate()
            .filter(|own| !is_alone || own.0 == home)
        {
            self.weights[slot] = column[place % CHUNK];
        }
        prior.remove(partitions, seat, home);
        prior.shortlist(partitions, seat, home, &mut self.weights, rng);
        prior.add_log_weights(partitions, seat, &mut self.weights);
        let slot = log_weighted_index(&mut self.weights, rng);
        partitions[time].add(unit, slot);
        prior.add(partitions, seat, slot, rng);
        slot != home
    }
}

impl Move for Reallocation {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        if !state.has_blocks() {
            return self.fallback.apply(state, rng);
        }
        state.canonicalize();
        for time in 0..state.n_times() {
            let (n_units, mut n_moved) = (state.n_units(), 0);
            state.draw_occupied(time, rng);
            for first in (0..n_units).step_by(BLOCK) {
                crate::interrupt::check();
                let count = BLOCK.min(n_units - first);
                self.evaluate(state, time, first, count);
                for (place, unit) in (first..first + count).enumerate() {
                    n_moved += usize::from(self.reseat(state, Seat { time, unit }, place, rng));
                }
            }
            state.follow_seats(time, rng);
            let weighing = state
                .prior
                .costs(n_units)
                .of_a_seat(state.partitions[time].n_slots());
            let evaluating = state.costs[time].column * state.partitions[time].n_clusters() as f64;
            state
                .tally
                .spend(n_units as f64 * (40.0 + weighing + evaluating));
            state.tally.count(n_units, n_moved);
        }
        state.rebuild();
    }
}
