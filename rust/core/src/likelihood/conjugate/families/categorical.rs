//! Categories whose probabilities have Dirichlet priors.

use std::ops::Range;
use std::sync::Arc;

use crate::likelihood::conjugate::Family;
use crate::numeric::lanes::Lanes;
use crate::numeric::random::{Rng, log_gamma_draw};
use crate::numeric::special::{ln_rising, log_sum_exp};

/// One observed value, with how many of its unit's earlier values share its level and column.
#[derive(Clone, Copy)]
struct Entry {
    level: u32,
    column: u32,
    same_level: f32,
    same_column: f32,
}

/// The levels of all columns are numbered together. Statistics are the count of each level and
/// then of each column; parameters are the levels' log probabilities.
#[derive(Clone)]
pub struct Categorical {
    entries: Arc<[Entry]>,
    starts: Arc<[usize]>,
    columns: Arc<[Range<usize>]>,
    /// The prior's pseudo-counts, laid out as the statistics are.
    prior: Arc<[f64]>,
}

impl Categorical {
    /// Unit u has `levels[starts[u]..starts[u + 1]]`; `concentrations` has a list per column.
    pub fn new(levels: &[u32], starts: Vec<usize>, concentrations: &[Vec<f64>]) -> Self {
        let (mut columns, mut column_of) = (Vec::new(), Vec::new());
        let mut prior = concentrations.concat();
        for column in concentrations {
            columns.push(column_of.len()..column_of.len() + column.len());
            column_of.extend(column.iter().map(|_| prior.len() as u32));
            prior.push(column.iter().sum());
        }
        let mut entries = Vec::with_capacity(levels.len());
        let mut seen = vec![0.0; prior.len()];
        for unit in starts.windows(2) {
            for &level in &levels[unit[0]..unit[1]] {
                let column = column_of[level as usize];
                let [same_level, same_column] = [level, column].map(|index| {
                    seen[index as usize] += 1.0;
                    seen[index as usize] - 1.0
                });
                entries.push(Entry {
                    level,
                    column,
                    same_level,
                    same_column,
                });
            }
            for entry in &entries[unit[0]..] {
                (seen[entry.level as usize], seen[entry.column as usize]) = (0.0, 0.0);
            }
        }
        Self {
            entries: entries.into(),
            starts: starts.into(),
            columns: columns.into(),
            prior: prior.into(),
        }
    }

    #[inline(always)]
    fn entries(&self, unit: usize) -> &[Entry] {
        &self.entries[self.starts[unit]..self.starts[unit + 1]]
    }
}

impl Family for Categorical {
    fn select(&self, units: &[u32]) -> Option<Self> {
        let (mut entries, mut starts) = (Vec::new(), vec![0]);
        for &unit in units {
            entries.extend_from_slice(self.entries(unit as usize));
            starts.push(entries.len());
        }
        Some(Self {
            entries: entries.into(),
            starts: starts.into(),
            ..self.clone()
        })
    }

    fn n_statistics(&self) -> usize {
        self.prior.len()
    }

    fn accumulate(&self, unit: usize, sign: f64, statistics: &mut [f64]) {
        for entry in self.entries(unit) {
            statistics[entry.level as usize] += sign;
            statistics[entry.column as usize] += sign;
        }
    }

    fn log_marginal(&mut self, statistics: &[f64]) -> f64 {
        let sum = |range: Range<usize>| -> f64 {
            range.map(|i| ln_rising(self.prior[i], statistics[i])).sum()
        };
        sum(0..self.n_parameters()) - sum(self.n_parameters()..self.prior.len())
    }

    fn n_prepared(&self) -> usize {
        self.prior.len()
    }

    fn prepare(&mut self, statistics: &[f64], prepared: &mut [f64]) {
        for ((out, count), prior) in prepared.iter_mut().zip(statistics).zip(self.prior.iter()) {
            *out = count + prior;
        }
    }

    #[inline(always)]
    fn predict(&mut self, unit: usize, prepared: &[Lanes]) -> Lanes {
        let mut total = Lanes::splat(0.0);
        for entries in self.entries(unit).chunks(8) {
            let (mut levels, mut columns) = (Lanes::splat(1.0), Lanes::splat(1.0));
            for entry in entries {
                levels = levels * (prepared[entry.level as usize] + f64::from(entry.same_level));
                columns =
                    columns * (prepared[entry.column as usize] + f64::from(entry.same_column));
            }
            total = total + (levels / columns).ln();
        }
        total
    }

    fn n_parameters(&self) -> usize {
        self.prior.len() - self.columns.len()
    }

    fn draw(&mut self, statistics: &[f64], parameters: &mut [f64], rng: &mut Rng) {
        for column in self.columns.iter() {
            for level in column.clone() {
                parameters[level] = log_gamma_draw(self.prior[level] + statistics[level], rng);
            }
            let total = log_sum_exp(&parameters[column.clone()]);
            parameters[column.clone()]
                .iter_mut()
                .for_each(|log| *log -= total);
        }
    }

    fn natural_parameters(&mut self, parameters: &[f64], natural: &mut [f64]) {
        let (levels, columns) = natural.split_at_mut(parameters.len());
        levels.copy_from_slice(parameters);
        columns.fill(0.0);
    }
}
