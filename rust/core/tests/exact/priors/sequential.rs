//! Priors that seat the units in some order.

use partita_core::prior::{self, Prior, WholePrior};
use partita_core::record::Record;

use super::{Base, Reference};
use crate::support::{IMPOSSIBLE, blocks, canonical};

/// `weights(unit, clusters so far)` has an entry for each of them, and last for a new one.
fn log_prob_in_order(
    labels: &[u32],
    order: &[usize],
    weights: impl Fn(usize, &[Vec<usize>]) -> Vec<f64>,
) -> f64 {
    let arrived = canonical(order.iter().map(|&unit| labels[unit]));
    let mut log_prob = 0.0;
    for step in 1..order.len() {
        let units = |places: Vec<usize>| places.into_iter().map(|place| order[place]).collect();
        let clusters: Vec<Vec<usize>> = blocks(&arrived[..step]).into_iter().map(units).collect();
        let weights = weights(order[step], &clusters);
        match weights[arrived[step] as usize] {
            0.0 => return IMPOSSIBLE,
            own => log_prob += (own / weights.iter().sum::<f64>()).ln(),
        }
    }
    log_prob
}

pub struct LocationScale {
    pub center: &'static [u32],
    pub scale: f64,
}

impl LocationScale {
    fn order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.center.len()).collect();
        order.sort_by_key(|unit| unit % 5);
        order
    }
}

impl Reference for LocationScale {
    fn build(&self, _n_units: usize, _n_times: usize) -> Box<dyn Prior> {
        let order = self.order().into_iter().map(|unit| unit as u32).collect();
        Box::new(WholePrior::new(prior::LocationScale::new(
            self.center.to_vec(),
            order,
            self.scale,
        )))
    }

    fn log_density(&self, labels: &[Vec<u32>], _saved: &Record) -> f64 {
        let Self { center, scale } = *self;
        let weights = |unit: usize, clusters: &[Vec<usize>]| {
            let seen: Vec<u32> = clusters
                .iter()
                .flatten()
                .map(|&other| center[other])
                .collect();
            let spread = scale * blocks(&seen).len() as f64 + scale;
            let join = |cluster: &Vec<usize>| {
                let alike = cluster
                    .iter()
                    .filter(|&&other| center[other] == center[unit]);
                (scale + alike.count() as f64) / (spread + cluster.len() as f64)
            };
            let open = (scale + f64::from(!seen.contains(&center[unit]))) / (spread + 1.0);
            clusters.iter().map(join).chain([open]).collect()
        };
        labels
            .iter()
            .map(|c| log_prob_in_order(c, &self.order(), weights))
            .sum()
    }
}

pub struct Shrinkage {
    pub center: &'static [u32],
    pub grit: f64,
    pub base: Base,
}

fn omega(unit: usize) -> f64 {
    0.7 * (unit % 5) as f64
}

impl Reference for Shrinkage {
    fn build(&self, n_units: usize, n_times: usize) -> Box<dyn Prior> {
        let (omegas, base) = (
            (0..n_units).map(omega).collect(),
            self.base.exchangeable(n_units),
        );
        Box::new(WholePrior::new(prior::Shrinkage::new(
            self.center.to_vec(),
            omegas,
            self.grit,
            base,
            n_times,
        )))
    }

    /// Given the orders of arrival that the chain holds.
    fn log_density(&self, labels: &[Vec<u32>], saved: &Record) -> f64 {
        let (urn, n_units) = (self.base.at(saved), self.center.len());
        let weights = |unit: usize, clusters: &[Vec<usize>]| {
            let seated = clusters.iter().flatten().count() as f64;
            let join = |cluster: &Vec<usize>| {
                let pull = |&other: &usize| {
                    omega(other) * (f64::from(self.center[other] == self.center[unit]) - self.grit)
                };
                let pull: f64 = cluster.iter().map(pull).sum();
                urn.weights(cluster.len(), 0).0 * (omega(unit) * pull / seated).exp()
            };
            clusters
                .iter()
                .map(join)
                .chain([urn.weights(0, clusters.len()).1])
                .collect()
        };
        let orders = saved.read("order", labels.len() * n_units).iter();
        let orders: Vec<usize> = orders.map(|&unit| unit as usize).collect();
        let times = labels.iter().zip(orders.chunks(n_units));
        times
            .map(|(c, order)| log_prob_in_order(c, order, weights))
            .sum()
    }
}
