//! What moves act on: a partition and a likelihood per time, and one prior over them all.

use super::Landmarks;
use crate::likelihood::{Blocks, Likelihood, Regime};
use crate::numeric::random::{Rng, below};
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
    power: f64,
    origins: Vec<usize>,
    renamed: Vec<u32>,
    /// Whether nothing has moved since `compact`.
    pub(super) is_compact: bool,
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
    advice: 25.0,
    proposal: 100.0,
    member: 1.0,
    cluster: 40.0,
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
            power: 1.0,
            origins: Vec::new(),
            renamed: Vec::new(),
            is_compact: true,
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
        self.power
    }

    /// Makes prior × likelihood^`power` the target of every move.
    pub fn temper(&mut self, power: f64) {
        self.power = power;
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
        self.compact();
        Snapshot {
            partitions: self.partitions.clone(),
            record: self.save(),
        }
    }

    pub fn revert(&mut self, snapshot: &Snapshot) {
        self.partitions.clone_from(&snapshot.partitions);
        self.restore(&snapshot.record);
        self.is_compact = true;
    }

    /// Counts the work of reseating `n_units` units at `time`.
    pub(super) fn spend_on_seats(&mut self, time: usize, n_units: usize) {
        let seat = self.costs[time].of_a_seat(self.partitions[time].n_slots());
        self.tally.spend(n_units as f64 * seat);
    }

    /// Makes the labels canonical, and rebuilds all counts and statistics.
    pub(super) fn compact(&mut self) {
        for (likelihood, partition) in self.likelihoods.iter_mut().zip(&mut self.partitions) {
            partition.compact(&mut self.origins, &mut self.renamed);
            likelihood.reset(partition, &self.origins);
        }
        self.prior.reset(&self.partitions);
        self.is_compact = true;
    }

    /// Makes room for `n_slots` slots at `time`.
    pub(super) fn reserve(&mut self, time: usize, n_slots: usize) {
        while self.partitions[time].n_slots() < n_slots {
            self.partitions[time].grow();
            self.likelihoods[time].grow(self.partitions[time].n_slots());
            self.is_compact = false;
        }
    }

    /// Ends an iteration: redraws everything but the partitions.
    pub fn update(&mut self, rng: &mut Rng) {
        if !self.is_compact {
            self.compact();
        }
        for (likelihood, partition) in self.likelihoods.iter_mut().zip(&self.partitions) {
            likelihood.update(partition, rng);
        }
        self.prior.update(&self.partitions, rng);
        for (costs, partition) in self.costs.iter().zip(&self.partitions) {
            let clusters = costs.cluster * partition.n_clusters() as f64;
            self.tally
                .spend(200.0 + clusters + costs.member * partition.n_units() as f64);
        }
    }

    /// See [`Likelihood::update_inexactly`].
    pub fn update_inexactly(&mut self, rng: &mut Rng) {
        for (likelihood, partition) in self.likelihoods.iter_mut().zip(&self.partitions) {
            if let Some(own) = likelihood.inexact_update() {
                own.update_inexactly(partition, rng);
            }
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
        let columns = self.likelihoods[time].columns()?;
        columns.blocks(&mut factors).then_some(factors)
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

/// The slots that a sweep offers at one time: the clusters, and m empty *auxiliary* slots that
/// share the weight of a new cluster.
///
/// A unit that was alone leaves its parameters behind as one of the auxiliaries. The others are
/// redrawn for every unit in Neal's algorithm 8, and only when taken in Favaro and Teh's variant.
#[derive(Clone, Default)]
pub struct Offer {
    time: usize,
    auxiliaries: Vec<usize>,
    /// Per slot: 0 if occupied, −ln m if auxiliary, and −∞ otherwise.
    log_shares: Vec<f64>,
    auxiliary_share: f64,
    redraw_for_each_unit: bool,
}

impl Offer {
    pub fn open(&mut self, state: &mut State, time: usize, regime: Regime, rng: &mut Rng) {
        state.is_compact = false;
        let m = state.likelihoods[time].kept_parameters().map_or(1, |own| {
            own.set_regime(regime, rng);
            own.n_auxiliaries().max(1)
        });
        (self.time, self.auxiliary_share) = (time, -(m as f64).ln());
        self.redraw_for_each_unit = regime == Regime::Kept;
        let share = |&size: &u32| if size > 0 { 0.0 } else { f64::NEG_INFINITY };
        self.log_shares.clear();
        self.log_shares
            .extend(state.partitions[time].sizes().iter().map(share));
        self.auxiliaries.clear();
        for _ in 0..m {
            let slot = self.fresh_auxiliary(state, rng);
            self.auxiliaries.push(slot);
        }
    }

    pub fn close(&self, state: &mut State, rng: &mut Rng) {
        if let Some(own) = state.likelihoods[self.time].kept_parameters() {
            own.set_regime(Regime::Collapsed, rng);
        }
    }

    fn fresh_auxiliary(&mut self, state: &mut State, rng: &mut Rng) -> usize {
        let slot = state.empty_slot(self.time, |slot| self.log_shares[slot].is_infinite());
        self.log_shares
            .resize(state.partitions[self.time].n_slots(), f64::NEG_INFINITY);
        self.log_shares[slot] = self.auxiliary_share;
        if let Some(own) = state.likelihoods[self.time].kept_parameters() {
            own.draw_prior(slot, rng);
        }
        slot
    }

    /// Takes `unit` from its slot, which is returned, and writes the likelihood's log weights.
    /// The prior is not told.
    #[inline]
    pub fn unseat(
        &mut self,
        state: &mut State,
        unit: usize,
        out: &mut Vec<f64>,
        rng: &mut Rng,
    ) -> usize {
        let likelihood = &mut state.likelihoods[self.time];
        let slot = state.partitions[self.time].remove(unit);
        likelihood.remove(unit, slot);
        if self.redraw_for_each_unit
            && let Some(own) = likelihood.kept_parameters()
        {
            for &slot in &self.auxiliaries {
                own.draw_prior(slot, rng);
            }
        }
        if state.partitions[self.time].sizes()[slot] == 0 {
            let replaced = below(self.auxiliaries.len(), rng);
            self.log_shares[self.auxiliaries[replaced]] = f64::NEG_INFINITY;
            self.log_shares[slot] = self.auxiliary_share;
            self.auxiliaries[replaced] = slot;
        }
        out.clone_from(&self.log_shares);
        likelihood.add_log_weights(unit, out);
        slot
    }

    #[inline]
    pub fn seat(&mut self, state: &mut State, unit: usize, slot: usize, rng: &mut Rng) {
        state.partitions[self.time].add(unit, slot);
        state.likelihoods[self.time].add(unit, slot, rng);
        if state.partitions[self.time].sizes()[slot] == 1 {
            self.log_shares[slot] = 0.0;
            self.auxiliaries.retain(|&auxiliary| auxiliary != slot);
            let replacement = self.fresh_auxiliary(state, rng);
            self.auxiliaries.push(replacement);
        }
    }
}
