//! The constants of each cluster's predictive density, interleaved so that one vector holds the
//! same constant of eight clusters.

use super::Family;
use super::sums::Sums;
use crate::memory;
use crate::numeric::lanes::{Lanes, WIDTH, vectorized};

#[derive(Clone)]
pub struct Interleaved {
    n_slots: usize,
    /// Empty after `forget`, until `prepare_all`: not every move needs it.
    prepared: Vec<Lanes>,
    /// The last removal and what its slot had prepared. Most units go straight back.
    undo: Option<(usize, usize)>,
    undone: Vec<f64>,
    fresh: Vec<f64>,
    nothing: Vec<f64>,
}

impl Interleaved {
    pub fn new(family: &impl Family) -> Self {
        Self {
            n_slots: 0,
            prepared: Vec::new(),
            undo: None,
            undone: memory::filled(0.0, family.n_prepared()),
            fresh: memory::filled(0.0, family.n_prepared()),
            nothing: memory::filled(0.0, family.n_statistics()),
        }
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
    fn prepare(&mut self, family: &mut impl Family, sums: &Sums, slot: usize) {
        family.prepare(sums.of(slot), &mut self.fresh);
        Self::exchange(&mut self.prepared, slot, &mut self.fresh);
    }

    fn push_empty_slots(&mut self, family: &mut impl Family, n_slots: usize) {
        family.prepare(&self.nothing, &mut self.fresh);
        memory::reserve(&mut self.prepared, n_slots / WIDTH * self.fresh.len());
        for _ in 0..n_slots / WIDTH {
            self.prepared
                .extend(self.fresh.iter().map(|&value| Lanes::splat(value)));
        }
    }

    pub fn forget(&mut self) {
        self.prepared.clear();
        self.undo = None;
    }

    pub fn grow(&mut self, family: &mut impl Family, n_slots: usize) {
        if !self.prepared.is_empty() {
            self.push_empty_slots(family, n_slots - self.n_slots);
        }
        self.n_slots = n_slots;
    }

    #[inline]
    pub fn prepare_all(&mut self, family: &mut impl Family, sums: &Sums) {
        if self.prepared.is_empty() {
            self.push_empty_slots(family, self.n_slots);
            for slot in 0..self.n_slots {
                if sums.of(slot).iter().any(|&sum| sum != 0.0) {
                    self.prepare(family, sums, slot);
                }
            }
        }
    }

    /// Follows the removal of a unit from a slot's sums.
    #[inline]
    pub fn removed(&mut self, family: &mut impl Family, sums: &Sums, seat: (usize, usize)) {
        self.prepare(family, sums, seat.1);
        std::mem::swap(&mut self.fresh, &mut self.undone);
        self.undo = Some(seat);
    }

    #[inline]
    pub fn added(&mut self, family: &mut impl Family, sums: &Sums, seat: (usize, usize)) {
        if self.undo.take() == Some(seat) {
            Self::exchange(&mut self.prepared, seat.1, &mut self.undone);
        } else {
            self.prepare(family, sums, seat.1);
        }
    }

    #[inline]
    pub fn add_log_predictives(
        &self,
        family: &mut impl Family,
        unit: usize,
        power: f64,
        out: &mut [f64],
    ) {
        let n_prepared = self.fresh.len();
        vectorized(
            #[inline(always)]
            || {
                for (block, out) in out.as_chunks_mut::<WIDTH>().0.iter_mut().enumerate() {
                    let prepared = &self.prepared[block * n_prepared..][..n_prepared];
                    *out = (Lanes(*out) + family.predict(unit, prepared) * power).0;
                }
            },
        );
    }
}
