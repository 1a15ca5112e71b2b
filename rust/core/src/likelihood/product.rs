//! Several likelihoods for one partition.

use super::capabilities::{
    Capabilities, InexactUpdate, KeptParameters, Marginal, Screen, Subsamples,
};
use super::{Blocks, Columns, Likelihood, PredictiveForm, Regime, joint};
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// Either several responses, or one response and its covariate models. Those belong to the prior,
/// so no power is put on them. With no factors it is flat, and a chain samples the prior.
#[derive(Default)]
pub struct Product {
    factors: Vec<Box<dyn Likelihood>>,
    is_joint: bool,
}

impl Product {
    pub fn joint(factors: Vec<Box<dyn Likelihood>>) -> Self {
        Self {
            factors,
            is_joint: true,
        }
    }

    /// The first factor is the response.
    pub fn with_covariates(factors: Vec<Box<dyn Likelihood>>) -> Self {
        Self {
            factors,
            is_joint: false,
        }
    }

    fn responses(&mut self) -> impl Iterator<Item = &mut Box<dyn Likelihood>> {
        let n_responses = if self.is_joint { self.factors.len() } else { 1 };
        self.factors.iter_mut().take(n_responses)
    }

    fn factor_columns(&mut self) -> impl Iterator<Item = &mut dyn Columns> {
        self.factors
            .iter_mut()
            .filter_map(|factor| factor.columns())
    }
}

impl Guide for Product {
    fn start_split(&mut self, members: &[u32]) {
        for factor in &mut self.factors {
            factor.start_split(members);
        }
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        for factor in &mut self.factors {
            factor.allocate(unit, side);
        }
    }

    fn withdraw(&mut self, unit: usize, side: usize) {
        for factor in &mut self.factors {
            factor.withdraw(unit, side);
        }
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        self.factors.iter_mut().map(|own| own.log_odds(unit)).sum()
    }
}

impl Likelihood for Product {
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng) {
        for factor in &mut self.factors {
            factor.initialize(partition, rng);
        }
    }

    fn temper(&mut self, power: f64) {
        self.responses().for_each(|own| own.temper(power));
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        self.responses()
            .map(|own| own.log_likelihood(partition))
            .sum()
    }

    fn costs(&self) -> Costs {
        let costs = self.factors.iter().map(|own| own.costs());
        costs.fold(Costs::default(), |sum, own| sum + own)
    }

    fn grow(&mut self, n_slots: usize) {
        for factor in &mut self.factors {
            factor.grow(n_slots);
        }
    }

    fn reset(&mut self, partition: &Clustering, origins: &[usize]) {
        for factor in &mut self.factors {
            factor.reset(partition, origins);
        }
    }

    fn remove(&mut self, unit: usize, slot: usize) {
        for factor in &mut self.factors {
            factor.remove(unit, slot);
        }
    }

    fn add(&mut self, unit: usize, slot: usize, rng: &mut Rng) {
        for factor in &mut self.factors {
            factor.add(unit, slot, rng);
        }
    }

    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]) {
        for factor in &mut self.factors {
            factor.add_log_weights(unit, out);
        }
    }

    fn propose(&mut self, change: &Regrouping, rng: &mut Rng) -> f64 {
        let factors = self.factors.iter_mut();
        factors.map(|own| own.propose(change, rng)).sum()
    }

    fn accept(&mut self, change: &Regrouping, rng: &mut Rng) {
        for factor in &mut self.factors {
            factor.accept(change, rng);
        }
    }

    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        for index in 0..self.factors.len() {
            if self.is_joint {
                joint::share_relevance(&mut self.factors, index);
            }
            self.factors[index].update(partition, rng);
        }
    }

    fn record(&mut self, partition: &Clustering, record: &mut Record, rng: &mut Rng) {
        if self.is_joint {
            return joint::record(&mut self.factors, partition, record, rng);
        }
        for (index, factor) in self.factors.iter_mut().enumerate() {
            match factor.conjugacy().filter(|_| index > 0) {
                Some(covariate) => covariate.record_state(record.child_mut(index)),
                None => factor.record(partition, record.child_mut(index), rng),
            }
        }
    }

    fn save(&self, partition: &Clustering, record: &mut Record) {
        for (index, factor) in self.factors.iter().enumerate() {
            factor.save(partition, record.child_mut(index));
        }
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        for (index, factor) in self.factors.iter_mut().enumerate() {
            factor.restore(partition, record.child(index));
        }
    }
}

/// It has no `conjugacy`, since it is recorded in full wherever it stands, and no `relevance`,
/// since each joint likelihood has its own prior on the number of columns that are on.
impl Capabilities for Product {
    fn kept_parameters(&mut self) -> Option<&mut dyn KeptParameters> {
        Some(self)
    }

    fn marginal(&mut self) -> Option<&mut dyn Marginal> {
        let all = self.factors.iter_mut().all(|own| own.marginal().is_some());
        all.then_some(self)
    }

    fn columns(&mut self) -> Option<&mut dyn Columns> {
        (self.factor_columns().count() == self.factors.len()).then_some(self)
    }

    fn blocks<'a>(&'a mut self, factors: &mut Vec<&'a mut dyn Blocks>) -> bool {
        self.factors.iter_mut().all(|factor| factor.blocks(factors))
    }

    fn subsamples(&mut self) -> Option<&mut dyn Subsamples> {
        Some(self)
    }

    fn predictive_form(&mut self) -> Option<PredictiveForm<'_>> {
        match &mut self.factors[..] {
            [only] => only.predictive_form(),
            _ => None,
        }
    }

    fn screen(&mut self) -> Option<&mut dyn Screen> {
        let all = self.responses().all(|own| own.screen().is_some());
        (all && !self.factors.is_empty()).then_some(self)
    }

    fn inexact_update(&mut self) -> Option<&mut dyn InexactUpdate> {
        Some(self)
    }
}

impl KeptParameters for Product {
    fn n_auxiliaries(&mut self) -> usize {
        let kept = self
            .factors
            .iter_mut()
            .filter_map(|own| own.kept_parameters());
        kept.map(|own| own.n_auxiliaries()).max().unwrap_or(0)
    }

    fn draw_prior(&mut self, slot: usize, rng: &mut Rng) {
        let kept = self
            .factors
            .iter_mut()
            .filter_map(|own| own.kept_parameters());
        kept.for_each(|own| own.draw_prior(slot, rng));
    }

    /// The covariate models stay collapsed.
    fn set_regime(&mut self, regime: Regime, rng: &mut Rng) {
        for (index, factor) in self.factors.iter_mut().enumerate() {
            let is_response = self.is_joint || index == 0;
            if let Some(own) = factor.kept_parameters() {
                own.set_regime(
                    if is_response {
                        regime
                    } else {
                        Regime::Collapsed
                    },
                    rng,
                );
            }
        }
    }
}

impl Marginal for Product {
    fn log_tempered_marginal(&mut self, partition: &Clustering) -> f64 {
        let marginals = self.factors.iter_mut().filter_map(|own| own.marginal());
        marginals
            .map(|own| own.log_tempered_marginal(partition))
            .sum()
    }
}

impl Screen for Product {
    fn estimate(&mut self, change: &Regrouping) -> f64 {
        let screens = self.responses().filter_map(|own| own.screen());
        screens.map(|own| own.estimate(change)).sum()
    }
}

impl InexactUpdate for Product {
    fn update_inexactly(&mut self, partition: &Clustering, rng: &mut Rng) {
        for own in self
            .factors
            .iter_mut()
            .filter_map(|own| own.inexact_update())
        {
            own.update_inexactly(partition, rng);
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
}

impl Subsamples for Product {
    fn subsample(&mut self, units: &[u32]) -> Option<Box<dyn Likelihood>> {
        let factors = self
            .factors
            .iter_mut()
            .map(|own| own.subsamples()?.subsample(units));
        Some(Box::new(Self {
            factors: factors.collect::<Option<_>>()?,
            is_joint: self.is_joint,
        }))
    }

    fn catch_up(&mut self, partition: &Clustering, rng: &mut Rng) {
        let factors = self.factors.iter_mut().filter_map(|own| own.subsamples());
        factors.for_each(|own| own.catch_up(partition, rng));
    }

    fn adopt(&mut self, units: &[u32], partition: &Clustering, record: &Record) {
        let factors = self.factors.iter_mut().filter_map(|own| own.subsamples());
        (factors.enumerate())
            .for_each(|(index, own)| own.adopt(units, partition, record.child(index)));
    }
}
