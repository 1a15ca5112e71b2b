//! Conjugate likelihoods that a plugin defines, by statistics that are summed over a cluster.
//!
//! [`Collapsed`] needs only the marginal likelihood. [`Kept`] also draws parameters, and asks far
//! less of the plugin in a sweep.

mod collapsed;
mod formula;
mod kept;
mod singleton_draws;

pub use collapsed::Collapsed;
pub use formula::{Formula, Operation};
pub use kept::Kept;

use super::Likelihood;
use super::conjugate::UnitStatistics;
use super::external::Fields;
use crate::memory;
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// Statistics and parameters come as rows, end to end.
pub trait SummedModel: Send {
    /// Moves the random fields, and returns the units' statistics if they depend on those.
    /// A value that is not `settled` is only being tried.
    fn set_fields(&mut self, values: &[f64], settled: bool) -> Option<UnitStatistics>;

    fn log_marginals(&mut self, statistics: &[f64], out: &mut [f64]);

    /// The work of one call of `log_marginals`, and of each row in it.
    fn marginal_costs(&self) -> (f64, f64);

    /// 0 if it cannot draw them.
    fn n_parameters(&self) -> usize;

    /// Writes a posterior draw for each row and, unless `natural` is empty, what `natural` would.
    fn draw(
        &mut self,
        statistics: &[f64],
        parameters: &mut [f64],
        natural: &mut [f64],
        rng: &mut Rng,
    );

    /// The work of one call of `draw`.
    fn draw_cost(&self) -> f64;

    /// For each row of parameters, the log likelihood of the units in the basis; see [`Kept`].
    fn natural(&mut self, parameters: &[f64], out: &mut [f64]);

    /// The same for every unit. Both are on the scale of `log_marginals`.
    fn columns(&mut self, parameters: &[f64], out: &mut [f64]);
}

/// The statistics of the two sides of a split, and what is known of their marginals.
#[derive(Default)]
struct Sides {
    sums: Vec<f64>,
    /// NaN until it is needed.
    marginals: [f64; 2],
    /// The unit that was last weighed, and the marginals with it on each side.
    joined: Option<(usize, [f64; 2])>,
}

/// What both likelihoods keep: the clusters' statistics and the random fields.
pub struct Sums<M> {
    model: M,
    units: UnitStatistics,
    fields: Fields,
    /// Advises splits where the marginal is too slow to ask for each unit.
    stand_in: Option<Box<dyn Likelihood>>,
    power: f64,
    sizes: Vec<u32>,
    sums: Vec<f64>,
    sides: Sides,
    /// The log marginal of no data, which every other is taken relative to.
    empty: f64,
    /// Each unit's log marginal, with its statistics times `alone_scale`; empty until needed.
    alone: Vec<f64>,
    alone_scale: f64,
    rows: Vec<f64>,
    values: Vec<f64>,
}

impl<M: SummedModel> Sums<M> {
    pub fn new(
        model: M,
        units: UnitStatistics,
        fields: Fields,
        stand_in: Option<Box<dyn Likelihood>>,
    ) -> Self {
        Self {
            model,
            units,
            fields,
            stand_in,
            power: 1.0,
            sizes: Vec::new(),
            sums: Vec::new(),
            sides: Sides::default(),
            empty: f64::NAN,
            alone: Vec::new(),
            alone_scale: 1.0,
            rows: Vec::new(),
            values: Vec::new(),
        }
    }

    fn n_units(&self) -> usize {
        self.units.values.len() / self.units.width
    }

    fn temper(&mut self, power: f64) {
        self.power = power;
        if let Some(stand_in) = &mut self.stand_in {
            stand_in.temper(power);
        }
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

    fn grow(&mut self, n_slots: usize) {
        self.sizes.resize(n_slots, 0);
        memory::resize(&mut self.sums, n_slots * self.units.width, 0.0);
    }

    fn recount(&mut self, partition: &Clustering) {
        self.sums.clear();
        self.grow(partition.n_slots());
        self.sizes.copy_from_slice(partition.sizes());
        let width = self.units.width;
        let units = self.units.values.chunks_exact(width);
        for (&slot, own) in partition.labels().iter().zip(units) {
            for (sum, own) in self.sums[slot as usize * width..].iter_mut().zip(own) {
                *sum += own;
            }
        }
    }

    #[inline]
    fn shift(&mut self, unit: usize, slot: usize, sign: i32) {
        self.sizes[slot] = self.sizes[slot].wrapping_add_signed(sign);
        let sums = &mut self.sums[slot * self.units.width..][..self.units.width];
        match self.sizes[slot] {
            0 => sums.fill(0.0),
            _ => self.units.accumulate(unit, f64::from(sign), sums),
        }
    }

    fn regroup(&mut self, change: &Regrouping) {
        for (block, &slot) in change.new.iter().zip(&change.slots) {
            self.sizes[slot] = 0;
            self.sums[slot * self.units.width..][..self.units.width].fill(0.0);
            block
                .iter()
                .for_each(|&unit| self.shift(unit as usize, slot, 1));
        }
    }

    /// Appends the slot's statistics times `scale` to `rows`.
    #[inline(always)]
    fn push_slot(&mut self, slot: usize, scale: f64) {
        let sums = &self.sums[slot * self.units.width..][..self.units.width];
        sums.iter().for_each(|sum| self.rows.push(scale * sum));
    }

    /// Appends the slot's statistics with those of `unit` added.
    #[inline(always)]
    fn push_joined(&mut self, slot: usize, unit: usize) {
        let sums = &self.sums[slot * self.units.width..][..self.units.width];
        for (sum, own) in sums.iter().zip(self.units.of(unit)) {
            self.rows.push(sum + own);
        }
    }

    fn push_block(&mut self, members: &[u32], scale: f64) {
        let first = self.rows.len();
        self.rows.resize(first + self.units.width, 0.0);
        for &unit in members {
            self.units
                .accumulate(unit as usize, scale, &mut self.rows[first..]);
        }
    }

    /// Fills `values` with the log marginal of each of `rows`, which are used up.
    #[inline]
    fn evaluate(&mut self) {
        let needs_empty = self.empty.is_nan();
        if needs_empty {
            self.push_block(&[], 1.0);
        }
        self.values.resize(self.rows.len() / self.units.width, 0.0);
        if !self.values.is_empty() {
            self.model.log_marginals(&self.rows, &mut self.values);
        }
        self.rows.clear();
        if needs_empty {
            self.empty = self
                .values
                .pop()
                .filter(|log| log.is_finite())
                .unwrap_or(0.0);
        }
        self.values
            .iter_mut()
            .for_each(|value| *value -= self.empty);
    }

    #[inline]
    fn alone(&mut self, scale: f64) -> &[f64] {
        if self.alone.is_empty() || scale != self.alone_scale {
            memory::reserve(&mut self.rows, self.units.values.len() + self.units.width);
            self.rows
                .extend(self.units.values.iter().map(|own| scale * own));
            self.evaluate();
            std::mem::swap(&mut self.alone, &mut self.values);
            self.alone_scale = scale;
        }
        &self.alone
    }

    /// The sum of the clusters' log marginals, with their statistics times `scale`.
    fn log_total(&mut self, partition: &Clustering, scale: f64) -> f64 {
        partition
            .occupied()
            .for_each(|slot| self.push_slot(slot, scale));
        self.evaluate();
        self.values.iter().sum()
    }

    /// The same sum over the new blocks, less that over the old.
    fn log_ratio(&mut self, change: &Regrouping, scale: f64) -> f64 {
        for block in change.new.iter().filter(|block| !block.is_empty()) {
            self.push_block(block, scale);
        }
        let n_new = self.rows.len() / self.units.width;
        for side in (0..2).filter(|&side| !change.old[side].is_empty()) {
            self.push_slot(change.slots[side], scale);
        }
        self.evaluate();
        let (new, old) = self.values.split_at(n_new);
        new.iter().sum::<f64>() - old.iter().sum::<f64>()
    }

    fn set_fields(&mut self, values: &[f64], settled: bool, partition: &Clustering) {
        self.empty = f64::NAN;
        self.alone.clear();
        if let Some(units) = self.model.set_fields(values, settled) {
            self.units = units;
            self.recount(partition);
        }
    }

    /// Redraws the fields with the clusters' parameters integrated out.
    fn update_fields(
        &mut self,
        partition: &Clustering,
        log_likelihood: impl Fn(&mut Self) -> f64,
        rng: &mut Rng,
    ) {
        if self.fields.is_empty() {
            return;
        }
        let mut fields = std::mem::take(&mut self.fields);
        let at = |values: &[f64]| {
            self.set_fields(values, false, partition);
            log_likelihood(self)
        };
        fields.update(at, rng);
        self.set_fields(fields.values(), true, partition);
        self.fields = fields;
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        if self.fields.restore(record) {
            let values = self.fields.values().to_vec();
            self.set_fields(&values, true, partition);
        }
        self.recount(partition);
    }

    /// All but what a sweep takes.
    fn costs(&self) -> Costs {
        let (call, row) = self.model.marginal_costs();
        let member = 2.0 + 0.4 * self.units.width as f64;
        Costs {
            advice: match &self.stand_in {
                Some(stand_in) => stand_in.costs().advice,
                None => call + 2.0 * row + 3.0 * member,
            },
            proposal: call + 3.0 * row,
            member,
            cluster: 0.2 * self.model.draw_cost() + 10_000.0 * self.fields.len() as f64,
            ..Costs::default()
        }
    }
}

impl<M: SummedModel> Guide for Sums<M> {
    fn start_split(&mut self, members: &[u32]) {
        if let Some(stand_in) = &mut self.stand_in {
            return stand_in.start_split(members);
        }
        self.sides.sums.clear();
        self.sides.sums.resize(2 * self.units.width, 0.0);
        (self.sides.marginals, self.sides.joined) = ([0.0; 2], None);
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        if let Some(stand_in) = &mut self.stand_in {
            return stand_in.allocate(unit, side);
        }
        let sums = &mut self.sides.sums[side * self.units.width..];
        self.units.accumulate(unit, 1.0, sums);
        self.sides.marginals[side] = match self.sides.joined.take() {
            Some((weighed, joined)) if weighed == unit => joined[side],
            _ => f64::NAN,
        };
    }

    fn withdraw(&mut self, unit: usize, side: usize) {
        if let Some(stand_in) = &mut self.stand_in {
            return stand_in.withdraw(unit, side);
        }
        let sums = &mut self.sides.sums[side * self.units.width..];
        self.units.accumulate(unit, -1.0, sums);
        (self.sides.marginals[side], self.sides.joined) = (f64::NAN, None);
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        if let Some(stand_in) = &mut self.stand_in {
            return stand_in.log_odds(unit);
        }
        if self.sides.marginals.iter().any(|log| log.is_nan()) {
            self.rows.extend_from_slice(&self.sides.sums);
            self.evaluate();
            self.sides.marginals = [self.values[0], self.values[1]];
        }
        for side in self.sides.sums.chunks_exact(self.units.width) {
            let joined = side.iter().zip(self.units.of(unit));
            self.rows.extend(joined.map(|(sum, own)| sum + own));
        }
        self.evaluate();
        let (joined, before) = ([self.values[0], self.values[1]], self.sides.marginals);
        self.sides.joined = Some((unit, joined));
        self.tempered((joined[1] - before[1]) - (joined[0] - before[0]))
    }
}

macro_rules! guided_by_sums {
    ($($likelihood:ident),*) => {$(
        impl<M: SummedModel> Guide for $likelihood<M> {
            fn start_split(&mut self, members: &[u32]) {
                self.sums.start_split(members);
            }

            fn allocate(&mut self, unit: usize, side: usize) {
                self.sums.allocate(unit, side);
            }

            fn withdraw(&mut self, unit: usize, side: usize) {
                self.sums.withdraw(unit, side);
            }

            fn log_odds(&mut self, unit: usize) -> f64 {
                self.sums.log_odds(unit)
            }
        }
    )*};
}
guided_by_sums!(Collapsed, Kept);
