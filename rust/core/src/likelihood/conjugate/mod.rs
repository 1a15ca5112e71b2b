//! Conjugate families, and the one likelihood that runs them all.

mod cholesky_factors;
mod cluster_statistics;
mod columns;
#[cfg(test)]
mod conformance;
mod factor;
mod families;
mod family;
mod interleaved;
mod linear;
mod quadratic;
mod regression;
mod rows;
mod sums;

pub use families::{Binomial, Categorical, Gaussian, KnownVariance, Poisson, Selective};
pub use family::{Family, FamilyCosts, UnitStatistics};
pub use regression::NormalRegression;
pub use regression::prior::{RegressionPrior, UnitIntercepts};
pub use rows::Rows;

use self::cluster_statistics::ClusterStatistics;
use self::columns::Evaluator;
use self::family::marginal_ratio;
use super::{Blocks, Columns, Likelihood, PredictiveForm, Regime, Relevance, Scratch};
use crate::likelihood::capabilities::{
    Capabilities, Conjugacy, InexactUpdate, KeptParameters, Marginal, Subsamples,
};
use crate::memory;
use crate::numeric::lanes::WIDTH;
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

#[derive(Clone)]
pub struct Conjugate<F> {
    family: F,
    clusters: ClusterStatistics,
    /// The two sides of a split.
    sides: ClusterStatistics,
    regime: Regime,
    power: f64,
    sizes: Vec<u32>,
    parameters: Vec<f64>,
    /// The natural parameters of each slot that keeps them.
    natural: Vec<f64>,
    evaluator: Option<Evaluator>,
    evaluating: Scratch,
    n_units: usize,
    /// Each unit's log prior predictive, once worked out.
    alone: Vec<f64>,
    scratch: Vec<f64>,
}

impl<F: Family> Conjugate<F> {
    pub fn new(mut family: F, n_units: usize) -> Self {
        Self {
            evaluator: Evaluator::for_family(&family, n_units),
            evaluating: Scratch::default(),
            n_units,
            natural: Vec::new(),
            alone: Vec::new(),
            clusters: ClusterStatistics::new(&mut family),
            sides: ClusterStatistics::new(&mut family),
            family,
            regime: Regime::Collapsed,
            power: 1.0,
            sizes: Vec::new(),
            parameters: Vec::new(),
            scratch: Vec::new(),
        }
    }

    fn recount(&mut self, partition: &Clustering) {
        self.sizes.clear();
        self.sizes.extend_from_slice(partition.sizes());
        self.clusters.recount(&mut self.family, partition);
    }

    /// Follows a change in the family's prior or data.
    fn start_afresh(&mut self, partition: &Clustering) {
        self.alone.clear();
        self.clusters.start_afresh();
        self.sides.start_afresh();
        self.recount(partition);
    }

    fn draw_parameters(&mut self, slot: usize, rng: &mut Rng) {
        let width = self.family.n_parameters();
        memory::resize(&mut self.parameters, self.sizes.len() * width, 0.0);
        let parameters = &mut self.parameters[slot * width..][..width];
        self.family
            .draw(self.clusters.statistics(slot), parameters, rng);
    }

    /// Draws the slot's parameters from the posterior under its statistics, and keeps them.
    fn keep_parameters(&mut self, slot: usize, rng: &mut Rng) {
        let (width, n_parameters) = (self.family.n_statistics(), self.family.n_parameters());
        self.draw_parameters(slot, rng);
        memory::resize(&mut self.natural, self.sizes.len() * width, 0.0);
        self.family.natural_parameters(
            &self.parameters[slot * n_parameters..][..n_parameters],
            &mut self.natural[slot * width..][..width],
        );
    }

    /// Leaves the members' statistics in `scratch`.
    fn sum(&mut self, members: &[u32]) {
        self.scratch.clear();
        self.scratch.resize(self.family.n_statistics(), 0.0);
        self.family.accumulate_members(members, &mut self.scratch);
    }

    fn log_marginal(&mut self, members: &[u32]) -> f64 {
        self.sum(members);
        self.family.log_marginal(&self.scratch)
    }

    /// The unit's log predictive on the first `n_sides` sides of a split.
    fn side_weights(&mut self, unit: usize, n_sides: usize) -> [f64; WIDTH] {
        let mut weights = [f64::NEG_INFINITY; WIDTH];
        weights[..n_sides].fill(0.0);
        self.sides
            .add_log_predictives(&mut self.family, unit, self.power, &mut weights);
        weights
    }
}

impl<F: Family> Guide for Conjugate<F> {
    fn start_split(&mut self, _members: &[u32]) {
        self.sides.clear();
        self.sides.grow(&mut self.family, WIDTH);
        self.sides.prepare_all(&mut self.family);
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        self.sides.add(&mut self.family, unit, side);
    }

    fn withdraw(&mut self, unit: usize, side: usize) {
        self.sides.remove(&mut self.family, unit, side, false);
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        let weights = self.side_weights(unit, 2);
        weights[1] - weights[0]
    }
}

impl<F: Family> Likelihood for Conjugate<F> {
    fn initialize(&mut self, partition: &Clustering, _rng: &mut Rng) {
        self.recount(partition);
    }

    fn temper(&mut self, power: f64) {
        self.power = power;
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        let marginal = |slot| self.family.log_marginal(self.clusters.statistics(slot));
        partition.occupied().map(marginal).sum::<f64>() - self.family.log_reference()
    }

    fn costs(&self) -> Costs {
        let FamilyCosts {
            prepare,
            reseat,
            predict,
            marginal,
            member,
        } = self.family.costs();
        let predictable = (0..self.n_units).filter(|&unit| self.family.is_predictable(unit));
        let share = predictable.count() as f64 / self.n_units.max(1) as f64;
        let predict = share * predict;
        let by_marginals = (1.0 - share) * (2.0 * marginal + member);
        let column = |own: &Evaluator| own.cost(&self.family, self.n_units);
        Costs {
            unit: reseat + 2.0 * member,
            slot: predict + 0.7 * by_marginals,
            column: self.evaluator.as_ref().map_or(0.0, column),
            advice: prepare
                + member
                + self.clusters.n_weighed_for_two() * predict
                + 2.0 * by_marginals,
            proposal: 3.0 * marginal,
            member,
            block: 2.0 * member,
            cluster: 2.0 * marginal,
            ..Costs::default()
        }
    }

    fn grow(&mut self, n_slots: usize) {
        self.sizes.resize(n_slots, 0);
        self.clusters.grow(&mut self.family, n_slots);
    }

    fn reset(&mut self, partition: &Clustering, _origins: &[usize]) {
        self.recount(partition);
    }

    fn remove(&mut self, unit: usize, slot: usize) {
        self.sizes[slot] -= 1;
        self.clusters
            .remove(&mut self.family, unit, slot, self.sizes[slot] == 0);
    }

    fn add(&mut self, unit: usize, slot: usize, rng: &mut Rng) {
        self.sizes[slot] += 1;
        self.clusters.add(&mut self.family, unit, slot);
        if self.regime == Regime::KeptWhereOccupied && self.sizes[slot] == 1 {
            self.keep_parameters(slot, rng);
        }
    }

    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]) {
        if self.regime == Regime::Collapsed {
            self.clusters.prepare_all(&mut self.family);
            return self
                .clusters
                .add_log_predictives(&mut self.family, unit, self.power, out);
        }
        let integrates_new = self.regime == Regime::KeptWhereOccupied;
        let alone = integrates_new.then(|| self.log_marginal(&[unit as u32]));
        self.sum(&[unit as u32]);
        for (slot, out) in out
            .iter_mut()
            .enumerate()
            .filter(|(_, out)| out.is_finite())
        {
            let natural = || {
                self.natural[slot * self.scratch.len()..]
                    .iter()
                    .zip(&self.scratch)
                    .map(|(a, b)| a * b)
                    .sum()
            };
            *out += alone
                .filter(|_| self.sizes[slot] == 0)
                .unwrap_or_else(natural);
        }
    }

    fn propose(&mut self, change: &Regrouping, _rng: &mut Rng) -> f64 {
        let mut log_ratio = 0.0;
        let is_merge = change.old.iter().all(|block| !block.is_empty())
            && change.new.iter().any(|block| block.is_empty());
        if is_merge {
            let [first, second] = change.slots.map(|slot| self.clusters.statistics(slot));
            self.scratch.clear();
            self.scratch
                .extend(first.iter().zip(second).map(|(a, b)| a + b));
            log_ratio += self.family.log_marginal(&self.scratch);
        }
        for side in 0..2 {
            if !is_merge && !change.new[side].is_empty() {
                log_ratio += self.log_marginal(&change.new[side]);
            }
            if !change.old[side].is_empty() {
                log_ratio -= self
                    .family
                    .log_marginal(self.clusters.statistics(change.slots[side]));
            }
        }
        self.power * log_ratio
    }

    fn accept(&mut self, change: &Regrouping, _rng: &mut Rng) {
        for (block, &slot) in change.new.iter().zip(&change.slots) {
            self.sizes[slot] = block.len() as u32;
            self.clusters.sum(&self.family, slot, block);
        }
    }

    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        if self
            .family
            .update(partition, self.clusters.all_statistics(), self.power, rng)
        {
            self.start_afresh(partition);
        }
    }

    fn record(&mut self, partition: &Clustering, record: &mut Record, rng: &mut Rng) {
        (0..partition.n_clusters()).for_each(|slot| self.draw_parameters(slot, rng));
        let clusters = &self.parameters[..partition.n_clusters() * self.family.n_parameters()];
        record.push("clusters", clusters);
        self.family.record_units(partition, clusters, record, rng);
        self.family.save(record);
    }

    fn save(&self, _partition: &Clustering, record: &mut Record) {
        self.family.save(record);
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        self.family.restore(record);
        self.start_afresh(partition);
    }
}

impl<F: Family> Capabilities for Conjugate<F> {
    fn columns(&mut self) -> Option<&mut dyn Columns> {
        (self.evaluator.is_some() && self.power == 1.0).then_some(self)
    }

    fn blocks<'a>(&'a mut self, factors: &mut Vec<&'a mut dyn Blocks>) -> bool {
        let has_columns = self.columns().is_some();
        factors.push(self);
        has_columns
    }

    fn subsamples(&mut self) -> Option<&mut dyn Subsamples> {
        Some(self)
    }

    fn predictive_form(&mut self) -> Option<PredictiveForm<'_>> {
        self.family.student_columns().map(PredictiveForm::Student)
    }

    fn relevance(&mut self) -> Option<&mut Relevance> {
        self.family.relevance()
    }

    fn kept_parameters(&mut self) -> Option<&mut dyn KeptParameters> {
        Some(self)
    }

    fn inexact_update(&mut self) -> Option<&mut dyn InexactUpdate> {
        Some(self)
    }

    fn conjugacy(&mut self) -> Option<&mut dyn Conjugacy> {
        Some(self)
    }

    fn marginal(&mut self) -> Option<&mut dyn Marginal> {
        Some(self)
    }
}

impl<F: Family> KeptParameters for Conjugate<F> {
    fn n_auxiliaries(&mut self) -> usize {
        if self.regime == Regime::Kept { 3 } else { 0 }
    }

    fn draw_prior(&mut self, slot: usize, rng: &mut Rng) {
        if self.regime == Regime::Kept {
            self.keep_parameters(slot, rng);
        }
    }

    /// A power of a marginal has no parameters to keep.
    fn set_regime(&mut self, regime: Regime, rng: &mut Rng) {
        self.regime = if self.power == 1.0 {
            regime
        } else {
            Regime::Collapsed
        };
        self.clusters.prepare_all(&mut self.family);
        for slot in 0..self.sizes.len() {
            if self.regime != Regime::Collapsed && self.sizes[slot] > 0 {
                self.keep_parameters(slot, rng);
            }
        }
    }
}

impl<F: Family> InexactUpdate for Conjugate<F> {
    fn update_inexactly(&mut self, partition: &Clustering, rng: &mut Rng) {
        if let Some(relevance) = self.family.relevance() {
            for column in relevance.worth_trying(rng) {
                relevance.is_on[column] = true;
            }
            self.start_afresh(partition);
        }
    }
}

impl<F: Family> Conjugacy for Conjugate<F> {
    fn record_state(&self, record: &mut Record) {
        self.family.save(record);
    }
}

impl<F: Family> Marginal for Conjugate<F> {
    fn log_tempered_marginal(&mut self, partition: &Clustering) -> f64 {
        self.power * self.log_likelihood(partition)
    }
}

impl<F: Family> Subsamples for Conjugate<F> {
    fn subsample(&mut self, units: &[u32]) -> Option<Box<dyn Likelihood>> {
        Some(Box::new(Self::new(self.family.select(units)?, units.len())))
    }

    fn adopt(&mut self, _units: &[u32], partition: &Clustering, record: &Record) {
        self.restore(partition, record);
    }
}
