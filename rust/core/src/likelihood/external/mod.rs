//! Likelihoods that a plugin defines.
//!
//! The plugin is asked for whole columns, the log likelihood of every unit under one cluster's
//! parameters, so that a sweep makes a few calls rather than one per unit.

mod compiled;

pub use compiled::{Compiled, CompiledModel};

use super::Likelihood;
use crate::numeric::lanes::padded;
use crate::numeric::random::{Rng, log_uniform, log_weighted_index};
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// What [`Components::update`] is known to do.
#[derive(Clone, Copy, PartialEq)]
pub enum Update {
    /// It raises the likelihood to the power that it is given.
    Tempered,
    /// It draws afresh from the posterior at power 1.
    Independent,
    /// It leaves the posterior at power 1 invariant, which is of no use at another.
    Invariant,
}

/// Parameters are rows of `n_parameters` numbers, one row per cluster.
pub trait Components: Send {
    fn n_parameters(&self) -> usize;

    /// How many prior draws are worth making and evaluating at once.
    fn batch(&self) -> usize;

    fn sample_prior(&mut self, count: usize, rng: &mut Rng) -> Vec<f64>;

    /// Appends the log likelihood of every unit, for each row of `parameters` in turn.
    fn log_likelihood(&mut self, parameters: &[f64], out: &mut Vec<f64>);

    /// Changes the clusters' parameters in a way that leaves their posterior invariant.
    fn update(&mut self, partition: &Clustering, parameters: &mut [f64], power: f64, rng: &mut Rng);

    fn update_kind(&self) -> Update;

    /// The work of one call, and of the likelihood of an average unit under one component.
    fn costs(&self) -> (f64, f64);

    /// For a conjugate model: the log ratio of marginal likelihoods.
    fn log_marginal_ratio(&mut self, _change: &Regrouping) -> Option<f64> {
        None
    }

    /// For a conjugate model: posterior draws for the two new blocks.
    fn sample_posterior(&mut self, _change: &Regrouping, _rng: &mut Rng) -> Vec<f64> {
        Vec::new()
    }

    /// The parameters as users see them.
    fn publish(&self, parameters: &[f64], record: &mut Record) {
        record.push("clusters", parameters);
    }
}

const N_AUXILIARIES: usize = 3;
/// How many prior draws the clusters choose from at a power below 1.
const N_CANDIDATES: usize = 24;

/// Each slot points to a *component*: a row of parameters and, once asked for, its column.
pub struct External<C> {
    model: C,
    guide: Box<dyn Likelihood>,
    n_units: usize,
    power: f64,
    parameters: Vec<f64>,
    columns: Vec<f64>,
    component: Vec<usize>,
    /// Prior draws not yet used.
    pool: std::ops::Range<usize>,
    proposed: Option<[usize; 2]>,
}

impl<C: Components> External<C> {
    /// `guide` only advises splits, so it may be any model of roughly the same data.
    pub fn new(model: C, guide: Box<dyn Likelihood>, n_units: usize) -> Self {
        let (parameters, columns, component) = Default::default();
        Self {
            model,
            guide,
            n_units,
            power: 1.0,
            parameters,
            columns,
            component,
            pool: 0..0,
            proposed: None,
        }
    }

    fn n_components(&self) -> usize {
        self.parameters.len() / self.model.n_parameters()
    }

    /// Starts afresh with one component per cluster.
    fn replace(&mut self, parameters: Vec<f64>, partition: &Clustering) {
        self.parameters = parameters;
        self.columns.clear();
        self.pool = 0..0;
        self.component.clear();
        self.component.extend(0..partition.n_clusters());
        self.grow(partition.n_slots());
    }

    fn next_prior_draw(&mut self, rng: &mut Rng) -> usize {
        if self.pool.is_empty() {
            let first = self.n_components();
            self.parameters
                .extend(self.model.sample_prior(self.model.batch(), rng));
            self.pool = first..self.n_components();
        }
        self.pool.start += 1;
        self.pool.start - 1
    }

    #[inline]
    fn evaluate(&mut self) {
        let width = self.model.n_parameters();
        if self.columns.len() * width < self.parameters.len() * self.n_units {
            let pending = &self.parameters[self.columns.len() / self.n_units * width..];
            self.model.log_likelihood(pending, &mut self.columns);
        }
    }

    /// Drops the components that no slot uses, once they outnumber the slots by far.
    fn collect_garbage(&mut self) {
        if self.n_components() < 2 * self.component.len() + 64 + self.model.batch() {
            return;
        }
        self.evaluate();
        let keep = |values: &[f64], width: usize| -> Vec<f64> {
            self.component
                .iter()
                .flat_map(|&c| &values[c * width..][..width])
                .copied()
                .collect()
        };
        self.parameters = keep(&self.parameters, self.model.n_parameters());
        self.columns = keep(&self.columns, self.n_units);
        self.component = (0..self.component.len()).collect();
        self.pool = 0..0;
    }

    fn sum(&self, component: usize, members: &[u32]) -> f64 {
        members
            .iter()
            .map(|&unit| self.columns[component * self.n_units + unit as usize])
            .sum()
    }

    /// A log likelihood times the power; at power 0 even −∞ counts for nothing.
    #[inline]
    fn tempered(&self, log: f64) -> f64 {
        if self.power == 0.0 {
            0.0
        } else {
            self.power * log
        }
    }

    /// Updates that need no prior density. Each cluster may take a draw from its untempered
    /// posterior, on the ratio of likelihood^(power − 1), and then trade with a pool of prior draws.
    fn update_tempered(&mut self, partition: &Clustering, rng: &mut Rng) {
        let n_clusters = partition.n_clusters();
        let is_independent = self.model.update_kind() == Update::Independent;
        if is_independent {
            let mut drawn = self.parameters.clone();
            self.model.update(partition, &mut drawn, 1.0, rng);
            self.parameters.extend(drawn);
        }
        let first = self.n_components();
        self.parameters
            .extend(self.model.sample_prior(N_CANDIDATES, rng));
        self.evaluate();
        let mut pool: Vec<usize> = (first..first + N_CANDIDATES).collect();
        let (mut members, mut weights) = (Vec::new(), Vec::new());
        for slot in 0..n_clusters {
            partition.list_members(slot, &mut members);
            let drawn = n_clusters + slot;
            let loss = || self.sum(slot, &members) - self.sum(drawn, &members);
            let is_taken = is_independent && {
                // The proposal never returns to parameters under which the data are impossible.
                let loss = loss();
                loss.is_finite() && (1.0 - self.power) * loss > log_uniform(rng)
            };
            pool.push(if is_taken { drawn } else { slot });
            weights.clear();
            weights.extend(
                pool.iter()
                    .map(|&component| self.tempered(self.sum(component, &members))),
            );
            let can_choose = weights.iter().any(|weight| weight.is_finite());
            weights.resize(padded(pool.len()), f64::NEG_INFINITY);
            let chosen = if can_choose {
                log_weighted_index(&mut weights, rng)
            } else {
                N_CANDIDATES
            };
            self.component[slot] = pool.swap_remove(chosen);
        }
        self.reset(partition, &(0..n_clusters).collect::<Vec<_>>());
    }
}

impl<C> Guide for External<C> {
    fn start_split(&mut self, members: &[u32]) {
        self.guide.start_split(members);
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        self.guide.allocate(unit, side);
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        self.guide.log_odds(unit)
    }
}

impl<C: Components> Likelihood for External<C> {
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng) {
        let parameters = self.model.sample_prior(partition.n_clusters(), rng);
        self.replace(parameters, partition);
        (0..5).for_each(|_| self.update(partition, rng));
    }

    fn temper(&mut self, power: f64) {
        self.power = power;
        self.guide.temper(power);
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        self.evaluate();
        let term = |(unit, &slot): (usize, &u32)| {
            self.columns[self.component[slot as usize] * self.n_units + unit]
        };
        partition.labels().iter().enumerate().map(term).sum()
    }

    /// Every cluster and every prior draw takes a column, and an iteration a few calls.
    fn costs(&self) -> Costs {
        let (call, density) = self.model.costs();
        let column = density * self.n_units as f64;
        Costs {
            unit: 4.0 * call / self.n_units as f64,
            slot: 1.5 + density,
            column: 0.0,
            advice: self.guide.costs().advice,
            proposal: 0.5 * call + column,
            member: 4.0 + 8.0 * density,
            cluster: 0.2 * call,
        }
    }

    fn grow(&mut self, n_slots: usize) {
        self.component.resize(n_slots, 0);
    }

    fn reset(&mut self, partition: &Clustering, origins: &[usize]) {
        let width = self.model.n_parameters();
        let row = |&slot: &usize| &self.parameters[self.component[slot] * width..][..width];
        self.replace(origins.iter().flat_map(row).copied().collect(), partition);
    }

    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]) {
        self.evaluate();
        for (out, component) in out.iter_mut().zip(&self.component) {
            *out += self.tempered(self.columns[component * self.n_units + unit]);
        }
    }

    fn withdraw(&mut self, unit: usize, side: usize) {
        self.guide.withdraw(unit, side);
    }

    fn n_auxiliaries(&self) -> usize {
        N_AUXILIARIES
    }

    fn draw_prior(&mut self, slot: usize, rng: &mut Rng) {
        self.collect_garbage();
        self.component[slot] = self.next_prior_draw(rng);
    }

    /// Without marginals, or under a power, a side that stays occupied keeps its parameters and a new one draws
    /// them from the prior, so the ratio is that of the likelihoods.
    fn propose(&mut self, change: &Regrouping, rng: &mut Rng) -> f64 {
        self.proposed = None;
        if self.power == 1.0
            && let Some(log_ratio) = self.model.log_marginal_ratio(change)
        {
            return log_ratio;
        }
        self.collect_garbage();
        let proposed = [0, 1].map(|side| match change.old[side].is_empty() {
            true => self.next_prior_draw(rng),
            false => self.component[change.slots[side]],
        });
        self.evaluate();
        self.proposed = Some(proposed);
        let gain = |side: usize| {
            self.sum(proposed[side], &change.new[side])
                - self.sum(proposed[side], &change.old[side])
        };
        self.tempered(gain(0) + gain(1))
    }

    fn accept(&mut self, change: &Regrouping, rng: &mut Rng) {
        let proposed = self.proposed.unwrap_or_else(|| {
            let first = self.n_components();
            self.parameters
                .extend(self.model.sample_posterior(change, rng));
            [first, first + 1]
        });
        (0..2).for_each(|side| self.component[change.slots[side]] = proposed[side]);
    }

    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        if self.power == 1.0 || self.model.update_kind() == Update::Tempered {
            self.model
                .update(partition, &mut self.parameters, self.power, rng);
            self.columns.clear();
        } else {
            self.update_tempered(partition, rng);
        }
    }

    fn hasten(&mut self, partition: &Clustering, rng: &mut Rng) {
        if self.model.update_kind() == Update::Invariant {
            self.model.update(partition, &mut self.parameters, 1.0, rng);
            self.columns.clear();
        }
    }

    fn record(&mut self, _partition: &Clustering, record: &mut Record, _rng: &mut Rng) {
        self.model.publish(&self.parameters, record);
    }

    fn save(&self, _partition: &Clustering, record: &mut Record) {
        record.push("clusters", &self.parameters);
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        let len = partition.n_clusters() * self.model.n_parameters();
        self.replace(record.read("clusters", len).to_vec(), partition);
    }
}
