//! Sweeps that redraw each unit from its full conditional.

use super::Offer;
use crate::likelihood::Regime;
use crate::moves::{Move, State};
use crate::numeric::random::{Rng, log_weighted_index};
use crate::prior::Seat;

/// Seats each unit in turn with probability ∝ prior weight × likelihood, one time after another.
///
/// The regime picks Neal's algorithm 3, 2 or 8. Under `Collapsed`, a likelihood that has to keep
/// parameters gets Favaro and Teh's variant of algorithm 8.
#[derive(Clone)]
pub struct Gibbs {
    regime: Regime,
    offer: Offer,
    weights: Vec<f64>,
}

impl Gibbs {
    pub fn new(regime: Regime) -> Self {
        Self {
            regime,
            offer: Offer::default(),
            weights: Vec::new(),
        }
    }

    /// Reseats as many units as there are, `pick(turn, rng)` at each turn, and counts those moved.
    pub(in crate::moves) fn sweep(
        &mut self,
        state: &mut State,
        time: usize,
        pick: impl Fn(usize, &mut Rng) -> usize,
        rng: &mut Rng,
    ) -> usize {
        self.offer.open(state, time, self.regime, rng);
        let mut n_moved = 0;
        for turn in 0..state.n_units() {
            crate::interrupt::check_at(turn);
            let unit = pick(turn, rng);
            let seat = Seat { time, unit };
            let left = self.offer.unseat(state, unit, &mut self.weights, rng);
            state.prior.remove(&state.partitions, seat, left);
            state
                .prior
                .shortlist(&state.partitions, seat, left, &mut self.weights, rng);
            state
                .prior
                .add_log_weights(&state.partitions, seat, &mut self.weights);
            let slot = log_weighted_index(&mut self.weights, rng);
            self.offer.seat(state, unit, slot, rng);
            state.prior.add(&state.partitions, seat, slot, rng);
            n_moved += usize::from(slot != left);
        }
        self.offer.close(state, rng);
        state.spend_on_seats(time, state.n_units());
        n_moved
    }
}

impl Move for Gibbs {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        for time in 0..state.n_times() {
            let n_moved = self.sweep(state, time, |turn, _| turn, rng);
            state.tally.count(state.n_units(), n_moved);
        }
    }
}

/// Redraws each unit's clusters at all times at once, from their joint full conditional, under a
/// prior that has paths.
#[derive(Clone, Default)]
pub struct UnitPath {
    offers: Vec<Offer>,
    evidence: Vec<Vec<f64>>,
    path: Vec<usize>,
}

impl Move for UnitPath {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        self.sweep(state, state.n_units(), |turn, _| turn, rng);
    }
}

impl UnitPath {
    /// As [`Gibbs::sweep`], with so many turns.
    pub(in crate::moves) fn sweep(
        &mut self,
        state: &mut State,
        n_turns: usize,
        pick: impl Fn(usize, &mut Rng) -> usize,
        rng: &mut Rng,
    ) {
        self.offers.resize_with(state.n_times(), Offer::default);
        self.evidence.resize_with(state.n_times(), Vec::new);
        self.path.resize(state.n_times(), 0);
        for (time, offer) in self.offers.iter_mut().enumerate() {
            offer.open(state, time, Regime::Collapsed, rng);
            state.spend_on_seats(time, n_turns);
        }
        for turn in 0..n_turns {
            crate::interrupt::check_at(turn);
            let unit = pick(turn, rng);
            if let Some(prior) = state.prior.paths() {
                prior.remove_path(&state.partitions, unit);
            }
            for (offer, evidence) in self.offers.iter_mut().zip(&mut self.evidence) {
                offer.unseat(state, unit, evidence, rng);
            }
            if let Some(prior) = state.prior.paths() {
                prior.draw_path(
                    &state.partitions,
                    unit,
                    &mut self.evidence,
                    &mut self.path,
                    rng,
                );
            }
            for (offer, &slot) in self.offers.iter_mut().zip(&self.path) {
                offer.seat(state, unit, slot, rng);
            }
        }
    }
}
