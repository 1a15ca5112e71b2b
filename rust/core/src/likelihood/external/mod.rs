//! Likelihoods that a plugin defines.
//!
//! The plugin is asked for whole columns, the log likelihood of every unit under one cluster's
//! parameters, so that a sweep makes a few calls rather than one per unit.

mod compiled;
mod fields;

pub use compiled::{Compiled, CompiledModel};
pub use fields::{Fields, Passed};

use super::Likelihood;
use crate::likelihood::capabilities::{Capabilities, InexactUpdate, KeptParameters};
use crate::numeric::lanes::padded;
use crate::numeric::random::{Rng, log_uniform, log_weighted_index, uniform};
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// What [`Components::update`] is known to do.
#[derive(Clone, Copy, PartialEq)]
pub enum Update {
    /// It raises the likelihood to the power that it is given.
    Tempered,
    /// There is none, so the parameters walk by [`Components::step`].
    Absent,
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

    /// Proposes new parameters for every cluster, by steps of about `scales` times the prior's
    /// spread. Returns them, and each cluster's log ratio of prior × proposal. Turns go through
    /// the parameters twice, and then there is one more.
    fn step(
        &mut self,
        parameters: &[f64],
        _turn: usize,
        scales: &[f64],
        _rng: &mut Rng,
    ) -> (Vec<f64>, Vec<f64>) {
        (parameters.to_vec(), vec![0.0; scales.len()])
    }

    fn set_fields(&mut self, _values: &[f64]) {}

    /// All that the fields change in the log prior of these parameters.
    fn log_prior(&mut self, _parameters: &[f64]) -> f64 {
        0.0
    }

    /// The parameters as users see them.
    fn publish(&self, parameters: &[f64], record: &mut Record) {
        record.push("clusters", parameters);
    }
}

const N_AUXILIARIES: usize = 3;
/// How many prior draws the clusters choose from at a power below 1.
const N_CANDIDATES: usize = 24;
/// How often a first state may trade with such draws to find parameters that allow its data.
const MOST_RESCUES: usize = 200;

/// Each slot points to a *component*: a row of parameters and, once asked for, its column.
pub struct External<C> {
    model: C,
    fields: Fields,
    guide: Box<dyn Likelihood>,
    n_units: usize,
    power: f64,
    parameters: Vec<f64>,
    columns: Vec<f64>,
    component: Vec<usize>,
    /// Prior draws not yet used.
    pool: std::ops::Range<usize>,
    proposed: [usize; 2],
}

impl<C: Components> External<C> {
    /// `guide` only advises splits, so it may be any model of roughly the same data.
    pub fn new(model: C, guide: Box<dyn Likelihood>, n_units: usize) -> Self {
        let (parameters, columns, component) = Default::default();
        Self {
            model,
            fields: Fields::default(),
            guide,
            n_units,
            power: 1.0,
            parameters,
            columns,
            component,
            pool: 0..0,
            proposed: [0; 2],
        }
    }

    pub fn with_fields(self, fields: Fields) -> Self {
        Self { fields, ..self }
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

    /// An update that needs no prior density: each cluster trades with a pool of prior draws.
    fn trade_with_prior(&mut self, partition: &Clustering, rng: &mut Rng) {
        let (n_clusters, first) = (partition.n_clusters(), self.n_components());
        self.parameters
            .extend(self.model.sample_prior(N_CANDIDATES, rng));
        self.evaluate();
        let mut pool: Vec<usize> = (first..first + N_CANDIDATES).collect();
        let (mut members, mut weights) = (Vec::new(), Vec::new());
        for slot in 0..n_clusters {
            partition.list_members(slot, &mut members);
            pool.push(slot);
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

    fn n_steps(&self) -> usize {
        match self.model.update_kind() {
            Update::Absent => 2 * self.model.n_parameters() + 1,
            _ => 0,
        }
    }

    /// Metropolis-Hastings steps for all clusters at once. Each scale is drawn around 1 / √size
    /// over nearly three orders of magnitude, so that nothing needs tuning.
    fn walk(&mut self, partition: &Clustering, rng: &mut Rng) {
        let (n, width) = (self.n_units, self.model.n_parameters());
        let sizes = &partition.sizes()[..partition.n_clusters()];
        let totals = |columns: &[f64]| {
            let mut totals = vec![0.0; sizes.len()];
            for (unit, &slot) in partition.labels().iter().enumerate() {
                totals[slot as usize] += columns[slot as usize * n + unit];
            }
            totals
        };
        self.evaluate();
        let (mut current, mut columns) = (totals(&self.columns), Vec::new());
        for turn in 0..self.n_steps() {
            let scale = |&size: &u32| {
                4.0 / (1.0 + self.power * f64::from(size)).sqrt()
                    * 0.002f64.powf(uniform(rng).powi(2))
            };
            let scales: Vec<f64> = sizes.iter().map(scale).collect();
            let (proposed, log_ratios) = self.model.step(&self.parameters, turn, &scales, rng);
            columns.clear();
            self.model.log_likelihood(&proposed, &mut columns);
            for (slot, total) in totals(&columns).into_iter().enumerate() {
                if self.tempered(total - current[slot]) + log_ratios[slot] > log_uniform(rng) {
                    current[slot] = total;
                    self.parameters[slot * width..][..width]
                        .copy_from_slice(&proposed[slot * width..][..width]);
                    self.columns[slot * n..][..n].copy_from_slice(&columns[slot * n..][..n]);
                }
            }
        }
    }

    fn update_clusters(&mut self, partition: &Clustering, rng: &mut Rng) {
        match self.model.update_kind() {
            Update::Absent => self.walk(partition, rng),
            Update::Invariant if self.power < 1.0 => self.trade_with_prior(partition, rng),
            _ => {
                self.model
                    .update(partition, &mut self.parameters, self.power, rng);
                self.columns.clear();
            }
        }
    }

    /// Redraws the fields given the clusters' parameters.
    fn update_fields(&mut self, partition: &Clustering, rng: &mut Rng) {
        let mut fields = std::mem::take(&mut self.fields);
        let at = |values: &[f64]| {
            self.model.set_fields(values);
            self.columns.clear();
            match self.model.log_prior(&self.parameters) {
                f64::NEG_INFINITY => f64::NEG_INFINITY,
                log_prior => {
                    let log_likelihood = self.log_likelihood(partition);
                    log_prior + self.tempered(log_likelihood)
                }
            }
        };
        fields.update(at, rng);
        self.model.set_fields(fields.values());
        self.columns.clear();
        self.fields = fields;
    }
}

impl<C> Guide for External<C> {
    fn start_split(&mut self, members: &[u32]) {
        self.guide.start_split(members);
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        self.guide.allocate(unit, side);
    }

    fn withdraw(&mut self, unit: usize, side: usize) {
        self.guide.withdraw(unit, side);
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        self.guide.log_odds(unit)
    }
}

impl<C: Components> Likelihood for External<C> {
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng) {
        let parameters = self.model.sample_prior(partition.n_clusters(), rng);
        self.replace(parameters, partition);
        (0..5).for_each(|_| self.update_clusters(partition, rng));
        for _ in 0..MOST_RESCUES {
            if self.power == 0.0 || self.log_likelihood(partition).is_finite() {
                break;
            }
            self.trade_with_prior(partition, rng);
        }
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
        let passes = (self.n_steps() + 7 * self.fields.len()) as f64;
        Costs {
            unit: 4.0 * call / self.n_units as f64,
            slot: 1.5 + density,
            column: 0.0,
            advice: self.guide.costs().advice,
            proposal: 0.5 * call + column,
            member: 4.0 + 8.0 * density,
            cluster: (0.2 + passes / 5.0) * call + passes * column,
            ..Costs::default()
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

    /// A side that stays occupied keeps its parameters and a new one draws them from the prior,
    /// so the ratio is that of the likelihoods.
    fn propose(&mut self, change: &Regrouping, rng: &mut Rng) -> f64 {
        self.collect_garbage();
        let proposed = [0, 1].map(|side| match change.old[side].is_empty() {
            true => self.next_prior_draw(rng),
            false => self.component[change.slots[side]],
        });
        self.evaluate();
        self.proposed = proposed;
        let gain = |side: usize| {
            self.sum(proposed[side], &change.new[side])
                - self.sum(proposed[side], &change.old[side])
        };
        self.tempered(gain(0) + gain(1))
    }

    fn accept(&mut self, change: &Regrouping, _rng: &mut Rng) {
        (0..2).for_each(|side| self.component[change.slots[side]] = self.proposed[side]);
    }

    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.update_clusters(partition, rng);
        if !self.fields.is_empty() {
            self.update_fields(partition, rng);
        }
    }

    fn record(&mut self, _partition: &Clustering, record: &mut Record, _rng: &mut Rng) {
        self.model.publish(&self.parameters, record);
        self.fields.save(record);
    }

    fn save(&self, _partition: &Clustering, record: &mut Record) {
        record.push("clusters", &self.parameters);
        self.fields.save(record);
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        if self.fields.restore(record) {
            self.model.set_fields(self.fields.values());
        }
        let len = partition.n_clusters() * self.model.n_parameters();
        self.replace(record.read("clusters", len).to_vec(), partition);
    }
}

impl<C: Components> Capabilities for External<C> {
    fn kept_parameters(&mut self) -> Option<&mut dyn KeptParameters> {
        Some(self)
    }

    fn inexact_update(&mut self) -> Option<&mut dyn InexactUpdate> {
        Some(self)
    }
}

impl<C: Components> KeptParameters for External<C> {
    fn n_auxiliaries(&mut self) -> usize {
        N_AUXILIARIES
    }

    fn draw_prior(&mut self, slot: usize, rng: &mut Rng) {
        self.collect_garbage();
        self.component[slot] = self.next_prior_draw(rng);
    }
}

impl<C: Components> InexactUpdate for External<C> {
    fn update_inexactly(&mut self, partition: &Clustering, rng: &mut Rng) {
        if self.model.update_kind() == Update::Invariant {
            self.model.update(partition, &mut self.parameters, 1.0, rng);
            self.columns.clear();
        }
    }
}
