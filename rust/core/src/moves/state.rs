//! What moves act on: a partition and a likelihood per time, and one prior over them all.

use super::{Heat, Landmarks};
use crate::likelihood::{Blocks, Likelihood};
use crate::numeric::random::Rng;
use crate::partition::Clustering;
use crate::prior::Prior;
use crate::record::Record;
use crate::work::{Costs, Tally};

pub struct State {
    pub partitions: Vec<Clustering>,
    pub likelihoods: Vec<Box<dyn Likelihood>>,
    pub prior: Box<dyn Prior>,
    /// What has been done since it was last taken.
    pub tally: Tally,
    /// What the warm-up has found of the modes. It is no part of a snapshot.
    pub landmarks: Landmarks,
    /// By time: those of the likelihood, the prior and the moves' own bookkeeping.
    pub(super) costs: Vec<Costs>,
    pub(super) heat: Heat,
    origins: Vec<usize>,
    renamed: Vec<u32>,
    /// Whether nothing has moved since `rebuild`.
    pub(super) is_canonical: bool,
    /// Whether a blocked sweep has done the units' part of the next update.
    has_followed_seats: bool,
}

/// All that a state needs to go back to.
#[derive(Clone)]
pub struct Snapshot {
    partitions: Vec<Clustering>,
    record: Record,
}

const BOOKKEEPING: Costs = Costs {
    unit: 40.0,
    slot: 1.5,
    column: 1.0,
    block: 10.0,
    advice: 25.0,
    proposal: 100.0,
    member: 1.0,
    cluster: 40.0,
    update: 200.0,
};

impl State {
    /// `labels` holds a canonical partition per likelihood. Follow with `initialize` or `restore`.
    pub fn new(
        prior: Box<dyn Prior>,
        likelihoods: Vec<Box<dyn Likelihood>>,
        labels: Vec<Vec<u32>>,
    ) -> Self {
        let shared = BOOKKEEPING + prior.costs(labels[0].len());
        let costs = likelihoods.iter().map(|own| shared + own.costs()).collect();
        let partitions = labels.into_iter().map(Clustering::new).collect();
        Self {
            partitions,
            likelihoods,
            prior,
            tally: Tally::default(),
            landmarks: Landmarks::default(),
            costs,
            heat: Heat::of_power(1.0),
            origins: Vec::new(),
            renamed: Vec::new(),
            is_canonical: true,
            has_followed_seats: false,
        }
    }

    pub fn n_times(&self) -> usize {
        self.partitions.len()
    }

    pub fn n_units(&self) -> usize {
        self.partitions[0].n_units()
    }

    /// The labels of all times, end to end.
    pub fn labels(&self) -> impl Iterator<Item = u32> {
        self.partitions.iter().flat_map(Clustering::labels).copied()
    }

    pub fn initialize(&mut self, rng: &mut Rng) {
        self.prior.initialize(&self.partitions, rng);
        for (likelihood, partition) in self.likelihoods.iter_mut().zip(&self.partitions) {
            likelihood.initialize(partition, rng);
        }
    }

    /// The same, from as near to a prior draw as the prior offers.
    pub fn start_from_prior(&mut self, rng: &mut Rng) {
        self.prior.initialize(&self.partitions, rng);
        self.prior.start_from_prior(&mut self.partitions, rng);
        self.temper(0.0);
        for (likelihood, partition) in self.likelihoods.iter_mut().zip(&self.partitions) {
            likelihood.initialize(partition, rng);
        }
    }

    pub fn power(&self) -> f64 {
        self.heat.power
    }

    /// Makes prior × likelihood^`power` the target of every move.
    pub fn temper(&mut self, power: f64) {
        self.heat = Heat::of_power(power);
        self.likelihoods
            .iter_mut()
            .for_each(|likelihood| likelihood.temper(power));
    }

    /// See [`Likelihood::log_likelihood`].
    pub fn log_likelihood(&mut self) -> f64 {
        (0..self.n_times())
            .map(|time| self.log_likelihood_at(time))
            .sum()
    }

    pub(super) fn log_likelihood_at(&mut self, time: usize) -> f64 {
        let partition = &self.partitions[time];
        self.tally
            .spend(self.costs[time].proposal * partition.n_clusters() as f64 / 3.0);
        self.likelihoods[time].log_likelihood(partition)
    }

    pub fn snapshot(&mut self) -> Snapshot {
        self.rebuild();
        Snapshot {
            partitions: self.partitions.clone(),
            record: self.save(),
        }
    }

    pub fn revert(&mut self, snapshot: &Snapshot) {
        self.partitions.clone_from(&snapshot.partitions);
        self.restore(&snapshot.record);
        self.is_canonical = true;
    }

    /// Counts the work of reseating `n_units` units at `time`.
    pub(super) fn spend_on_seats(&mut self, time: usize, n_units: usize) {
        let seat = self.costs[time].of_a_seat(self.partitions[time].n_slots());
        self.tally.spend(n_units as f64 * seat);
    }

    /// Makes the labels canonical, and rebuilds all counts and statistics.
    pub(super) fn rebuild(&mut self) {
        for (likelihood, partition) in self.likelihoods.iter_mut().zip(&mut self.partitions) {
            partition.compact(&mut self.origins, &mut self.renamed);
            likelihood.reset(partition, &self.origins);
        }
        self.prior.reset(&self.partitions);
        self.is_canonical = true;
    }

    /// Takes up slots that run by unit and then by time.
    pub(super) fn set_cells(&mut self, labels: &[u32]) {
        let n_times = self.n_times();
        for (time, partition) in self.partitions.iter_mut().enumerate() {
            *partition = Clustering::new(labels[time..].iter().step_by(n_times).copied().collect());
        }
        self.rebuild();
    }

    /// Makes room for `n_slots` slots at `time`.
    pub(super) fn reserve(&mut self, time: usize, n_slots: usize) {
        while self.partitions[time].n_slots() < n_slots {
            self.partitions[time].grow();
            self.likelihoods[time].grow(self.partitions[time].n_slots());
            self.is_canonical = false;
        }
    }

    /// Makes the labels canonical, if anything has moved.
    pub fn canonicalize(&mut self) {
        if !self.is_canonical {
            self.rebuild();
        }
    }

    /// Ends an iteration: redraws everything but the partitions.
    pub fn update(&mut self, rng: &mut Rng) {
        self.canonicalize();
        for (likelihood, partition) in self.likelihoods.iter_mut().zip(&self.partitions) {
            likelihood.update(partition, rng);
        }
        self.prior.update(&self.partitions, rng);
        let is_light = std::mem::take(&mut self.has_followed_seats);
        for (costs, partition) in self.costs.iter().zip(&self.partitions) {
            let member = if is_light { 0.0 } else { costs.member };
            let clusters = costs.cluster * partition.n_clusters() as f64;
            self.tally
                .spend(costs.update + clusters + member * partition.n_units() as f64);
        }
    }

    /// The prior writes to the root of `record` and each time's likelihood to a child.
    pub fn record(&mut self, record: &mut Record, rng: &mut Rng) {
        self.prior.record(record);
        for (time, likelihood) in self.likelihoods.iter_mut().enumerate() {
            likelihood.record(&self.partitions[time], record.child_mut(time), rng);
        }
    }

    pub fn save(&self) -> Record {
        let mut record = Record::default();
        self.prior.save(&mut record);
        for (time, likelihood) in self.likelihoods.iter().enumerate() {
            likelihood.save(&self.partitions[time], record.child_mut(time));
        }
        record
    }

    pub fn restore(&mut self, record: &Record) {
        self.prior.restore(&self.partitions, record);
        for (time, likelihood) in self.likelihoods.iter_mut().enumerate() {
            likelihood.restore(&self.partitions[time], record.child(time));
        }
    }

    /// The response's and each covariate model's, if all have them.
    pub(super) fn blocks(&mut self, time: usize) -> Option<Vec<&mut dyn Blocks>> {
        let mut factors = Vec::new();
        self.likelihoods[time]
            .blocks(&mut factors)
            .then_some(factors)
    }

    pub(super) fn has_blocks(&mut self) -> bool {
        (0..self.n_times()).all(|time| self.blocks(time).is_some())
    }

    /// Those, and what the prior adds to the atoms of its Dirichlet process.
    pub(super) fn atom_factors(&mut self, time: usize) -> Vec<&mut dyn Blocks> {
        let mut factors: Vec<_> = self.prior.atom_factor().into_iter().collect();
        assert!(self.likelihoods[time].blocks(&mut factors));
        factors
    }

    fn tell_factors(&mut self, time: usize, mut tell: impl FnMut(&mut dyn Blocks, &Clustering)) {
        let partitions = std::mem::take(&mut self.partitions);
        for factor in self.atom_factors(time) {
            tell(factor, &partitions[time]);
        }
        self.partitions = partitions;
    }

    /// See [`Blocks::draw_occupied`].
    pub(super) fn draw_occupied(&mut self, time: usize, rng: &mut Rng) {
        self.tell_factors(time, |factor, partition| {
            factor.draw_occupied(partition, rng)
        });
        let n_clusters = self.partitions[time].n_clusters() as f64;
        self.tally.spend(n_clusters * self.costs[time].cluster);
    }

    /// See [`Blocks::follow_seats`].
    pub(super) fn follow_seats(&mut self, time: usize, rng: &mut Rng) {
        self.tell_factors(time, |factor, partition| {
            factor.follow_seats(partition, rng)
        });
        self.has_followed_seats = true;
        self.tally
            .spend(self.n_units() as f64 * self.costs[time].block);
    }

    /// An empty slot at `time` that `is_spare` accepts, made if need be.
    pub fn empty_slot(&mut self, time: usize, is_spare: impl Fn(usize) -> bool) -> usize {
        let sizes = self.partitions[time].sizes();
        let slot = (0..sizes.len())
            .find(|&slot| sizes[slot] == 0 && is_spare(slot))
            .unwrap_or(sizes.len());
        self.reserve(time, slot + 1);
        slot
    }
}
