//! Expected losses from the contingency tables between the estimate and every draw.

use super::Sample;
use super::objective::Objective;
use super::sample::Atoms;
use crate::distance::{Form, TableDistance};
use crate::memory;
use crate::partition::{LabelStore, UNLABELLED};

/// Among more slots than this, an item's cells are mostly empty, and only the others are visited.
const MOST_VISITED_BLINDLY: usize = 16;

/// Draws arranged for a search over atoms.
pub struct Columns<'a> {
    table: &'a TableDistance,
    masses: &'a [u32],
    labels: LabelStore,
    weights: Vec<f64>,
    /// Where each draw's clusters start in a slot's counts; the last entry is their total.
    offsets: Vec<u32>,
    /// Σf over each draw's clusters, where the form needs it.
    references: Vec<f64>,
    /// What joining a cell adds to Σf for a single unit.
    unit_gains: Vec<f64>,
}

impl<'a> Columns<'a> {
    pub fn new(
        sample: &Sample,
        atoms: &'a Atoms,
        draws: &[(usize, f64)],
        table: &'a TableDistance,
    ) -> Self {
        let mut offsets = vec![0];
        draws.iter().for_each(|&(draw, _)| {
            offsets.push(offsets[offsets.len() - 1] + sample.n_clusters[draw])
        });
        let reference =
            |&(draw, _): &(usize, f64)| table.sum(&crate::partition::sizes(&sample.row(draw)));
        let is_linear = matches!(table.form, Form::Linear { .. });
        Self {
            table,
            masses: &atoms.masses,
            labels: sample.by_unit(&atoms.leaders, draws),
            weights: draws.iter().map(|draw| draw.1).collect(),
            offsets,
            references: draws.iter().filter(|_| !is_linear).map(reference).collect(),
            unit_gains: table
                .block
                .windows(2)
                .map(|pair| pair[1] - pair[0] - table.block[1])
                .collect(),
        }
    }

    #[inline(always)]
    fn gain(&self, count: u32, mass: u32) -> f64 {
        let f = &self.table.block;
        f[(count + mass) as usize] - f[count as usize] - f[mass as usize]
    }
}

pub struct Contingency<'a> {
    columns: &'a Columns<'a>,
    /// Per slot: its units, and its units in each cluster of each draw.
    sizes: Vec<u32>,
    counts: Vec<Vec<u32>>,
    /// For each 64 slots, by cluster of a draw: which have a count. Empty until it is needed.
    masks: Vec<Vec<u64>>,
    cell_gains: Vec<f64>,
    /// Σf over the estimate's clusters, and over each draw's cells where the form needs it.
    own: f64,
    cells: Vec<f64>,
    /// The item last looked up, and its place in a slot's counts for each draw.
    located: usize,
    places: Vec<u32>,
    unseated_cells: Vec<f64>,
}

/// Σ weight × gain(count), in four running sums so that the additions overlap.
#[inline(always)]
fn expectation(counts: &[u32], places: &[u32], weights: &[f64], gain: impl Fn(u32) -> f64) -> f64 {
    let ((places, last_places), (weights, last_weights)) =
        (places.as_chunks::<4>(), weights.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (places, weights) in places.iter().zip(weights) {
        for i in 0..4 {
            sums[i] += weights[i] * gain(counts[places[i] as usize]);
        }
    }
    let last = last_places
        .iter()
        .zip(last_weights)
        .map(|(&place, weight)| weight * gain(counts[place as usize]));
    sums.into_iter().chain(last).sum()
}

impl<'a> Contingency<'a> {
    pub fn new(columns: &'a Columns<'a>) -> Self {
        let own = columns.table.sum(columns.masses);
        Self {
            columns,
            sizes: Vec::new(),
            counts: Vec::new(),
            masks: Vec::new(),
            cell_gains: Vec::new(),
            own,
            cells: vec![own; columns.references.len()],
            located: usize::MAX,
            places: vec![0; columns.weights.len()],
            unseated_cells: Vec::new(),
        }
    }

    /// Leaves in `cell_gains` what the located item, of `mass`, adds to each slot's cells.
    fn gain_everywhere(&mut self, mass: u32, home: u32) {
        for group in self.counts.chunks(64).skip(self.masks.len()) {
            let mut masks = memory::filled(0, group[0].len());
            for (bit, counts) in group.iter().enumerate() {
                for (mask, &count) in masks.iter_mut().zip(counts) {
                    *mask |= u64::from(count > 0) << bit;
                }
            }
            self.masks.push(masks);
        }
        self.cell_gains.clear();
        self.cell_gains.resize(self.counts.len(), 0.0);
        for (group, masks) in self.masks.iter().enumerate() {
            for (&place, weight) in self.places.iter().zip(&self.columns.weights) {
                let mut mask = masks[place as usize];
                while mask != 0 {
                    let slot = 64 * group + mask.trailing_zeros() as usize;
                    let present = if slot as u32 == home { mass } else { 0 };
                    let count = self.counts[slot][place as usize] - present;
                    self.cell_gains[slot] += weight * self.columns.gain(count, mass);
                    mask &= mask - 1;
                }
            }
        }
    }

    fn locate(&mut self, item: usize) {
        if std::mem::replace(&mut self.located, item) != item {
            self.columns
                .labels
                .read(item * self.places.len(), &mut self.places);
            self.places
                .iter_mut()
                .zip(&self.columns.offsets)
                .for_each(|(place, offset)| *place += offset);
        }
    }
}

impl Objective for Contingency<'_> {
    fn costs(&mut self, labels: &[u32], item: usize, slots: &[u32], out: &mut [f64]) {
        self.locate(item);
        let (columns, mass, home) = (self.columns, self.columns.masses[item], labels[item]);
        let is_sparse = columns.references.is_empty() && slots.len() > MOST_VISITED_BLINDLY;
        if is_sparse {
            self.gain_everywhere(mass, home);
        }
        // The item is left in its seat, and discounted there.
        let present = |slot: u32| if slot == home { mass } else { 0 };
        let block_gain = |slot: u32| columns.gain(self.sizes[slot as usize] - present(slot), mass);
        if let Form::Linear { split, merge } = columns.table.form {
            for (&slot, out) in slots.iter().zip(out) {
                let (counts, present) = (&self.counts[slot as usize], present(slot));
                let cell_gain = match mass {
                    _ if is_sparse => self.cell_gains[slot as usize],
                    1 => expectation(counts, &self.places, &columns.weights, |n| {
                        columns.unit_gains[(n - present) as usize]
                    }),
                    _ => expectation(counts, &self.places, &columns.weights, |n| {
                        columns.gain(n - present, mass)
                    }),
                };
                *out = merge * block_gain(slot) - (split + merge) * cell_gain;
            }
            return;
        }
        let cell_gains = |slot: u32| {
            let counts = &self.counts[slot as usize];
            self.places
                .iter()
                .map(move |&place| columns.gain(counts[place as usize] - present(slot), mass))
        };
        let mut own = self.own;
        self.unseated_cells.clone_from(&self.cells);
        if home != UNLABELLED {
            own -= block_gain(home);
            self.unseated_cells
                .iter_mut()
                .zip(cell_gains(home))
                .for_each(|(cells, gain)| *cells -= gain);
        }
        let draws = || {
            columns
                .weights
                .iter()
                .zip(&columns.references)
                .zip(&self.unseated_cells)
        };
        let alone: f64 = draws()
            .map(|((weight, &reference), &cells)| {
                weight * columns.table.combine(reference, own, cells)
            })
            .sum();
        for (&slot, out) in slots.iter().zip(out) {
            let own = own + block_gain(slot);
            let loss = |(((weight, &reference), cells), gain): (((&f64, &f64), &f64), f64)| {
                weight * columns.table.combine(reference, own, cells + gain)
            };
            *out = draws().zip(cell_gains(slot)).map(loss).sum::<f64>() - alone;
        }
    }

    fn shift(&mut self, labels: &[u32], item: usize, to: u32) {
        self.locate(item);
        let (columns, mass) = (self.columns, self.columns.masses[item]);
        for (slot, joins) in [(labels[item], false), (to, true)]
            .into_iter()
            .filter(|(slot, _)| *slot != UNLABELLED)
        {
            let slot = slot as usize;
            if self.counts.len() <= slot {
                self.sizes.resize(slot + 1, 0);
                self.counts.resize_with(slot + 1, || {
                    memory::filled(0, columns.offsets[columns.weights.len()] as usize)
                });
            }
            let (counts, size) = (&mut self.counts[slot], &mut self.sizes[slot]);
            let (sign, change, present) = if joins {
                (1.0, mass, 0)
            } else {
                (-1.0, mass.wrapping_neg(), mass)
            };
            self.own += sign * columns.gain(*size - present, mass);
            for (cells, &place) in self.cells.iter_mut().zip(&self.places) {
                *cells += sign * columns.gain(counts[place as usize] - present, mass);
            }
            *size = size.wrapping_add(change);
            for &place in &self.places {
                counts[place as usize] = counts[place as usize].wrapping_add(change);
            }
            if let Some(masks) = self.masks.get_mut(slot / 64) {
                for place in self.places.iter().map(|&place| place as usize) {
                    let others = masks[place] & !(1 << (slot % 64));
                    masks[place] = others | u64::from(counts[place] > 0) << (slot % 64);
                }
            }
        }
    }
}
