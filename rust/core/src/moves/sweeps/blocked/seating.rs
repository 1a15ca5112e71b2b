//! Seating all units at once, given the atoms.
//!
//! A unit leaves its atom with a chance of at most B, the sum over the others of any upper bounds
//! on their weights relative to its own. So its uniform draw is compared with a cheap B first, and
//! only if it is lower are the weights worked out. The same draw then picks the atom.

use rand::RngExt;
use rayon::prelude::*;

use super::atoms::Atoms;
use crate::likelihood::{BLOCK, Blocks, Column, Scratch, Units};
use crate::memory;
use crate::moves::State;
use crate::numeric::CHUNK;
use crate::numeric::lanes::{Lanes, WIDTH, exp_above, padded, vectorized};
use crate::numeric::random::{Rng, exponentiate, index_at, stream, uniform};

/// The place of a unit that takes no part.
const FROZEN: u32 = u32::MAX;

struct Seating<'a> {
    factors: &'a [&'a mut dyn Blocks],
    has_bounds: bool,
    slots: &'a [usize],
    log_masses: Vec<f64>,
    /// By slot. The units of an atom that has died are reckoned from the first.
    places: Vec<u32>,
    labels: &'a [u32],
}

#[derive(Default)]
struct Workspace {
    scratch: Scratch,
    logs: Vec<Column>,
    homes: Vec<u32>,
    weights: Vec<f64>,
    /// The units that may leave, and their draws.
    unsure: Vec<u32>,
    draws: Vec<f64>,
}

/// The units that move, with their new slots, and how many were unsure.
type Outcome = (Vec<(u32, u32)>, usize);

impl Seating<'_> {
    fn start_logs(&self, n_chunks: usize, logs: &mut Vec<Column>) {
        memory::resize(logs, n_chunks * self.slots.len(), [0.0; CHUNK]);
        vectorized(
            #[inline(always)]
            || {
                for (column, &log_mass) in logs.iter_mut().zip(self.log_masses.iter().cycle()) {
                    column.fill(log_mass);
                }
            },
        );
    }

    /// The slot that `draw` picks from exact `logs`. High draws pick the unit's present place.
    #[inline(always)]
    fn pick(&self, unit: u32, draw: f64, logs: &[Column], row: usize, weights: &mut [f64]) -> u32 {
        let home = self.places[self.labels[unit as usize] as usize] as usize;
        weights[logs.len()..].fill(f64::NEG_INFINITY);
        for (weight, column) in weights.iter_mut().zip(logs) {
            *weight = column[row % CHUNK];
        }
        let total = exponentiate(weights);
        let others = total - std::mem::take(&mut weights[home]);
        let place = match draw * total < others {
            true => index_at(&weights[..logs.len()], draw * total).unwrap_or(home),
            false => home,
        };
        self.slots[place] as u32
    }

    /// Seats the units from `first` on whose places are in `homes`.
    fn seat(&self, first: usize, work: &mut Workspace, rng: &mut Rng, outcome: &mut Outcome) {
        let (k, (moved, n_unsure)) = (self.slots.len(), outcome);
        let mut settle = |unit: u32, slot: u32| {
            if slot != self.labels[unit as usize] {
                moved.push((unit, slot));
            }
        };
        self.start_logs(work.homes.len().div_ceil(CHUNK), &mut work.logs);
        for factor in self.factors {
            factor.add_bounds(
                self.slots,
                first,
                &work.homes,
                &mut work.logs,
                &mut work.scratch,
            );
        }
        work.unsure.clear();
        work.draws.clear();
        vectorized(
            #[inline(always)]
            || {
                let chunks = work.homes.chunks(CHUNK).zip(work.logs.chunks_exact(k));
                for (chunk, (homes, logs)) in chunks.enumerate() {
                    let bounds = chances_of_leaving(homes, logs);
                    for (row, (&home, bound)) in homes.iter().zip(bounds).enumerate() {
                        let (unit, draw) = ((first + chunk * CHUNK + row) as u32, uniform(rng));
                        if home == FROZEN {
                            continue;
                        } else if draw >= bound {
                            settle(unit, self.slots[home as usize] as u32);
                        } else if self.has_bounds {
                            work.unsure.push(unit);
                            work.draws.push(draw);
                        } else {
                            *n_unsure += 1;
                            settle(unit, self.pick(unit, draw, logs, row, &mut work.weights));
                        }
                    }
                }
            },
        );
        *n_unsure += work.unsure.len();
        for (units, draws) in work.unsure.chunks(CHUNK).zip(work.draws.chunks(CHUNK)) {
            self.start_logs(1, &mut work.logs);
            for factor in self.factors {
                factor.add_logs(
                    self.slots,
                    Units::Listed(units),
                    &mut work.logs,
                    &mut work.scratch,
                );
            }
            for (row, (&unit, &draw)) in units.iter().zip(draws).enumerate() {
                settle(
                    unit,
                    self.pick(unit, draw, &work.logs, row, &mut work.weights),
                );
            }
        }
    }

    fn seat_block(&self, block: usize, work: &mut Workspace, rng: &mut Rng) -> Outcome {
        crate::interrupt::check();
        let (mut outcome, end) = (
            Outcome::default(),
            self.labels.len().min((block + 1) * BLOCK),
        );
        work.weights.resize(padded(self.slots.len()), 0.0);
        // Bounds gain from many units at a time, and exact values from staying in the cache.
        let step = if self.has_bounds { BLOCK } else { CHUNK };
        for first in (block * BLOCK..end).step_by(step) {
            let labels = &self.labels[first..end.min(first + step)];
            work.homes.clear();
            work.homes
                .extend(labels.iter().map(|&slot| self.places[slot as usize]));
            self.seat(first, work, rng, &mut outcome);
        }
        outcome
    }
}

/// B for each unit of a chunk.
#[inline(always)]
fn chances_of_leaving(homes: &[u32], logs: &[Column]) -> Column {
    let mut bounds = [0.0; CHUNK];
    for (row, (own, &home)) in bounds.iter_mut().zip(homes).enumerate() {
        *own = logs[(home as usize).min(logs.len() - 1)][row];
    }
    let blocks = bounds.as_chunks_mut::<WIDTH>().0.iter_mut();
    for (block, own) in blocks.enumerate().take(homes.len().div_ceil(WIDTH)) {
        let mut total = Lanes::splat(-1.0);
        for column in logs {
            total = total + (Lanes(column.as_chunks().0[block]) - Lanes(*own)).map(exp_above);
        }
        *own = total.0;
    }
    bounds
}

/// Returns how many units moved. The likelihood and the prior are not told.
pub fn seat_all(state: &mut State, time: usize, atoms: &Atoms, rng: &mut Rng) -> usize {
    if atoms.slots.is_empty() {
        return 0;
    }
    let partitions = std::mem::take(&mut state.partitions);
    let labels = partitions[time].labels();
    let place = |&is_frozen: &bool| if is_frozen { FROZEN } else { 0 };
    let mut places: Vec<u32> = atoms.is_frozen.iter().map(place).collect();
    places.resize(partitions[time].n_slots(), 0);
    for (place, &slot) in atoms.slots.iter().enumerate() {
        places[slot] = place as u32;
    }
    let mut factors = state.atom_factors(time);
    let bounded = factors
        .iter_mut()
        .map(|own| own.prepare_bounds(&atoms.slots));
    let has_bounds = bounded.fold(false, |any, own| any | own);
    let seating = Seating {
        factors: &factors,
        has_bounds,
        slots: &atoms.slots,
        log_masses: atoms.masses.iter().map(|mass| mass.ln()).collect(),
        places,
        labels,
    };
    let key: u64 = rng.random();
    let outcomes: Vec<Outcome> = (0..labels.len().div_ceil(BLOCK))
        .into_par_iter()
        .with_min_len(2)
        .map_init(Workspace::default, |work, block| {
            seating.seat_block(block, work, &mut stream(key, block as u64))
        })
        .collect();
    state.partitions = partitions;

    let (costs, n_units, k) = (
        state.costs[time],
        state.n_units() as f64,
        atoms.slots.len() as f64,
    );
    let n_unsure = outcomes.iter().map(|own| own.1).sum::<usize>() as f64;
    let n_columns = if has_bounds {
        2.5 * n_units + (k + 1.0) * n_unsure
    } else {
        k * n_units
    };
    let evaluating = n_columns * (costs.column - 1.5).max(0.3);
    let per_atom = if has_bounds { 3.0 } else { 0.8 };
    let seating = n_units * per_atom * k + n_unsure * (50.0 + 3.0 * k);
    state.tally.spend(500.0 + evaluating + seating);
    for &(unit, slot) in outcomes.iter().flat_map(|own| &own.0) {
        state.partitions[time].remove(unit as usize);
        state.partitions[time].add(unit as usize, slot as usize);
    }
    outcomes.iter().map(|own| own.0.len()).sum()
}
