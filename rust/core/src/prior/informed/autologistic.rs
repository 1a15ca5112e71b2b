//! Indicators that tend to agree within each cluster of the reference.

use super::StayModel;
use super::stay::probability;
use crate::eppf::Hyperprior;
use crate::numeric::random::{Rng, uniform, weighted_index};
use crate::numeric::special::{log_add_exp, log_sum_exp};
use crate::partition::UNLABELLED;
use crate::record::Record;

/// In a cluster of n, a given set of s stays with probability
/// ∝ exp(intercept × s − coupling × s (n − s) / (n − 1)).
///
/// So a unit's log odds of staying, given the others, are intercept + coupling × (the share of
/// its mates that stay − the share that leave).
#[derive(Clone)]
pub struct Autologistic {
    intercept: f64,
    coupling: f64,
    /// The log normaliser by cluster size; NaN until it is needed.
    log_totals: Vec<f64>,
}

impl Autologistic {
    pub fn new([intercept, coupling]: [f64; 2]) -> Self {
        Self {
            intercept,
            coupling,
            log_totals: Vec::new(),
        }
    }

    /// The log weight of one set of stayers.
    pub(super) fn energy(&self, n: usize, stayers: usize) -> f64 {
        let disagreements = (stayers * (n - stayers)) as f64 / (n.max(2) - 1) as f64;
        self.intercept * stayers as f64 - self.coupling * disagreements
    }

    /// The log weight of each number of stayers.
    fn by_count(&self, n: usize) -> Vec<f64> {
        let mut log_ways = 0.0;
        let weigh = |stayers: usize| {
            let weight = log_ways + self.energy(n, stayers);
            log_ways += ((n - stayers) as f64 / (stayers + 1) as f64).ln();
            weight
        };
        (0..=n).map(weigh).collect()
    }

    /// Of one set of stayers.
    pub(super) fn log_prob(&mut self, n: usize, stayers: usize) -> f64 {
        if self.log_totals.len() <= n {
            self.log_totals.resize(n + 1, f64::NAN);
        }
        if self.log_totals[n].is_nan() {
            self.log_totals[n] = log_sum_exp(&self.by_count(n));
        }
        self.energy(n, stayers) - self.log_totals[n]
    }

    /// For a unit that joins `mates`, of which `stayers` stay: the log of the factor that it
    /// brings to their probability with its own indicator summed out, and its chance of staying.
    pub(super) fn join(&mut self, mates: usize, stayers: usize) -> (f64, f64) {
        let [moving, staying] = [0, 1].map(|own| self.log_prob(mates + 1, stayers + own));
        let log_factor = log_add_exp(moving, staying) - self.log_prob(mates, stayers);
        (log_factor, probability(staying - moving))
    }

    /// An exact draw: each cluster's number of stayers, and then which they are.
    pub(super) fn draw(&self, reference: &[u32], stayed: &mut [bool], rng: &mut Rng) {
        let labelled: Vec<u32> = reference
            .iter()
            .copied()
            .filter(|&g| g != UNLABELLED)
            .collect();
        let count = |&n: &u32| {
            let logs = self.by_count(n as usize);
            let total = log_sum_exp(&logs);
            let chances: Vec<f64> = logs.iter().map(|log| (log - total).exp()).collect();
            [f64::from(n), weighted_index(&chances, 1.0, rng) as f64]
        };
        let mut left: Vec<_> = crate::partition::sizes(&labelled)
            .iter()
            .map(count)
            .collect();
        for (stayed, &from) in stayed.iter_mut().zip(reference) {
            *stayed = left
                .get_mut(from as usize)
                .is_some_and(|[members, wanted]| {
                    let stays = uniform(rng) * *members < *wanted;
                    *members -= 1.0;
                    *wanted -= f64::from(stays);
                    stays
                });
        }
    }
}

const NAMES: [&str; 2] = ["stay_intercept", "stay_coupling"];

/// The intercept and the coupling, each known or with a prior. `stay` is that of a unit alone.
#[derive(Clone)]
pub struct AutologisticStay {
    values: [f64; 2],
    priors: [Option<Hyperprior>; 2],
    clusters: Vec<[usize; 2]>,
}

impl AutologisticStay {
    pub fn new(values: [f64; 2], priors: [Option<Hyperprior>; 2]) -> Self {
        Self {
            values,
            priors,
            clusters: Vec::new(),
        }
    }
}

impl StayModel for AutologisticStay {
    fn cost(&self) -> f64 {
        20_000.0 * self.priors.iter().flatten().count() as f64
    }

    fn initialize(&mut self, stay: &mut [f64], rng: &mut Rng) {
        for (value, prior) in self.values.iter_mut().zip(self.priors) {
            *value = prior.map_or(*value, |prior| prior.sample(rng));
        }
        stay.fill(probability(self.values[0]));
    }

    fn law(&self) -> Option<Autologistic> {
        Some(Autologistic::new(self.values))
    }

    fn see_clusters(&mut self, clusters: &mut dyn Iterator<Item = [usize; 2]>) {
        self.clusters.clear();
        self.clusters.extend(clusters);
    }

    fn update(&mut self, _: &[bool], _: &[bool], stay: &mut [f64], rng: &mut Rng) {
        for (index, prior) in self.priors.into_iter().enumerate() {
            let Some(prior) = prior else { continue };
            let mut trial = self.values;
            let log_likelihood = |value| {
                trial[index] = value;
                let mut law = Autologistic::new(trial);
                self.clusters.iter().map(|&[n, s]| law.log_prob(n, s)).sum()
            };
            self.values[index] = prior.update(self.values[index], log_likelihood, rng);
        }
        stay.fill(probability(self.values[0]));
    }

    fn record(&self, _stay: &[f64], record: &mut Record) {
        self.save(record);
    }

    fn save(&self, record: &mut Record) {
        for index in (0..2).filter(|&index| self.priors[index].is_some()) {
            record.push(NAMES[index], &[self.values[index]]);
        }
    }

    fn restore(&mut self, record: &Record) {
        for index in (0..2).filter(|&index| self.priors[index].is_some()) {
            self.values[index] = record.read(NAMES[index], 1)[0];
        }
    }
}
