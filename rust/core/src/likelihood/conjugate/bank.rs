//! The statistics of many clusters, with what predictions need laid out eight clusters abreast.

use super::Family;
use crate::memory;
use crate::numeric::lanes::{Lanes, WIDTH, vectorized};
use crate::partition::Clustering;

#[derive(Clone)]
pub struct Bank {
    n_statistics: usize,
    n_prepared: usize,
    n_slots: usize,
    statistics: Vec<f64>,
    /// Empty after `recount` or `sum`, until `prepare_all`: not every move needs it.
    prepared: Vec<Lanes>,
    /// The last removal and what its slot had prepared. Most units go straight back.
    undo: Option<(usize, usize)>,
    undone: Vec<f64>,
    fresh: Vec<f64>,
    joined: Vec<f64>,
}

impl Bank {
    pub fn new(family: &impl Family) -> Self {
        let n_prepared = family.n_prepared();
        Self {
            n_statistics: family.n_statistics(),
            n_prepared,
            n_slots: 0,
            statistics: Vec::new(),
            prepared: Vec::new(),
            undo: None,
            undone: memory::filled(0.0, n_prepared),
            fresh: memory::filled(0.0, n_prepared),
            joined: Vec::new(),
        }
    }

    #[inline]
    pub fn statistics(&self, slot: usize) -> &[f64] {
        &self.statistics[slot * self.n_statistics..][..self.n_statistics]
    }

    pub fn all_statistics(&self) -> &[f64] {
        &self.statistics
    }

    #[inline]
    fn statistics_mut(&mut self, slot: usize) -> &mut [f64] {
        &mut self.statistics[slot * self.n_statistics..][..self.n_statistics]
    }

    /// Exchanges the slot's prepared numbers with `values`.
    #[inline]
    fn exchange(prepared: &mut [Lanes], slot: usize, values: &mut [f64]) {
        for (lanes, value) in prepared[slot / WIDTH * values.len()..]
            .iter_mut()
            .zip(values)
        {
            std::mem::swap(&mut lanes.0[slot % WIDTH], value);
        }
    }

    /// Prepares the slot afresh, and leaves what it had in `fresh`.
    #[inline]
    fn prepare(&mut self, family: &mut impl Family, slot: usize) {
        let statistics = &self.statistics[slot * self.n_statistics..][..self.n_statistics];
        family.prepare(statistics, &mut self.fresh);
        Self::exchange(&mut self.prepared, slot, &mut self.fresh);
    }

    pub fn clear(&mut self) {
        self.statistics.clear();
        self.prepared.clear();
        (self.n_slots, self.undo) = (0, None);
    }

    pub fn grow(&mut self, family: &mut impl Family, n_slots: usize) {
        memory::resize(&mut self.statistics, n_slots * self.n_statistics, 0.0);
        if !self.prepared.is_empty() {
            family.prepare(
                &self.statistics[(n_slots - 1) * self.n_statistics..],
                &mut self.fresh,
            );
            for _ in self.n_slots / WIDTH..n_slots / WIDTH {
                memory::reserve(&mut self.prepared, self.n_prepared);
                self.prepared
                    .extend(self.fresh.iter().map(|&value| Lanes::splat(value)));
            }
        }
        self.n_slots = n_slots;
    }

    /// Must come before `remove`, `add` and `add_log_predictives`.
    #[inline]
    pub fn prepare_all(&mut self, family: &mut impl Family) {
        if self.prepared.is_empty() {
            self.joined.clear();
            self.joined.resize(self.n_statistics, 0.0);
            family.prepare(&self.joined, &mut self.fresh);
            memory::reserve(&mut self.prepared, self.n_slots / WIDTH * self.n_prepared);
            for _ in 0..self.n_slots / WIDTH {
                self.prepared
                    .extend(self.fresh.iter().map(|&value| Lanes::splat(value)));
            }
            for slot in 0..self.n_slots {
                if self.statistics(slot).iter().any(|&sum| sum != 0.0) {
                    self.prepare(family, slot);
                }
            }
        }
    }

    pub fn recount(&mut self, family: &mut impl Family, partition: &Clustering) {
        self.clear();
        self.grow(family, partition.n_slots());
        for (unit, &slot) in partition.labels().iter().enumerate() {
            family.accumulate(unit, 1.0, self.statistics_mut(slot as usize));
        }
    }

    /// Gives the slot the statistics of `members`.
    pub fn sum(&mut self, family: &impl Family, slot: usize, members: &[u32]) {
        let statistics = self.statistics_mut(slot);
        statistics.fill(0.0);
        members
            .iter()
            .for_each(|&unit| family.accumulate(unit as usize, 1.0, statistics));
        self.prepared.clear();
    }

    #[inline]
    pub fn remove(&mut self, family: &mut impl Family, unit: usize, slot: usize, was_alone: bool) {
        if was_alone {
            self.statistics_mut(slot).fill(0.0);
        } else {
            family.accumulate(unit, -1.0, self.statistics_mut(slot));
        }
        self.prepare(family, slot);
        std::mem::swap(&mut self.fresh, &mut self.undone);
        self.undo = Some((unit, slot));
    }

    #[inline]
    pub fn add(&mut self, family: &mut impl Family, unit: usize, slot: usize) {
        family.accumulate(unit, 1.0, self.statistics_mut(slot));
        if self.undo.take() == Some((unit, slot)) {
            Self::exchange(&mut self.prepared, slot, &mut self.undone);
        } else {
            self.prepare(family, slot);
        }
    }

    #[inline]
    pub fn add_log_predictives(
        &mut self,
        family: &mut impl Family,
        unit: usize,
        power: f64,
        out: &mut [f64],
    ) {
        if family.is_predictable(unit) {
            vectorized(
                #[inline(always)]
                || {
                    for (block, out) in out.as_chunks_mut::<WIDTH>().0.iter_mut().enumerate() {
                        let prepared = &self.prepared[block * self.n_prepared..][..self.n_prepared];
                        *out = (Lanes(*out) + family.predict(unit, prepared) * power).0;
                    }
                },
            );
        } else {
            let slots = out
                .iter_mut()
                .zip(self.statistics.chunks_exact(self.n_statistics));
            for (out, statistics) in slots.filter(|(out, _)| out.is_finite()) {
                *out += power * family.log_predictive(unit, statistics, &mut self.joined);
            }
        }
    }
}
