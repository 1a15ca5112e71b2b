//! The Metropolis-Hastings step that all moves of whole blocks share.

use crate::moves::State;
use crate::numeric::random::{Rng, log_uniform};
use crate::partition::Regrouping;

/// The log chance that a proposal whose log ratio is guessed at `guess` is looked at properly.
/// The tail is heavy so that a poor guess slows a move but does not block it.
pub fn log_chance_of_a_look(guess: f64) -> f64 {
    -2.0 * ((-guess - 5.0).max(0.0) / 3.0).ln_1p()
}

/// Accepts `change` with probability min(1, posterior ratio × q(back) / q(forth)).
///
/// `log_proposal_ratio` is ln q(back) − ln q(forth) for the partitions, less `remainder`: a term
/// that is at most 0 and costly, so it is computed only when it can matter. Where the likelihood
/// offers a guess, acceptance is delayed and the chances of passing that screen join the ratio.
pub fn attempt(
    state: &mut State,
    time: usize,
    change: &Regrouping,
    log_proposal_ratio: f64,
    remainder: impl FnOnce(&mut State, &mut Rng) -> f64,
    rng: &mut Rng,
) {
    state.tally.proposed += 1;
    state
        .tally
        .spend(state.costs[time].of_a_proposal(change.n_members()));
    let mut log_ratio = state.prior.log_ratio(&state.partitions, time, change);
    if log_ratio.is_nan() || log_ratio == f64::NEG_INFINITY {
        return;
    }
    log_ratio += state.heat.cluster_tilt * change.difference(|_| 1.0);
    if let Some(screen) = state.likelihoods[time].screen() {
        let estimate = screen.estimate(change);
        let forth = log_chance_of_a_look(log_ratio + estimate);
        if log_uniform(rng) > forth {
            return;
        }
        log_ratio += log_chance_of_a_look(-log_ratio - estimate) - forth;
    }
    // Even a refused proposal may leave spare parameters behind.
    state.is_canonical = false;
    log_ratio += log_proposal_ratio + state.likelihoods[time].propose(change, rng);
    let threshold = log_uniform(rng);
    if !(log_ratio > threshold && log_ratio + remainder(state, rng) > threshold) {
        return;
    }
    state.tally.accepted += u64::from(change.moves_any(&state.partitions[time]));
    commit(state, time, change, rng);
    state.prior.regrouped(&state.partitions, time);
}

/// Carries out the likelihood's last proposal. The prior is not told.
pub fn commit(state: &mut State, time: usize, change: &Regrouping, rng: &mut Rng) {
    for (block, &slot) in change.new.iter().zip(&change.slots) {
        for &unit in block {
            state.partitions[time].remove(unit as usize);
            state.partitions[time].add(unit as usize, slot);
        }
    }
    state.likelihoods[time].accept(change, rng);
}

/// Starts a proposal on two slots, with `None` for an empty one, and clears its new blocks.
pub fn select(
    state: &mut State,
    time: usize,
    first: usize,
    second: Option<usize>,
    change: &mut Regrouping,
) {
    change.slots = [
        first,
        second.unwrap_or_else(|| state.empty_slot(time, |_| true)),
    ];
    state.tally.spend(1.5 * state.n_units() as f64);
    for side in 0..2 {
        change.new[side].clear();
        change.old[side].clear();
        if side == 0 || second.is_some() {
            state.partitions[time].list_members(change.slots[side], &mut change.old[side]);
        }
    }
}

/// Proposes that all units go to side 0.
pub fn merge(change: &mut Regrouping) {
    let [first, second] = &change.old;
    change.new[0].extend(first.iter().chain(second));
}
