//! An EPPF as a prior, with independent partitions at each time.

use super::{ClosedForm, PlainWeights, Prior, Seat, Urn};
use crate::eppf::{Eppf, RandomParameter, Seating};
use crate::numeric::Row;
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

#[derive(Clone)]
pub struct Exchangeable {
    pub seating: Seating,
    random: Vec<RandomParameter>,
    values: Vec<f64>,
}

impl Exchangeable {
    /// `eppf` has each random parameter at its prior mean.
    pub fn new(eppf: Box<dyn Eppf>, random: Vec<RandomParameter>, n_units: usize) -> Self {
        let values = random
            .iter()
            .map(|parameter| parameter.prior.mean())
            .collect();
        Self {
            seating: Seating::new(eppf, n_units),
            random,
            values,
        }
    }

    pub fn eppf(&self) -> &dyn Eppf {
        self.seating.eppf()
    }

    /// The present values of the random parameters.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    fn set(&mut self, position: usize, value: f64) {
        self.values[position] = value;
        self.seating
            .set_parameter(self.random[position].index, value);
    }

    /// Draws the random parameters from their priors.
    pub fn draw_parameters(&mut self, rng: &mut Rng) {
        for position in 0..self.random.len() {
            self.set(position, self.random[position].prior.sample(rng));
        }
    }

    /// Redraws each random parameter, where `log_likelihood` is all that depends on them.
    pub fn update_given(
        &mut self,
        mut log_likelihood: impl FnMut(&dyn Eppf, &[f64]) -> f64,
        rng: &mut Rng,
    ) {
        for position in 0..self.random.len() {
            let RandomParameter { index, prior, .. } = self.random[position];
            let (mut trial, current) = (self.eppf().boxed(), self.values[position]);
            let at = |value| {
                trial.set_parameter(index, value);
                self.values[position] = value;
                log_likelihood(&*trial, &self.values)
            };
            let value = prior.update(current, at, rng);
            self.set(position, value);
        }
    }
}

/// The log probability of all the partitions, were they independent draws from `eppf`.
pub(super) fn log_prob_of_all(eppf: &dyn Eppf, partitions: &[Clustering]) -> f64 {
    partitions
        .iter()
        .map(|partition| eppf.log_prob(partition.sizes()))
        .sum()
}

impl Guide for Exchangeable {}

impl Prior for Exchangeable {
    /// Without the product form each weight is a call to a plugin.
    fn costs(&self, _n_units: usize) -> Costs {
        let slot = if self.eppf().is_product() {
            0.5
        } else {
            3000.0
        };
        Costs {
            slot,
            column: 1.0,
            proposal: 100.0 + 2.0 * slot,
            cluster: 400.0 * slot * self.random.len() as f64,
            ..Costs::default()
        }
    }

    #[inline]
    fn add_log_weights(&mut self, partitions: &[Clustering], seat: Seat, out: &mut [f64]) {
        let partition = &partitions[seat.time];
        let (n, k) = (partition.n_units(), partition.n_clusters());
        self.seating.add_log_weights(partition.sizes(), n, k, out);
    }

    fn plain_weights(&mut self) -> Option<&mut dyn PlainWeights> {
        self.eppf().is_product().then_some(self)
    }

    fn dirichlet_concentration(&self) -> Option<f64> {
        self.eppf().dirichlet_concentration()
    }

    fn urn(&mut self) -> Option<Urn<'_>> {
        Some(Urn {
            base: self.eppf().pitman_yor()?.clone(),
            stays: None,
        })
    }

    fn closed_form(&mut self) -> Option<&mut dyn ClosedForm> {
        Some(self)
    }

    fn allows_any_partition(&self) -> bool {
        self.eppf().pitman_yor().is_some()
    }

    fn log_ratio(&mut self, partitions: &[Clustering], time: usize, change: &Regrouping) -> f64 {
        let (eppf, partition) = (self.eppf(), &partitions[time]);
        if !eppf.is_product() {
            let mut sizes = partition.sizes().to_vec();
            for (block, &slot) in change.new.iter().zip(&change.slots) {
                sizes[slot] = block.len() as u32;
            }
            return eppf.log_prob(&sizes) - eppf.log_prob(partition.sizes());
        }
        let (n, before) = (partition.n_units(), partition.n_clusters());
        let after = (before as f64 + change.difference(|_| 1.0)) as usize;
        let cohesion = change.difference(|block| eppf.log_cohesion(block.len()));
        match after.cmp(&before) {
            std::cmp::Ordering::Equal => cohesion,
            std::cmp::Ordering::Greater => {
                cohesion + eppf.log_open(n, before) - eppf.log_cohesion(1)
            }
            std::cmp::Ordering::Less => cohesion - eppf.log_open(n, after) + eppf.log_cohesion(1),
        }
    }

    fn update(&mut self, partitions: &[Clustering], rng: &mut Rng) {
        self.update_given(|eppf, _| log_prob_of_all(eppf, partitions), rng);
    }

    fn save(&self, record: &mut Record) {
        for (parameter, &value) in self.random.iter().zip(&self.values) {
            record.push(&parameter.name, &[value]);
        }
    }

    fn restore(&mut self, _partitions: &[Clustering], record: &Record) {
        for position in 0..self.random.len() {
            self.set(position, record.read(&self.random[position].name, 1)[0]);
        }
    }
}

impl PlainWeights for Exchangeable {
    fn weigh(
        &mut self,
        partitions: &[Clustering],
        seat: Seat,
        likelihood: Row,
        out: &mut [f64],
    ) -> f64 {
        self.seating
            .weigh(&partitions[seat.time], seat.unit, likelihood, out, |_| 1.0)
    }
}

impl ClosedForm for Exchangeable {
    fn log_density(&mut self, _time: usize, partition: &Clustering) -> f64 {
        self.eppf().log_prob(partition.sizes())
    }
}
