//! Redrawing the tails, the rows' weights and their latent values, given the clusters' parameters.

use rand::RngExt;
use rayon::prelude::*;

use super::Robust;
use super::atoms::{Atom, Atoms};
use super::shared_updates::step;
use super::tails::{Posterior, Tails, draw_weights};
use crate::likelihood::{BLOCK, Scratch};
use crate::memory;
use crate::numeric::CHUNK;
use crate::numeric::lanes::{Lanes, ln, sum, vectorized};
use crate::numeric::packed;
use crate::numeric::random::{Rng, below, log_uniform, normal, stream};
use crate::partition::{Clustering, Members};

/// A row's rounded values are redrawn in one of so many passes over all rows.
const ROUNDING_INTERVAL: usize = 4;

/// Draws a row's missing values from their normal law given its others, and its weight.
fn impute(
    (atoms, atom): (&Atoms, &Atom),
    (z, gaps, weight): (&mut [f64], &[u32], f64),
    on: &[usize],
    [root, shifts]: &mut [Vec<f64>; 2],
    rng: &mut Rng,
) {
    let gaps = atoms.gaps(gaps);
    gaps.clone().for_each(|at| z[on[at]] = atom.mean[at]);
    root.clear();
    shifts.clear();
    for (index, place) in gaps.clone().enumerate() {
        let row = &atom.precision[place * on.len()..];
        root.extend(gaps.clone().take(index + 1).map(|other| row[other]));
        shifts.push(-atom.slope(place, |l| z[on[l]]));
    }
    packed::cholesky(root, shifts.len());
    packed::solve(root, shifts);
    (shifts.iter_mut()).for_each(|own| *own += normal(rng) / weight.sqrt());
    packed::solve_transposed(root, shifts);
    (gaps.zip(shifts.iter())).for_each(|(place, shift)| z[on[place]] += shift);
}

impl Robust {
    /// Each row's squared distance to its own cluster, and the number of values that it is over.
    fn measure_at_home(&self, n_slots: usize, distances: &mut [f64], counts: &mut [u32]) {
        let blocks = (distances.par_chunks_mut(BLOCK)).zip(counts.par_chunks_mut(BLOCK));
        let blocks = blocks.zip(self.slots.par_chunks(BLOCK)).enumerate();
        blocks.with_min_len(2).for_each_init(
            <(Scratch, Members)>::default,
            |(scratch, members), (block, ((distances, counts), slots))| {
                let mut sizes = vec![0; n_slots];
                slots.iter().for_each(|&slot| sizes[slot as usize] += 1);
                members.sort_labels(slots, &sizes);
                for slot in 0..n_slots {
                    for places in members.of(slot).chunks(CHUNK) {
                        let mut rows = [(block * BLOCK) as u32; CHUNK];
                        (rows.iter_mut().zip(places)).for_each(|(row, place)| *row += place);
                        let rows = &rows[..places.len()];
                        let found =
                            (self.atoms).measure(&self.rows, rows, &[slot], scratch, |_, _, _| {});
                        for (index, &place) in places.iter().enumerate() {
                            distances[place as usize] = scratch.gathered[0][index];
                            counts[place as usize] = found[index] as u32;
                        }
                    }
                }
            },
        );
    }

    /// A random walk on 1 / dof, whose posterior has about the same width wherever it lies, unless
    /// it is pressed against its bound. The `reach` is in such widths.
    fn update_tails_given_distances(
        &mut self,
        distances: &[f64],
        counts: &[u32],
        reach: f64,
        rng: &mut Rng,
    ) {
        let (hyperprior, p) = (self.hyperpriors.tail_dof, self.prior.n_on());
        let information = 0.5 * self.rows.len() as f64 * p * (p + 2.0);
        let inverse = self.tails.dof().recip() + step(reach / (200.0 + information).sqrt(), rng);
        if inverse <= 0.0 || hyperprior.log_kernel(-inverse.ln()) == f64::NEG_INFINITY {
            return;
        }
        let both = [self.tails, Tails::new(-inverse.ln())];
        let [before, after] = both.map(|own| own.dof());
        let constant = |n: usize| both[1].log_student(n as f64) - both[0].log_student(n as f64);
        let constants: Vec<f64> = (0..=self.prior.on.len()).map(constant).collect();
        let of_block = |((distances, counts), is_stray): ((&[f64], &[u32]), &[bool])| {
            let mut gains = [0.0; BLOCK];
            vectorized(
                #[inline(always)]
                || {
                    for ((gain, distance), &count) in gains.iter_mut().zip(distances).zip(counts) {
                        let count = f64::from(count as i32);
                        *gain = (before + count) * ln(before + distance)
                            - (after + count) * ln(after + distance);
                    }
                },
            );
            for ((gain, &count), &is_stray) in gains.iter_mut().zip(counts).zip(is_stray) {
                *gain = if is_stray {
                    0.0
                } else {
                    0.5 * *gain + constants[count as usize]
                };
            }
            sum(&gains[..distances.len()])
        };
        let blocks = distances.par_chunks(BLOCK).zip(counts.par_chunks(BLOCK));
        let blocks = blocks.zip(self.is_stray.par_chunks(BLOCK)).with_min_len(4);
        let gains: Vec<f64> = blocks.map(of_block).collect();
        let [from, to] = both.map(|own| hyperprior.log_kernel(own.log_dof) + own.log_dof);
        if sum(&gains) + to - from > log_uniform(rng) {
            self.tails = both[1];
        }
    }

    fn draw_weights_and_gaps(&mut self, distances: &[f64], counts: &[u32], rng: &mut Rng) {
        let laws = self.laws_of_weights();
        let (key, width, gaps) = (rng.random(), self.rows.width, &self.rows.gaps);
        let blocks = self.rows.warped.par_chunks_mut(BLOCK * width);
        let blocks = blocks.zip(self.rows.weights.par_chunks_mut(BLOCK));
        (blocks.enumerate().with_min_len(2)).for_each(|(block, (warped, weights))| {
            let (rng, first) = (&mut stream(key, block as u64), block * BLOCK);
            draw_weights(&laws, &distances[first..], &counts[first..], weights, rng);
            let mut work = Default::default();
            for ((row, z), &weight) in (first..).zip(warped.chunks_exact_mut(width)).zip(&*weights)
            {
                if counts[row] as usize != self.prior.on.len() {
                    let atoms = (&self.atoms, &self.atoms.by_slot[self.slots[row] as usize]);
                    let cells = (Lanes::flatten_mut(z), gaps.of(row), weight);
                    impute(atoms, cells, &self.prior.on, &mut work, rng);
                }
            }
        });
    }

    /// Censored values, and now and then a row's rounded ones and those of the columns that are off.
    fn redraw_other_cells(&mut self, rng: &mut Rng) {
        let is_off = |j: usize| !self.relevance.is_on[j];
        let is_other = |j: usize| self.rows.has_inexact[j] || (is_off(j) && self.rows.has_gaps[j]);
        if !(0..self.rows.n_columns).any(is_other) {
            return;
        }
        let of_column = |j| {
            if is_off(j) {
                self.rows.pooled(j)
            } else {
                Default::default()
            }
        };
        let mut pooled: Vec<_> = (0..self.rows.n_columns).map(of_column).collect();
        let turn = below(ROUNDING_INTERVAL, rng);
        for row in 0..self.rows.len() {
            crate::interrupt::check_at(row);
            let is_due = row % ROUNDING_INTERVAL == turn;
            for index in 0..self.rows.latents(row).len() {
                let cell = self.rows.latents(row)[index];
                match self.atoms.places[cell.column] {
                    Some(place) if cell.is_censored() || (is_due && !cell.is_missing()) => {
                        let atom = &self.atoms.by_slot[self.slots[row] as usize];
                        let weight = self.rows.weights[row];
                        let value = |l: usize| self.rows.cell(row, self.prior.on[l]);
                        let slope = weight * atom.slope(place, value);
                        let curvature = weight * atom.precision[place * (atom.mean.len() + 1)];
                        let at = |shift: f64| -shift * (slope + 0.5 * curvature * shift);
                        self.redraw_cell(row, cell, curvature.sqrt().recip(), at, rng);
                    }
                    None if is_due => _ = self.redraw_pooled_cell(row, cell, &mut pooled, rng),
                    _ => {}
                }
            }
        }
    }

    /// By count of observed values.
    fn laws_of_weights(&self) -> Vec<Posterior> {
        let given = |n_values: usize| self.tails.given(n_values as f64);
        (0..=self.prior.on.len()).map(given).collect()
    }

    pub(super) fn redraw_moved_rows(&mut self, partition: &Clustering, rng: &mut Rng) {
        let before = self.slots.clone();
        self.take_slots(partition);
        let mut arrivals = vec![Vec::new(); partition.n_slots()];
        for (row, (&from, &to)) in (0..).zip(before.iter().zip(&self.slots)) {
            if from != to {
                arrivals[to as usize].push(row);
            }
        }
        let (laws, mut scratch, mut work) = (
            self.laws_of_weights(),
            Scratch::default(),
            Default::default(),
        );
        for (slot, all) in arrivals.iter().enumerate() {
            for chosen in all.chunks(CHUNK) {
                let counts =
                    (self.atoms).measure(&self.rows, chosen, &[slot], &mut scratch, |_, _, _| {});
                for ((&row, count), &distance) in
                    chosen.iter().zip(counts).zip(&scratch.gathered[0])
                {
                    let (row, width) = (row as usize, self.rows.width);
                    let weight = laws[count as usize].draw(distance, rng);
                    self.rows.weights[row] = weight;
                    if count as usize != self.prior.on.len() {
                        let z = Lanes::flatten_mut(&mut self.rows.warped[row * width..][..width]);
                        let atoms = (&self.atoms, &self.atoms.by_slot[slot]);
                        impute(
                            atoms,
                            (z, self.rows.gaps.of(row), weight),
                            &self.prior.on,
                            &mut work,
                            rng,
                        );
                    }
                }
            }
        }
    }

    pub(super) fn redraw_all_rows(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.take_slots(partition);
        let (mut distances, mut counts) = std::mem::take(&mut self.at_home);
        memory::resize(&mut distances, self.rows.len(), 0.0);
        memory::resize(&mut counts, self.rows.len(), 0);
        self.measure_at_home(partition.n_slots(), &mut distances, &mut counts);
        for reach in [8.0, 2.0, 0.8, 0.8] {
            self.update_tails_given_distances(&distances, &counts, reach, rng);
        }
        self.draw_weights_and_gaps(&distances, &counts, rng);
        self.redraw_other_cells(rng);
        self.at_home = (distances, counts);
    }
}
