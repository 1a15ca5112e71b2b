//! Another prior, times the chance of the graph given the partition.
//!
//! Each unit is taken to have named a neighbour among the n − 1 others, with odds e^strength for one
//! of its own cluster. Its edges share that one naming. So an edge within a cluster gains strength ×
//! its weight, and a unit in a cluster of m pays its share of ln (1 + (e^strength − 1)(m − 1)/(n − 1)).
//! That is the exact normaliser. It also cancels the base's pull towards one large cluster, which
//! under a plain Potts factor would force a learnt strength to 0.

mod advice;
mod graph;
mod over_times;

use std::sync::Arc;

pub use self::graph::{Graph, Walk};
use super::{Lineages, PathPrior, PlainWeights, Prior, Seat};
use crate::eppf::Hyperprior;
use crate::memory;
use crate::numeric::Row;
use crate::numeric::lanes::{exp, ln, padded, vectorized};
use crate::numeric::random::{Rng, exponentiate};
use crate::partition::{Clustering, Regrouping};
use crate::record::Record;
use crate::work::Costs;

const N_STARTING_UPDATES: usize = 5;
/// The side of a unit that has none.
const NO_SIDE: u8 = 2;

pub struct Neighbors {
    base: Box<dyn Prior>,
    graph: Arc<Graph>,
    strength: f64,
    strength_prior: Option<Hyperprior>,
    /// Whether every cluster must be connected.
    is_contiguous: bool,
    /// By a cluster's size, what each of its members pays for a whole share.
    tolls: Vec<f64>,
    /// By time: the sum of the shares in each slot, and the slot that a unit last left.
    loads: Vec<Vec<f64>>,
    homes: Vec<usize>,
    /// By unit, during a regrouping; and during a split's advice, with the sides' sizes.
    sides: Vec<u8>,
    advised: Vec<u8>,
    advised_sizes: [usize; 2],
    walk: Walk,
    logs: Vec<f64>,
}

#[inline(always)]
fn toll(strength: f64, size: usize, n_units: usize) -> f64 {
    let share = (size as f64 - 1.0) / (n_units as f64 - 1.0);
    if size > 1 {
        strength + ln(share + (1.0 - share) * exp(-strength))
    } else {
        0.0
    }
}

impl Neighbors {
    pub fn new(
        base: Box<dyn Prior>,
        graph: Arc<Graph>,
        (strength, strength_prior): (f64, Option<Hyperprior>),
        is_contiguous: bool,
    ) -> Self {
        let n_units = graph.n_units();
        Self {
            base,
            graph,
            strength,
            strength_prior,
            is_contiguous,
            tolls: memory::filled(0.0, n_units + 2),
            loads: Vec::new(),
            homes: Vec::new(),
            sides: memory::filled(NO_SIDE, n_units),
            advised: memory::filled(NO_SIDE, n_units),
            advised_sizes: [0; 2],
            walk: Walk::default(),
            logs: Vec::new(),
        }
    }

    fn set_strength(&mut self, strength: f64) {
        let n_units = self.graph.n_units();
        self.strength = strength;
        vectorized(
            #[inline(always)]
            || {
                for (size, out) in self.tolls[..=n_units].iter_mut().enumerate() {
                    *out = toll(strength, size, n_units);
                }
            },
        );
    }

    fn count(&mut self, partitions: &[Clustering], time: usize) {
        self.loads.resize_with(partitions.len(), Vec::new);
        self.homes.resize(partitions.len(), 0);
        let loads = &mut self.loads[time];
        loads.clear();
        loads.resize(partitions[time].n_slots(), 0.0);
        for (&slot, share) in partitions[time].labels().iter().zip(&self.graph.shares) {
            loads[slot as usize] += share;
        }
    }

    fn count_all(&mut self, partitions: &[Clustering]) {
        (0..partitions.len()).for_each(|time| self.count(partitions, time));
    }

    fn shift(&mut self, Seat { time, unit }: Seat, slot: usize, sign: f64) {
        let loads = &mut self.loads[time];
        loads.resize(loads.len().max(slot + 1), 0.0);
        loads[slot] += sign * self.graph.shares[unit];
        self.homes[time] = slot;
    }

    /// What joining a cluster of `size` others, whose shares sum to `load`, adds to the log tolls.
    #[inline(always)]
    fn joining(&self, unit: usize, size: usize, load: f64) -> f64 {
        load * self.tolls[size] - (load + self.graph.shares[unit]) * self.tolls[size + 1]
    }

    /// Adds the graph's part of the log weights of a unit's seats, as if it were out of its own.
    #[inline(always)]
    fn pull(&self, partition: &Clustering, Seat { time, unit }: Seat, out: &mut [f64]) {
        let (home, loads) = (partition.slot(unit), &self.loads[time]);
        let slots = out.iter_mut().zip(partition.sizes()).zip(loads).enumerate();
        for (slot, ((out, &size), &load)) in slots {
            *out += match slot == home {
                true => self.joining(unit, size as usize - 1, load - self.graph.shares[unit]),
                false => self.joining(unit, size as usize, load),
            };
        }
        for (other, weight) in self.graph.of(unit) {
            out[partition.slot(other)] += self.strength * weight;
        }
    }

    /// Closes the seats of a removed unit that would leave some cluster in pieces.
    fn keep_connected(&mut self, partition: &Clustering, seat: Seat, out: &mut [f64]) {
        let (graph, home) = (&*self.graph, self.homes[seat.time]);
        let near = graph.of(seat.unit).map(|(other, _)| other);
        let is_at_home = |unit: usize| partition.slot(unit) == home;
        let may_leave = (self.walk).joins(
            graph,
            near.clone().filter(|&own| is_at_home(own)),
            is_at_home,
        );
        for (slot, (out, &size)) in out.iter_mut().zip(partition.sizes()).enumerate() {
            let is_near = || near.clone().any(|other| partition.slot(other) == slot);
            if slot != home && !(may_leave && (size == 0 || is_near())) {
                *out = f64::NEG_INFINITY;
            }
        }
    }

    fn add_own_weights(&mut self, partitions: &[Clustering], seat: Seat, out: &mut [f64]) {
        self.pull(&partitions[seat.time], seat, out);
        if self.is_contiguous {
            self.keep_connected(&partitions[seat.time], seat, out);
        }
    }

    fn own_log_ratio(&mut self, partition: &Clustering, change: &Regrouping) -> f64 {
        let (graph, sides) = (&*self.graph, &mut self.sides);
        let members = |side: usize| change.new[side].iter().map(|&unit| unit as usize);
        (0..2).for_each(|side| members(side).for_each(|unit| sides[unit] = side as u8));
        let moves = |unit: usize| partition.slot(unit) != change.slots[sides[unit] as usize];
        // An edge between the two slots changes if just one of its ends moves.
        let mut gain = 0.0;
        for unit in members(0).chain(members(1)).filter(|&unit| moves(unit)) {
            for (other, weight) in graph
                .of(unit)
                .filter(|own| sides[own.0] != NO_SIDE && !moves(own.0))
            {
                gain += if sides[other] == sides[unit] {
                    weight
                } else {
                    -weight
                };
            }
        }
        let is_allowed = !self.is_contiguous
            || (0..2).all(|side| {
                self.walk
                    .joins(graph, members(side), |unit| sides[unit] == side as u8)
            });
        members(0)
            .chain(members(1))
            .for_each(|unit| sides[unit] = NO_SIDE);
        let tolls = change.difference(|block| {
            self.tolls[block.len()]
                * block
                    .iter()
                    .map(|&unit| graph.shares[unit as usize])
                    .sum::<f64>()
        });
        if is_allowed {
            self.strength * gain - tolls
        } else {
            f64::NEG_INFINITY
        }
    }

    fn update_strength(&mut self, partitions: &[Clustering], rng: &mut Rng) {
        let Some(prior) = self.strength_prior else {
            return;
        };
        let agreement: f64 = partitions
            .iter()
            .map(|own| self.graph.agreement(own.labels()))
            .sum();
        let by_time = partitions.iter().zip(&self.loads);
        let clusters = by_time.flat_map(|(partition, loads)| partition.sizes().iter().zip(loads));
        let at = |strength: f64| {
            let paid = |(&size, load): (&u32, &f64)| {
                load * toll(strength, size as usize, self.graph.n_units())
            };
            strength * agreement - clusters.clone().map(paid).sum::<f64>()
        };
        let strength = prior.update(self.strength, at, rng);
        self.set_strength(strength);
    }

    fn push_strength(&self, record: &mut Record) {
        if self.strength_prior.is_some() {
            record.push("strength", &[self.strength]);
        }
    }
}

impl Prior for Neighbors {
    fn initialize(&mut self, partitions: &[Clustering], rng: &mut Rng) {
        self.base.initialize(partitions, rng);
        self.count_all(partitions);
        self.set_strength(self.strength);
        (0..N_STARTING_UPDATES).for_each(|_| self.update_strength(partitions, rng));
    }

    fn costs(&self, n_units: usize) -> Costs {
        let degree = self.graph.mean_degree();
        let own = Costs {
            unit: 10.0 + degree * if self.is_contiguous { 30.0 } else { 2.0 },
            slot: 1.5,
            column: 2.0 + 0.5 * degree,
            advice: 20.0 + 6.0 * degree,
            member: 4.0 + 2.0 * degree,
            block: 4.0 + 2.0 * degree,
            cluster: 100.0,
            ..Costs::default()
        };
        self.base.costs(n_units) + own
    }

    fn reset(&mut self, partitions: &[Clustering]) {
        self.base.reset(partitions);
        self.count_all(partitions);
    }

    fn regrouped(&mut self, partitions: &[Clustering], time: usize) {
        self.base.regrouped(partitions, time);
        self.count(partitions, time);
    }

    fn remove(&mut self, partitions: &[Clustering], seat: Seat, slot: usize) {
        self.base.remove(partitions, seat, slot);
        self.shift(seat, slot, -1.0);
    }

    fn add(&mut self, partitions: &[Clustering], seat: Seat, slot: usize, rng: &mut Rng) {
        self.base.add(partitions, seat, slot, rng);
        self.shift(seat, slot, 1.0);
    }

    fn shortlist(
        &mut self,
        partitions: &[Clustering],
        seat: Seat,
        home: usize,
        out: &mut [f64],
        rng: &mut Rng,
    ) {
        self.base.shortlist(partitions, seat, home, out, rng);
    }

    fn add_log_weights(&mut self, partitions: &[Clustering], seat: Seat, out: &mut [f64]) {
        self.add_own_weights(partitions, seat, out);
        self.base.add_log_weights(partitions, seat, out);
    }

    fn plain_weights(&mut self) -> Option<&mut dyn PlainWeights> {
        (!self.is_contiguous && self.base.plain_weights().is_some()).then_some(self)
    }

    fn log_ratio(&mut self, partitions: &[Clustering], time: usize, change: &Regrouping) -> f64 {
        self.own_log_ratio(&partitions[time], change)
            + self.base.log_ratio(partitions, time, change)
    }

    fn paths(&mut self) -> Option<&mut dyn PathPrior> {
        self.base.paths().is_some().then_some(self)
    }

    fn lineages(&mut self) -> Option<&mut dyn Lineages> {
        self.base.lineages().is_some().then_some(self)
    }

    fn graph(&self) -> Option<(Arc<Graph>, f64)> {
        Some((self.graph.clone(), self.strength))
    }

    fn update(&mut self, partitions: &[Clustering], rng: &mut Rng) {
        self.base.update(partitions, rng);
        self.update_strength(partitions, rng);
    }

    fn record(&self, record: &mut Record) {
        self.base.record(record);
        self.push_strength(record);
    }

    fn save(&self, record: &mut Record) {
        self.base.save(record);
        self.push_strength(record);
    }

    fn restore(&mut self, partitions: &[Clustering], record: &Record) {
        self.base.restore(partitions, record);
        self.count_all(partitions);
        let saved = self.strength_prior.map(|_| record.read("strength", 1)[0]);
        self.set_strength(saved.unwrap_or(self.strength));
    }
}

impl PlainWeights for Neighbors {
    fn weigh(
        &mut self,
        partitions: &[Clustering],
        seat: Seat,
        likelihood: Row,
        out: &mut [f64],
    ) -> f64 {
        let base = self.base.plain_weights().expect("the accessor checked");
        base.weigh(partitions, seat, likelihood, out);
        let mut logs = std::mem::take(&mut self.logs);
        logs.resize(padded(out.len()), 0.0);
        let total = vectorized(
            #[inline(always)]
            || {
                for (slot, log) in logs.iter_mut().enumerate() {
                    *log = if slot < out.len() {
                        0.0
                    } else {
                        f64::NEG_INFINITY
                    };
                }
                self.pull(&partitions[seat.time], seat, &mut logs);
                exponentiate(&mut logs);
                (out.iter_mut().zip(&logs)).for_each(|(out, factor)| *out *= factor);
                out.iter().sum()
            },
        );
        self.logs = logs;
        total
    }
}
