//! The weights with which one more unit joins each cluster, from tables.

use super::Eppf;
use crate::numeric::lanes::sum;
use crate::numeric::random::{Rng, weighted_index};
use crate::numeric::{CHUNK, Row};
use crate::partition::{Clustering, UNLABELLED, canonicalize};
use crate::{interrupt, memory};

#[derive(Clone)]
pub struct Seating {
    eppf: Box<dyn Eppf>,
    is_product: bool,
    /// By size. Entry 0 is set to the weight of a new cluster before each use.
    log_joins: Vec<f64>,
    joins: Vec<f64>,
    inverse_joins: Vec<f64>,
    /// The weight of a new cluster and its log by (units still to come, clusters), NaN until first
    /// needed. Sweeps need only the first row.
    opens: Vec<Vec<(f64, f64)>>,
    /// Likewise, the sum of all weights and one over that of a new cluster.
    totals: Vec<Vec<(f64, f64)>>,
    scratch: Vec<u32>,
}

fn remember(
    table: &mut Vec<Vec<(f64, f64)>>,
    row: usize,
    k: usize,
    pair: (f64, f64),
) -> (f64, f64) {
    memory::resize(table, table.len().max(row + 1), Vec::new());
    let row = &mut table[row];
    memory::resize(row, row.len().max(k + 1), (f64::NAN, f64::NAN));
    row[k] = pair;
    pair
}

impl Seating {
    /// Tables for up to `n_units`, the one being seated included.
    pub fn new(eppf: Box<dyn Eppf>, n_units: usize) -> Self {
        let mut seating = Self {
            is_product: eppf.is_product(),
            eppf,
            log_joins: memory::filled(0.0, n_units.max(2)),
            joins: memory::filled(0.0, n_units.max(2)),
            inverse_joins: memory::filled(0.0, n_units.max(2)),
            opens: Vec::new(),
            totals: Vec::new(),
            scratch: Vec::new(),
        };
        seating.tabulate_joins();
        seating
    }

    pub fn eppf(&self) -> &dyn Eppf {
        &*self.eppf
    }

    pub fn set_parameter(&mut self, index: usize, value: f64) {
        self.eppf.set_parameter(index, value);
        self.opens.iter_mut().for_each(Vec::clear);
        self.totals.iter_mut().for_each(Vec::clear);
        // The built-in families have joins ln(size + constant), so one entry tells.
        if self.eppf.shapes_cohesion(index) || self.eppf.log_join(1) != self.log_joins[1] {
            self.tabulate_joins();
        }
    }

    fn tabulate_joins(&mut self) {
        for size in (1..self.joins.len()).filter(|_| self.is_product) {
            self.log_joins[size] = self.eppf.log_join(size);
            self.joins[size] = self.log_joins[size].exp();
            self.inverse_joins[size] = 1.0 / self.joins[size];
        }
    }

    #[inline(always)]
    fn open(&mut self, n: usize, k: usize) -> (f64, f64) {
        match self
            .opens
            .get(self.joins.len() - n)
            .and_then(|row| row.get(k))
        {
            Some(&known) if !known.0.is_nan() => known,
            _ => self.tabulate_open(n, k),
        }
    }

    #[cold]
    fn tabulate_open(&mut self, n: usize, k: usize) -> (f64, f64) {
        let (log_weight, unseated) = (self.eppf.log_open(n, k), self.joins.len() - n);
        remember(&mut self.opens, unseated, k, (log_weight.exp(), log_weight))
    }

    fn log_prob_after(&mut self, sizes: &[u32], slot: Option<usize>) -> f64 {
        self.scratch.clear();
        self.scratch.extend_from_slice(sizes);
        match slot {
            Some(slot) => self.scratch[slot] += 1,
            None => self.scratch.push(1),
        }
        self.eppf.log_prob(&self.scratch)
    }

    /// Adds each slot's log weight for the `n`-th unit to `out`; `k` of the slots are occupied,
    /// and each empty one gets the weight of a new cluster.
    #[inline(always)]
    pub fn add_log_weights(&mut self, sizes: &[u32], n: usize, k: usize, out: &mut [f64]) {
        if self.is_product {
            self.log_joins[0] = self.open(n, k).1;
            for (out, &size) in out.iter_mut().zip(sizes) {
                *out += self.log_joins[size as usize];
            }
        } else {
            let open = self.log_prob_after(sizes, None);
            for (slot, out) in out.iter_mut().enumerate() {
                *out += if sizes[slot] == 0 {
                    open
                } else {
                    self.log_prob_after(sizes, Some(slot))
                };
            }
        }
    }

    /// The same weights without the log, and 0 for empty slots, written to `out`.
    /// Returns the weight of a new cluster and the total.
    #[inline(always)]
    pub fn weights(&mut self, sizes: &[u32], n: usize, k: usize, out: &mut [f64]) -> (f64, f64) {
        let open = if self.is_product {
            self.joins[0] = 0.0;
            for (out, &size) in out.iter_mut().zip(sizes) {
                *out = self.joins[size as usize];
            }
            self.open(n, k).0
        } else {
            let before = self.eppf.log_prob(sizes);
            for (slot, out) in out.iter_mut().enumerate() {
                *out = match sizes[slot] {
                    0 => 0.0,
                    _ => (self.log_prob_after(sizes, Some(slot)) - before).exp(),
                };
            }
            (self.log_prob_after(sizes, None) - before).exp()
        };
        (open, open + sum(out))
    }

    /// For a consistent EPPF: writes one over the probability of each slot, or of a new cluster for
    /// an empty one. Where no new cluster is possible that is 0.
    #[inline(always)]
    pub fn inverse_chances(&mut self, sizes: &[u32], n: usize, k: usize, out: &mut [f64]) {
        let inverse = |weight: f64| if weight > 0.0 { 1.0 / weight } else { 0.0 };
        if !self.is_product {
            let (open, total) = self.weights(sizes, n, k, out);
            let of = |weight: f64| total * inverse(if weight > 0.0 { weight } else { open });
            return out.iter_mut().for_each(|weight| *weight = of(*weight));
        }
        let total;
        (total, self.inverse_joins[0]) = self.total_and_inverse_open(n, k);
        for (out, &size) in out.iter_mut().zip(sizes) {
            *out = total * self.inverse_joins[size as usize];
        }
    }

    /// For a product form: the weight of a slot by its size, for the `n`-th unit beside `k` clusters.
    #[inline(always)]
    pub fn by_size(&mut self, n: usize, k: usize) -> &[f64] {
        self.joins[0] = self.open(n, k).0;
        &self.joins
    }

    /// For a consistent product form: the sum of the `n`-th unit's weights beside `k` clusters, and
    /// one over a new cluster's, or 0 if there can be none.
    #[inline(always)]
    pub fn total_and_inverse_open(&mut self, n: usize, k: usize) -> (f64, f64) {
        match self
            .totals
            .get(self.joins.len() - n)
            .and_then(|row| row.get(k))
        {
            Some(&known) if !known.0.is_nan() => known,
            _ => self.tabulate_total(n, k),
        }
    }

    #[cold]
    fn tabulate_total(&mut self, n: usize, k: usize) -> (f64, f64) {
        // The total is the same for any sizes, so all but one of the clusters may be singletons.
        let (open, others) = (self.open(n, k).0, k.saturating_sub(1) as f64);
        let total = open
            + if k > 0 {
                others * self.joins[1] + self.joins[n - k]
            } else {
                0.0
            };
        let inverse = if open > 0.0 { 1.0 / open } else { 0.0 };
        remember(&mut self.totals, self.joins.len() - n, k, (total, inverse))
    }

    /// For a product form: the weight of a slot by its size as [`Seating::by_size`] last gave it,
    /// and one over that with `inverse_open` for an empty slot.
    #[inline(always)]
    pub fn tables(&mut self, inverse_open: f64) -> (&[f64], &[f64]) {
        self.inverse_joins[0] = inverse_open;
        (&self.joins, &self.inverse_joins)
    }

    #[inline]
    pub fn is_product(&self) -> bool {
        self.is_product
    }

    /// For a product form: writes each slot's weight for `unit`, were it out of its seat, times
    /// its likelihood and `factor(slot)`, and returns the total.
    #[inline(always)]
    pub fn weigh(
        &mut self,
        partition: &Clustering,
        unit: usize,
        likelihood: Row,
        out: &mut [f64],
        factor: impl Fn(usize) -> f64,
    ) -> f64 {
        let (home, sizes) = (partition.slot(unit), &partition.sizes()[..out.len()]);
        let columns = &likelihood.columns[..out.len()];
        let others = partition.n_clusters() - usize::from(sizes[home] == 1);
        self.joins[0] = self.open(partition.n_units(), others).0;
        let (joins, row, mut total) = (&self.joins[..], likelihood.row % CHUNK, 0.0);
        for slot in 0..out.len() {
            let join = joins[sizes[slot] as usize - usize::from(slot == home)];
            out[slot] = join * factor(slot) * columns[slot][row];
            total += out[slot];
        }
        total
    }

    /// Seats the unlabelled units in turn beside the others, and makes the labels canonical.
    /// For a consistent EPPF that is an exact draw given the labelled units' partition.
    pub fn complete(&mut self, labels: &mut [u32], rng: &mut Rng) {
        let seated: Vec<u32> = labels
            .iter()
            .copied()
            .filter(|&l| l != UNLABELLED)
            .collect();
        let mut sizes = crate::partition::sizes(&seated);
        let (mut n, mut k) = (seated.len(), sizes.iter().filter(|&&size| size > 0).count());
        let mut weights = Vec::new();
        for label in labels.iter_mut().filter(|label| **label == UNLABELLED) {
            interrupt::check();
            n += 1;
            weights.resize(sizes.len(), 0.0);
            let (open, total) = self.weights(&sizes, n, k, &mut weights);
            weights.push(open);
            let slot = weighted_index(&weights, total, rng);
            if slot == sizes.len() {
                sizes.push(0);
                k += 1;
            }
            sizes[slot] += 1;
            *label = slot as u32;
        }
        canonicalize(labels);
    }
}
