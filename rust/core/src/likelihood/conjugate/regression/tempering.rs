//! Updates of [`NormalRegression`] under a power below 1, where no Gibbs step is at hand.
//!
//! Missing responses z have the target marginal(z)^power × N(z | 0, 1)^(1 − power), which stays
//! proper as the power goes to 0.

use std::sync::Arc;

use crate::likelihood::conjugate::{Family, NormalRegression};
use crate::numeric::random::{Rng, log_uniform, normal, uniform};
use crate::numeric::slice::slice_sample;
use crate::numeric::special::LN_2PI;
use crate::partition::Clustering;

impl NormalRegression {
    pub(crate) fn log_density_of_imputed(&self) -> f64 {
        let term = |&(_, position): &(usize, usize)| self.rows.values[position].powi(2) + LN_2PI;
        -0.5 * self.missing.iter().map(term).sum::<f64>()
    }

    /// `blocks` has the statistics of each cluster, and is kept up to date.
    pub(crate) fn impute_tempered(
        &mut self,
        partition: &Clustering,
        blocks: &mut [f64],
        power: f64,
        rng: &mut Rng,
    ) {
        let (width, mut trial) = (self.n_statistics(), Vec::new());
        let mut marginals: Vec<f64> = blocks
            .chunks(width)
            .map(|block| self.log_marginal(block))
            .collect();
        for &(unit, position) in self.missing.clone().iter() {
            let slot = partition.slot(unit);
            let block = &mut blocks[slot * width..][..width];
            let before = self.rows.values[position];
            let after = before + 2.5 * 0.03f64.powf(uniform(rng)) * normal(rng);
            trial.clear();
            trial.extend_from_slice(block);
            self.accumulate(unit, -1.0, &mut trial);
            Arc::make_mut(&mut self.rows.values)[position] = after;
            self.accumulate(unit, 1.0, &mut trial);
            let marginal = self.log_marginal(&trial);
            let log_ratio = power * (marginal - marginals[slot])
                + 0.5 * (1.0 - power) * (before * before - after * after);
            if log_ratio > log_uniform(rng) {
                block.copy_from_slice(&trial);
                marginals[slot] = marginal;
            } else {
                Arc::make_mut(&mut self.rows.values)[position] = before;
            }
        }
    }

    pub(crate) fn update_location_tempered(&mut self, blocks: &[f64], power: f64, rng: &mut Rng) {
        let width = self.n_statistics();
        for index in self.prior.random_coordinates() {
            let (current, spread) = self.prior.coordinate(index);
            let target = |value| {
                let log_prior = self.prior.set_coordinate(index, value);
                let marginals = blocks.chunks(width).map(|block| self.log_marginal(block));
                log_prior + power * marginals.sum::<f64>()
            };
            let value = slice_sample(current, 2.0 * spread, target, rng);
            self.prior.set_coordinate(index, value);
        }
    }
}
