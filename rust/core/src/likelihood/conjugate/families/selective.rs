//! Columns of one family, each of which may or may not depend on the cluster.

use std::ops::Range;

use crate::likelihood::conjugate::Family;
use crate::likelihood::{ColumnKind, Relevance};
use crate::numeric::lanes::Lanes;
use crate::numeric::random::Rng;
use crate::partition::Clustering;
use crate::record::Record;

/// One column, and its places among the statistics, the prepared numbers and the parameters.
#[derive(Clone)]
struct Column<F> {
    family: F,
    statistics: Range<usize>,
    prepared: Range<usize>,
    parameters: Range<usize>,
    /// The statistics of all units, and their log marginal.
    pooled: Vec<f64>,
    log_pooled: f64,
}

/// A column that is off is one cluster of all units.
#[derive(Clone)]
pub struct Selective<F> {
    columns: Vec<Column<F>>,
    relevance: Relevance,
    /// Those of the columns that are off, as of the last update.
    pooled_parameters: Vec<f64>,
}

impl<F: Family> Selective<F> {
    /// The families must have no state of their own.
    pub fn new(families: Vec<F>, n_units: usize) -> Self {
        let mut ends = [0; 3];
        let mut next = |kind: usize, len: usize| {
            ends[kind] += len;
            ends[kind] - len..ends[kind]
        };
        let column = |mut family: F| {
            let mut pooled = vec![0.0; family.n_statistics()];
            (0..n_units).for_each(|unit| family.accumulate(unit, 1.0, &mut pooled));
            Column {
                statistics: next(0, family.n_statistics()),
                prepared: next(1, family.n_prepared()),
                parameters: next(2, family.n_parameters()),
                log_pooled: family.log_marginal(&pooled),
                pooled,
                family,
            }
        };
        let columns: Vec<_> = families.into_iter().map(column).collect();
        Self {
            relevance: Relevance::all_on(columns.len(), ColumnKind::Categories),
            pooled_parameters: vec![0.0; ends[2]],
            columns,
        }
    }

    #[inline(always)]
    fn those(&mut self, on: bool) -> impl Iterator<Item = &mut Column<F>> {
        let columns = self.columns.iter_mut().zip(&self.relevance.is_on);
        columns.filter_map(move |(column, &is_on)| (is_on == on).then_some(column))
    }
}

impl<F: Family> Family for Selective<F> {
    fn select(&self, units: &[u32]) -> Option<Self> {
        let families = self.columns.iter().map(|own| own.family.select(units));
        Some(Self::new(families.collect::<Option<_>>()?, units.len()))
    }

    fn n_statistics(&self) -> usize {
        self.columns.last().map_or(0, |last| last.statistics.end)
    }

    fn accumulate(&self, unit: usize, sign: f64, statistics: &mut [f64]) {
        for own in &self.columns {
            own.family
                .accumulate(unit, sign, &mut statistics[own.statistics.clone()]);
        }
    }

    fn log_marginal(&mut self, statistics: &[f64]) -> f64 {
        self.those(true)
            .map(|own| own.family.log_marginal(&statistics[own.statistics.clone()]))
            .sum()
    }

    fn n_prepared(&self) -> usize {
        self.columns.last().map_or(0, |last| last.prepared.end)
    }

    fn prepare(&mut self, statistics: &[f64], prepared: &mut [f64]) {
        for own in self.those(true) {
            own.family.prepare(
                &statistics[own.statistics.clone()],
                &mut prepared[own.prepared.clone()],
            );
        }
    }

    #[inline(always)]
    fn predict(&mut self, unit: usize, prepared: &[Lanes]) -> Lanes {
        let mut total = Lanes::splat(0.0);
        for own in self.those(true) {
            total = total + own.family.predict(unit, &prepared[own.prepared.clone()]);
        }
        total
    }

    fn n_parameters(&self) -> usize {
        self.pooled_parameters.len()
    }

    fn draw(&mut self, statistics: &[f64], parameters: &mut [f64], rng: &mut Rng) {
        parameters.copy_from_slice(&self.pooled_parameters);
        for own in self.those(true) {
            let out = &mut parameters[own.parameters.clone()];
            own.family
                .draw(&statistics[own.statistics.clone()], out, rng);
        }
    }

    fn natural_parameters(&mut self, parameters: &[f64], natural: &mut [f64]) {
        natural.fill(0.0);
        for own in self.those(true) {
            own.family.natural_parameters(
                &parameters[own.parameters.clone()],
                &mut natural[own.statistics.clone()],
            );
        }
    }

    fn update(
        &mut self,
        partition: &Clustering,
        statistics: &[f64],
        power: f64,
        rng: &mut Rng,
    ) -> bool {
        let (width, mut has_flipped) = (self.n_statistics(), false);
        self.relevance.tick(power);
        for (index, own) in self.columns.iter_mut().enumerate() {
            if self.relevance.offers_flip(rng) {
                let apart = |slot: usize| {
                    own.family
                        .log_marginal(&statistics[slot * width..][own.statistics.clone()])
                };
                let gain = partition.occupied().map(apart).sum::<f64>() - own.log_pooled;
                has_flipped |= self.relevance.flip(index, power * gain, rng);
            }
            if !self.relevance.is_on[index] {
                let out = &mut self.pooled_parameters[own.parameters.clone()];
                own.family.draw(&own.pooled, out, rng);
            }
        }
        has_flipped
    }

    fn relevance(&mut self) -> Option<&mut Relevance> {
        Some(&mut self.relevance)
    }

    fn log_reference(&self) -> f64 {
        let columns = self.columns.iter().zip(&self.relevance.is_on);
        -columns
            .filter_map(|(own, is_on)| (!is_on).then_some(own.log_pooled))
            .sum::<f64>()
    }

    fn save(&self, record: &mut Record) {
        self.relevance.save(record);
    }

    fn restore(&mut self, record: &Record) {
        self.relevance.restore(record);
    }
}
