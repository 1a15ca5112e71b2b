//! Predictive densities of correlated columns, from one Cholesky [`Factor`] for each cluster.

use super::Family;
use super::factor::{Factor, Factored};
use super::sums::Sums;
use crate::numeric::lanes::vectorized;

#[derive(Clone, Default)]
pub struct CholeskyFactors {
    /// By slot; each is worked out when it is first needed.
    factors: Vec<Option<Factor>>,
    empty: Option<Factor>,
    /// A unit that has been removed but is still counted in its slot. Most go straight back.
    pending: Option<(usize, usize)>,
}

fn factored(family: &mut impl Family) -> &mut dyn Factored {
    family
        .factored()
        .expect("only such a family has Cholesky factors")
}

impl CholeskyFactors {
    pub fn grow(&mut self, n_slots: usize) {
        self.factors.resize(n_slots, None);
    }

    /// Slot k keeps the factor of slot `sources[k]`.
    pub fn renumber(&mut self, sources: &[Option<usize>]) {
        let kept = sources.iter().map(|&source| self.factors[source?].take());
        (self.factors, self.pending) = (kept.collect(), None);
    }

    pub fn forget(&mut self, slot: usize) {
        self.factors[slot] = None;
    }

    pub fn forget_prior(&mut self) {
        self.empty = None;
    }

    fn factor(&mut self, family: &mut impl Family, sums: &Sums, slot: usize) -> &Factor {
        let statistics = sums.of(slot);
        let place = match statistics[0] == 0.0 {
            true => &mut self.empty,
            false => &mut self.factors[slot],
        };
        place.get_or_insert_with(|| {
            let mut factor = Factor::default();
            factored(family).factor(statistics, &mut factor);
            factor
        })
    }

    fn shift(&mut self, family: &mut impl Family, sums: &mut Sums, seat: (usize, usize), by: f64) {
        let (unit, slot) = seat;
        if sums.of(slot)[0] == 0.0 {
            self.factors[slot].clone_from(&self.empty);
        }
        vectorized(
            #[inline(always)]
            || family.accumulate(unit, by, sums.of_mut(slot)),
        );
        self.factors[slot].take_if(|factor| !factored(family).shift(unit, by, factor));
    }

    fn settle(&mut self, family: &mut impl Family, sums: &mut Sums) {
        if let Some(seat) = self.pending.take() {
            self.shift(family, sums, seat, -1.0);
        }
    }

    pub fn remove(
        &mut self,
        family: &mut impl Family,
        sums: &mut Sums,
        seat: (usize, usize),
        was_alone: bool,
    ) {
        self.settle(family, sums);
        if was_alone {
            sums.of_mut(seat.1).fill(0.0);
            self.forget(seat.1);
        } else {
            self.pending = Some(seat);
        }
    }

    pub fn add(&mut self, family: &mut impl Family, sums: &mut Sums, seat: (usize, usize)) {
        if self.pending.take_if(|pending| *pending == seat).is_none() {
            self.settle(family, sums);
            self.shift(family, sums, seat, 1.0);
        }
    }

    /// Leaves the sums exact if the unit is not predictable, and then adds nothing.
    pub fn add_log_predictives(
        &mut self,
        family: &mut impl Family,
        sums: &mut Sums,
        unit: usize,
        power: f64,
        out: &mut [f64],
    ) {
        let is_predictable = family.is_predictable(unit);
        if !is_predictable || self.pending.is_some_and(|pending| pending.0 != unit) {
            self.settle(family, sums);
        }
        let open = out.iter_mut().enumerate();
        for (slot, out) in open.filter(|(_, out)| is_predictable && out.is_finite()) {
            *out += power
                * loop {
                    let counts_it = self.pending == Some((unit, slot));
                    let factor = self.factor(family, sums, slot);
                    match factored(family).log_predictive_from(unit, factor, counts_it) {
                        Some(log) => break log,
                        None => self.settle(family, sums),
                    }
                };
        }
    }
}
