//! The prior of [`super::NormalRegression`], and the hyperpriors of Park and Dunson on it.

use std::sync::Arc;

use crate::likelihood::conjugate::Rows;
use crate::numeric::lanes::padded;
use crate::numeric::packed::{self, start};
use crate::numeric::random::{Rng, gamma, log_weighted_index, normal};
use crate::partition::Clustering;
use crate::record::Record;

/// Σ ~ inverse-Wishart(dof, scale / c), and each predictor's coefficients ~ N(mean, Σ c / kappa).
///
/// The predictors come whitened, so that their coefficients are independent. The factor c is the
/// paper's c_x, uniform on a grid.
#[derive(Clone)]
pub struct RegressionPrior {
    pub(crate) p: usize,
    pub(crate) d: usize,
    pub(crate) dof: f64,
    pub(crate) precision_grid: Arc<[f64]>,
    precision: f64,
    mean: Vec<f64>,
    kappa: f64,
    scale: Vec<f64>,
    /// For one response: mean ~ N(centre, variance / kappa), and kappa ~ Gamma(shape, rate).
    mean_prior: Option<(Vec<f64>, f64)>,
    kappa_prior: Option<(f64, f64)>,
    gram: Vec<f64>,
    log_constant: f64,
}

impl RegressionPrior {
    /// `mean` has the p coefficients of each of the `d` responses; `scale` is packed.
    pub fn new(mean: Vec<f64>, kappa: f64, dof: f64, scale: Vec<f64>, d: usize) -> Self {
        let mut prior = Self {
            p: mean.len() / d,
            d,
            dof,
            precision_grid: Arc::new([]),
            precision: 1.0,
            mean,
            kappa,
            scale,
            mean_prior: None,
            kappa_prior: None,
            gram: Vec::new(),
            log_constant: 0.0,
        };
        prior.assemble();
        prior
    }

    pub fn with_hyperpriors(
        mut self,
        mean_variance: Option<f64>,
        kappa_prior: Option<(f64, f64)>,
        precision_grid: Vec<f64>,
    ) -> Self {
        self.mean_prior = mean_variance.map(|variance| (self.mean.clone(), variance));
        self.kappa_prior = kappa_prior;
        self.set_precision(precision_grid.last().copied().unwrap_or(1.0));
        Self {
            precision_grid: precision_grid.into(),
            ..self
        }
    }

    /// The prior as the Gram matrix of imaginary rows.
    pub(crate) fn gram(&self) -> &[f64] {
        &self.gram
    }

    /// The prior's determinants in the log marginal.
    pub(crate) fn log_constant(&self) -> f64 {
        self.log_constant
    }

    fn assemble(&mut self) {
        let (p, d, kappa) = (self.p, self.d, self.kappa / self.precision);
        let mut scale: Vec<f64> = self
            .scale
            .iter()
            .map(|entry| entry / self.precision)
            .collect();
        self.gram.clear();
        self.gram.resize(start(p + d), 0.0);
        (0..p).for_each(|i| self.gram[start(i) + i] = kappa);
        let mean = |j: usize| &self.mean[j * p..][..p];
        for j in 0..d {
            let row = &mut self.gram[start(p + j)..];
            row.iter_mut()
                .zip(mean(j))
                .for_each(|(entry, mean)| *entry = kappa * mean);
            for k in 0..=j {
                let product: f64 = mean(j).iter().zip(mean(k)).map(|(a, b)| a * b).sum();
                row[p + k] = scale[start(j) + k] + kappa * product;
            }
        }
        packed::cholesky(&mut scale, d);
        self.log_constant =
            0.5 * (p * d) as f64 * kappa.ln() + self.dof * packed::log_diagonal(&scale, 0..d);
    }

    pub(crate) fn set_precision(&mut self, value: f64) {
        self.precision = value;
        self.assemble();
    }

    pub(crate) fn draw_precision(&mut self, mut log_weights: Vec<f64>, rng: &mut Rng) {
        log_weights.resize(padded(log_weights.len()), f64::NEG_INFINITY);
        self.set_precision(self.precision_grid[log_weighted_index(&mut log_weights, rng)]);
    }

    pub(crate) fn has_random_location(&self) -> bool {
        self.mean_prior.is_some() || self.kappa_prior.is_some()
    }

    /// Which of the mean's p coordinates, and of ln kappa after them, have a prior.
    pub(crate) fn random_coordinates(&self) -> std::ops::Range<usize> {
        let first = if self.mean_prior.is_some() { 0 } else { self.p };
        first..self.p + usize::from(self.kappa_prior.is_some())
    }

    /// One of those coordinates, and the spread of its prior.
    pub(crate) fn coordinate(&self, index: usize) -> (f64, f64) {
        match &self.mean_prior {
            Some((_, variance)) if index < self.p => {
                (self.mean[index], (variance / self.kappa).sqrt())
            }
            _ => (self.kappa.ln(), 1.0),
        }
    }

    /// Sets a coordinate, and returns the log prior of them all.
    pub(crate) fn set_coordinate(&mut self, index: usize, value: f64) -> f64 {
        match index < self.p {
            true => self.mean[index] = value,
            false => self.kappa = value.exp(),
        }
        self.assemble();
        let kappa = self.kappa;
        let of_mean = self.mean_prior.as_ref().map(|(centre, variance)| {
            let squares: f64 = centre
                .iter()
                .zip(&self.mean)
                .map(|(a, b)| (a - b).powi(2))
                .sum();
            0.5 * (self.p as f64 * kappa.ln() - kappa * squares / variance)
        });
        let of_kappa = self
            .kappa_prior
            .map(|(shape, rate)| shape * kappa.ln() - rate * kappa);
        of_mean.unwrap_or(0.0) + of_kappa.unwrap_or(0.0)
    }

    /// Gibbs updates of the mean and kappa, given each cluster's coefficients and deviation.
    pub(crate) fn update_location(&mut self, clusters: &[f64], rng: &mut Rng) {
        if !self.has_random_location() {
            return;
        }
        let p = self.p;
        // The mean's own prior enters exactly as one more cluster does.
        let centre = self
            .mean_prior
            .iter()
            .map(|(centre, variance)| (&centre[..], 1.0 / variance));
        let points = clusters
            .chunks_exact(p + 1)
            .map(|c| (&c[..p], c[p].powi(-2)))
            .chain(centre);
        if self.mean_prior.is_some() {
            let weight: f64 = points.clone().map(|(_, weight)| weight).sum();
            for (i, mean) in self.mean.iter_mut().enumerate() {
                let sum: f64 = points
                    .clone()
                    .map(|(point, weight)| weight * point[i])
                    .sum();
                *mean = sum / weight + normal(rng) / (self.kappa * weight).sqrt();
            }
        }
        if let Some((shape, rate)) = self.kappa_prior {
            let squares = |(point, weight): (&[f64], f64)| {
                weight
                    * point
                        .iter()
                        .zip(&self.mean)
                        .map(|(a, b)| (a - b).powi(2))
                        .sum::<f64>()
            };
            let count = (p * points.clone().count()) as f64;
            self.kappa =
                gamma(shape + 0.5 * count, rng) / (rate + 0.5 * points.map(squares).sum::<f64>());
        }
        self.assemble();
    }

    pub(crate) fn save(&self, record: &mut Record) {
        if self.has_random_location() {
            record.push("prior_mean", &self.mean);
            record.push("kappa", &[self.kappa]);
        }
        if self.precision_grid.len() > 1 {
            record.push("precision", &[self.precision]);
        }
    }

    pub(crate) fn restore(&mut self, record: &Record) {
        if self.has_random_location() {
            self.mean = record.read("prior_mean", self.mean.len()).to_vec();
            self.kappa = record.read("kappa", 1)[0];
        }
        if self.precision_grid.len() > 1 {
            self.precision = record.read("precision", 1)[0];
        }
        self.assemble();
    }
}

/// Intercepts N(0, σ² × `variance`), one per unit, which whitening the rows has integrated out.
pub struct UnitIntercepts {
    pub variance: f64,
    /// Each unit's mean row before that whitening.
    pub means: Vec<f64>,
}

impl UnitIntercepts {
    pub(crate) fn draw(
        &self,
        rows: &Rows,
        partition: &Clustering,
        clusters: &[f64],
        rng: &mut Rng,
    ) -> Vec<f64> {
        let p = rows.width - 1;
        let draw = |(unit, mean): (usize, &[f64])| {
            let cluster = &clusters[partition.slot(unit) * (p + 1)..];
            let residual = mean[p]
                - mean[..p]
                    .iter()
                    .zip(cluster)
                    .map(|(x, b)| x * b)
                    .sum::<f64>();
            let n = rows.count(unit) as f64;
            let precision = n + 1.0 / self.variance;
            n * residual / precision + cluster[p] * normal(rng) / precision.sqrt()
        };
        self.means
            .chunks_exact(p + 1)
            .take(partition.n_units())
            .enumerate()
            .map(draw)
            .collect()
    }
}
