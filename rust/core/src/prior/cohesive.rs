//! A product partition prior: a cohesion for each cluster, which depends on who is in it.

use std::cell::LazyCell;
use std::collections::HashMap;
use std::sync::Arc;

use rand::RngExt;

use super::{ClosedForm, Prior, Seat};
use crate::memory;
use crate::numeric::random::{Rng, stream, uniform};
use crate::partition::{Clustering, Guide, Regrouping};
use crate::record::Record;
use crate::work::Costs;

/// The log cohesion of each of some clusters, whose members are in increasing order.
pub type Cohesions = Arc<dyn Fn(&[Vec<u32>]) -> Vec<f64> + Send + Sync>;
/// A square matrix, if one is to be had. Row i is proportional to the weights of unit i for joining
/// each other unit alone and, in place i, for a new cluster.
pub type Affinities = Box<dyn FnOnce() -> Option<Vec<f64>> + Send>;

/// When this many cohesions are known, those not used since the last such time are forgotten.
const CAPACITY: usize = 1 << 18;
/// A slot's chance of being shortlisted is this multiple of its guessed share of the weight, plus
/// its part of `UNGUESSED`, in case the guess is bad.
const GUESSED: f64 = 2.0;
const UNGUESSED: f64 = 0.25;

/// Another prior, which has no parameters of its own to draw, times the cohesions.
///
/// A cluster is known by the exclusive or of its members' random 128-bit marks, so a cohesion that
/// has been met before is found without listing the members.
pub struct Cohesive {
    inner: Box<dyn Prior>,
    log_cohesions: Cohesions,
    /// Without them every slot is weighed.
    affinities: LazyCell<Option<Vec<f64>>, Affinities>,
    guesses: Vec<f64>,
    pulls: Vec<f64>,
    marks: Vec<u128>,
    /// By time and slot.
    keys: Vec<Vec<u128>>,
    recent: HashMap<u128, f64>,
    older: HashMap<u128, f64>,
    wanted: Vec<u128>,
    found: Vec<f64>,
}

impl Cohesive {
    pub fn new(
        inner: Box<dyn Prior>,
        log_cohesions: Cohesions,
        affinities: Affinities,
        n_units: usize,
    ) -> Self {
        let mut rng = stream(0, 0);
        Self {
            inner,
            log_cohesions,
            affinities: LazyCell::new(affinities),
            guesses: Vec::new(),
            pulls: Vec::new(),
            marks: memory::collect((0..n_units).map(|_| rng.random())),
            keys: Vec::new(),
            recent: HashMap::new(),
            older: HashMap::new(),
            wanted: Vec::new(),
            found: Vec::new(),
        }
    }

    fn count(&mut self, partitions: &[Clustering], time: usize) {
        self.keys.resize_with(partitions.len(), Vec::new);
        let keys = &mut self.keys[time];
        keys.clear();
        keys.resize(partitions[time].n_slots(), 0);
        for (&slot, mark) in partitions[time].labels().iter().zip(&self.marks) {
            keys[slot as usize] ^= mark;
        }
    }

    fn count_all(&mut self, partitions: &[Clustering]) {
        (0..partitions.len()).for_each(|time| self.count(partitions, time));
    }

    fn toggle(&mut self, seat: Seat, slot: usize) {
        let keys = &mut self.keys[seat.time];
        keys.resize(keys.len().max(slot + 1), 0);
        keys[slot] ^= self.marks[seat.unit];
    }

    /// Fills `found` for the `wanted` keys, with one call for all that are new. No members is 0.
    fn look_up(&mut self, members: impl Fn(usize) -> Vec<u32>) {
        if self.recent.len() >= CAPACITY {
            self.older = std::mem::take(&mut self.recent);
        }
        self.found.clear();
        let mut missing = Vec::new();
        for (place, key) in self.wanted.iter().enumerate() {
            let known = match self.recent.get(key) {
                _ if *key == 0 => Some(0.0),
                Some(&log) => Some(log),
                None => self
                    .older
                    .remove(key)
                    .inspect(|&log| _ = self.recent.insert(*key, log)),
            };
            self.found.push(known.unwrap_or_else(|| {
                missing.push(place);
                f64::NAN
            }));
        }
        if missing.is_empty() {
            return;
        }
        let sorted = |&place: &usize| {
            let mut block = members(place);
            block.sort_unstable();
            block
        };
        let blocks: Vec<_> = missing.iter().map(sorted).collect();
        for (place, log) in missing.into_iter().zip((self.log_cohesions)(&blocks)) {
            self.found[place] = log;
            self.recent.insert(self.wanted[place], log);
        }
    }
}

impl Guide for Cohesive {
    fn start_split(&mut self, members: &[u32]) {
        self.inner.start_split(members);
    }

    fn allocate(&mut self, unit: usize, side: usize) {
        self.inner.allocate(unit, side);
    }

    fn log_odds(&mut self, unit: usize) -> f64 {
        self.inner.log_odds(unit)
    }
}

impl Prior for Cohesive {
    fn initialize(&mut self, partitions: &[Clustering], rng: &mut Rng) {
        self.inner.initialize(partitions, rng);
        self.count_all(partitions);
    }

    /// Some of the cohesions are new, and take a call to Python.
    fn costs(&self, n_units: usize) -> Costs {
        let (unit, slot) = match *self.affinities {
            Some(_) => (20_000.0, 10.0),
            None => (0.0, 4000.0),
        };
        self.inner.costs(n_units)
            + Costs {
                unit,
                slot,
                proposal: 20_000.0,
                ..Costs::default()
            }
    }

    fn reset(&mut self, partitions: &[Clustering]) {
        self.inner.reset(partitions);
        self.count_all(partitions);
    }

    fn regrouped(&mut self, partitions: &[Clustering], time: usize) {
        self.inner.regrouped(partitions, time);
        self.count(partitions, time);
    }

    fn remove(&mut self, partitions: &[Clustering], seat: Seat, slot: usize) {
        self.inner.remove(partitions, seat, slot);
        self.toggle(seat, slot);
    }

    fn add(&mut self, partitions: &[Clustering], seat: Seat, slot: usize, rng: &mut Rng) {
        self.inner.add(partitions, seat, slot, rng);
        self.toggle(seat, slot);
    }

    /// Slot k is listed with a chance pₖ that is blind to where the unit sat, and `home` always is.
    /// Given the list, the unit's full conditional is then ∝ weightₖ / pₖ. The guess at a cluster's
    /// weight is the sum of the affinities to its members, which is exact for a Dirichlet process.
    fn shortlist(
        &mut self,
        partitions: &[Clustering],
        seat: Seat,
        home: usize,
        out: &mut [f64],
        rng: &mut Rng,
    ) {
        let Some(affinities) = &*self.affinities else {
            return;
        };
        let (partition, n_units) = (&partitions[seat.time], self.marks.len());
        let row = &affinities[seat.unit * n_units..][..n_units];
        self.pulls.clear();
        self.pulls
            .extend((0..out.len()).map(|slot| match partition.sizes()[slot] {
                0 => row[seat.unit],
                _ => 0.0,
            }));
        for other in (0..n_units).filter(|&other| other != seat.unit) {
            self.pulls[partition.slot(other)] += row[other];
        }
        out.clone_into(&mut self.guesses);
        self.inner
            .add_log_weights(partitions, seat, &mut self.guesses);
        // Only a first state can have a unit where it cannot be.
        if !self.guesses[home].is_finite() {
            return;
        }
        let highest = self.guesses.iter().copied().fold(f64::MIN, f64::max);
        let n_open = self.guesses.iter().filter(|log| log.is_finite()).count();
        for (guess, pull) in self.guesses.iter_mut().zip(&self.pulls) {
            *guess = (*guess - highest).exp() * pull;
        }
        let total = self.guesses.iter().sum::<f64>() + f64::MIN_POSITIVE;
        for (slot, out) in out.iter_mut().enumerate().filter(|(_, w)| w.is_finite()) {
            let chance = GUESSED * self.guesses[slot] / total + UNGUESSED / n_open as f64;
            if slot == home || uniform(rng) < chance {
                *out -= chance.min(1.0).ln();
            } else {
                *out = f64::NEG_INFINITY;
            }
        }
    }

    fn add_log_weights(&mut self, partitions: &[Clustering], seat: Seat, out: &mut [f64]) {
        self.inner.add_log_weights(partitions, seat, out);
        if out.iter().filter(|log| log.is_finite()).count() == 1 {
            return;
        }
        let (keys, mark) = (&mut self.keys[seat.time], self.marks[seat.unit]);
        keys.resize(keys.len().max(out.len()), 0);
        // Each slot where the unit may sit, without it and with it.
        self.wanted.clear();
        for (&key, out) in keys.iter().zip(&*out) {
            self.wanted.extend(if out.is_finite() {
                [key, key ^ mark]
            } else {
                [0; 2]
            });
        }
        self.look_up(|place| {
            let mut members = Vec::new();
            partitions[seat.time].list_members(place / 2, &mut members);
            members.extend((place % 2 == 1).then_some(seat.unit as u32));
            members
        });
        let pairs = self.found.as_chunks::<2>().0;
        // If the rest of its cluster cannot stand without the unit, it must go back.
        let broken = pairs.iter().position(|pair| pair[0] == f64::NEG_INFINITY);
        for (slot, (out, [without, with])) in out.iter_mut().zip(pairs).enumerate() {
            *out += match broken {
                None => with - without,
                Some(home) if home == slot => *with,
                Some(_) => f64::NEG_INFINITY,
            };
        }
    }

    fn closed_form(&mut self) -> Option<&mut dyn ClosedForm> {
        self.inner.closed_form().is_some().then_some(self)
    }

    fn log_ratio(&mut self, partitions: &[Clustering], time: usize, change: &Regrouping) -> f64 {
        let inner = self.inner.log_ratio(partitions, time, change);
        if inner == f64::NEG_INFINITY {
            return inner;
        }
        let blocks = [
            &change.new[0],
            &change.new[1],
            &change.old[0],
            &change.old[1],
        ];
        let key = |block: &Vec<u32>| {
            block
                .iter()
                .fold(0, |key, &unit| key ^ self.marks[unit as usize])
        };
        self.wanted.clear();
        self.wanted.extend(blocks.map(key));
        self.look_up(|place| blocks[place].clone());
        inner + (self.found[0] + self.found[1]) - (self.found[2] + self.found[3])
    }

    fn restore(&mut self, partitions: &[Clustering], record: &Record) {
        self.inner.restore(partitions, record);
        self.count_all(partitions);
    }
}

impl ClosedForm for Cohesive {
    fn log_density(&mut self, time: usize, partition: &Clustering) -> f64 {
        self.wanted.clone_from(&self.keys[time]);
        self.look_up(|slot| {
            let mut members = Vec::new();
            partition.list_members(slot, &mut members);
            members
        });
        let inner = self.inner.closed_form().expect("the accessor checked");
        inner.log_density(time, partition) + self.found.iter().sum::<f64>()
    }
}
