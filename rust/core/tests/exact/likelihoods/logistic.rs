//! Logistic regression with an intercept per unit and slopes per cluster.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use partita_core::likelihood::Likelihood;
use partita_core::likelihood::logistic::{self, Approximations, Study};
use partita_core::numeric::random::{Rng, below, normal};
use partita_core::record::Record;

use super::{Data, Reference};
use crate::support::column;

const N_SLOPES: usize = 2;
const SLOPE_MEAN: [f64; N_SLOPES] = [0.5, -0.3];
const SLOPE_PRECISION: [[f64; N_SLOPES]; N_SLOPES] = [[1.5, 0.4], [0.4, 0.8]];
/// The mean and variance.
const INTERCEPT: (f64, f64) = (-0.4, 2.0);

/// Rows are successes, trials and the design.
pub struct Logistic {
    own: Data,
    shared: Vec<Vec<f64>>,
    model: Arc<Approximations>,
}

impl Logistic {
    pub fn new(n_units: usize, trials: usize, n_shared: usize, n_common: usize) -> Self {
        let width = N_SLOPES + n_common;
        let row = |rng: &mut Rng| {
            let counts = [below(trials + 1, rng) as f64, trials as f64];
            counts
                .into_iter()
                .chain((0..width).map(|_| normal(rng)))
                .collect()
        };
        let own = Data::random(n_units, 12, 4, row);
        let shared = Data::random(n_shared, 1, 5, row).0.concat();
        let mean = [&SLOPE_MEAN[..], &vec![0.0; n_common]].concat();
        let precision = DMatrix::from_fn(width, width, |i, j| match i.max(j) < N_SLOPES {
            true => SLOPE_PRECISION[i][j],
            false => f64::from(i == j),
        });
        let study = Study::new(&own.packed(), &shared.concat(), N_SLOPES, INTERCEPT);
        let model = Arc::new(Approximations::new(study, &mean, precision.as_slice()));
        Self { own, shared, model }
    }

    fn coefficients(&self, cluster: usize, saved: &Record) -> DVector<f64> {
        let (width, all) = (self.own.width() - 2, column(saved, "clusters"));
        DVector::from_column_slice(&all.expect("coefficients")[cluster * width..][..width])
    }
}

impl Reference for Logistic {
    fn build(&self) -> Box<dyn Likelihood> {
        Box::new(logistic::Logistic::new(self.model.clone(), 0.5))
    }

    /// An intercept moves with its unit, so its prior is part of the unit's weight.
    fn log_density(&self, members: &[usize], cluster: usize, saved: &Record) -> f64 {
        let coefficients = self.coefficients(cluster, saved);
        let of_unit = |&unit: &usize| {
            let intercept = saved.read("intercept", self.own.0.len())[unit];
            let of_row = |row: &Vec<f64>| {
                let logit = intercept + coefficients.dot(&DVector::from_column_slice(&row[2..]));
                row[0] * logit - row[1] * logit.exp().ln_1p()
            };
            let rows = self.own.0[unit].iter().chain(&self.shared);
            rows.map(of_row).sum::<f64>() - 0.5 * (intercept - INTERCEPT.0).powi(2) / INTERCEPT.1
        };
        members.iter().map(of_unit).sum()
    }

    /// Any approximation makes a valid proposal, so the library's is taken as it is: as an affine
    /// map of standard normals, whose density is worked out here.
    fn log_prior_over_proposal(
        &self,
        members: &[usize],
        cluster: usize,
        saved: &Record,
        is_carried: bool,
    ) -> f64 {
        let members: Vec<u32> = members.iter().map(|&unit| unit as u32).collect();
        let law = match is_carried {
            true => self.model.quick(&members),
            false => self.model.laplace(&members).0,
        };
        let at = self.coefficients(cluster, saved);
        let image = |axis: usize| {
            law.realize(
                &DVector::from_fn(N_SLOPES, |i, _| f64::from(i == axis)),
                &at,
            )
        };
        let origin = image(N_SLOPES);
        let root = DMatrix::from_fn(N_SLOPES, N_SLOPES, |i, j| image(j)[i] - origin[i]);
        let log_density = |mean: &[f64], precision: DMatrix<f64>| {
            let gap = DVector::from_fn(N_SLOPES, |i, _| at[i] - mean[i]);
            0.5 * (precision.determinant().ln() - gap.dot(&(&precision * &gap)))
        };
        let proposal = (&root * root.transpose())
            .try_inverse()
            .expect("a covariance");
        let prior = DMatrix::from_fn(N_SLOPES, N_SLOPES, |i, j| SLOPE_PRECISION[i][j]);
        // Carried slopes keep their normals, so in a ratio of these only the Jacobian is left.
        log_density(&SLOPE_MEAN, prior) - log_density(origin.as_slice(), proposal)
    }
}
