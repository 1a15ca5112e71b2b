//! Several responses that share one partition.

use super::{Columns, Likelihood, OtherColumns, Product, Regime};
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// A [`Product`] in which every factor is a response: all are tempered, and all are recorded.
pub struct Joint(Product);

impl Joint {
    pub fn new(members: Vec<Box<dyn Likelihood>>) -> Self {
        Self(Product(members))
    }

    fn members(&mut self) -> impl Iterator<Item = &mut Box<dyn Likelihood>> {
        self.0.0.iter_mut()
    }

    /// What the members other than `index` have of columns that can be off.
    fn others(&mut self, index: usize) -> OtherColumns {
        let own = self.members().filter_map(|member| member.relevance());
        let highest = own.map(|relevance| relevance.kind).max();
        let mut found = OtherColumns::default();
        for (_, member) in self
            .members()
            .enumerate()
            .filter(|&(other, _)| other != index)
        {
            if let Some(own) = member.relevance() {
                found.n_on += own.n_on();
                found.n_columns += own.is_on.len();
                found.is_anchored |= own.n_promising_on() > 0 && Some(own.kind) == highest;
            }
        }
        found
    }
}

impl Guide for Joint {
    fn start_split(&mut self, members: &[u32]) {
        self.0.start_split(members);
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        self.0.allocate(unit, side);
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        self.0.log_odds(unit)
    }
}

impl Likelihood for Joint {
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.0.initialize(partition, rng);
    }

    fn temper(&mut self, power: f64) {
        self.members().for_each(|member| member.temper(power));
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        self.members()
            .map(|member| member.log_likelihood(partition))
            .sum()
    }

    fn costs(&self) -> Costs {
        self.0.costs()
    }

    fn grow(&mut self, n_slots: usize) {
        self.0.grow(n_slots);
    }

    fn reset(&mut self, partition: &Clustering, origins: &[usize]) {
        self.0.reset(partition, origins);
    }

    fn remove(&mut self, unit: usize, slot: usize) {
        self.0.remove(unit, slot);
    }

    fn add(&mut self, unit: usize, slot: usize, rng: &mut Rng) {
        self.0.add(unit, slot, rng);
    }

    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]) {
        self.0.add_log_weights(unit, out);
    }

    fn withdraw(&mut self, unit: usize, side: usize) {
        self.0.withdraw(unit, side);
    }

    fn is_collapsed(&self) -> bool {
        self.0.0.iter().all(|member| member.is_collapsed())
    }

    fn n_auxiliaries(&self) -> usize {
        self.0.n_auxiliaries()
    }

    fn draw_prior(&mut self, slot: usize, rng: &mut Rng) {
        self.0.draw_prior(slot, rng);
    }

    fn set_regime(&mut self, regime: Regime, rng: &mut Rng) {
        self.members()
            .for_each(|member| member.set_regime(regime, rng));
    }

    fn columns(&mut self) -> Option<&mut dyn Columns> {
        self.0.columns()
    }

    fn propose(&mut self, change: &Regrouping, rng: &mut Rng) -> f64 {
        self.0.propose(change, rng)
    }

    fn accept(&mut self, change: &Regrouping, rng: &mut Rng) {
        self.0.accept(change, rng);
    }

    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        for index in 0..self.0.0.len() {
            if self.0.0[index].relevance().is_some() {
                let others = self.others(index);
                if let Some(relevance) = self.0.0[index].relevance() {
                    relevance.others = others;
                }
            }
            self.0.0[index].update(partition, rng);
        }
    }

    fn update_inexactly(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.0.update_inexactly(partition, rng);
    }

    /// A cluster's row has each member's parameters in turn. The other columns of member m start
    /// with "m:".
    fn record(&mut self, partition: &Clustering, record: &mut Record, rng: &mut Rng) {
        let mut rows = Vec::new();
        for (index, member) in self.members().enumerate() {
            let mut own = Record::default();
            member.record(partition, &mut own, rng);
            for (name, values) in own.reals {
                match name.as_str() {
                    "clusters" => rows.push(values),
                    "imputed" => {}
                    _ => record.push(&format!("{index}:{name}"), &values),
                }
            }
        }
        for cluster in 0..partition.n_clusters() {
            for values in &rows {
                let width = values.len() / partition.n_clusters();
                record.push("clusters", &values[cluster * width..][..width]);
            }
        }
    }

    fn can_be_redrawn(&self) -> bool {
        false
    }

    fn save(&self, partition: &Clustering, record: &mut Record) {
        self.0.save(partition, record);
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        self.0.restore(partition, record);
    }
}
