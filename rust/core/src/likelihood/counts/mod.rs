//! Overdispersed counts, ordered categories, angles and mixed models, whose clusters keep their parameters.
//!
//! Splits, merges and the flips of a column's relevance draw parameters from Laplace's
//! approximation, and are corrected by Metropolis-Hastings on the exact likelihood.

mod blocked;
mod curvature;
mod factor;
mod kernel;
mod laplace;
mod mixed;
mod multinomial;
mod negative_binomial;
mod ordinal;
mod patterns;
mod von_mises;

pub use kernel::Kernel;
pub use mixed::{Family, Mixed, Study};
pub use multinomial::Multinomial;
pub use negative_binomial::{Dispersion, NegativeBinomial};
pub use ordinal::Ordinal;
pub use von_mises::VonMises;

use self::factor::Factor;
use super::{Blocks, Likelihood, Relevance};
use crate::likelihood::capabilities::{Capabilities, InexactUpdate, KeptParameters, Subsamples};
use crate::numeric::lanes::{Lanes, WIDTH, vectorized};
use crate::numeric::random::Rng;
use crate::partition::{Clustering, Guide, Members, Regrouping};
use crate::record::Record;
use crate::work::Costs;

const N_AUXILIARIES: usize = 3;

/// A product of kernels, such as one for each column.
pub struct Counts<K: Kernel> {
    factors: Vec<Factor<K>>,
    relevance: Relevance,
    is_selective: bool,
    guide: Box<dyn Likelihood>,
    power: f64,
    members: Members,
    /// Each unit's slot, for kernels that have rivals.
    labels: Vec<u32>,
}

impl<K: Kernel> Counts<K> {
    /// `guide` only advises splits, so it may be any model of roughly the same data. With
    /// `is_selective`, a kernel may be off.
    pub fn new(kernels: Vec<K>, is_selective: bool, guide: Box<dyn Likelihood>) -> Self {
        Self {
            relevance: Relevance::all_on(kernels.len(), K::KIND),
            factors: kernels.into_iter().map(Factor::new).collect(),
            is_selective,
            guide,
            power: 1.0,
            members: Members::default(),
            labels: Vec::new(),
        }
    }

    #[inline(always)]
    fn those_on(&mut self) -> impl Iterator<Item = &mut Factor<K>> {
        let factors = self.factors.iter_mut().zip(&self.relevance.is_on);
        factors.filter_map(|(factor, &is_on)| is_on.then_some(factor))
    }

    fn note_labels(&mut self, partition: &Clustering) {
        if K::HAS_RIVALS {
            partition.labels().clone_into(&mut self.labels);
        }
    }

    /// The record has the parameters of the first `n_clusters` slots.
    fn restore_clusters(&mut self, partition: &Clustering, n_clusters: usize, record: &Record) {
        self.note_labels(partition);
        self.relevance.restore(record);
        let width: usize = self.factors.iter().map(|own| own.width).sum();
        let mut rest = record.read("clusters", width * n_clusters);
        for (index, factor) in self.factors.iter_mut().enumerate() {
            factor.kernel.restore(record.child(index));
            factor.resize(partition.n_slots());
            factor.pooled.copy_from_slice(&rest[..factor.width]);
            for slot in 0..n_clusters {
                factor.set(slot, &rest[slot * width..][..factor.width]);
            }
            rest = &rest[factor.width..];
        }
    }

    /// By cluster, what is `shown` of the parameters of each factor in turn.
    fn push_clusters(
        &self,
        partition: &Clustering,
        shown: fn(&K, &[f64]) -> Vec<f64>,
        record: &mut Record,
    ) {
        for slot in 0..partition.n_clusters() {
            for (factor, &is_on) in self.factors.iter().zip(&self.relevance.is_on) {
                let parameters = if is_on {
                    factor.of_slot(slot)
                } else {
                    &factor.pooled
                };
                record.push("clusters", &shown(&factor.kernel, parameters));
            }
        }
    }
}

impl<K: Kernel> Guide for Counts<K> {
    fn start_split(&mut self, members: &[u32]) {
        self.guide.start_split(members);
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        self.guide.allocate(unit, side);
    }

    fn withdraw(&mut self, unit: usize, side: usize) {
        self.guide.withdraw(unit, side);
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        match self.relevance.is_on.contains(&true) {
            true => self.guide.log_odds(unit),
            false => 0.0,
        }
    }
}

impl<K: Kernel> Likelihood for Counts<K> {
    fn initialize(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.note_labels(partition);
        self.members.sort(partition);
        for factor in &mut self.factors {
            factor.kernel.start(self.power == 0.0, rng);
            factor.resize(partition.n_slots());
            let mut groups = factor.groups(&self.members, partition.n_clusters());
            for (slot, (members, parameters)) in groups.iter_mut().enumerate() {
                factor.log_weight(members, parameters, self.power, Some(rng));
                factor.set(slot, parameters);
            }
        }
    }

    fn temper(&mut self, power: f64) {
        self.power = power;
        self.guide.temper(power);
    }

    fn log_likelihood(&mut self, partition: &Clustering) -> f64 {
        let (mut total, mut members) = (0.0, Vec::new());
        for slot in partition.occupied() {
            partition.list_members(slot, &mut members);
            for (factor, &is_on) in self.factors.iter_mut().zip(&self.relevance.is_on) {
                let members = factor.patterns.tally(&members);
                let parameters = if is_on {
                    factor.of_slot(slot)
                } else {
                    &factor.pooled
                };
                total += factor.kernel.log_likelihood(&members, parameters);
            }
        }
        let constants = self.factors.iter().map(|own| own.kernel.log_constant());
        total + constants.sum::<f64>()
    }

    fn costs(&self) -> Costs {
        let unit: f64 = self.factors.iter().map(|own| own.kernel.cost()).sum();
        let width: usize = self.factors.iter().map(|own| own.width).sum();
        let cluster = 300.0 * self.factors.len() as f64 + 200.0 * width as f64;
        let n_direct = self
            .factors
            .iter()
            .filter(|own| !own.is_tabulated())
            .count();
        let share = n_direct as f64 / self.factors.len().max(1) as f64;
        Costs {
            unit: 5.0 * unit,
            slot: 0.15 * unit,
            column: 0.5 + 0.15 * unit * share,
            block: 4.0 + 2.0 * self.factors.len() as f64 + 15.0 * unit * share,
            advice: self.guide.costs().advice,
            proposal: 3.0 * cluster,
            member: 10.0 * unit,
            cluster: 2.0 * cluster,
            update: self
                .factors
                .iter()
                .map(|own| own.kernel.update_cost())
                .sum(),
        }
    }

    fn grow(&mut self, n_slots: usize) {
        self.factors.iter_mut().for_each(|own| own.resize(n_slots));
    }

    fn reset(&mut self, partition: &Clustering, origins: &[usize]) {
        self.note_labels(partition);
        for factor in &mut self.factors {
            let kept = origins.iter().flat_map(|&slot| factor.of_slot(slot));
            let kept: Vec<f64> = kept.copied().collect();
            factor.resize(partition.n_slots());
            for (slot, parameters) in kept.chunks(factor.width).enumerate() {
                if origins[slot] != slot {
                    factor.set(slot, parameters);
                }
            }
        }
    }

    fn add(&mut self, unit: usize, slot: usize, _rng: &mut Rng) {
        if K::HAS_RIVALS {
            self.labels[unit] = slot as u32;
        }
    }

    fn add_log_weights(&mut self, unit: usize, out: &mut [f64]) {
        let power = self.power;
        vectorized(
            #[inline(always)]
            || {
                for (block, out) in out.as_chunks_mut::<WIDTH>().0.iter_mut().enumerate() {
                    let mut total = Lanes::splat(0.0);
                    for factor in self.those_on() {
                        total = total + factor.predict(unit, block);
                    }
                    *out = (Lanes(*out) + total * power).0;
                }
            },
        );
    }

    fn propose(&mut self, change: &Regrouping, rng: &mut Rng) -> f64 {
        let (power, labels) = (self.power, std::mem::take(&mut self.labels));
        let of_factor = |own: &mut Factor<K>| own.propose(change, &labels, power, rng);
        let log_ratio = self.those_on().map(of_factor).sum();
        self.labels = labels;
        log_ratio
    }

    fn accept(&mut self, change: &Regrouping, rng: &mut Rng) {
        self.those_on().for_each(|own| own.accept(change));
        for (block, slot) in change.new.iter().zip(change.slots) {
            (block.iter()).for_each(|&unit| self.add(unit as usize, slot, rng));
        }
    }

    fn update(&mut self, partition: &Clustering, rng: &mut Rng) {
        self.relevance.tick(self.power);
        self.members.sort(partition);
        for (index, factor) in self.factors.iter_mut().enumerate() {
            let whole = (factor.patterns.all.to_vec(), factor.pooled.clone());
            // When it is off, and when it is on.
            let mut groups = [
                vec![whole],
                factor.groups(&self.members, partition.n_clusters()),
            ];
            let state = usize::from(self.relevance.is_on[index]);
            factor.update(&mut groups[state], self.power, rng);
            if self.is_selective && self.relevance.offers_flip(rng) {
                let mut log_weights = [0.0; 2];
                log_weights[state] = factor.log_weights(&mut groups[state], self.power, None);
                log_weights[1 - state] =
                    factor.log_weights(&mut groups[1 - state], self.power, Some(rng));
                self.relevance
                    .flip(index, log_weights[1] - log_weights[0], rng);
            }
            factor.pooled.clone_from(&groups[0][0].1);
            for (slot, (_, parameters)) in groups[1].iter().enumerate() {
                factor.set(slot, parameters);
            }
        }
    }

    /// The columns of what the clusters share run through one kernel after another.
    fn record(&mut self, partition: &Clustering, record: &mut Record, _rng: &mut Rng) {
        self.push_clusters(partition, K::reported, record);
        self.factors
            .iter()
            .for_each(|own| own.kernel.record(record));
        self.relevance.save(record);
    }

    fn save(&self, partition: &Clustering, record: &mut Record) {
        self.push_clusters(partition, |_, own| own.to_vec(), record);
        for (index, factor) in self.factors.iter().enumerate() {
            factor.kernel.save(record.child_mut(index));
        }
        self.relevance.save(record);
    }

    fn restore(&mut self, partition: &Clustering, record: &Record) {
        self.restore_clusters(partition, partition.n_clusters(), record);
    }
}

impl<K: Kernel> Capabilities for Counts<K> {
    fn relevance(&mut self) -> Option<&mut Relevance> {
        self.is_selective.then_some(&mut self.relevance)
    }

    fn blocks<'a>(&'a mut self, factors: &mut Vec<&'a mut dyn Blocks>) -> bool {
        let is_untempered = self.power == 1.0;
        factors.extend(self.those_on().map(|own| own as &mut dyn Blocks));
        is_untempered
    }

    fn subsamples(&mut self) -> Option<&mut dyn Subsamples> {
        Some(self)
    }

    fn kept_parameters(&mut self) -> Option<&mut dyn KeptParameters> {
        Some(self)
    }

    fn inexact_update(&mut self) -> Option<&mut dyn InexactUpdate> {
        Some(self)
    }
}

impl<K: Kernel> KeptParameters for Counts<K> {
    fn n_auxiliaries(&mut self) -> usize {
        N_AUXILIARIES
    }

    fn draw_prior(&mut self, slot: usize, rng: &mut Rng) {
        self.those_on().for_each(|own| own.draw_prior(slot, rng));
    }
}

impl<K: Kernel> InexactUpdate for Counts<K> {
    fn update_inexactly(&mut self, partition: &Clustering, rng: &mut Rng) {
        for index in self.relevance.worth_trying(rng) {
            self.relevance.is_on[index] = true;
            let pooled = self.factors[index].pooled.clone();
            (0..partition.n_clusters()).for_each(|slot| self.factors[index].set(slot, &pooled));
        }
    }
}
