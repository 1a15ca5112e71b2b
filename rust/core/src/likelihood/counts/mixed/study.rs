//! The data and the priors of a mixed model.

use std::ops::Range;

use super::Family;
use crate::likelihood::conjugate::Rows;
use crate::numeric::log_prior::LogPrior;
use crate::numeric::packed::start;

/// A row starts with the response's two numbers, and a working response with its weight.
pub const N_LEADING: usize = 4;

/// A *cell* is a unit at one time. Cells run through the units of one time after another.
pub struct Study {
    pub family: Family,
    /// By cell. The leading numbers are followed by the predictors of the clusters' own effects,
    /// of the common ones and of the random ones.
    pub rows: Rows,
    pub n_units: usize,
    /// Of normal priors around 0.
    pub own_precisions: Vec<f64>,
    pub common_precisions: Vec<f64>,
    /// Of the noise, and then of each random effect in turn: (1 + r) / (1 − r) for its partial
    /// correlation r with each earlier one, and its variance. With equal bounds a value is known.
    pub hyperpriors: Vec<LogPrior>,
    /// By cell, a rough estimate of its random effects as if there were one cluster.
    pub estimates: Vec<f64>,
}

impl Study {
    pub fn own_columns(&self) -> Range<usize> {
        N_LEADING..N_LEADING + self.own_precisions.len()
    }

    pub fn common_columns(&self) -> Range<usize> {
        let first = self.own_columns().end;
        first..first + self.common_precisions.len()
    }

    pub fn n_random(&self) -> usize {
        self.rows.width - self.common_columns().end
    }

    pub fn n_cells(&self) -> usize {
        self.rows.n_units()
    }

    pub fn cells_at(&self, time: usize) -> Range<usize> {
        time * self.n_units..(time + 1) * self.n_units
    }

    /// Each with its place among all rows.
    #[inline(always)]
    pub fn rows_of(&self, cell: usize) -> impl Iterator<Item = (usize, &[f64])> {
        (self.rows.starts[cell]..).zip(self.rows.of(cell).chunks_exact(self.rows.width))
    }

    /// The Cholesky factor of the random effects' covariance, given the hyperparameters' logs.
    pub fn root(&self, logs: &[f64]) -> Vec<f64> {
        let mut root = logs[1..].to_vec();
        for i in 0..self.n_random() {
            let row = &mut root[start(i)..][..=i];
            let mut left = (0.5 * row[i]).exp();
            for entry in &mut row[..i] {
                let correlation = (0.5 * *entry).tanh();
                *entry = left * correlation;
                left *= (1.0 - correlation * correlation).sqrt();
            }
            row[i] = left;
        }
        root
    }
}

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
