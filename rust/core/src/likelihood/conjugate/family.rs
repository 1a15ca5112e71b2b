//! What a conjugate family provides.

use std::sync::Arc;

use super::Rows;
use super::factor::Factored;
use crate::likelihood::{Relevance, StudentColumns};
use crate::numeric::lanes::{Lanes, vectorized};
use crate::numeric::random::Rng;
use crate::partition::Clustering;
use crate::record::Record;

/// A model whose clusters are described by statistics that add up over units.
///
/// Densities may leave out a factor that belongs to a unit alone, if all of them do.
pub trait Family: Clone + Send + Sync + 'static {
    fn n_statistics(&self) -> usize;

    /// Adds `sign` × the unit's statistics.
    fn accumulate(&self, unit: usize, sign: f64, statistics: &mut [f64]);

    fn accumulate_members(&self, members: &[u32], statistics: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                for &unit in members {
                    self.accumulate(unit as usize, 1.0, statistics);
                }
            },
        );
    }

    /// Adds each unit's statistics to those of its slot.
    fn accumulate_all(&self, labels: &[u32], statistics: &mut [f64]) {
        let width = self.n_statistics();
        for (unit, &slot) in labels.iter().enumerate() {
            self.accumulate(unit, 1.0, &mut statistics[slot as usize * width..][..width]);
        }
    }

    /// The same family for `units` alone, if nothing that it saves belongs to a unit.
    fn select(&self, units: &[u32]) -> Option<Self>;

    /// Its way of keeping clusters, if `prepare` would cost too much.
    fn factored(&mut self) -> Option<&mut dyn Factored> {
        None
    }

    /// Its rows and their number of predictors, if it is a [`super::NormalRegression`] without gaps.
    fn normal_rows(&self) -> Option<(&Rows, usize)> {
        None
    }

    /// See [`crate::likelihood::PredictiveForm`].
    fn student_columns(&self) -> Option<&StudentColumns> {
        None
    }

    fn log_marginal(&mut self, statistics: &[f64]) -> f64;

    /// How many numbers `prepare` derives from a cluster's statistics.
    fn n_prepared(&self) -> usize;

    fn prepare(&mut self, statistics: &[f64], prepared: &mut [f64]);

    /// Whether `predict` covers this unit; if not, `log_predictive` is used.
    fn is_predictable(&self, _unit: usize) -> bool {
        true
    }

    /// The unit's log predictive density in eight clusters. Mark it `#[inline(always)]`.
    fn predict(&mut self, unit: usize, prepared: &[Lanes]) -> Lanes;

    /// The same in one cluster, as a ratio of marginals.
    fn log_predictive(&mut self, unit: usize, statistics: &[f64], joined: &mut Vec<f64>) -> f64 {
        marginal_ratio(self, unit, statistics, joined)
    }

    fn n_parameters(&self) -> usize;

    /// Draws a cluster's parameters from their posterior.
    fn draw(&mut self, statistics: &[f64], parameters: &mut [f64], rng: &mut Rng);

    /// The weights by which a unit's statistics sum to its log likelihood under `parameters`.
    fn natural_parameters(&mut self, parameters: &[f64], natural: &mut [f64]);

    /// Whether the units' statistics stay as they are, which imputation prevents.
    fn has_fixed_statistics(&self) -> bool {
        true
    }

    /// Redraws hyperparameters and missing values, with the marginals raised to `power`; says
    /// whether there are any.
    fn update(
        &mut self,
        _partition: &Clustering,
        _statistics: &[f64],
        _power: f64,
        _rng: &mut Rng,
    ) -> bool {
        false
    }

    /// See [`crate::likelihood::Likelihood::relevance`].
    fn relevance(&mut self) -> Option<&mut Relevance> {
        None
    }

    /// What the clusters' log marginals have beyond the log likelihood, such as the log density
    /// that imputed values have at power 0.
    fn log_reference(&self) -> f64 {
        0.0
    }

    fn costs(&self) -> FamilyCosts {
        FamilyCosts::of(self)
    }

    /// Appends draws of the units' own parameters, given those of the clusters.
    fn record_units(
        &self,
        _partition: &Clustering,
        _clusters: &[f64],
        _: &mut Record,
        _: &mut Rng,
    ) {
    }

    fn save(&self, _record: &mut Record) {}

    fn restore(&mut self, _record: &Record) {}
}

/// In the units of [`crate::work::Costs`].
pub struct FamilyCosts {
    /// To bring a cluster up to date with one unit, and what a sweep spends on that for each.
    pub prepare: f64,
    pub reseat: f64,
    pub predict: f64,
    pub marginal: f64,
    /// To add up one unit's statistics.
    pub member: f64,
}

impl FamilyCosts {
    pub fn of(family: &impl Family) -> Self {
        let (n_prepared, n_statistics) = (family.n_prepared() as f64, family.n_statistics() as f64);
        let prepare = 10.0 + 1.5 * n_prepared;
        Self {
            prepare,
            reseat: 1.2 * prepare,
            predict: 1.0 + 0.2 * n_prepared,
            marginal: 12.0 * n_statistics,
            member: 2.0 + 0.4 * n_statistics,
        }
    }
}

pub(super) fn marginal_ratio(
    family: &mut impl Family,
    unit: usize,
    before: &[f64],
    joined: &mut Vec<f64>,
) -> f64 {
    joined.clear();
    joined.extend_from_slice(before);
    family.accumulate(unit, 1.0, joined);
    family.log_marginal(joined) - family.log_marginal(before)
}

/// Each unit's statistics, worked out beforehand.
#[derive(Clone)]
pub struct UnitStatistics {
    pub values: Arc<[f64]>,
    pub width: usize,
}

impl UnitStatistics {
    pub fn select(&self, units: &[u32]) -> Self {
        let values = units.iter().flat_map(|&unit| self.of(unit as usize));
        Self {
            values: values.copied().collect(),
            width: self.width,
        }
    }

    #[inline(always)]
    pub fn of(&self, unit: usize) -> &[f64] {
        &self.values[unit * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn accumulate(&self, unit: usize, sign: f64, statistics: &mut [f64]) {
        statistics
            .iter_mut()
            .zip(self.of(unit))
            .for_each(|(sum, x)| *sum += sign * x);
    }

    /// See [`Family::accumulate_all`]. A width that the compiler knows spares most of the work.
    pub fn accumulate_all(&self, labels: &[u32], statistics: &mut [f64]) {
        fn add<const N: usize>(values: &[f64], labels: &[u32], statistics: &mut [f64]) {
            let sums = statistics.as_chunks_mut::<N>().0;
            for (own, &slot) in values.as_chunks::<N>().0.iter().zip(labels) {
                let sum = &mut sums[slot as usize];
                *sum = std::array::from_fn(|j| sum[j] + own[j]);
            }
        }
        match self.width {
            2 => add::<2>(&self.values, labels, statistics),
            3 => add::<3>(&self.values, labels, statistics),
            6 => add::<6>(&self.values, labels, statistics),
            9 => add::<9>(&self.values, labels, statistics),
            width => labels.iter().enumerate().for_each(|(unit, &slot)| {
                self.accumulate(unit, 1.0, &mut statistics[slot as usize * width..][..width]);
            }),
        }
    }
}
