//! Dahl's sequentially allocated split-merge.

use rand::seq::SliceRandom;

use super::anchors::any_other;
use super::refined;
use super::regroup::{attempt, merge, select};
use crate::moves::{Move, State};
use crate::numeric::lanes::exp;
use crate::numeric::random::{Rng, below, uniform};
use crate::partition::Regrouping;

/// Picks two units. If they are together they seed two sides, and the others of their cluster
/// follow in random order as the prior and likelihood advise; if apart, their clusters merge.
///
/// With q the probability of that allocation, a split is accepted with probability
/// min(1, posterior ratio / q) and a merge with min(1, posterior ratio × q).
#[derive(Clone, Default)]
pub struct SplitMerge {
    pub(in crate::moves) change: Regrouping,
    /// The Gibbs scans that refine the allocation before it is proposed.
    pub(in crate::moves) n_scans: usize,
    order: Vec<u32>,
}

/// Allocates `members`, shuffled, by `choose(unit, chance of side 1)`, and returns ln q.
fn allocate(
    state: &mut State,
    time: usize,
    anchors: [usize; 2],
    members: &mut [u32],
    n_scans: usize,
    rng: &mut Rng,
    mut choose: impl FnMut(usize, f64, &mut Rng) -> usize,
) -> f64 {
    if n_scans > 0 {
        return refined::allocate(state, time, anchors, members, n_scans, rng, choose);
    }
    state
        .tally
        .spend(state.costs[time].advice * members.len() as f64);
    let (prior, likelihood) = (&mut state.prior, &mut state.likelihoods[time]);
    prior.start_split(members);
    likelihood.start_split(members);
    for (side, &unit) in anchors.iter().enumerate() {
        prior.allocate(unit, side);
        likelihood.allocate(unit, side);
    }
    members.shuffle(rng);
    prior.arrange(anchors, members);
    let (mut sizes, mut log_q, mut q) = ([1.0, 1.0], 0.0, 1.0f64);
    for unit in members
        .iter()
        .map(|&unit| unit as usize)
        .filter(|unit| !anchors.contains(unit))
    {
        crate::interrupt::check_at(unit);
        let advice = prior.log_odds(unit) + likelihood.log_odds(unit);
        let odds = exp(if advice.is_nan() {
            0.0
        } else {
            advice.clamp(-20.0, 20.0)
        });
        let weights = [sizes[0], sizes[1] * odds];
        let scale = 1.0 / (weights[0] + weights[1]);
        let side = choose(unit, weights[1] * scale, rng);
        q *= weights[side] * scale;
        if q < 1e-250 {
            log_q += std::mem::replace(&mut q, 1.0).ln();
        }
        sizes[side] += 1.0;
        prior.allocate(unit, side);
        likelihood.allocate(unit, side);
    }
    log_q + q.ln()
}

/// ln q of the present division of the selected clusters. `order` holds their members.
fn log_chance_of_present(
    state: &mut State,
    time: usize,
    anchors: [usize; 2],
    change: &Regrouping,
    order: &mut [u32],
    n_scans: usize,
    rng: &mut Rng,
) -> f64 {
    let side_of =
        |unit, _, _: &mut Rng| usize::from(change.old[1].binary_search(&(unit as u32)).is_ok());
    allocate(state, time, anchors, order, n_scans, rng, side_of)
}

impl SplitMerge {
    /// Divides the selected cluster, or the selected two afresh. `log_choice_ratio` is ln of the
    /// chance of choosing the way back over that of choosing this move.
    pub(in crate::moves) fn split(
        &mut self,
        state: &mut State,
        time: usize,
        anchors: [usize; 2],
        log_choice_ratio: f64,
        rng: &mut Rng,
    ) {
        let Self {
            change,
            n_scans,
            order,
        } = self;
        order.clone_from(&change.old[0]);
        order.extend(&change.old[1]);
        (0..2).for_each(|side| change.new[side].push(anchors[side] as u32));
        let log_q = allocate(
            state,
            time,
            anchors,
            order,
            *n_scans,
            rng,
            |unit, chance, rng| {
                let side = usize::from(uniform(rng) < chance);
                change.new[side].push(unit as u32);
                side
            },
        );
        let log_q_back = |state: &mut State, rng: &mut Rng| match change.old[1].is_empty() {
            true => 0.0,
            false => log_chance_of_present(state, time, anchors, change, order, *n_scans, rng),
        };
        attempt(
            state,
            time,
            change,
            log_choice_ratio - log_q,
            log_q_back,
            rng,
        );
    }

    pub(in crate::moves) fn merge(
        &mut self,
        state: &mut State,
        time: usize,
        anchors: [usize; 2],
        log_choice_ratio: f64,
        rng: &mut Rng,
    ) {
        let Self {
            change,
            n_scans,
            order,
        } = self;
        merge(change);
        let log_q = |state: &mut State, rng: &mut Rng| {
            order.clone_from(&change.new[0]);
            log_chance_of_present(state, time, anchors, change, order, *n_scans, rng)
        };
        attempt(state, time, change, log_choice_ratio, log_q, rng);
    }
}

impl Move for SplitMerge {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        let n_units = state.n_units();
        for time in (0..state.n_times()).filter(|_| n_units > 1) {
            let first = below(n_units, rng);
            let anchors = [first, any_other(first, n_units, rng)];
            let [first, second] = anchors.map(|unit| state.partitions[time].slot(unit));
            select(
                state,
                time,
                first,
                (first != second).then_some(second),
                &mut self.change,
            );
            if first == second {
                self.split(state, time, anchors, 0.0, rng);
            } else {
                self.merge(state, time, anchors, 0.0, rng);
            }
        }
    }
}
