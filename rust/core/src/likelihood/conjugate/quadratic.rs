//! Log likelihoods of normal rows with many columns, from the products that whiten them.
//!
//! A row r has log likelihood c − ‖W r‖² / 2 in a cluster, and ‖W r‖² ≥ (eᵀ W r)² for any unit
//! vector e. With e along W × the mean row of the unit's own cluster, that one product is usually
//! enough to rule another cluster out.

use super::Rows;
use crate::likelihood::blocks::STRIDE;
use crate::likelihood::{Column, Scratch, Units};
use crate::memory;
use crate::numeric::CHUNK;
use crate::numeric::lanes::{Lanes, WIDTH, padded, vectorized};
use crate::numeric::matrix::View;
use crate::numeric::packed::{self, start};
use crate::numeric::special::LN_2PI;

/// W is triangular, so it is applied in panels of so many rows, each as long as it needs to be.
const PANEL: usize = 24;
/// Bounds pay from so many responses on, and while their table stays small.
const FEWEST_TO_BOUND: usize = 6;
const MOST_SLOTS_TO_BOUND: usize = 256;

#[derive(Clone, Default)]
pub struct Quadratic {
    p: usize,
    d: usize,
    /// By slot: c, and W row by row.
    kept: Vec<f64>,
    /// eᵀ W, by the place of W's cluster and then of the unit's own. Empty if there are no bounds.
    screens: Vec<f64>,
    scratch: [Vec<f64>; 2],
}

impl Quadratic {
    pub fn new(p: usize, d: usize) -> Self {
        Self {
            p,
            d,
            ..Self::default()
        }
    }

    fn of(&self, slot: usize) -> (f64, &[f64]) {
        let len = self.d * (self.p + self.d);
        let own = &self.kept[slot * (1 + len)..];
        (own[0], &own[1..=len])
    }

    /// `parameters` are those of [`super::NormalRegression`].
    pub fn keep(&mut self, slot: usize, parameters: &[f64]) {
        let (p, d, width) = (self.p, self.d, self.p + self.d);
        let (coefficients, root) = parameters.split_at(p * d);
        let len = self.kept.len().max((slot + 1) * (1 + d * width));
        memory::resize(&mut self.kept, len, 0.0);
        let own = &mut self.kept[slot * (1 + d * width)..][..=d * width];
        own[0] = -packed::log_diagonal(root, 0..d) - 0.5 * d as f64 * LN_2PI;
        let inverse = &mut self.scratch[0];
        packed::invert(root, d, inverse);
        for (i, out) in own[1..].chunks_exact_mut(width).enumerate() {
            let row = &inverse[start(i)..][..=i];
            out[p..][..=i].copy_from_slice(row);
            for (j, out) in out[..p].iter_mut().enumerate() {
                let column = coefficients[j..].iter().step_by(p);
                *out = -row.iter().zip(column).map(|(a, b)| a * b).sum::<f64>();
            }
        }
    }

    /// The log likelihoods under `slot` of the first `n_rows` rows that `gather` left.
    fn logs(&self, slot: usize, n_rows: usize, scratch: &mut Scratch) -> Column {
        let ((constant, whitening), width) = (self.of(slot), self.p + self.d);
        let (n_rows, panel) = (padded(n_rows), self.d.div_ceil(self.d.div_ceil(PANEL)));
        scratch
            .products
            .resize(scratch.products.len().max(panel), [0.0; STRIDE]);
        let mut logs = [constant; CHUNK];
        for first in (0..self.d).step_by(panel) {
            let height = panel.min(self.d - first);
            let depth = self.p + first + height;
            View::by_columns(scratch.rows.as_flattened(), n_rows, depth, STRIDE).times(
                View::by_columns(&whitening[first * width..], depth, height, width),
                scratch.products.as_flattened_mut(),
                STRIDE,
            );
            vectorized(
                #[inline(always)]
                || {
                    let blocks = logs.as_chunks_mut::<WIDTH>().0.iter_mut();
                    for (block, out) in blocks.enumerate().take(n_rows / WIDTH) {
                        let mut squares = Lanes::default();
                        for column in &scratch.products[..height] {
                            let z = Lanes(column.as_chunks().0[block]);
                            squares = squares + z * z;
                        }
                        *out = (Lanes(*out) - squares * 0.5).0;
                    }
                },
            );
        }
        logs
    }

    /// See [`crate::likelihood::Blocks::add_logs`].
    pub fn add_logs(
        &self,
        rows: &Rows,
        slots: &[usize],
        units: Units,
        out: &mut [Column],
        scratch: &mut Scratch,
    ) {
        let mut all = (0..units.count()).flat_map(|owner| {
            let unit = units.at(owner);
            (rows.starts[unit]..rows.starts[unit + 1]).map(move |row| (owner, row))
        });
        while gather(rows, all.by_ref().take(CHUNK), scratch) {
            for (&slot, out) in slots.iter().zip(out.iter_mut()) {
                let logs = self.logs(slot, scratch.owners.len(), scratch);
                for (&owner, log) in scratch.owners.iter().zip(logs) {
                    out[owner] += log;
                }
            }
        }
    }

    /// `statistics(slot)` gives those of [`super::NormalRegression`].
    pub fn prepare_bounds<'a>(
        &mut self,
        rows: &Rows,
        slots: &[usize],
        statistics: impl Fn(usize) -> &'a [f64],
    ) -> bool {
        let (d, width, k) = (self.d, self.p + self.d, slots.len());
        let mut screens = std::mem::take(&mut self.screens);
        screens.clear();
        let most = (rows.n_units() / 16).clamp(WIDTH, MOST_SLOTS_TO_BOUND);
        if d >= FEWEST_TO_BOUND && (2..=most).contains(&k) {
            let [mut sums, mut directions] = std::mem::take(&mut self.scratch);
            sums.clear();
            for own in slots.iter().map(|&slot| statistics(slot)) {
                sums.extend((0..width).map(|i| own[1 + start(i)]));
            }
            directions.resize(d * k, 0.0);
            memory::resize(&mut screens, k * k * width, 0.0);
            for (&slot, out) in slots.iter().zip(screens.chunks_exact_mut(k * width)) {
                let transposed = View::by_columns(self.of(slot).1, width, d, width);
                let sums = View::by_columns(&sums, width, k, width);
                transposed.transposed().times(sums, &mut directions, d);
                for direction in directions.chunks_exact_mut(d) {
                    let length = direction.iter().map(|z| z * z).sum::<f64>().sqrt();
                    let scale = if length > 1e-100 { 1.0 / length } else { 0.0 };
                    direction.iter_mut().for_each(|z| *z *= scale);
                }
                transposed.times(View::by_columns(&directions, d, k, d), out, width);
            }
            self.scratch = [sums, directions];
        }
        self.screens = screens;
        self.has_bounds()
    }

    pub fn has_bounds(&self) -> bool {
        !self.screens.is_empty()
    }

    /// See [`crate::likelihood::Blocks::add_bounds`].
    pub fn add_bounds(
        &self,
        rows: &Rows,
        slots: &[usize],
        (first, homes): (usize, &[u32]),
        out: &mut [Column],
        scratch: &mut Scratch,
    ) {
        let (width, k) = (self.p + self.d, slots.len());
        let mut sizes = vec![0; k];
        for &home in homes.iter().filter(|&&home| (home as usize) < k) {
            sizes[home as usize] += 1;
        }
        let mut groups = std::mem::take(&mut scratch.groups);
        groups.sort_labels(homes, &sizes);
        for (home, &own_slot) in slots.iter().enumerate() {
            let mut all = groups.of(home).iter().flat_map(|&owner| {
                let unit = first + owner as usize;
                (rows.starts[unit]..rows.starts[unit + 1]).map(move |row| (owner as usize, row))
            });
            while gather(rows, all.by_ref().take(CHUNK), scratch) {
                let n_rows = scratch.owners.len();
                let exact = self.logs(own_slot, n_rows, scratch);
                scratch
                    .products
                    .resize(scratch.products.len().max(k), [0.0; STRIDE]);
                View::by_columns(scratch.rows.as_flattened(), padded(n_rows), width, STRIDE).times(
                    View::by_columns(&self.screens[home * width..], width, k, k * width),
                    scratch.products.as_flattened_mut(),
                    STRIDE,
                );
                for (place, products) in scratch.products[..k].iter_mut().enumerate() {
                    let constant = self.of(slots[place]).0;
                    match place == home {
                        true => products[..CHUNK].copy_from_slice(&exact),
                        false => products
                            .iter_mut()
                            .for_each(|t| *t = constant - 0.5 * *t * *t),
                    }
                    for (&owner, log) in scratch.owners.iter().zip(products) {
                        out[owner / CHUNK * k + place][owner % CHUNK] += *log;
                    }
                }
            }
        }
        scratch.groups = groups;
    }
}

/// Lays out at most a chunk of (owner, row) by columns. Says whether there were any.
fn gather(
    rows: &Rows,
    chosen: impl Iterator<Item = (usize, usize)>,
    scratch: &mut Scratch,
) -> bool {
    scratch.rows.resize(rows.width, [0.0; STRIDE]);
    scratch.owners.clear();
    let mut places = [0; CHUNK];
    for (place, (owner, row)) in places.iter_mut().zip(chosen) {
        scratch.owners.push(owner);
        *place = row * rows.width;
    }
    // Eight rows at a time, so that whole lines of the cache are written.
    let groups = places[..padded(scratch.owners.len())]
        .as_chunks::<WIDTH>()
        .0;
    for (block, group) in groups.iter().enumerate() {
        let eight = group.map(|place| &rows.values[place..][..rows.width]);
        for (j, column) in scratch.rows[..rows.width].iter_mut().enumerate() {
            column.as_chunks_mut().0[block] = eight.map(|row| row[j]);
        }
    }
    !scratch.owners.is_empty()
}
