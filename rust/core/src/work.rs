//! Counting work, so that a budget does not depend on the machine or on its threads.
//!
//! Costs are rough figures for nanoseconds on one core. They need only be in proportion.

use std::ops::{Add, AddAssign};

/// What a prior or a likelihood takes for each of the things that moves ask of it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Costs {
    /// To take a unit from its seat and give it one.
    pub unit: f64,
    /// To weigh a unit in one slot.
    pub slot: f64,
    /// The same down a column of units.
    pub column: f64,
    /// What a blocked sweep and the updates after it take for a unit, beside weighing it.
    pub block: f64,
    /// To advise a split on one unit.
    pub advice: f64,
    /// To judge a regrouping, and for each unit in it.
    pub proposal: f64,
    pub member: f64,
    /// To redraw one cluster's parameters.
    pub cluster: f64,
    /// To redraw what belongs to no cluster.
    pub update: f64,
}

impl Costs {
    pub fn of_a_seat(&self, n_slots: usize) -> f64 {
        self.unit + self.slot * n_slots as f64
    }

    pub fn of_a_proposal(&self, n_members: usize) -> f64 {
        self.proposal + self.member * n_members as f64
    }
}

impl Add for Costs {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            unit: self.unit + other.unit,
            slot: self.slot + other.slot,
            column: self.column + other.column,
            block: self.block + other.block,
            advice: self.advice + other.advice,
            proposal: self.proposal + other.proposal,
            member: self.member + other.member,
            cluster: self.cluster + other.cluster,
            update: self.update + other.update,
        }
    }
}

/// What a move has done. Whole numbers add up alike however a run is cut into stretches.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    pub applied: u64,
    pub proposed: u64,
    pub accepted: u64,
    pub work: u64,
}

impl Tally {
    /// A sweep proposes each seat, and accepts those that change.
    pub fn count(&mut self, n_proposed: usize, n_accepted: usize) {
        self.proposed += n_proposed as u64;
        self.accepted += n_accepted as u64;
    }

    pub fn spend(&mut self, work: f64) {
        self.work = self.work.saturating_add(work as u64);
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.applied += other.applied;
        self.proposed += other.proposed;
        self.accepted += other.accepted;
        self.work = self.work.saturating_add(other.work);
    }
}
