//! The centered partition process: base(c) × exp(−ψ d(centre, c)), independently at each time.

mod cells;
mod table;

use std::sync::Arc;

use self::cells::Cells;
use super::exchangeable::log_prob_of_all;
use super::{ClosedForm, Exchangeable, PlainWeights, Prior, Seat, WholePrior};
use crate::calibrate::{Center, NormalizerTable};
use crate::distance::Form;
use crate::eppf::{General, Hyperprior};
use crate::numeric::Row;
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide, Regrouping, canonicalize};
use crate::record::Record;
use crate::work::Costs;

enum Penalty {
    /// A distance that sums a block function: O(1) a cluster.
    Cells(Box<Cells>),
    /// Any other, as a prior whose log density is minus the distance.
    Evaluated(Box<dyn Prior>, Vec<f64>),
}

pub struct Centered {
    base: Exchangeable,
    center: Center,
    psi: f64,
    penalty: Penalty,
    psi_prior: Option<Hyperprior>,
    normalizer: Option<Arc<NormalizerTable>>,
}

impl Centered {
    /// An infinite `psi` needs a distance that sums a block function.
    pub fn new(base: Exchangeable, center: Center, psi: f64) -> Self {
        let penalty = match (
            center.distance.as_table(),
            center.distance.as_sizes().cloned(),
        ) {
            (Some(table), _) if matches!(table.form, Form::Linear { .. }) => {
                Penalty::Cells(Box::new(Cells::new(center.groups.clone(), table)))
            }
            (_, Some(guess)) => {
                let eppf = Box::new(General::new(move |sizes| -guess.of(sizes)));
                let prior = Exchangeable::new(eppf, Vec::new(), center.groups.len());
                Penalty::Evaluated(Box::new(prior), Vec::new())
            }
            _ => {
                let center = center.clone();
                let prior = WholePrior::new(move |labels: &[u32]| -center.distance_to(labels));
                Penalty::Evaluated(Box::new(prior), Vec::new())
            }
        };
        Self {
            base,
            center,
            psi,
            penalty,
            psi_prior: None,
            normalizer: None,
        }
    }

    /// Lets ψ, and the base's random parameters, be redrawn; both change the normaliser.
    pub fn with_hyperpriors(
        self,
        psi_prior: Option<Hyperprior>,
        normalizer: Arc<NormalizerTable>,
    ) -> Self {
        Self {
            psi_prior,
            normalizer: Some(normalizer),
            ..self
        }
    }
}

impl Guide for Centered {
    fn start_split(&mut self, _members: &[u32]) {
        if let Penalty::Cells(cells) = &mut self.penalty {
            cells.start_split();
        }
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        if let Penalty::Cells(cells) = &mut self.penalty {
            cells.allocate(unit, side);
        }
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        match &self.penalty {
            Penalty::Cells(cells) => self.psi.min(1e100) * cells.saving_on_second_side(unit),
            Penalty::Evaluated(..) => 0.0,
        }
    }
}

impl Prior for Centered {
    fn costs(&self, n_units: usize) -> Costs {
        self.base.costs(n_units)
            + match &self.penalty {
                Penalty::Cells(_) => Costs {
                    unit: 10.0,
                    slot: 1.5,
                    column: 0.5,
                    advice: 10.0,
                    member: 4.0,
                    ..Costs::default()
                },
                Penalty::Evaluated(prior, _) => prior.costs(n_units),
            }
    }

    fn reset(&mut self, partitions: &[Clustering]) {
        (0..partitions.len()).for_each(|time| self.regrouped(partitions, time));
    }

    fn regrouped(&mut self, partitions: &[Clustering], time: usize) {
        if let Penalty::Cells(cells) = &mut self.penalty {
            cells.count(time, &partitions[time]);
        }
    }

    fn remove(&mut self, _partitions: &[Clustering], seat: Seat, slot: usize) {
        if let Penalty::Cells(cells) = &mut self.penalty {
            cells.shift(seat, slot, -1);
        }
    }

    fn add(&mut self, _partitions: &[Clustering], seat: Seat, slot: usize, _rng: &mut Rng) {
        if let Penalty::Cells(cells) = &mut self.penalty {
            cells.shift(seat, slot, 1);
        }
    }

    fn add_log_weights(&mut self, partitions: &[Clustering], seat: Seat, out: &mut [f64]) {
        self.base.add_log_weights(partitions, seat, out);
        match &mut self.penalty {
            Penalty::Cells(cells) => cells.penalize(seat, self.psi, out),
            Penalty::Evaluated(prior, closeness) => {
                closeness.clear();
                closeness.extend(out.iter().map(|&w| if w.is_finite() { 0.0 } else { w }));
                prior.add_log_weights(partitions, seat, closeness);
                for (out, closeness) in out.iter_mut().zip(closeness).filter(|(w, _)| w.is_finite())
                {
                    *out += self.psi * *closeness;
                }
            }
        }
    }

    fn plain_weights(&mut self) -> Option<&mut dyn PlainWeights> {
        let is_moderate =
            matches!(&self.penalty, Penalty::Cells(cells) if cells.is_moderate(self.psi));
        (is_moderate && self.base.plain_weights().is_some()).then_some(self)
    }

    fn closed_form(&mut self) -> Option<&mut dyn ClosedForm> {
        Some(self)
    }

    fn allows_any_partition(&self) -> bool {
        self.base.allows_any_partition() && self.psi.is_finite()
    }

    fn log_ratio(&mut self, partitions: &[Clustering], time: usize, change: &Regrouping) -> f64 {
        self.base.log_ratio(partitions, time, change)
            + match &mut self.penalty {
                Penalty::Cells(cells) => cells.log_ratio(self.psi, change),
                Penalty::Evaluated(prior, _) => {
                    self.psi * prior.log_ratio(partitions, time, change)
                }
            }
    }

    /// Targets hyperprior × ∏ₜ base(cₜ) exp(−ψ d(cₜ)) / Z, where Z depends on ψ and the base.
    fn update(&mut self, partitions: &[Clustering], rng: &mut Rng) {
        let Some(normalizer) = &self.normalizer else {
            return;
        };
        let n_times = partitions.len() as f64;
        if let Some(prior) = self.psi_prior {
            let total: f64 = partitions
                .iter()
                .map(|c| self.center.distance_to(c.labels()))
                .sum();
            let (eppf, values) = (self.base.eppf(), self.base.values());
            let at = |psi: f64| -psi * total - n_times * normalizer.at(psi, eppf, values);
            self.psi = prior.update(self.psi, at, rng);
        }
        let psi = self.psi;
        self.base.update_given(
            |eppf, values| {
                log_prob_of_all(eppf, partitions) - n_times * normalizer.at(psi, eppf, values)
            },
            rng,
        );
    }

    fn save(&self, record: &mut Record) {
        self.base.save(record);
        if self.psi_prior.is_some() {
            record.push("psi", &[self.psi]);
        }
    }

    fn restore(&mut self, partitions: &[Clustering], record: &Record) {
        self.base.restore(partitions, record);
        if self.psi_prior.is_some() {
            self.psi = record.read("psi", 1)[0];
        }
        self.reset(partitions);
    }
}

impl PlainWeights for Centered {
    fn weigh(
        &mut self,
        partitions: &[Clustering],
        seat: Seat,
        likelihood: Row,
        out: &mut [f64],
    ) -> f64 {
        let Penalty::Cells(cells) = &mut self.penalty else {
            unreachable!("only then are the weights plain")
        };
        cells.weigh(
            &mut self.base.seating,
            &partitions[seat.time],
            seat,
            self.psi,
            likelihood,
            out,
        )
    }
}

impl ClosedForm for Centered {
    fn log_density(&mut self, time: usize, partition: &Clustering) -> f64 {
        let mut labels = partition.labels().to_vec();
        canonicalize(&mut labels);
        self.base.log_density(time, partition) - self.psi * self.center.distance_to(&labels)
    }
}
