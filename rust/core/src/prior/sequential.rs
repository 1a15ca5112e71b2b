//! Priors that seat the units in some order, each by a normalised rule.

use std::sync::Arc;

use rand::seq::SliceRandom;

use super::{Density, Exchangeable, Prior};
use crate::eppf::Seating;
use crate::failure::{Failure, raise};
use crate::numeric::random::{Rng, below, log_uniform, weighted_index};
use crate::partition::{Clustering, UNLABELLED, canonicalize, n_labels};
use crate::record::Record;
use crate::{interrupt, memory};

/// The seats taken so far. Clusters are numbered as they open.
#[derive(Clone, Default)]
pub struct Arrivals {
    sizes: Vec<u32>,
    /// The units' masses, summed by cluster and by cluster and centre group.
    masses: Vec<f64>,
    cell_masses: Vec<f64>,
    group_seen: Vec<bool>,
    n_groups_seen: usize,
    n_seated: usize,
    weights: Vec<f64>,
    renamed: Vec<u32>,
}

pub trait Sequential {
    /// Each unit's centre group.
    fn groups(&self) -> &[u32];

    /// What a unit adds to the masses of its cluster and its cell.
    fn mass(&self, unit: usize) -> f64;

    /// Writes the weight of each open cluster, then of a new one.
    fn weigh(&mut self, unit: usize, seats: &Arrivals, weights: &mut [f64]);

    /// Seats `order` by `choose(unit, weights, total)`; returns the log probability of the choices.
    fn seat_all(
        &mut self,
        order: &[u32],
        seats: &mut Arrivals,
        mut choose: impl FnMut(usize, &[f64], f64) -> usize,
    ) -> f64 {
        let n_groups = n_labels(self.groups());
        seats.sizes.clear();
        seats.masses.clear();
        seats.cell_masses.clear();
        seats.group_seen.clear();
        seats.group_seen.resize(n_groups, false);
        (seats.n_groups_seen, seats.n_seated) = (0, 0);
        let mut weights = std::mem::take(&mut seats.weights);
        let mut log_prob = 0.0;
        for unit in order.iter().map(|&unit| unit as usize) {
            interrupt::check();
            weights.resize(seats.sizes.len() + 1, 0.0);
            self.weigh(unit, seats, &mut weights);
            let total = weights.iter().sum();
            let cluster = choose(unit, &weights, total);
            log_prob += (weights[cluster] / total).ln();
            if cluster == seats.sizes.len() {
                seats.sizes.push(0);
                seats.masses.push(0.0);
                memory::resize(&mut seats.cell_masses, seats.sizes.len() * n_groups, 0.0);
            }
            let group = self.groups()[unit] as usize;
            seats.sizes[cluster] += 1;
            seats.masses[cluster] += self.mass(unit);
            seats.cell_masses[cluster * n_groups + group] += self.mass(unit);
            seats.n_groups_seen +=
                usize::from(!std::mem::replace(&mut seats.group_seen[group], true));
            seats.n_seated += 1;
        }
        seats.weights = weights;
        if log_prob.is_nan() {
            f64::NEG_INFINITY
        } else {
            log_prob
        }
    }

    fn log_prob(&mut self, labels: &[u32], order: &[u32], seats: &mut Arrivals) -> f64 {
        let mut renamed = std::mem::take(&mut seats.renamed);
        renamed.clear();
        renamed.resize(n_labels(labels), UNLABELLED);
        let log_prob = self.seat_all(order, seats, |unit, weights, _| {
            let name = &mut renamed[labels[unit] as usize];
            *name = (*name).min(weights.len() as u32 - 1);
            *name as usize
        });
        seats.renamed = renamed;
        log_prob
    }

    fn sample(&mut self, labels: &mut [u32], order: &[u32], rng: &mut Rng) {
        self.seat_all(order, &mut Arrivals::default(), |unit, weights, total| {
            labels[unit] = weighted_index(weights, total, rng) as u32;
            labels[unit] as usize
        });
        canonicalize(labels);
    }
}

/// Smith and Allenby's location-scale partition distribution, for one fixed order of arrival.
#[derive(Clone)]
pub struct LocationScale {
    groups: Arc<[u32]>,
    order: Arc<[u32]>,
    scale: f64,
    seats: Arrivals,
}

impl LocationScale {
    pub fn new(groups: Vec<u32>, order: Vec<u32>, scale: f64) -> Self {
        Self {
            groups: groups.into(),
            order: order.into(),
            scale,
            seats: Arrivals::default(),
        }
    }

    pub fn draw(&mut self, labels: &mut [u32], rng: &mut Rng) {
        self.sample(labels, &self.order.clone(), rng);
    }
}

impl Sequential for LocationScale {
    fn groups(&self) -> &[u32] {
        &self.groups
    }

    fn mass(&self, _unit: usize) -> f64 {
        1.0
    }

    fn weigh(&mut self, unit: usize, seats: &Arrivals, weights: &mut [f64]) {
        let group = self.groups[unit] as usize;
        let spread = self.scale * (seats.n_groups_seen + 1) as f64;
        for (cluster, size) in seats.masses.iter().enumerate() {
            let alike = seats.cell_masses[cluster * seats.group_seen.len() + group];
            weights[cluster] = (self.scale + alike) / (spread + size);
        }
        let unseen = f64::from(!seats.group_seen[group]);
        weights[seats.sizes.len()] = (self.scale + unseen) / (spread + 1.0);
    }
}

impl Density for LocationScale {
    fn cost(&self, n_units: usize) -> f64 {
        50.0 * n_units as f64
    }

    fn log_density(&mut self, _time: usize, labels: &[u32]) -> f64 {
        let mut seats = std::mem::take(&mut self.seats);
        let log_prob = self.log_prob(labels, &self.order.clone(), &mut seats);
        self.seats = seats;
        log_prob
    }
}

/// The shrinkage rule for one set of the base's parameters.
struct ShrinkageRule<'a> {
    groups: &'a [u32],
    shrinkage: &'a [f64],
    grit: f64,
    seating: &'a mut Seating,
}

impl Sequential for ShrinkageRule<'_> {
    fn groups(&self) -> &[u32] {
        self.groups
    }

    fn mass(&self, unit: usize) -> f64 {
        self.shrinkage[unit]
    }

    fn weigh(&mut self, unit: usize, seats: &Arrivals, weights: &mut [f64]) {
        let k = seats.sizes.len();
        weights[k] = self
            .seating
            .weights(&seats.sizes, seats.n_seated + 1, k, &mut weights[..k])
            .0;
        let pull = |cluster: usize| {
            let cell = cluster * seats.group_seen.len() + self.groups[unit] as usize;
            let net = seats.cell_masses[cell] - self.grit * seats.masses[cluster];
            self.shrinkage[unit] * net / seats.n_seated as f64
        };
        let floor = if weights[k] > 0.0 {
            0.0
        } else {
            f64::NEG_INFINITY
        };
        let strongest = (0..k).map(pull).fold(floor, f64::max);
        for (cluster, weight) in weights.iter_mut().enumerate().filter(|(_, w)| **w > 0.0) {
            // The floor keeps a far-off starting partition at a finite density.
            let exponent = if cluster < k { pull(cluster) } else { 0.0 } - strongest;
            *weight *= exponent.max(-650.0).exp();
        }
    }
}

/// Dahl, Warr and Jensen's shrinkage partition distribution. Each time has a latent order of
/// arrival with a uniform prior.
#[derive(Clone)]
pub struct Shrinkage {
    groups: Arc<[u32]>,
    shrinkage: Arc<[f64]>,
    grit: f64,
    base: Exchangeable,
    orders: Vec<Vec<u32>>,
    seats: Arrivals,
}

impl Shrinkage {
    pub fn new(
        groups: Vec<u32>,
        shrinkage: Vec<f64>,
        grit: f64,
        base: Exchangeable,
        n_times: usize,
    ) -> Self {
        let orders = vec![(0..groups.len() as u32).collect(); n_times];
        let (groups, shrinkage) = (groups.into(), shrinkage.into());
        Self {
            groups,
            shrinkage,
            grit,
            base,
            orders,
            seats: Arrivals::default(),
        }
    }

    /// Draws the order at time 0 and the base's parameters from their priors.
    pub fn draw_latents(&mut self, rng: &mut Rng) {
        self.orders[0].sort_unstable();
        self.orders[0].shuffle(rng);
        self.base.draw_parameters(rng);
    }

    pub fn set_order(&mut self, order: &[u32]) {
        self.orders[0].copy_from_slice(order);
    }

    pub fn draw(&mut self, labels: &mut [u32], rng: &mut Rng) {
        self.draw_latents(rng);
        let Self {
            groups,
            shrinkage,
            grit,
            base,
            orders,
            ..
        } = self;
        ShrinkageRule {
            groups,
            shrinkage,
            grit: *grit,
            seating: &mut base.seating,
        }
        .sample(labels, &orders[0], rng);
    }
}

impl Density for Shrinkage {
    fn cost(&self, n_units: usize) -> f64 {
        130.0 * n_units as f64
    }

    fn log_density(&mut self, time: usize, labels: &[u32]) -> f64 {
        let Self {
            groups,
            shrinkage,
            grit,
            base,
            orders,
            seats,
        } = self;
        ShrinkageRule {
            groups,
            shrinkage,
            grit: *grit,
            seating: &mut base.seating,
        }
        .log_prob(labels, &orders[time], seats)
    }

    /// Swaps of two places in the order, accepted by the ratio of densities; then the base.
    fn update(&mut self, partitions: &[Clustering], rng: &mut Rng) {
        let n_units = self.groups.len();
        for (time, partition) in partitions.iter().enumerate() {
            let mut current = self.log_density(time, partition.labels());
            for first in 0..n_units {
                let second = below(n_units, rng);
                self.orders[time].swap(first, second);
                let proposed = self.log_density(time, partition.labels());
                if proposed - current > log_uniform(rng) {
                    current = proposed;
                } else {
                    self.orders[time].swap(first, second);
                }
            }
        }
        let Self {
            groups,
            shrinkage,
            grit,
            base,
            orders,
            seats,
        } = self;
        base.update_given(
            |eppf, _| {
                let seating = &mut Seating::new(eppf.boxed(), n_units);
                let mut rule = ShrinkageRule {
                    groups,
                    shrinkage,
                    grit: *grit,
                    seating,
                };
                let times = partitions.iter().zip(orders.iter());
                times
                    .map(|(c, order)| rule.log_prob(c.labels(), order, seats))
                    .sum()
            },
            rng,
        );
    }

    fn record(&self, record: &mut Record) {
        self.base.save(record);
    }

    fn save(&self, record: &mut Record) {
        self.base.save(record);
        record.push(
            "order",
            &self
                .orders
                .concat()
                .into_iter()
                .map(f64::from)
                .collect::<Vec<_>>(),
        );
    }

    fn restore(&mut self, partitions: &[Clustering], record: &Record) {
        self.base.restore(partitions, record);
        let n_units = self.groups.len();
        let saved = record.read("order", n_units * self.orders.len());
        if saved.iter().any(|&unit| unit as usize >= n_units) {
            raise(Failure::State("order".into()));
        }
        for (unit, &saved) in self.orders.iter_mut().flatten().zip(saved) {
            *unit = saved as u32;
        }
    }
}
