//! A prior known only through its density on whole partitions.

use super::{ClosedForm, Prior, Seat};
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide, Regrouping, canonicalize};
use crate::record::Record;
use crate::work::Costs;

pub trait Density: Send {
    /// The log density of canonical labels at one time, up to a constant.
    fn log_density(&mut self, time: usize, labels: &[u32]) -> f64;

    /// The work of one density, in the units of [`Costs`].
    fn cost(&self, n_units: usize) -> f64;

    fn update(&mut self, _partitions: &[Clustering], _rng: &mut Rng) {}

    fn record(&self, _record: &mut Record) {}

    fn save(&self, _record: &mut Record) {}

    fn restore(&mut self, _partitions: &[Clustering], _record: &Record) {}
}

impl<F: FnMut(&[u32]) -> f64 + Send> Density for F {
    fn log_density(&mut self, _time: usize, labels: &[u32]) -> f64 {
        self(labels)
    }

    /// It may well be a call to Python.
    fn cost(&self, n_units: usize) -> f64 {
        20_000.0 + 200.0 * n_units as f64
    }
}

/// Evaluates the density once per candidate, so a sweep costs units × clusters evaluations.
pub struct WholePrior<D> {
    density: D,
    labels: Vec<u32>,
}

impl<D: Density> WholePrior<D> {
    pub fn new(density: D) -> Self {
        Self {
            density,
            labels: Vec::new(),
        }
    }

    fn edited(&mut self, partition: &Clustering, time: usize, edit: impl Fn(&mut [u32])) -> f64 {
        self.labels.clear();
        self.labels.extend_from_slice(partition.labels());
        edit(&mut self.labels);
        canonicalize(&mut self.labels);
        self.density.log_density(time, &self.labels)
    }
}

impl<D> Guide for WholePrior<D> {}

impl<D: Density> Prior for WholePrior<D> {
    /// About half of the slots are offered.
    fn costs(&self, n_units: usize) -> Costs {
        let density = self.density.cost(n_units);
        Costs {
            unit: density,
            slot: 0.5 * density,
            proposal: 2.0 * density,
            ..Costs::default()
        }
    }

    fn add_log_weights(&mut self, partitions: &[Clustering], seat: Seat, out: &mut [f64]) {
        let mut alone = None;
        for (slot, out) in out
            .iter_mut()
            .enumerate()
            .filter(|(_, out)| out.is_finite())
        {
            let mut weigh = || {
                self.edited(&partitions[seat.time], seat.time, |labels| {
                    labels[seat.unit] = slot as u32
                })
            };
            *out += match partitions[seat.time].sizes()[slot] {
                0 => *alone.get_or_insert_with(weigh),
                _ => weigh(),
            };
        }
    }

    fn closed_form(&mut self) -> Option<&mut dyn ClosedForm> {
        Some(self)
    }

    fn log_ratio(&mut self, partitions: &[Clustering], time: usize, change: &Regrouping) -> f64 {
        self.edited(&partitions[time], time, |labels| change.relabel(labels))
            - self.edited(&partitions[time], time, |_| ())
    }

    fn update(&mut self, partitions: &[Clustering], rng: &mut Rng) {
        self.density.update(partitions, rng);
    }

    fn record(&self, record: &mut Record) {
        self.density.record(record);
    }

    fn save(&self, record: &mut Record) {
        self.density.save(record);
    }

    fn restore(&mut self, partitions: &[Clustering], record: &Record) {
        self.density.restore(partitions, record);
    }
}

impl<D: Density> ClosedForm for WholePrior<D> {
    fn log_density(&mut self, time: usize, partition: &Clustering) -> f64 {
        self.edited(partition, time, |_| ())
    }
}
