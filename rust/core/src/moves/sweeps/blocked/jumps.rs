//! Births and deaths of atoms, with the labels summed out.
//!
//! Among many units a spare cluster of s members takes about s sweeps to fade, so the number of
//! clusters mixes slowly. Here the target is the atoms' Poisson process times Π Σ mass × likelihood,
//! over the units that are not frozen, and an atom of any mass comes or goes in one step.
//!
//! A birth draws parameters from the prior and a mass that is log-uniform over a range of length R.
//! It is accepted with probability min(1, likelihood ratio × concentration × R × g / the number of
//! atoms then in that range), and a death by the inverse. Where a heavier *parent* gives up the
//! mass, g is its mass before over its mass after; otherwise g = e^(−mass).

use std::ops::Range;

use rayon::prelude::*;

use super::atoms::{Atoms, THRESHOLD};
use crate::likelihood::{BLOCK, Blocks, Column, Scratch, Units, lanes};
use crate::memory;
use crate::moves::State;
use crate::moves::split_merge::regroup::log_chance_of_a_look;
use crate::numeric::CHUNK;
use crate::numeric::lanes::{Lanes, WIDTH, larger, ln, vectorized};
use crate::numeric::random::{Rng, below, log_uniform, uniform};

/// The births and deaths proposed at a time.
const N_STEPS: usize = 20;
/// A step that changes a unit's density by more than this factor is refused either way, since
/// taking an atom off the sum would lose too many digits.
const MOST_CHANGE: f64 = 1e4;
/// A first look at a proposal takes one chunk in so many.
const GLANCE: usize = 8;
/// The log density of a unit that takes no part, against which every change is nothing.
const ABSENT: f64 = 1e300;

/// A change of `mass`, up or down, in the atom at `slots[0]`; a second slot has the opposite.
struct Step<'a> {
    slots: &'a [usize],
    mass: f64,
}

#[derive(Clone, Default)]
pub struct Jumps {
    /// By chunk: ln Σ mass × likelihood, and the factor by which the last step would change it.
    densities: Vec<Column>,
    changes: Vec<Column>,
}

fn evaluate(
    factors: &[&mut dyn Blocks],
    slots: &[usize],
    units: Units,
    (logs, scratch): &mut (Vec<Column>, Scratch),
) {
    logs.clear();
    memory::resize(logs, slots.len(), [0.0; CHUNK]);
    for factor in factors {
        factor.add_logs(slots, units, logs, scratch);
    }
}

fn chunk_of(chunk: usize, n_units: usize) -> Units<'static> {
    Units::Run(chunk * CHUNK, CHUNK.min(n_units - chunk * CHUNK))
}

/// The masses of the atoms that are born and die. Lighter ones come and go by themselves, and
/// heavier ones from the prior would never fit.
fn masses_in_play(n_units: usize) -> Range<f64> {
    let (n, root) = (n_units as f64, (n_units as f64).sqrt());
    (root / 30.0).clamp(THRESHOLD, 4.0)..(8.0 * root).min(n / 8.0).max(4.0 * THRESHOLD)
}

impl Jumps {
    fn sum_atoms(&mut self, state: &mut State, time: usize, atoms: &Atoms) {
        let n_units = state.n_units();
        for own in [&mut self.densities, &mut self.changes] {
            memory::resize(own, n_units.div_ceil(CHUNK), [0.0; CHUNK]);
        }
        let factors = state.atom_factors(time);
        let chunks = self.densities.par_iter_mut().enumerate();
        let chunks = chunks.with_min_len(2 * BLOCK / CHUNK);
        chunks.for_each_init(Default::default, |work, (chunk, out)| {
            evaluate(&factors, &atoms.slots, chunk_of(chunk, n_units), work);
            vectorized(
                #[inline(always)]
                || {
                    for (block, out) in out.as_chunks_mut::<WIDTH>().0.iter_mut().enumerate() {
                        let (mut highest, mut total) = (Lanes::splat(f64::MIN), Lanes::default());
                        for logs in &work.0 {
                            highest = highest.zip(lanes(logs, block), larger);
                        }
                        for (logs, &mass) in work.0.iter().zip(&atoms.masses) {
                            total = total + (lanes(logs, block) - highest).exp() * mass;
                        }
                        *out = (highest + total.ln()).0;
                    }
                },
            );
        });
        let densities = self.densities.as_flattened_mut();
        densities[n_units..].fill(ABSENT);
        if atoms.is_frozen.contains(&true) {
            for (density, &slot) in densities.iter_mut().zip(state.partitions[time].labels()) {
                if atoms.is_frozen[slot as usize] {
                    *density = ABSENT;
                }
            }
        }
    }

    /// The log likelihood ratio over the chunks that a first look takes, or over the others.
    fn log_ratio(&mut self, state: &mut State, time: usize, step: &Step, is_first: bool) -> f64 {
        let (n_units, column) = (state.n_units(), state.costs[time].column);
        let share = if is_first { 1 } else { GLANCE - 1 } as f64 / GLANCE as f64;
        state
            .tally
            .spend(share * (n_units * step.slots.len()) as f64 * column);
        let factors = state.atom_factors(time);
        let per_block = BLOCK / CHUNK;
        let of_block = |work: &mut _, (block, changes): (usize, &mut [Column])| {
            let chunks = (block * per_block..).zip(changes);
            let mut total = 0.0;
            for (chunk, changes) in chunks.filter(|(chunk, _)| (chunk % GLANCE == 0) == is_first) {
                evaluate(&factors, step.slots, chunk_of(chunk, n_units), work);
                total += log_change(&work.0, step.mass, &self.densities[chunk], changes);
            }
            total
        };
        let blocks = self.changes.par_chunks_mut(per_block).enumerate();
        let blocks = blocks.with_min_len(if is_first { 4 * GLANCE } else { 4 });
        let terms: Vec<f64> = blocks.map_init(Default::default, of_block).collect();
        terms.iter().sum()
    }

    /// Acceptance is delayed, as in [`crate::moves::split_merge::regroup::attempt`].
    fn accepts(
        &mut self,
        state: &mut State,
        time: usize,
        step: &Step,
        log_rest: f64,
        rng: &mut Rng,
    ) -> bool {
        state.tally.proposed += 1;
        let glance = self.log_ratio(state, time, step, true);
        let guess = 0.5 * GLANCE as f64 * glance;
        let forth = log_chance_of_a_look(guess);
        if glance == f64::NEG_INFINITY || log_uniform(rng) > forth {
            return false;
        }
        let log_ratio = glance + self.log_ratio(state, time, step, false) + log_rest;
        let is_accepted = log_ratio + log_chance_of_a_look(-guess) - forth > log_uniform(rng);
        if is_accepted {
            state.tally.accepted += 1;
            state.tally.spend(1.5 * state.n_units() as f64);
            let pairs = self.densities.as_flattened_mut().iter_mut();
            let pairs = pairs.zip(self.changes.as_flattened());
            vectorized(
                #[inline(always)]
                || pairs.for_each(|(own, &change)| *own += ln(change)),
            );
        }
        is_accepted
    }

    pub fn run(
        &mut self,
        state: &mut State,
        time: usize,
        atoms: &mut Atoms,
        concentration: f64,
        rng: &mut Rng,
    ) {
        if atoms.slots.is_empty() {
            return;
        }
        self.sum_atoms(state, time, atoms);
        let n_cells = (state.n_units() * atoms.slots.len()) as f64;
        state.tally.spend(n_cells * state.costs[time].column);
        let range = masses_in_play(state.n_units());
        let length = (range.end / range.start).ln();
        for _ in 0..N_STEPS {
            crate::interrupt::check();
            let places = 0..atoms.slots.len();
            let in_play: Vec<usize> = places
                .filter(|&i| range.contains(&atoms.masses[i]))
                .collect();
            let is_birth = below(2, rng) == 0;
            let (slot, mass, dying) = if is_birth {
                let mass = range.start * (length * uniform(rng)).exp();
                (atoms.spare_slot(state, time, rng), mass, None)
            } else if in_play.is_empty() || atoms.slots.len() == 1 {
                continue;
            } else {
                let place = in_play[below(in_play.len(), rng)];
                (atoms.slots[place], -atoms.masses[place], Some(place))
            };
            let parent = parent_of(slot, state, time, atoms, range.end, rng);
            let log_gain = match parent.map(|place| atoms.masses[place]) {
                Some(before) if before - mass < range.end => continue,
                Some(before) => (before / (before - mass)).ln(),
                None => -mass,
            };
            let n_in_play = (in_play.len() + usize::from(is_birth)) as f64;
            let log_rest = log_gain + mass.signum() * (concentration * length / n_in_play).ln();
            let slots = [slot, parent.map_or(slot, |place| atoms.slots[place])];
            let slots = &slots[..1 + usize::from(parent.is_some())];
            if !self.accepts(state, time, &Step { slots, mass }, log_rest, rng) {
                continue;
            }
            parent
                .into_iter()
                .for_each(|place| atoms.masses[place] -= mass);
            if let Some(place) = dying {
                atoms.slots.remove(place);
                atoms.masses.remove(place);
            } else {
                atoms.slots.push(slot);
                atoms.masses.push(mass);
            }
        }
    }
}

/// Of the atoms of at least `heavy` mass, the one that best fits the unit of a random chunk that
/// best fits `slot`. A birth and its death choose alike.
fn parent_of(
    slot: usize,
    state: &mut State,
    time: usize,
    atoms: &Atoms,
    heavy: f64,
    rng: &mut Rng,
) -> Option<usize> {
    let places = (0..atoms.slots.len()).filter(|&place| atoms.masses[place] >= heavy);
    let mut slots = vec![slot];
    slots.extend(places.clone().map(|place| atoms.slots[place]));
    let n_units = state.n_units();
    let units = chunk_of(below(n_units.div_ceil(CHUNK), rng), n_units);
    let mut work = Default::default();
    evaluate(&state.atom_factors(time), &slots, units, &mut work);
    let (own, others) = work.0.split_first()?;
    let row = (0..units.count()).max_by(|&a, &b| own[a].total_cmp(&own[b]))?;
    let fits = places.zip(others.iter().map(|logs| logs[row]));
    fits.max_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0)
}

/// An atom's likelihood over the density, kept from overflowing.
#[inline(always)]
fn share(logs: &Column, densities: &Column, block: usize) -> Lanes {
    let gap = lanes(logs, block) - lanes(densities, block);
    gap.map(|gap| if gap < 100.0 { gap } else { 100.0 }).exp()
}

/// Writes by how much a step multiplies the densities of a chunk, and returns the sum of the logs.
fn log_change(logs: &[Column], mass: f64, densities: &Column, changes: &mut Column) -> f64 {
    vectorized(
        #[inline(always)]
        || {
            let (mut product, mut widest) = (Lanes::splat(1.0), Lanes::default());
            for (block, out) in changes.as_chunks_mut::<WIDTH>().0.iter_mut().enumerate() {
                let mut gained = share(&logs[0], densities, block);
                if let [_, parent] = logs {
                    gained = gained - share(parent, densities, block);
                }
                let change = gained * mass + 1.0;
                let excess = change.map(|own| larger(own - MOST_CHANGE, 1.0 / MOST_CHANGE - own));
                (product, widest, *out) = (product * change, widest.zip(excess, larger), change.0);
            }
            match widest.largest() > 0.0 {
                true => f64::NEG_INFINITY,
                false => product.ln().sum(),
            }
        },
    )
}
