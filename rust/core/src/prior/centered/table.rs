//! The contingency table between the centre and the present partition.

use crate::memory;
use crate::partition::{Clustering, UNLABELLED};

/// What one more unit multiplies the prior by, for each count of a slot and of a cell.
#[derive(Default)]
pub struct Factors {
    pub psi: Option<f64>,
    block: Vec<f64>,
    cell: Vec<f64>,
}

impl Factors {
    #[cold]
    pub fn new(psi: f64, block_steps: &[f64], cell_steps: &[f64]) -> Self {
        // The last entry is for a slot that holds every unit, which no other can join.
        let raised = |steps: &[f64], by: f64| {
            steps
                .iter()
                .map(|step| (by * step).exp())
                .chain([0.0])
                .collect()
        };
        Self {
            psi: Some(psi),
            block: raised(block_steps, -psi),
            cell: raised(cell_steps, psi),
        }
    }
}

/// Labelled units per slot, and per centre group and slot. Rows grow when first read.
#[derive(Clone, Default)]
pub struct Table {
    pub totals: Vec<u32>,
    pub rows: Vec<Vec<u32>>,
    /// The [`Factors`] of those counts, for as many slots as have been asked for.
    total_factors: Vec<f64>,
    row_factors: Vec<Vec<f64>>,
}

impl Table {
    pub fn clear(&mut self, n_groups: usize, n_slots: usize) {
        self.rows.resize_with(n_groups, Vec::new);
        self.row_factors.resize_with(n_groups, Vec::new);
        for row in self.rows.iter_mut().chain([&mut self.totals]) {
            row.clear();
            memory::resize(row, n_slots, 0);
        }
        self.forget_factors();
    }

    pub fn count(&mut self, groups: &[u32], n_groups: usize, partition: &Clustering) {
        self.clear(n_groups, partition.n_slots());
        for (&group, &slot) in groups.iter().zip(partition.labels()) {
            if let Some(row) = self.rows.get_mut(group as usize) {
                row[slot as usize] += 1;
            }
        }
        for row in &self.rows {
            self.totals
                .iter_mut()
                .zip(row)
                .for_each(|(total, count)| *total += count);
        }
    }

    pub fn forget_factors(&mut self) {
        self.total_factors.clear();
        self.row_factors.iter_mut().for_each(Vec::clear);
    }

    /// The totals and the group's row, over `n_slots` slots.
    #[inline(always)]
    pub fn read(&mut self, group: u32, n_slots: usize) -> (&[u32], &[u32]) {
        let row = &mut self.rows[group as usize];
        if row.len() < n_slots {
            memory::resize(row, n_slots, 0);
            self.totals.resize(self.totals.len().max(n_slots), 0);
        }
        (&self.totals[..n_slots], &row[..n_slots])
    }

    #[inline]
    pub fn shift(&mut self, group: u32, slot: usize, by: i32, factors: &Factors) {
        if group == UNLABELLED {
            return;
        }
        let group = group as usize;
        for (counts, known, factors) in [
            (&mut self.totals, &mut self.total_factors, &factors.block),
            (
                &mut self.rows[group],
                &mut self.row_factors[group],
                &factors.cell,
            ),
        ] {
            counts[slot] = counts[slot].wrapping_add_signed(by);
            if let Some(factor) = known.get_mut(slot) {
                *factor = factors[counts[slot] as usize];
            }
        }
    }

    #[cold]
    fn look_up_factors(&mut self, group: usize, n_slots: usize, factors: &Factors) {
        self.read(group as u32, n_slots);
        for (counts, known, factors) in [
            (&self.totals, &mut self.total_factors, &factors.block),
            (
                &self.rows[group],
                &mut self.row_factors[group],
                &factors.cell,
            ),
        ] {
            known.clear();
            known.extend(counts.iter().map(|&count| factors[count as usize]));
        }
    }

    /// Shows `work` each slot's block and cell factor, were a unit of `group` out of slot `home`.
    #[inline(always)]
    pub fn with_factors(
        &mut self,
        group: usize,
        home: usize,
        n_slots: usize,
        factors: &Factors,
        work: impl FnOnce(&[f64], &[f64]) -> f64,
    ) -> f64 {
        if self.row_factors[group].len() < n_slots {
            self.look_up_factors(group, n_slots, factors);
        }
        let (blocks, cells) = (
            &mut self.total_factors[..],
            &mut self.row_factors[group][..],
        );
        let seated = (blocks[home], cells[home]);
        blocks[home] = factors.block[self.totals[home] as usize - 1];
        cells[home] = factors.cell[self.rows[group][home] as usize - 1];
        let result = work(blocks, cells);
        (blocks[home], cells[home]) = seated;
        result
    }
}
