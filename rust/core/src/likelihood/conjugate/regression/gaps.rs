//! Missing responses in a normal regression: integrated out of a prediction, or imputed.

use std::sync::Arc;

use crate::likelihood::conjugate::Family;
use crate::likelihood::conjugate::regression::{NormalRegression, gamma_step};
use crate::numeric::packed::{self, start};
use crate::numeric::random::{Rng, normal};
use crate::partition::Clustering;

impl NormalRegression {
    /// The log predictive of a row with gaps: that of the model for its observed columns.
    pub(crate) fn log_predictive_of_observed(&self, row: &[f64], statistics: &[f64]) -> f64 {
        let kept: Vec<usize> = (0..row.len()).filter(|&i| !row[i].is_nan()).collect();
        let pairs = kept
            .iter()
            .enumerate()
            .flat_map(|(n, &i)| kept[..=n].iter().map(move |j| start(i) + j));
        let mut factor: Vec<f64> = pairs
            .map(|i| self.prior.gram()[i] + statistics[1 + i])
            .collect();
        let mut solved: Vec<f64> = kept.iter().map(|&i| row[i]).collect();
        packed::cholesky(&mut factor, kept.len());
        packed::solve(&factor, &mut solved);
        let squares = |part: &[f64]| part.iter().map(|z| z * z).sum::<f64>();
        let (widening, d) = (1.0 + squares(&solved[..self.p]), kept.len() - self.p);
        let dof = self.prior.dof + statistics[0] - (self.d - d) as f64;
        gamma_step(dof, d)
            - packed::log_diagonal(&factor, self.p..kept.len())
            - 0.5 * d as f64 * widening.ln()
            - 0.5 * (dof + 1.0) * (squares(&solved[self.p..]) / widening).ln_1p()
    }

    /// Redraws each missing response given the rest of its row and its cluster's parameters.
    pub(crate) fn impute(&mut self, partition: &Clustering, clusters: &[f64], rng: &mut Rng) {
        let (p, d, width, n_parameters) = (self.p, self.d, self.rows.width, self.n_parameters());
        let mut direction = vec![0.0; d];
        for &(unit, position) in self.missing.iter() {
            let parameters = &clusters[partition.slot(unit) * n_parameters..][..n_parameters];
            let row =
                &mut Arc::make_mut(&mut self.rows.values)[position / width * width..][..width];
            whiten(row, p, parameters, &mut self.vector[..d]);
            direction.fill(0.0);
            direction[position % width - p] = 1.0;
            packed::solve(&parameters[p * d..], &mut direction);
            let precision: f64 = direction.iter().map(|g| g * g).sum();
            let pull: f64 = direction.iter().zip(&self.vector).map(|(g, e)| g * e).sum();
            row[position % width] += normal(rng) / precision.sqrt() - pull / precision;
        }
    }
}

/// The row's residuals, made independent and of variance 1.
fn whiten(row: &[f64], p: usize, parameters: &[f64], out: &mut [f64]) {
    for (j, out) in out.iter_mut().enumerate() {
        *out = row[p + j]
            - row[..p]
                .iter()
                .zip(&parameters[j * p..])
                .map(|(x, b)| x * b)
                .sum::<f64>();
    }
    packed::solve(&parameters[p * out.len()..], out);
}
