//! A conjugate plugin with its parameters integrated out: one call for each unit in a sweep.

use super::{SummedModel, Sums};
use crate::likelihood::Likelihood;
use crate::likelihood::capabilities::{Capabilities, Conjugacy, Marginal};
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// A power is put on the marginals, as for the built-in families.
pub struct Collapsed<M> {
    pub(super) sums: Sums<M>,
    /// Whether a cluster's record ends with its statistics.
    records_statistics: bool,
    /// Each slot's log marginal, or NaN until it is needed.
    marginals: Vec<f64>,
    /// The same with the unit that is out of its seat.
    joined: Vec<f64>,
    unseated: Option<usize>,
}

impl<M: SummedModel> Collapsed<M> {
    pub fn new(sums: Sums<M>, records_statistics: bool) -> Self {
        Self {
            sums,
            records_statistics,
            marginals: Vec::new(),
            joined: Vec::new(),
            unseated: None,
        }
    }

    fn forget(&mut self) {
        self.marginals.clear();
        self.marginals.resize(self.sums.sizes.len(), f64::NAN);
        self.joined.clone_from(&self.marginals);
        self.unseated = None;
    }
}

impl<M: SummedModel> Likelihood for Collapsed<M> {
    fn initialize(&mut self, partition: &Clustering, _rng: &mut Rng) {
        self.reset(partition, &[]);
    }

    fn temper(&mut self, power: f64) {
        self.sums.temper(power);
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        self.sums.log_total(partition, 1.0)
    }

    fn costs(&self) -> Costs {
        let (call, row) = self.sums.model.marginal_costs();
        Costs {
            unit: call + 20.0,
            slot: 0.7 * row,
            ..self.sums.costs()
        }
    }

    fn grow(&mut self, n_slots: usize) {
        self.sums.grow(n_slots);
        self.marginals.resize(n_slots, f64::NAN);
        self.joined.resize(n_slots, f64::NAN);
    }

    fn reset(&mut self, partition: &Clustering, _origins: &[usize]) {
        self.sums.recount(partition);
        self.forget();
    }

    fn remove(&mut self, unit: usize, slot: usize) {
        self.sums.shift(unit, slot, -1);
        self.joined.fill(f64::NAN);
        self.joined[slot] = std::mem::replace(&mut self.marginals[slot], f64::NAN);
        self.unseated = Some(unit);
    }

    fn add(&mut self, unit: usize, slot: usize, _rng: &mut Rng) {
        self.sums.shift(unit, slot, 1);
        self.marginals[slot] = match self.unseated.take() == Some(unit) {
            true => self.joined[slot],
            false => f64::NAN,
        };
    }

    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]) {
        if self.unseated != Some(unit) {
            self.joined.fill(f64::NAN);
            self.unseated = None;
        }
        let sums = &mut self.sums;
        let alone = sums.alone(1.0)[unit];
        for (slot, out) in out.iter().enumerate() {
            if sums.sizes[slot] > 0 && out.is_finite() {
                if self.marginals[slot].is_nan() {
                    sums.push_slot(slot, 1.0);
                }
                if self.joined[slot].is_nan() {
                    sums.push_joined(slot, unit);
                }
            }
        }
        sums.evaluate();
        let mut values = sums.values.iter();
        for (slot, out) in out.iter_mut().enumerate().filter(|(_, w)| w.is_finite()) {
            let (before, after) = (&mut self.marginals[slot], &mut self.joined[slot]);
            if sums.sizes[slot] == 0 {
                (*before, *after) = (0.0, alone);
            }
            for known in [&mut *before, &mut *after] {
                if known.is_nan() {
                    *known = *values.next().expect("it was asked for above");
                }
            }
            // A start may have clusters that cannot occur, and nobody joins those.
            *out += sums.tempered(match *before {
                f64::NEG_INFINITY => f64::NEG_INFINITY,
                before => *after - before,
            });
        }
    }

    fn propose(&mut self, change: &Regrouping, _rng: &mut Rng) -> f64 {
        let log_ratio = self.sums.log_ratio(change, 1.0);
        self.sums.tempered(log_ratio)
    }

    fn accept(&mut self, change: &Regrouping, _rng: &mut Rng) {
        self.sums.regroup(change);
        self.forget();
    }

    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        let log_likelihood = |sums: &mut Sums<M>| {
            let total = sums.log_total(partition, 1.0);
            sums.tempered(total)
        };
        self.sums.update_fields(partition, log_likelihood, rng);
        self.forget();
    }

    fn record(&mut self, partition: &Clustering, record: &mut Record, rng: &mut Rng) {
        let Sums {
            model,
            sums,
            units,
            fields,
            ..
        } = &mut self.sums;
        let (k, width) = (partition.n_clusters(), model.n_parameters());
        let (statistics, mut parameters) = (&sums[..k * units.width], vec![0.0; k * width]);
        if width > 0 {
            model.draw(statistics, &mut parameters, &mut [], rng);
        }
        for (slot, statistics) in statistics.chunks_exact(units.width).enumerate() {
            record.push("clusters", &parameters[slot * width..][..width]);
            if self.records_statistics {
                record.push("clusters", statistics);
            }
        }
        fields.save(record);
    }

    fn save(&self, _partition: &Clustering, record: &mut Record) {
        self.sums.fields.save(record);
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        self.sums.restore(partition, record);
        self.forget();
    }
}

impl<M: SummedModel> Capabilities for Collapsed<M> {
    fn conjugacy(&mut self) -> Option<&mut dyn Conjugacy> {
        Some(self)
    }

    fn marginal(&mut self) -> Option<&mut dyn Marginal> {
        Some(self)
    }
}

impl<M: SummedModel> Conjugacy for Collapsed<M> {
    fn record_state(&self, record: &mut Record) {
        self.sums.fields.save(record);
    }
}

impl<M: SummedModel> Marginal for Collapsed<M> {
    fn log_tempered_marginal(&mut self, partition: &Clustering) -> f64 {
        let total = self.log_likelihood(partition);
        self.sums.tempered(total)
    }
}
