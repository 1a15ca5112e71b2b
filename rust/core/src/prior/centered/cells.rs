//! A distance from the centre that sums a block function, from their contingency table.

use std::sync::Arc;

use super::table::{Factors, Table};
use crate::distance::{Form, TableDistance};
use crate::eppf::Seating;
use crate::numeric::Row;
use crate::partition::{Clustering, Regrouping, UNLABELLED};
use crate::prior::Seat;

/// Up to a constant the distance is Σ `block`(a cluster's labelled units) − Σ `cell`(a cell).
pub struct Cells {
    groups: Arc<[u32]>,
    group_sizes: Vec<u32>,
    block: Vec<f64>,
    cell: Vec<f64>,
    /// What one more unit adds to `block` and to `cell`.
    block_steps: Vec<f64>,
    cell_steps: Vec<f64>,
    largest_step: f64,
    factors: Factors,
    by_time: Vec<Table>,
    sides: Table,
    tally: Vec<u32>,
}

impl Cells {
    pub fn new(groups: Arc<[u32]>, table: &TableDistance) -> Self {
        let Form::Linear { split, merge } = table.form else {
            unreachable!("checked by the caller")
        };
        let scaled = |by: f64| table.block.iter().map(|f| by * f).collect::<Vec<_>>();
        let steps = |f: &[f64]| f.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let labelled: Vec<u32> = groups
            .iter()
            .copied()
            .filter(|&g| g != UNLABELLED)
            .collect();
        let group_sizes = crate::partition::sizes(&labelled);
        let (block, cell) = (scaled(merge), scaled(split + merge));
        let cell_steps: Vec<f64> = steps(&cell);
        Self {
            groups,
            tally: vec![0; group_sizes.len()],
            group_sizes,
            largest_step: cell_steps
                .iter()
                .fold(0.0, |largest, step| step.abs().max(largest)),
            factors: Factors::default(),
            block_steps: steps(&block),
            cell_steps,
            block,
            cell,
            by_time: Vec::new(),
            sides: Table::default(),
        }
    }

    pub fn count(&mut self, time: usize, partition: &Clustering) {
        if self.by_time.len() <= time {
            self.by_time.resize_with(time + 1, Table::default);
        }
        self.by_time[time].count(&self.groups, self.group_sizes.len(), partition);
    }

    #[inline]
    pub fn shift(&mut self, seat: Seat, slot: usize, by: i32) {
        self.by_time[seat.time].shift(self.groups[seat.unit], slot, by, &self.factors);
    }

    /// Takes ψ × the distance that each slot would add off `out`.
    #[inline]
    pub fn penalize(&mut self, seat: Seat, psi: f64, out: &mut [f64]) {
        let group = self.groups[seat.unit];
        if group == UNLABELLED {
            return;
        }
        let (totals, row) = self.by_time[seat.time].read(group, out.len());
        let slots = out.iter_mut().zip(totals.iter().zip(row.iter()));
        if psi.is_finite() {
            for (out, (&total, &cell)) in slots {
                *out += psi * (self.cell_steps[cell as usize] - self.block_steps[total as usize]);
            }
        } else {
            let others = self.group_sizes[group as usize] - 1;
            for (out, _) in slots.filter(|(_, counts)| *counts != (&others, &others)) {
                *out = f64::NEG_INFINITY;
            }
        }
    }

    /// Whether exp(ψ × a step) is far from overflowing.
    pub fn is_moderate(&self, psi: f64) -> bool {
        psi * self.largest_step < 100.0
    }

    /// [`Seating::weigh`], with each slot's factor exp(−ψ × the distance that it would add).
    #[inline(always)]
    pub fn weigh(
        &mut self,
        seating: &mut Seating,
        partition: &Clustering,
        seat: Seat,
        psi: f64,
        likelihood: Row,
        out: &mut [f64],
    ) -> f64 {
        let (group, home) = (self.groups[seat.unit], partition.slot(seat.unit));
        if group == UNLABELLED {
            return seating.weigh(partition, seat.unit, likelihood, out, |_| 1.0);
        }
        if self.factors.psi != Some(psi) {
            self.factors = Factors::new(psi, &self.block_steps, &self.cell_steps);
            self.by_time.iter_mut().for_each(Table::forget_factors);
        }
        let (n_slots, table) = (out.len(), &mut self.by_time[seat.time]);
        table.with_factors(
            group as usize,
            home,
            n_slots,
            &self.factors,
            |blocks, cells| {
                let (blocks, cells) = (&blocks[..out.len()], &cells[..out.len()]);
                seating.weigh(partition, seat.unit, likelihood, out, |slot| {
                    blocks[slot] * cells[slot]
                })
            },
        )
    }

    /// A block's share of the distance, and whether its labelled units are one whole group.
    fn measure(&mut self, members: &[u32]) -> (f64, bool) {
        let groups = members.iter().map(|&unit| self.groups[unit as usize]);
        let groups = groups
            .filter(|&group| group != UNLABELLED)
            .map(|group| group as usize);
        let mut total = 0;
        for group in groups.clone() {
            self.tally[group] += 1;
            total += 1;
        }
        let (mut share, mut intact) = (self.block[total as usize], true);
        for group in groups {
            let count = std::mem::take(&mut self.tally[group]);
            if count > 0 {
                share -= self.cell[count as usize];
                intact &= count == total && count == self.group_sizes[group];
            }
        }
        (share, intact)
    }

    pub fn log_ratio(&mut self, psi: f64, change: &Regrouping) -> f64 {
        if psi.is_finite() {
            -psi * change.difference(|block| self.measure(block).0)
        } else if change.new.iter().all(|block| self.measure(block).1) {
            0.0
        } else {
            f64::NEG_INFINITY
        }
    }

    pub fn start_split(&mut self) {
        self.sides.clear(self.group_sizes.len(), 2);
    }

    pub fn allocate(&mut self, unit: usize, side: usize) {
        self.sides.shift(self.groups[unit], side, 1, &self.factors);
    }

    /// How much less distance `unit` adds on side 1 than on side 0.
    pub fn saving_on_second_side(&self, unit: usize) -> f64 {
        let Some(row) = self.sides.rows.get(self.groups[unit] as usize) else {
            return 0.0;
        };
        let added = |side: usize| {
            self.block_steps[self.sides.totals[side] as usize] - self.cell_steps[row[side] as usize]
        };
        added(0) - added(1)
    }
}
