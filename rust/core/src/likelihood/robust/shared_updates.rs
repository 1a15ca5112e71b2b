//! Redrawing what all columns and clusters share: the tails, the likeness, κ and what is borrowed.

use super::Robust;
use super::cluster::Scatter;
use super::prior::Prior;
use super::tails::Tails;
use crate::numeric::lanes::{Lanes, WIDTH, exp, ln, vectorized};
use crate::numeric::random::{Rng, below, log_uniform, normal, uniform};

/// The log density of the weights' logarithms.
fn log_density(tails: &Tails, weights: &[f64]) -> f64 {
    vectorized(
        #[inline(always)]
        || {
            let (blocks, rest) = weights.as_chunks::<WIDTH>();
            let mut total = Lanes::splat(0.0);
            for block in blocks {
                let mut logs = *block;
                for log in &mut logs {
                    *log = tails.log_density(*log);
                }
                total = total + Lanes(logs);
            }
            total.sum() + rest.iter().map(|&w| tails.log_density(w)).sum::<f64>()
        },
    )
}

/// A symmetric step whose size is spread over a factor of ten below `reach`.
pub fn step(reach: f64, rng: &mut Rng) -> f64 {
    reach * exp(-2.3 * uniform(rng)) * normal(rng)
}

impl Robust {
    /// The prior with all scales of the columns that are on multiplied by e^`log_factor`.
    fn rescaled(&self, log_factor: f64) -> Prior {
        let mut prior = self.prior.clone();
        for &j in &self.prior.on {
            prior.log_scales[j] += log_factor;
        }
        prior
    }

    fn log_hyperprior(&self, prior: &Prior) -> f64 {
        let of_scale = |&j: &usize| self.hyperpriors.scale.log_kernel(prior.log_scales[j]);
        self.hyperpriors.likeness.log_kernel(prior.log_likeness)
            + self.hyperpriors.kappa.log_kernel(prior.log_kappa)
            + self.hyperpriors.borrowed.log_kernel(prior.log_borrowed)
            + prior.on.iter().map(of_scale).sum::<f64>()
    }

    fn log_marginals(prior: &Prior, scatters: &[Scatter], root: &mut Vec<f64>) -> f64 {
        let of_cluster = |scatter: &Scatter| {
            prior.log_marginal(scatter.factor(prior, root), |m| prior.log_gamma(m))
        };
        scatters.iter().map(of_cluster).sum()
    }

    /// Steps that the likelihood does not see: the tails given the weights, and all weights
    /// together with κ and Ψ.
    fn update_tails_given_weights(&mut self, rng: &mut Rng) {
        let (hyperprior, n_rows) = (self.hyperpriors.tail_dof, 1.0 + self.rows.len() as f64);
        let mut current = log_density(&self.tails, &self.rows.weights);
        let tails = Tails::new(self.tails.log_dof + 3.0 / n_rows.sqrt() * normal(rng));
        let proposed = log_density(&tails, &self.rows.weights);
        let log_ratio = proposed - current + hyperprior.log_kernel(tails.log_dof)
            - hyperprior.log_kernel(self.tails.log_dof);
        if log_ratio > log_uniform(rng) {
            (self.tails, current) = (tails, proposed);
        }

        let log_factor = 3.0 / (n_rows * self.tails.dof()).sqrt() * normal(rng);
        let (mut prior, factor) = (self.rescaled(0.5 * log_factor), log_factor.exp());
        prior.log_kappa += log_factor;
        prior.log_borrowed += log_factor;
        self.proposed.clear();
        self.proposed
            .extend(self.rows.weights.iter().map(|weight| weight * factor));
        let log_ratio = log_density(&self.tails, &self.proposed) - current
            + self.log_hyperprior(&prior)
            - self.log_hyperprior(&self.prior);
        if log_ratio > log_uniform(rng) {
            self.prior = prior;
            std::mem::swap(&mut self.rows.weights, &mut self.proposed);
        }
        self.prior.settle();
    }

    /// Where the data say little of each weight, the weights pin the tails. This step moves both,
    /// keeping the weights' standardised cube roots, which are nearly normal for any tails.
    fn update_tails_with_weights(&mut self, n_clusters: usize, rng: &mut Rng) {
        let hyperprior = self.hyperpriors.tail_dof;
        let tails = Tails::new(self.tails.log_dof + step(1.5, rng));
        let mut log_ratio =
            hyperprior.log_kernel(tails.log_dof) - hyperprior.log_kernel(self.tails.log_dof);
        if !log_ratio.is_finite() {
            return;
        }
        let current =
            Self::log_marginals(&self.prior, &self.scatters[..n_clusters], &mut self.root);
        // Far out, where rows are stray, the map must leave weights alone.
        let [from, to] = [self.tails, tails].map(|own| 2.0 / (9.0 * own.dof()));
        let mut log_weights = 0.0;
        self.proposed.clear();
        for &weight in &self.rows.weights {
            let log = ln(weight);
            let (next, log_slope) = stretch(log, from, to);
            self.proposed.push(exp(next));
            log_weights += next - log;
            log_ratio += log_slope;
        }
        log_ratio +=
            log_density(&tails, &self.proposed) - log_density(&self.tails, &self.rows.weights);
        std::mem::swap(&mut self.rows.weights, &mut self.proposed);
        std::mem::swap(&mut self.scatters, &mut self.spare_scatters);
        self.sum_rows(n_clusters);
        let proposed =
            Self::log_marginals(&self.prior, &self.scatters[..n_clusters], &mut self.root);
        log_ratio += self.power * (proposed - current + 0.5 * self.prior.n_on() * log_weights);
        if log_ratio > log_uniform(rng) {
            self.tails = tails;
            return;
        }
        std::mem::swap(&mut self.rows.weights, &mut self.proposed);
        std::mem::swap(&mut self.scatters, &mut self.spare_scatters);
    }

    /// The partition is canonical. Leaves the scatters right, but not the clusters.
    pub(super) fn update_tails(&mut self, n_clusters: usize, rng: &mut Rng) {
        self.update_tails_given_weights(rng);
        self.sum_rows(n_clusters);
        self.update_tails_with_weights(n_clusters, rng);
    }

    /// From the scatters, which must be right.
    pub(super) fn update_shared(&mut self, n_clusters: usize, rng: &mut Rng) {
        self.prior.settle();
        let mut current =
            Self::log_marginals(&self.prior, &self.scatters[..n_clusters], &mut self.root);
        let n_cells = 1.0 + self.power * n_clusters as f64 * self.prior.n_on();
        for turn in 0..4 {
            let mut prior = self.prior.clone();
            if turn == 0 {
                // Against its upper bound κ has far less room.
                prior.log_kappa +=
                    step(6.0 / n_cells.sqrt(), rng) / [1.0, n_cells.sqrt()][below(2, rng)];
            } else if turn == 1 {
                prior.log_borrowed += step(3.0, rng) / [1.0, n_cells.sqrt()][below(2, rng)];
            } else {
                // The data fix anything from a column's own spread to its spread given the others.
                let others = [0.0, (self.prior.n_on() - 1.0).max(0.0)][below(2, rng)];
                let log_likeness = prior.log_likeness + step(6.0 / n_cells.sqrt(), rng);
                let log_spread = |log: f64| 0.5 * (others * (-log).exp()).ln_1p();
                prior = self.rescaled(log_spread(log_likeness) - log_spread(prior.log_likeness));
                prior.log_likeness = log_likeness;
            }
            let log_ratio = self.log_hyperprior(&prior) - self.log_hyperprior(&self.prior);
            if log_ratio.is_finite() {
                prior.settle();
                let proposed =
                    Self::log_marginals(&prior, &self.scatters[..n_clusters], &mut self.root);
                if log_ratio + self.power * (proposed - current) > log_uniform(rng) {
                    (self.prior, current) = (prior, proposed);
                }
            }
        }
    }
}

/// Maps a log weight from tails of one spread (2 / 9 dof) to those of another, and gives the log
/// slope. Swapping the spreads inverts it. It is linear between the 4σ points and a shift beyond.
#[inline(always)]
fn stretch(log: f64, from: f64, to: f64) -> (f64, f64) {
    let [(center, reach), (new_center, new_reach)] =
        [from, to].map(|spread| (-4.5 * spread, 12.0 * spread.sqrt()));
    let inner = (log - center).clamp(-reach, reach);
    let is_inside = inner == log - center;
    let next = new_center + inner * (new_reach / reach) + (log - center - inner);
    (next, if is_inside { 0.5 * ln(to / from) } else { 0.0 })
}
