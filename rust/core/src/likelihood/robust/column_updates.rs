//! Redrawing each column's warp, scale and relevance.
//!
//! Given the other columns, a column is a regression on them within each cluster. So once it is
//! taken out of the clusters' inverses, any version of it costs one pass over the rows.

use std::f64::consts::PI;

use super::Robust;
use super::cluster::{Cluster, Gap, Scatter, add_scaled};
use super::prior::{Pooled, Prior};
use crate::numeric::lanes::{Lanes, WIDTH, vectorized};
use crate::numeric::log_prior::LogPrior;
use crate::numeric::random::{Rng, log_uniform, normal, uniform};

const N_STARTING_STEPS: usize = 300;

/// A version of a column, regressed on the columns that are on, within each cluster.
#[derive(Clone, Default)]
pub struct Regression {
    /// The cross products about the mean, and the coefficients.
    crosses: Vec<Gap>,
    means: Vec<f64>,
    residuals: Vec<f64>,
}

impl Regression {
    fn clear(&mut self, others: &[Cluster]) {
        let width = others[0].mean.len();
        self.crosses.resize_with(others.len(), || Gap::new(width));
        for cross in &mut self.crosses {
            cross.gap.fill(Lanes::splat(0.0));
        }
        for sums in [&mut self.means, &mut self.residuals] {
            sums.clear();
            sums.resize(others.len(), 0.0);
        }
    }

    /// Turns the sums of the column, of its squares and of its cross products into the fit.
    #[inline(always)]
    fn solve(&mut self, prior: &Prior, j: usize, others: &[Cluster]) {
        for (k, (cross, cluster)) in self.crosses.iter_mut().zip(others).enumerate() {
            let sum = self.means[k];
            add_scaled(&mut cross.gap, &cluster.mean, -sum);
            add_scaled(&mut cross.gap, prior.correlations(j), prior.borrowed);
            self.residuals[k] += prior.borrowed;
            cluster.solve(&prior.on, cross);
            self.means[k] = sum / cluster.kappa;
            let residual = self.residuals[k] - sum * self.means[k] - cross.distance;
            self.residuals[k] = residual.max(0.0);
        }
    }

    /// `values` holds column `j`, and `others` has each cluster's posterior without the column and
    /// then the prior.
    pub fn fit(
        &mut self,
        model: &Robust,
        j: usize,
        others: &[Cluster],
        values: impl Fn(usize) -> f64,
    ) {
        let rows = &model.rows;
        self.clear(others);
        vectorized(
            #[inline(always)]
            || {
                for (row, (&slot, &weight)) in model.slots.iter().zip(&rows.weights).enumerate() {
                    let (k, z) = (slot as usize, values(row));
                    self.means[k] += weight * z;
                    self.residuals[k] += weight * z * z;
                    add_scaled(&mut self.crosses[k].gap, rows.warped(row), weight * z);
                }
                self.solve(&model.prior, j, others);
            },
        );
    }

    /// The same with no pass over the rows, for a column as the `scatters` have it.
    pub fn fit_scatters(
        &mut self,
        prior: &Prior,
        j: usize,
        others: &[Cluster],
        scatters: &[Scatter],
    ) {
        self.clear(others);
        for (k, scatter) in scatters.iter().enumerate() {
            self.means[k] = Lanes::flatten(&scatter.sums)[j];
            self.residuals[k] = scatter.product(j, j);
            let cross = Lanes::flatten_mut(&mut self.crosses[k].gap);
            (prior.on.iter()).for_each(|&l| cross[l] = scatter.product(j, l));
        }
        vectorized(
            #[inline(always)]
            || self.solve(prior, j, others),
        );
    }

    /// The part of the column's log likelihood that depends on its values and its scale.
    pub fn log_kernel(&self, prior: &Prior, others: &[Cluster], log_scale: f64) -> f64 {
        let dof = prior.likeness + prior.n_on();
        let diagonal = prior.log_diagonal(log_scale).exp();
        let log_pivot = (diagonal + self.residuals[others.len() - 1]).ln();
        let term = |(cluster, residual): (&Cluster, &f64)| {
            dof * log_pivot - (dof + cluster.n_rows as f64) * (diagonal + residual).ln()
        };
        0.5 * others.iter().zip(&self.residuals).map(term).sum::<f64>()
    }
}

impl Prior {
    /// The rest of that log likelihood, but for the weights' roots.
    pub fn log_regression_constant(&self, others: &[Cluster]) -> f64 {
        let (n_on, empty) = (self.on.len(), &others[others.len() - 1]);
        let term = |cluster: &Cluster| {
            self.log_gamma(cluster.n_rows + n_on) - self.log_gamma(n_on)
                + 0.5
                    * ((self.kappa / cluster.kappa).ln() + empty.log_determinant
                        - cluster.log_determinant
                        - cluster.n_rows as f64 * PI.ln())
        };
        others.iter().map(term).sum()
    }
}

impl Robust {
    /// Takes a column that is on out of the prior and of `clusters`.
    pub(super) fn take_column(&mut self, j: usize, clusters: &mut [Cluster]) {
        self.prior.on.retain(|&l| l != j);
        let (on, vector) = (&self.prior.on, &mut self.gap.solved);
        vectorized(
            #[inline(always)]
            || {
                for cluster in clusters {
                    vector.copy_from_slice(cluster.row(j));
                    let pivot = Lanes::flatten(vector)[j].max(1e-300);
                    cluster.add_outer(on, vector, -1.0 / pivot);
                    cluster.log_determinant += pivot.ln();
                    for &l in on {
                        cluster.inverse[l * vector.len() + j / WIDTH].0[j % WIDTH] = 0.0;
                    }
                    cluster.inverse[j * vector.len()..][..vector.len()].fill(Lanes::splat(0.0));
                }
            },
        );
    }

    fn put_column(&mut self, j: usize, clusters: &mut [Cluster], fit: &mut Regression) {
        let prior = &mut self.prior;
        let log_diagonal = prior.log_diagonal(prior.log_scales[j]);
        prior.on.insert(prior.on.partition_point(|&l| l < j), j);
        vectorized(
            #[inline(always)]
            || {
                for (k, cluster) in clusters.iter_mut().enumerate() {
                    let vector = &mut fit.crosses[k].solved;
                    let pivot = log_diagonal.exp() + fit.residuals[k];
                    Lanes::flatten_mut(vector)[j] = -1.0;
                    cluster.add_outer(&prior.on, vector, 1.0 / pivot);
                    cluster.log_determinant += pivot.ln();
                    Lanes::flatten_mut(&mut cluster.mean)[j] = fit.means[k];
                }
            },
        );
    }

    /// A Metropolis-Hastings step for the warp of a column that all units share.
    fn update_pooled_warp(&mut self, j: usize, power: f64, rng: &mut Rng) {
        let Some((warp, log_ratio)) = self.warps[j].propose(self.rows.len(), rng) else {
            return;
        };
        let (n_rows, mut column) = (self.rows.len(), std::mem::take(&mut self.column));
        let log_jacobian = self.rows.try_warp(j, &warp, &mut column);
        let pooled = Pooled::of(Lanes::flatten(&column)[..n_rows].iter().copied());
        let gain = pooled.log_kernel() - self.rows.pooled(j).log_kernel() + log_jacobian
            - self.log_jacobians[j];
        if power * gain + log_ratio > log_uniform(rng) {
            (self.warps[j], self.log_jacobians[j]) = (warp, log_jacobian);
            self.rows.set_column(j, &column);
        }
        self.column = column;
    }

    /// Brings each warp near one that would suit a single cluster.
    pub(super) fn start_warps(&mut self, rng: &mut Rng) {
        for j in 0..self.rows.n_columns {
            crate::interrupt::check();
            (0..N_STARTING_STEPS).for_each(|_| self.update_pooled_warp(j, self.power, rng));
        }
    }

    /// A Metropolis-Hastings step for the warp of a column that has been taken out.
    fn update_warp(
        &mut self,
        j: usize,
        others: &[Cluster],
        [fit, trial]: &mut [Regression; 2],
        rng: &mut Rng,
    ) {
        let log_scale = self.prior.log_scales[j];
        let current = fit.log_kernel(&self.prior, others, log_scale);
        if let Some((warp, log_ratio)) = self.warps[j].propose(self.rows.len(), rng) {
            let mut column = std::mem::take(&mut self.column);
            let log_jacobian = self.rows.try_warp(j, &warp, &mut column);
            trial.fit(self, j, others, |row| Lanes::flatten(&column)[row]);
            let proposed = trial.log_kernel(&self.prior, others, log_scale);
            let gain = proposed - current + log_jacobian - self.log_jacobians[j];
            if self.power * gain + log_ratio > log_uniform(rng) {
                (self.warps[j], self.log_jacobians[j]) = (warp, log_jacobian);
                self.rows.set_column(j, &column);
                std::mem::swap(fit, trial);
            }
            self.column = column;
        }
    }

    /// The same for its scale.
    fn update_scale(&mut self, j: usize, others: &[Cluster], fit: &Regression, rng: &mut Rng) {
        let log_scale = self.prior.log_scales[j];
        let current = fit.log_kernel(&self.prior, others, log_scale);
        let next = log_scale + self.scale_step(others.len() - 1) * normal(rng);
        let log_ratio = self.hyperpriors.scale.log_kernel(next)
            - self.hyperpriors.scale.log_kernel(log_scale)
            + self.power * (fit.log_kernel(&self.prior, others, next) - current);
        if log_ratio > log_uniform(rng) {
            self.prior.log_scales[j] = next;
        }
    }

    /// About twice the posterior spread of a log scale.
    pub(super) fn scale_step(&self, n_clusters: usize) -> f64 {
        let dof = n_clusters as f64 * (self.prior.likeness + self.prior.n_on());
        let information = 1.0 / (1.0 / dof + 1.0 / (1 + self.rows.len()) as f64);
        2.0 / (1.0 + 2.0 * self.power * information).sqrt()
    }

    /// A reversible jump. A column that comes on draws its scale near what fits.
    fn offer_flip(&mut self, j: usize, others: &[Cluster], fit: &Regression, rng: &mut Rng) {
        let hyperprior = self.hyperpriors.scale;
        let variance = (fit.residuals.iter().sum::<f64>() + 1e-9) / (1 + self.rows.len()) as f64;
        let fitted = 0.5 * (variance * (1.0 + self.prior.n_on() / self.prior.likeness)).ln();
        let proposal = match self.power < 0.05 {
            true => hyperprior,
            false => LogPrior {
                center: fitted.clamp(hyperprior.low, hyperprior.high),
                width: 0.05 + 0.4 * self.scale_step(others.len() - 1),
                ..hyperprior
            },
        };
        let log_scale = match self.relevance.is_on[j] {
            true => self.prior.log_scales[j],
            false => proposal.draw(rng),
        };
        let gain = fit.log_kernel(&self.prior, others, log_scale)
            + self.prior.log_regression_constant(others)
            + 0.5 * self.log_weights
            - self.rows.pooled(j).log_marginal();
        let log_ratio =
            self.power * gain + hyperprior.log_density(log_scale) - proposal.log_density(log_scale);
        if self.relevance.flip(j, log_ratio, rng) {
            self.prior.log_scales[j] = log_scale;
        }
    }

    /// Runs `work` on the clusters of a canonical partition, with the prior after them.
    fn with_clusters(
        &mut self,
        n_clusters: usize,
        work: impl FnOnce(&mut Self, &mut [Cluster], &mut [Regression; 2]),
    ) {
        let (mut all, mut fits) = (
            std::mem::take(&mut self.clusters),
            std::mem::take(&mut self.fits),
        );
        work(self, &mut all[..=n_clusters], &mut fits);
        (self.clusters, self.fits) = (all, fits);
    }

    /// From the scatters, which must be right.
    pub(super) fn update_scales(&mut self, n_clusters: usize, rng: &mut Rng) {
        self.with_clusters(n_clusters, |own, clusters, [fit, _]| {
            for j in own.prior.on.clone() {
                own.take_column(j, clusters);
                fit.fit_scatters(&own.prior, j, clusters, &own.scatters);
                own.update_scale(j, clusters, fit, rng);
                own.put_column(j, clusters, fit);
            }
        });
    }

    fn update_column(
        &mut self,
        j: usize,
        may_flip: bool,
        clusters: &mut [Cluster],
        fits: &mut [Regression; 2],
        rng: &mut Rng,
    ) {
        let was_on = self.relevance.is_on[j];
        if self.rows.has_inexact[j] {
            self.rewarp(j);
        }
        if was_on {
            self.take_column(j, clusters);
        } else {
            self.update_pooled_warp(j, self.power, rng);
        }
        fits[0].fit(self, j, clusters, |row| self.rows.cell(row, j));
        if was_on {
            self.update_warp(j, clusters, fits, rng);
            self.update_scale(j, clusters, &fits[0], rng);
        }
        if may_flip {
            self.offer_flip(j, clusters, &fits[0], rng);
        }
        if self.relevance.is_on[j] {
            self.put_column(j, clusters, &mut fits[0]);
        }
    }

    /// Updates the columns with that `chance`, and says whether it did. The partition is
    /// canonical. The prior must be settled and the clusters rebuilt afterwards.
    pub(super) fn update_columns(&mut self, n_clusters: usize, chance: f64, rng: &mut Rng) -> bool {
        self.relevance.tick(self.power);
        if chance < 1.0 && uniform(rng) >= chance {
            return false;
        }
        self.sum_log_weights();
        self.with_clusters(n_clusters, |own, clusters, fits| {
            for j in 0..own.rows.n_columns {
                crate::interrupt::check();
                let may_flip = own.relevance.offers_flip(rng);
                if may_flip || own.relevance.is_on[j] {
                    own.update_column(j, may_flip, clusters, fits, rng);
                }
            }
        });
        true
    }
}
