//! Seating the members of one or two lineages again, over a run of times.
//!
//! The members of one or two lineages are taken out and put back one by one. Each draws its side at
//! all the times, and its stay indicators, by forward filtering under the prior and the
//! likelihood's advice. So prior / proposal is the product over members of the filter's normaliser
//! / the advice followed, and a proposal is accepted on the ratio of those products times that of
//! the likelihoods.

use std::f64::consts::LN_2;

use rand::seq::SliceRandom;

use super::regroup::{commit, select};
use crate::moves::State;
use crate::numeric::lanes::exp;
use crate::numeric::random::{Rng, log_uniform};
use crate::partition::Regrouping;
use crate::prior::{Lineages, Prior, Side, Window};

fn lineages(prior: &mut Box<dyn Prior>) -> &mut dyn Lineages {
    prior
        .lineages()
        .expect("the move checked that the prior has lineages")
}

/// The selected clusters, and the way to seat their members again.
#[derive(Clone, Default)]
pub struct Reseating {
    pub window: Window,
    /// Each is held on its own side.
    pub anchors: [usize; 2],
    /// The anchors, then the others by how many of the times they are in the lineages.
    order: Vec<(usize, usize)>,
    sides: Vec<Side>,
    advice: Vec<[f64; 2]>,
}

impl Reseating {
    /// Starts a proposal on a pair of slots at each time from `first`. Where the two are the same,
    /// the second side is an empty slot.
    pub fn select(&mut self, state: &mut State, first: usize, slots: &[[usize; 2]]) {
        self.window.first = first;
        self.window
            .changes
            .resize_with(slots.len(), Default::default);
        for ((time, change), &[a, b]) in (first..).zip(&mut self.window.changes).zip(slots) {
            select(state, time, a, (a != b).then_some(b), change);
        }
        state.tally.proposed += 1;
    }

    pub fn draw_order(&mut self, n_units: usize, rng: &mut Rng) {
        self.order.clear();
        self.order.extend((0..n_units).map(|unit| (unit, 0)));
        for &unit in self
            .window
            .changes
            .iter()
            .flat_map(|change| change.old.iter().flatten())
        {
            self.order[unit as usize].1 += 1;
        }
        self.order
            .retain(|(unit, count)| *count > 0 && !self.anchors.contains(unit));
        self.order.shuffle(rng);
        self.order
            .sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        self.order.splice(0..0, self.anchors.map(|unit| (unit, 0)));
    }

    /// Seats all members in one lineage or two, and returns ln (prior / proposal). Without `rng`
    /// they go back as they were; with it, two lineages are written to the window's new blocks.
    pub fn seat_all(&mut self, state: &mut State, is_two: bool, mut rng: Option<&mut Rng>) -> f64 {
        let Self {
            window,
            order,
            sides,
            advice,
            ..
        } = self;
        let State {
            prior,
            likelihoods,
            partitions,
            ..
        } = state;
        let (prior, times) = (lineages(prior), window.times());
        prior.vacate(partitions, window);
        for (time, change) in times.clone().zip(&window.changes).filter(|_| is_two) {
            let mut members = change.old.concat();
            members.sort_unstable();
            likelihoods[time].start_split(&members);
        }
        let mut log_weight = 0.0;
        for (place, &(unit, _)) in order.iter().enumerate() {
            sides.clear();
            sides.extend(
                times
                    .clone()
                    .map(|time| window.side(partitions, time, unit)),
            );
            let advise = |(side, time): (&Side, usize)| match place {
                _ if !is_two || side.is_none() => [1.0, 0.0],
                0 => [1.0, 0.0],
                1 => [0.0, 1.0],
                _ => match likelihoods[time].log_odds(unit) {
                    log_odds if log_odds.is_nan() => [1.0, 1.0],
                    log_odds => [1.0, exp(log_odds.clamp(-20.0, 20.0))],
                },
            };
            advice.clear();
            advice.extend(sides.iter().zip(times.clone()).map(advise));
            log_weight += prior.reseat(partitions, window, unit, advice, sides, rng.as_deref_mut());
            if !log_weight.is_finite() {
                return f64::NEG_INFINITY;
            }
            for (step, side) in sides.iter().enumerate().filter(|_| is_two) {
                let Some(side) = *side else { continue };
                if side == 1 {
                    log_weight -= advice[step][1].ln();
                }
                likelihoods[times.start + step].allocate(unit, side);
                if rng.is_some() {
                    window.changes[step].new[side].push(unit as u32);
                }
            }
        }
        let costs = state.costs[times.start];
        let each = 40.0 + 0.5 * costs.of_a_seat(16) + if is_two { costs.advice } else { 0.0 };
        state
            .tally
            .spend(each * window.n_cells() as f64 + 3.0 * (times.len() * state.n_units()) as f64);
        log_weight
    }

    /// Seldom exceeded: a bit for each member at the first time, and for each that moves later. It
    /// is the same before and after the merge.
    pub fn prior_gain_of_a_merge(&self, state: &mut State) -> f64 {
        let prior = lineages(&mut state.prior);
        let later = self.window.times().zip(&self.window.changes).skip(1);
        let n_moving = |(time, change): (usize, &Regrouping)| {
            prior.chance_of_moving(time) * change.n_members() as f64
        };
        LN_2 * (self.window.changes[0].n_members() as f64 + later.map(n_moving).sum::<f64>())
    }

    /// With what the seating leaves out of the prior.
    pub fn log_likelihood_ratio(&self, state: &mut State, rng: &mut Rng) -> f64 {
        state.is_canonical = false;
        let ratio = |(time, change): (usize, &Regrouping)| {
            state
                .tally
                .spend(state.costs[time].of_a_proposal(change.n_members()));
            lineages(&mut state.prior).log_ratio_of_the_rest(&state.partitions[time], change)
                + state.likelihoods[time].propose(change, rng)
        };
        self.window
            .times()
            .zip(&self.window.changes)
            .map(ratio)
            .sum()
    }

    /// Takes up the last seating and the likelihoods' last proposals, with chance e^`log_ratio`.
    pub fn decide(&self, state: &mut State, log_ratio: f64, rng: &mut Rng) {
        if log_ratio.is_finite() && log_ratio > log_uniform(rng) {
            let changes = self.window.times().zip(&self.window.changes);
            let moves_any = changes
                .clone()
                .any(|(time, change)| change.moves_any(&state.partitions[time]));
            state.tally.accepted += u64::from(moves_any);
            changes.for_each(|(time, change)| commit(state, time, change, rng));
            lineages(&mut state.prior).adopt(&state.partitions, &self.window);
        }
    }
}
