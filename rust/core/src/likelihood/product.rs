//! Several likelihoods for one partition: a response, then its covariate models.

use super::{Blocks, Columns, Likelihood, Regime};
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// With no factors it is flat, and a chain samples the prior.
#[derive(Default)]
pub struct Product(pub Vec<Box<dyn Likelihood>>);

impl Product {
    fn factor_columns(&mut self) -> impl Iterator<Item = &mut dyn Columns> {
        self.0.iter_mut().filter_map(|factor| factor.columns())
    }
}

impl Guide for Product {
    fn start_split(&mut self, members: &[u32]) {
        self.0
            .iter_mut()
            .for_each(|factor| factor.start_split(members));
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        self.0
            .iter_mut()
            .for_each(|factor| factor.allocate(unit, side));
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        self.0.iter_mut().map(|factor| factor.log_odds(unit)).sum()
    }
}

impl Likelihood for Product {
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.0
            .iter_mut()
            .for_each(|factor| factor.initialize(partition, rng));
    }

    /// The covariate models belong to the prior, and keep their full weight.
    fn temper(&mut self, power: f64) {
        if let Some(response) = self.0.first_mut() {
            response.temper(power);
        }
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        self.0
            .first_mut()
            .map_or(0.0, |response| response.log_likelihood(partition))
    }

    fn costs(&self) -> Costs {
        self.0
            .iter()
            .fold(Costs::default(), |sum, factor| sum + factor.costs())
    }

    fn grow(&mut self, n_slots: usize) {
        self.0.iter_mut().for_each(|factor| factor.grow(n_slots));
    }

    fn reset(&mut self, partition: &Clustering, origins: &[usize]) {
        self.0
            .iter_mut()
            .for_each(|factor| factor.reset(partition, origins));
    }

    fn remove(&mut self, unit: usize, slot: usize) {
        self.0
            .iter_mut()
            .for_each(|factor| factor.remove(unit, slot));
    }

    fn add(&mut self, unit: usize, slot: usize, rng: &mut Rng) {
        self.0
            .iter_mut()
            .for_each(|factor| factor.add(unit, slot, rng));
    }

    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]) {
        self.0
            .iter_mut()
            .for_each(|factor| factor.add_log_weights(unit, out));
    }

    fn withdraw(&mut self, unit: usize, side: usize) {
        self.0
            .iter_mut()
            .for_each(|factor| factor.withdraw(unit, side));
    }

    fn n_auxiliaries(&self) -> usize {
        self.0
            .iter()
            .map(|factor| factor.n_auxiliaries())
            .max()
            .unwrap_or(0)
    }

    fn draw_prior(&mut self, slot: usize, rng: &mut Rng) {
        self.0
            .iter_mut()
            .for_each(|factor| factor.draw_prior(slot, rng));
    }

    /// The covariate models stay collapsed.
    fn set_regime(&mut self, regime: Regime, rng: &mut Rng) {
        for (index, factor) in self.0.iter_mut().enumerate() {
            factor.set_regime(
                if index == 0 {
                    regime
                } else {
                    Regime::Collapsed
                },
                rng,
            );
        }
    }

    fn columns(&mut self) -> Option<&mut dyn Columns> {
        (self.factor_columns().count() == self.0.len()).then_some(self)
    }

    fn estimate(&mut self, change: &Regrouping) -> Option<f64> {
        self.0
            .iter_mut()
            .filter_map(|factor| factor.estimate(change))
            .reduce(|a, b| a + b)
    }

    fn propose(&mut self, change: &Regrouping, rng: &mut Rng) -> f64 {
        self.0
            .iter_mut()
            .map(|factor| factor.propose(change, rng))
            .sum()
    }

    fn accept(&mut self, change: &Regrouping, rng: &mut Rng) {
        self.0
            .iter_mut()
            .for_each(|factor| factor.accept(change, rng));
    }

    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.0
            .iter_mut()
            .for_each(|factor| factor.update(partition, rng));
    }

    fn update_inexactly(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.0
            .iter_mut()
            .for_each(|factor| factor.update_inexactly(partition, rng));
    }

    /// Of conjugate covariate models only the state is kept, which is what prediction needs.
    fn record(&mut self, partition: &Clustering, record: &mut Record, rng: &mut Rng) {
        for (index, factor) in self.0.iter_mut().enumerate() {
            match index > 0 && factor.can_be_redrawn() {
                true => factor.record_state(partition, record.child_mut(index)),
                false => factor.record(partition, record.child_mut(index), rng),
            }
        }
    }

    fn save(&self, partition: &Clustering, record: &mut Record) {
        for (index, factor) in self.0.iter().enumerate() {
            factor.save(partition, record.child_mut(index));
        }
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        for (index, factor) in self.0.iter_mut().enumerate() {
            factor.restore(partition, record.child(index));
        }
    }
}

impl Columns for Product {
    fn draw_clusters(&mut self, rng: &mut Rng) {
        self.factor_columns()
            .for_each(|factor| factor.draw_clusters(rng));
    }

    fn draw_given_unit(&mut self, unit: usize, slot: usize, rng: &mut Rng) {
        self.factor_columns()
            .for_each(|factor| factor.draw_given_unit(unit, slot, rng));
    }

    fn add_log_column(&mut self, slot: Option<usize>, first: usize, out: &mut [f64]) {
        self.factor_columns()
            .for_each(|factor| factor.add_log_column(slot, first, out));
    }

    fn blocks<'a>(&'a mut self, factors: &mut Vec<&'a mut dyn Blocks>) -> bool {
        self.factor_columns().all(|factor| factor.blocks(factors))
    }
}
