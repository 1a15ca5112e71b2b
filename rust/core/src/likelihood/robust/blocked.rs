//! Weighing many rows at once, given the clusters' means and covariances.
//!
//! A row's weight and its missing values are summed out, which leaves a Student t over what it has
//! observed. Only whether it is stray is held, since that spares three logarithms of four.

use rand::RngExt;
use rayon::prelude::*;

use super::Robust;
use super::atoms::Atom;
use super::cluster::Scatter;
use crate::likelihood::{BLOCK, Blocks, Column, Scratch, Units, lanes};
use crate::memory;
use crate::numeric::CHUNK;
use crate::numeric::lanes::{Lanes, WIDTH, padded, vectorized};
use crate::numeric::random::{Rng, stream, uniform};
use crate::partition::Clustering;

/// After the others, only the rows that have moved are redrawn.
const SHARE_OF_WHOLE_SWEEPS: f64 = 0.4;

impl Robust {
    fn keep_atom(&mut self, slot: usize, scatter: &Scatter, rng: &mut Rng) {
        let (mean, root) = scatter.draw(&self.prior, rng);
        let atom = Atom::new(mean, &root, self.rows.n_latents() > 0);
        self.atoms.keep(slot, atom, self.rows.gaps.any());
    }

    fn draw_strays(&mut self, rng: &mut Rng) {
        memory::resize(&mut self.is_stray, self.rows.len(), false);
        let (key, tails) = (rng.random(), self.tails);
        let blocks = (self.is_stray.par_chunks_mut(BLOCK)).zip(self.rows.weights.par_chunks(BLOCK));
        let draw = |(block, (out, weights)): (usize, (&mut [bool], &[f64]))| {
            let (rng, mut odds) = (&mut stream(key, block as u64), [0.0; BLOCK]);
            vectorized(
                #[inline(always)]
                || {
                    for (odds, &weight) in odds.iter_mut().zip(weights) {
                        *odds = tails.odds_of_stray(weight);
                    }
                },
            );
            for (out, odds) in out.iter_mut().zip(odds) {
                *out = uniform(rng) * (1.0 + odds) < odds;
            }
        };
        blocks.enumerate().with_min_len(4).for_each(draw);
    }

    /// Adds the log densities of at most a chunk of rows to `out`, in their order.
    fn add_rows(&self, chosen: &[u32], slots: &[usize], out: &mut [Column], scratch: &mut Scratch) {
        let adjust = |place: usize, index: usize, log| out[place][index] += log;
        let mut powers = (self.atoms).measure(&self.rows, chosen, slots, scratch, adjust);
        let mut dofs = [1.0; CHUNK];
        for (dof, &row) in dofs.iter_mut().zip(chosen) {
            *dof = self.tails.dof_of(self.is_stray[row as usize]);
        }
        vectorized(
            #[inline(always)]
            || {
                (powers.iter_mut().zip(&dofs)).for_each(|(own, dof)| *own = -0.5 * (*own + dof));
                for ((&slot, distances), out) in slots.iter().zip(&scratch.gathered).zip(out) {
                    let constant = self.atoms.by_slot[slot].log_constant;
                    let blocks = out[..padded(chosen.len())].as_chunks_mut::<WIDTH>().0;
                    for (block, out) in blocks.iter_mut().enumerate() {
                        let logs = (lanes(distances, block) + lanes(&dofs, block)).ln();
                        *out = (Lanes(*out) + constant + logs * lanes(&powers, block)).0;
                    }
                }
            },
        );
    }
}

impl Blocks for Robust {
    fn draw_occupied(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.atoms.clear(&self.prior.on, self.rows.n_columns);
        let scatters = std::mem::take(&mut self.scatters);
        for slot in partition.occupied() {
            self.keep_atom(slot, &scatters[slot], rng);
        }
        self.scatters = scatters;
        self.draw_strays(rng);
    }

    fn draw_empty(&mut self, slot: usize, rng: &mut Rng) {
        let mut empty = Scatter::default();
        empty.clear(&self.rows);
        self.keep_atom(slot, &empty, rng);
    }

    fn add_logs(&self, slots: &[usize], units: Units, out: &mut [Column], scratch: &mut Scratch) {
        if self.rows.are_units {
            let mut chosen = [0; CHUNK];
            let chosen = &mut chosen[..units.count()];
            (chosen.iter_mut().enumerate()).for_each(|(place, own)| *own = units.at(place) as u32);
            return self.add_rows(chosen, slots, out, scratch);
        }
        let rows_of =
            |owner| (self.rows.of_unit(units.at(owner))).map(move |row| (owner, row as u32));
        let (owners, rows): (Vec<usize>, Vec<u32>) = (0..units.count()).flat_map(rows_of).unzip();
        for (owners, chosen) in owners.chunks(CHUNK).zip(rows.chunks(CHUNK)) {
            let mut logs = vec![[0.0; CHUNK]; slots.len()];
            self.add_rows(chosen, slots, &mut logs, scratch);
            for (out, logs) in out.iter_mut().zip(&logs) {
                (owners.iter().zip(logs)).for_each(|(&owner, log)| out[owner] += log);
            }
        }
    }

    fn follow_seats(&mut self, partition: &Clustering, rng: &mut Rng) {
        // A row that has stayed may keep its weight and its imputed values.
        match uniform(rng) < SHARE_OF_WHOLE_SWEEPS {
            true => self.redraw_all_rows(partition, rng),
            false => self.redraw_moved_rows(partition, rng),
        }
        self.has_fresh_rows = true;
    }
}
