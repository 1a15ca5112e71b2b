//! Local search for the partition of least expected loss.

use std::sync::atomic::{AtomicBool, Ordering};

use rand::seq::SliceRandom;

use super::objective::Objective;
use crate::interrupt;
use crate::numeric::random::Rng;
use crate::partition::{UNLABELLED, canonicalize};

/// Gains below this are rounding, and chasing them would never end.
const NEGLIGIBLE: f64 = 1e-13;
const MAX_SWEEPS: usize = 50;
const MAX_ROUNDS: usize = 10;

pub struct Search<'a> {
    objective: Box<dyn Objective + 'a>,
    max_clusters: usize,
    stop: &'a AtomicBool,
    labels: Vec<u32>,
    /// Items per slot.
    counts: Vec<u32>,
    slots: Vec<u32>,
    costs: Vec<f64>,
}

impl<'a> Search<'a> {
    pub fn new(
        objective: Box<dyn Objective + 'a>,
        n_items: usize,
        max_clusters: usize,
        stop: &'a AtomicBool,
    ) -> Self {
        let (counts, slots, costs) = Default::default();
        Self {
            objective,
            max_clusters,
            stop,
            labels: vec![UNLABELLED; n_items],
            counts,
            slots,
            costs,
        }
    }

    pub fn result(&self) -> Vec<u32> {
        let mut labels = self.labels.clone();
        canonicalize(&mut labels);
        labels
    }

    fn shift(&mut self, item: usize, to: u32) {
        interrupt::check();
        let from = self.labels[item];
        if from == to {
            return;
        }
        self.objective.shift(&self.labels, item, to);
        self.labels[item] = to;
        if from != UNLABELLED {
            self.counts[from as usize] -= 1;
        }
        if to != UNLABELLED {
            self.counts
                .resize(self.counts.len().max(to as usize + 1), 0);
            self.counts[to as usize] += 1;
        }
    }

    fn occupied(&self) -> Vec<u32> {
        (0..self.counts.len() as u32)
            .filter(|&slot| self.counts[slot as usize] > 0)
            .collect()
    }

    fn empty_slot(&self) -> u32 {
        self.counts
            .iter()
            .position(|&count| count == 0)
            .unwrap_or(self.counts.len()) as u32
    }

    fn members(&self, slot: u32) -> Vec<usize> {
        (0..self.labels.len())
            .filter(|&item| self.labels[item] == slot)
            .collect()
    }

    /// Moves `item` to the best of `among`, or of all clusters and a new one; returns the change.
    fn reseat(&mut self, item: usize, among: Option<&[u32]>) -> f64 {
        interrupt::check();
        let home = self.labels[item];
        self.slots.clear();
        match among {
            Some(slots) => self
                .slots
                .extend(slots.iter().filter(|&&slot| self.counts[slot as usize] > 0)),
            None => self.slots.extend(
                (0..self.counts.len() as u32).filter(|&slot| self.counts[slot as usize] > 0),
            ),
        }
        let may_open = among.is_none() && self.slots.len() < self.max_clusters;
        let mut best = if may_open {
            (self.empty_slot(), 0.0)
        } else {
            (home, f64::INFINITY)
        };
        if home != UNLABELLED && !self.slots.contains(&home) {
            self.slots.push(home);
        }
        self.costs.resize(self.slots.len(), 0.0);
        self.objective
            .costs(&self.labels, item, &self.slots, &mut self.costs);
        let mut current = 0.0;
        for (&slot, &cost) in self.slots.iter().zip(&self.costs) {
            if slot == home {
                current = cost;
            }
            if cost < best.1 && among.is_none_or(|slots| slots.contains(&slot)) {
                best = (slot, cost);
            }
        }
        let is_forced = home == UNLABELLED || among.is_some_and(|slots| !slots.contains(&home));
        if is_forced || best.1 < current - NEGLIGIBLE {
            self.shift(item, best.0);
            return best.1 - current;
        }
        0.0
    }

    /// Unseats `item`; returns the change.
    fn unseat(&mut self, item: usize) -> f64 {
        let mut cost = [0.0];
        self.objective
            .costs(&self.labels, item, &[self.labels[item]], &mut cost);
        self.shift(item, UNLABELLED);
        -cost[0]
    }

    /// Seats the items as `start` has them, or one by one in random order where it has no label
    /// within the cap.
    pub fn start(&mut self, start: Option<&[u32]>, rng: &mut Rng) {
        for (item, &label) in start.into_iter().flatten().enumerate() {
            if (label as usize) < self.max_clusters {
                self.shift(item, label);
            }
        }
        let mut rest = self.members(UNLABELLED);
        rest.shuffle(rng);
        rest.into_iter()
            .for_each(|item| _ = self.reseat(item, None));
    }

    /// Reseats each of `items` until none gains; returns the change.
    fn settle(&mut self, items: &[usize], among: Option<&[u32]>, max_sweeps: usize) -> f64 {
        let (mut change, mut unmoved) = (0.0, 0);
        for &item in items.iter().cycle().take(max_sweeps * items.len()) {
            let step = self.reseat(item, among);
            change += step;
            unmoved = if step < 0.0 { 1 } else { unmoved + 1 };
            if unmoved == items.len() || self.stop.load(Ordering::Relaxed) {
                break;
            }
        }
        change
    }

    pub fn sweep(&mut self, rng: &mut Rng) {
        let mut items: Vec<usize> = (0..self.labels.len()).collect();
        items.shuffle(rng);
        self.settle(&items, None, MAX_SWEEPS);
    }

    /// Runs `attempt` on the shuffled members of `slot`, and undoes it unless the loss fell.
    fn try_on(
        &mut self,
        slot: u32,
        rng: &mut Rng,
        attempt: impl FnOnce(&mut Self, &[usize]) -> f64,
    ) -> bool {
        let mut members = self.members(slot);
        members.shuffle(rng);
        if members.is_empty() || self.stop.load(Ordering::Relaxed) {
            return false;
        }
        let improved = attempt(self, &members) < -NEGLIGIBLE;
        if !improved {
            members.iter().for_each(|&item| self.shift(item, slot));
        }
        improved
    }

    /// Moves a whole cluster to where its first member would rather go.
    fn merge(&mut self, members: &[usize]) -> f64 {
        let mut others = self.occupied();
        others.retain(|&slot| slot != self.labels[members[0]]);
        if others.is_empty() {
            return 0.0;
        }
        let first = self.reseat(members[0], Some(&others));
        let target = [self.labels[members[0]]];
        first
            + members[1..]
                .iter()
                .map(|&item| self.reseat(item, Some(&target)))
                .sum::<f64>()
    }

    /// Seeds a new cluster with one member, and shares the others between the two.
    fn split(&mut self, members: &[usize]) -> f64 {
        if members.len() < 3 || self.occupied().len() >= self.max_clusters {
            return 0.0;
        }
        let sides = [self.labels[members[0]], self.empty_slot()];
        let mut change: f64 = members[1..].iter().map(|&item| self.unseat(item)).sum();
        self.shift(members[1], sides[1]);
        change += members[2..]
            .iter()
            .map(|&item| self.reseat(item, Some(&sides)))
            .sum::<f64>();
        change + self.settle(members, Some(&sides), 1)
    }

    /// Dissolves a cluster and seats its members afresh.
    fn rebuild(&mut self, members: &[usize]) -> f64 {
        let change: f64 = members.iter().map(|&item| self.unseat(item)).sum();
        change
            + members
                .iter()
                .map(|&item| self.reseat(item, None))
                .sum::<f64>()
    }

    /// Sweeps, then tries to merge, split and rebuild each cluster of at most `largest` items,
    /// until nothing helps.
    pub fn improve(&mut self, largest: usize, rng: &mut Rng) {
        self.sweep(rng);
        for _ in 0..MAX_ROUNDS {
            let mut improved = false;
            for slot in self.occupied() {
                if (2..=largest).contains(&(self.counts[slot as usize] as usize)) {
                    improved |= self.try_on(slot, rng, Self::merge);
                    improved |= self.try_on(slot, rng, Self::split);
                    improved |= self.try_on(slot, rng, Self::rebuild);
                }
            }
            if !improved {
                return;
            }
            self.sweep(rng);
        }
    }
}
