//! The statistics of many clusters, and the predictive densities that follow from them.

use super::Family;
use super::cholesky_factors::CholeskyFactors;
use super::interleaved::Interleaved;
use super::sums::Sums;
use crate::numeric::lanes::WIDTH;
use crate::partition::Clustering;

#[derive(Clone)]
enum Prepared {
    Interleaved(Interleaved),
    CholeskyFactors(CholeskyFactors),
}

#[derive(Clone)]
pub struct ClusterStatistics {
    sums: Sums,
    prepared: Prepared,
    joined: Vec<f64>,
}

impl ClusterStatistics {
    pub fn new(family: &mut impl Family) -> Self {
        Self {
            sums: Sums::new(family.n_statistics()),
            prepared: match family.factored() {
                Some(_) => Prepared::CholeskyFactors(CholeskyFactors::default()),
                None => Prepared::Interleaved(Interleaved::new(family)),
            },
            joined: Vec::new(),
        }
    }

    /// They may count a unit that is out of its seat, unless it was alone.
    #[inline]
    pub fn statistics(&self, slot: usize) -> &[f64] {
        self.sums.of(slot)
    }

    pub fn all_statistics(&self) -> &[f64] {
        self.sums.all()
    }

    /// How many slots are weighed when two are asked for.
    pub fn n_weighed_for_two(&self) -> f64 {
        match self.prepared {
            Prepared::Interleaved(_) => WIDTH as f64,
            Prepared::CholeskyFactors(_) => 3.0,
        }
    }

    pub fn clear(&mut self) {
        self.sums.clear();
        match &mut self.prepared {
            Prepared::Interleaved(own) => own.forget(),
            Prepared::CholeskyFactors(own) => own.renumber(&[]),
        }
    }

    /// Clears it after the family's prior or data have changed.
    pub fn start_afresh(&mut self) {
        self.clear();
        if let Prepared::CholeskyFactors(own) = &mut self.prepared {
            own.forget_prior();
        }
    }

    pub fn grow(&mut self, family: &mut impl Family, n_slots: usize) {
        self.sums.grow(n_slots);
        match &mut self.prepared {
            Prepared::Interleaved(own) => own.grow(family, n_slots),
            Prepared::CholeskyFactors(own) => own.grow(n_slots),
        }
    }

    /// Must come before `remove`, `add` and `add_log_predictives`.
    #[inline]
    pub fn prepare_all(&mut self, family: &mut impl Family) {
        if let Prepared::Interleaved(own) = &mut self.prepared {
            own.prepare_all(family, &self.sums);
        }
    }

    pub fn recount(&mut self, family: &mut impl Family, partition: &Clustering) {
        self.sums.recount(family, partition);
        match &mut self.prepared {
            Prepared::Interleaved(own) => own.forget(),
            Prepared::CholeskyFactors(own) => own.renumber(&self.sums.sources),
        }
        self.grow(family, partition.n_slots());
    }

    /// Gives the slot the statistics of `members`.
    pub fn sum(&mut self, family: &impl Family, slot: usize, members: &[u32]) {
        let statistics = self.sums.of_mut(slot);
        statistics.fill(0.0);
        family.accumulate_members(members, statistics);
        match &mut self.prepared {
            Prepared::Interleaved(own) => own.forget(),
            Prepared::CholeskyFactors(own) => own.forget(slot),
        }
    }

    #[inline]
    pub fn remove(&mut self, family: &mut impl Family, unit: usize, slot: usize, was_alone: bool) {
        match &mut self.prepared {
            Prepared::CholeskyFactors(own) => {
                own.remove(family, &mut self.sums, (unit, slot), was_alone)
            }
            Prepared::Interleaved(own) => {
                match was_alone {
                    true => self.sums.of_mut(slot).fill(0.0),
                    false => family.accumulate(unit, -1.0, self.sums.of_mut(slot)),
                }
                own.removed(family, &self.sums, (unit, slot));
            }
        }
    }

    #[inline]
    pub fn add(&mut self, family: &mut impl Family, unit: usize, slot: usize) {
        match &mut self.prepared {
            Prepared::CholeskyFactors(own) => own.add(family, &mut self.sums, (unit, slot)),
            Prepared::Interleaved(own) => {
                family.accumulate(unit, 1.0, self.sums.of_mut(slot));
                own.added(family, &self.sums, (unit, slot));
            }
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
        let is_predictable = family.is_predictable(unit);
        match &mut self.prepared {
            Prepared::CholeskyFactors(own) => {
                own.add_log_predictives(family, &mut self.sums, unit, power, out);
            }
            Prepared::Interleaved(own) if is_predictable => {
                own.add_log_predictives(family, unit, power, out);
            }
            Prepared::Interleaved(_) => {}
        }
        if !is_predictable {
            for (slot, out) in out.iter_mut().enumerate().filter(|(_, w)| w.is_finite()) {
                *out += power * family.log_predictive(unit, self.sums.of(slot), &mut self.joined);
            }
        }
    }
}
