//! A conjugate plugin whose clusters keep their parameters: a few calls for a whole sweep.
//!
//! A unit's log likelihood is linear in its statistics. So the plugin is asked only about a *basis*
//! of a few units, and every other unit's is a weighted sum of theirs. For the same reason a power
//! on the likelihood is a factor on the statistics, and the model stays conjugate under it.

use std::sync::Arc;

use super::singleton_draws::SingletonDraws;
use super::{SummedModel, Sums};
use crate::likelihood::capabilities::{Capabilities, Conjugacy, KeptParameters};
use crate::likelihood::conjugate::UnitStatistics;
use crate::likelihood::{Columns, Likelihood, Regime};
use crate::memory;
use crate::numeric::lanes::{Lanes, WIDTH, padded, vectorized};
use crate::numeric::random::{Rng, stream};
use crate::partition::{Clustering, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// Beyond this, a weighted sum of log likelihoods could lose what matters to rounding.
const LARGEST_TO_COMBINE: f64 = 1e9;
/// How many prior draws are made at once for Neal's algorithm 8.
const POOL_SIZE: usize = 64;
/// Drawing every unit's parameters ahead pays where a call is costly and its size hardly matters.
const LEAST_COST_TO_STOCK: f64 = 10_000.0;
const MOST_RANK_TO_STOCK: usize = 3;
const MOST_UNITS_TO_STOCK: usize = 5000;

/// One draw of a cluster's parameters.
#[derive(Clone, Default)]
struct Component {
    parameters: Vec<f64>,
    /// The log likelihood of each unit in the basis.
    natural: Vec<f64>,
    /// That of every unit, where `natural` cannot give it; otherwise empty.
    column: Vec<f64>,
}

pub struct Kept<M> {
    pub(super) sums: Sums<M>,
    /// Each unit's weights on the basis, of which there may be none.
    weights: UnitStatistics,
    /// The same, with eight units to a vector.
    interleaved: Arc<[f64]>,
    slots: Vec<Component>,
    spare: Vec<Component>,
    pool: Vec<Component>,
    singletons: Option<SingletonDraws>,
    regime: Regime,
    /// Whether no column sweep has run since the parameters were drawn.
    is_fresh: bool,
    parameters: Vec<f64>,
    natural: Vec<f64>,
    chosen: Vec<usize>,
}

impl<M: SummedModel> Kept<M> {
    pub fn new(sums: Sums<M>, weights: UnitStatistics) -> Self {
        let (n_units, rank) = (sums.n_units(), weights.width);
        let mut interleaved = memory::filled(0.0, rank * padded(n_units));
        for unit in 0..n_units {
            for (j, &weight) in weights.of(unit).iter().enumerate() {
                interleaved[(unit / WIDTH * rank + j) * WIDTH + unit % WIDTH] = weight;
            }
        }
        let draws_ahead = sums.model.draw_cost() >= LEAST_COST_TO_STOCK
            && sums.fields.is_empty()
            && (1..=MOST_RANK_TO_STOCK).contains(&rank)
            && n_units <= MOST_UNITS_TO_STOCK;
        Self {
            singletons: draws_ahead.then(SingletonDraws::default),
            sums,
            weights,
            interleaved: interleaved.into(),
            slots: Vec::new(),
            spare: Vec::new(),
            pool: Vec::new(),
            regime: Regime::Collapsed,
            is_fresh: true,
            parameters: Vec::new(),
            natural: Vec::new(),
            chosen: Vec::new(),
        }
    }

    /// Gives the chosen slots the rows of `parameters` and of `natural`.
    fn adopt(&mut self) {
        let (width, rank) = (self.sums.model.n_parameters(), self.weights.width);
        let (mut awkward, mut their_parameters) = (Vec::new(), Vec::new());
        for (row, &slot) in self.chosen.iter().enumerate() {
            let own = &mut self.slots[slot];
            self.parameters[row * width..][..width].clone_into(&mut own.parameters);
            self.natural[row * rank..][..rank].clone_into(&mut own.natural);
            own.column.clear();
            if rank == 0 || !own.natural.iter().all(|log| log.abs() < LARGEST_TO_COMBINE) {
                awkward.push(slot);
                their_parameters.extend_from_slice(&own.parameters);
            }
        }
        if !awkward.is_empty() {
            let n_units = self.sums.n_units();
            let mut columns = memory::filled(0.0, awkward.len() * n_units);
            self.sums.model.columns(&their_parameters, &mut columns);
            for (&slot, column) in awkward.iter().zip(columns.chunks_exact(n_units)) {
                memory::reserve(&mut self.slots[slot].column, n_units);
                self.slots[slot].column.extend_from_slice(column);
            }
        }
    }

    /// Draws the chosen slots' parameters, each given a row of the statistics that wait in `sums`.
    fn draw_chosen(&mut self, rng: &mut Rng) {
        let Sums { model, rows, .. } = &mut self.sums;
        self.parameters
            .resize(self.chosen.len() * model.n_parameters(), 0.0);
        self.natural
            .resize(self.chosen.len() * self.weights.width, 0.0);
        model.draw(rows, &mut self.parameters, &mut self.natural, rng);
        rows.clear();
        self.adopt();
    }

    /// Draws the parameters of the occupied ones among `slots` from their posterior.
    fn draw(&mut self, slots: impl IntoIterator<Item = usize>, rng: &mut Rng) {
        self.chosen.clear();
        self.chosen
            .extend(slots.into_iter().filter(|&slot| self.sums.sizes[slot] > 0));
        for &slot in &self.chosen {
            self.sums.push_slot(slot, self.sums.power);
        }
        self.draw_chosen(rng);
    }

    fn write(&self, partition: &Clustering, record: &mut Record) {
        for own in &self.slots[..partition.n_clusters()] {
            record.push("clusters", &own.parameters);
        }
        self.sums.fields.save(record);
    }

    #[inline]
    fn log_density(&self, unit: usize, slot: usize) -> f64 {
        let own = &self.slots[slot];
        match own.column.get(unit) {
            Some(&log) => log,
            None => own
                .natural
                .iter()
                .zip(self.weights.of(unit))
                .map(|(a, b)| a * b)
                .sum(),
        }
    }
}

impl<M: SummedModel> Likelihood for Kept<M> {
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.reset(partition, &[]);
        self.draw(0..partition.n_slots(), rng);
    }

    fn temper(&mut self, power: f64) {
        self.sums.temper(power);
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        let seats = partition.labels().iter().enumerate();
        seats
            .map(|(unit, &slot)| self.log_density(unit, slot as usize))
            .sum()
    }

    fn costs(&self) -> Costs {
        let rank = self.weights.width as f64;
        let density = if rank > 0.0 { 0.5 * rank } else { 20.0 };
        Costs {
            unit: 5.0 + 2.0 * self.sums.model.draw_cost() / self.sums.n_units() as f64,
            slot: 1.0 + density,
            column: 0.3 * density,
            ..self.sums.costs()
        }
    }

    fn grow(&mut self, n_slots: usize) {
        self.sums.grow(n_slots);
        self.slots
            .resize_with(n_slots.max(self.slots.len()), Component::default);
    }

    fn reset(&mut self, partition: &Clustering, origins: &[usize]) {
        self.sums.recount(partition);
        let n_slots = partition.n_slots().max(self.slots.len());
        self.spare.resize_with(n_slots, Component::default);
        for (kept, &origin) in self.spare.iter_mut().zip(origins) {
            std::mem::swap(kept, &mut self.slots[origin]);
        }
        std::mem::swap(&mut self.slots, &mut self.spare);
        self.pool.clear();
    }

    fn remove(&mut self, unit: usize, slot: usize) {
        self.sums.shift(unit, slot, -1);
    }

    fn add(&mut self, unit: usize, slot: usize, rng: &mut Rng) {
        self.sums.shift(unit, slot, 1);
        if self.sums.sizes[slot] == 1 && self.regime != Regime::Kept {
            self.draw([slot], rng);
        }
    }

    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]) {
        let alone = (self.regime != Regime::Kept).then(|| self.sums.alone(self.sums.power)[unit]);
        for (slot, out) in out.iter_mut().enumerate().filter(|(_, w)| w.is_finite()) {
            *out += match alone {
                Some(alone) if self.sums.sizes[slot] == 0 => alone,
                _ => self.sums.tempered(self.log_density(unit, slot)),
            };
        }
    }

    /// The new blocks draw their parameters from the posterior, so the ratio is that of marginals.
    fn propose(&mut self, change: &Regrouping, _rng: &mut Rng) -> f64 {
        self.sums.log_ratio(change, self.sums.power)
    }

    fn accept(&mut self, change: &Regrouping, rng: &mut Rng) {
        self.sums.regroup(change);
        self.draw(change.slots, rng);
    }

    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        let log_likelihood = |sums: &mut Sums<M>| sums.log_total(partition, sums.power);
        self.sums.update_fields(partition, log_likelihood, rng);
        self.draw(0..partition.n_slots(), rng);
        self.is_fresh = true;
    }

    fn record(&mut self, partition: &Clustering, record: &mut Record, _rng: &mut Rng) {
        self.write(partition, record);
    }

    fn save(&self, partition: &Clustering, record: &mut Record) {
        self.write(partition, record);
        if let Some(singletons) = &self.singletons {
            singletons.save(record);
        }
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        self.sums.restore(partition, record);
        self.grow(partition.n_slots());
        self.pool.clear();
        if let Some(singletons) = &mut self.singletons {
            singletons.restore(record);
        }
        let k = partition.n_clusters();
        // A chain that was collapsed until now has no parameters to bring.
        if record.reals.iter().all(|(name, _)| name != "clusters") {
            let key = self.sums.sums.iter().sum::<f64>().to_bits();
            return self.draw(0..k, &mut stream(key, 0));
        }
        record
            .read("clusters", k * self.sums.model.n_parameters())
            .clone_into(&mut self.parameters);
        self.natural.resize(k * self.weights.width, 0.0);
        if !self.natural.is_empty() {
            self.sums.model.natural(&self.parameters, &mut self.natural);
        }
        self.chosen.clear();
        self.chosen.extend(0..k);
        self.adopt();
    }
}

impl<M: SummedModel> Capabilities for Kept<M> {
    fn columns(&mut self) -> Option<&mut dyn Columns> {
        (self.sums.power == 1.0).then_some(self)
    }

    fn kept_parameters(&mut self) -> Option<&mut dyn KeptParameters> {
        Some(self)
    }

    fn conjugacy(&mut self) -> Option<&mut dyn Conjugacy> {
        Some(self)
    }
}

impl<M: SummedModel> KeptParameters for Kept<M> {
    fn n_auxiliaries(&mut self) -> usize {
        if self.regime == Regime::Kept { 3 } else { 0 }
    }

    fn draw_prior(&mut self, slot: usize, rng: &mut Rng) {
        if self.regime != Regime::Kept {
            return;
        }
        if self.pool.is_empty() {
            let first = self.slots.len();
            self.slots
                .resize_with(first + POOL_SIZE, Component::default);
            self.chosen.clear();
            self.chosen.extend(first..first + POOL_SIZE);
            (0..POOL_SIZE).for_each(|_| self.sums.push_block(&[], 1.0));
            self.draw_chosen(rng);
            self.pool.extend(self.slots.drain(first..));
        }
        self.slots[slot] = self.pool.pop().expect("the pool was filled");
    }

    /// Occupied slots keep their parameters in every regime.
    fn set_regime(&mut self, regime: Regime, _rng: &mut Rng) {
        self.regime = regime;
    }
}

impl<M: SummedModel> Conjugacy for Kept<M> {
    fn record_state(&self, record: &mut Record) {
        self.sums.fields.save(record);
    }
}

impl<M: SummedModel> Columns for Kept<M> {
    /// An iteration's first sweep uses the draws that ended the one before.
    fn draw_clusters(&mut self, rng: &mut Rng) {
        if !std::mem::take(&mut self.is_fresh) {
            self.draw(0..self.sums.sizes.len(), rng);
        }
    }

    fn draw_given_unit(&mut self, unit: usize, slot: usize, rng: &mut Rng) {
        self.chosen.clear();
        self.chosen.push(slot);
        let (Sums { model, units, .. }, rank) = (&mut self.sums, self.weights.width);
        let singletons = self.singletons.as_mut();
        if let Some(drawn) =
            singletons.and_then(|singletons| singletons.take(unit, model, units, rank, rng))
        {
            drawn.0.clone_into(&mut self.parameters);
            drawn.1.clone_into(&mut self.natural);
            return self.adopt();
        }
        self.sums.push_block(&[unit as u32], 1.0);
        self.draw_chosen(rng);
    }

    fn add_log_column(&mut self, slot: Option<usize>, first: usize, out: &mut [f64]) {
        let known = match slot {
            Some(slot) => &self.slots[slot].column,
            None => self.sums.alone(1.0),
        };
        if !known.is_empty() {
            return out
                .iter_mut()
                .zip(&known[first..])
                .for_each(|(out, log)| *out += log);
        }
        let natural = &self.slots[slot.expect("every unit has a marginal")].natural;
        let blocks = self.interleaved[first * natural.len()..]
            .as_chunks::<WIDTH>()
            .0;
        vectorized(
            #[inline(always)]
            || {
                let blocks = blocks.chunks_exact(natural.len());
                for (out, weights) in out.as_chunks_mut().0.iter_mut().zip(blocks) {
                    let mut sum = Lanes(*out);
                    for (&weight, &log) in weights.iter().zip(natural) {
                        sum = sum + Lanes(weight) * log;
                    }
                    *out = sum.0;
                }
            },
        );
    }
}
