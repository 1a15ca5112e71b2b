//! Splitting a lineage in two, or merging two.

use std::ops::Range;

use super::anchors::near_pair;
use super::regroup::{log_chance_of_a_look, merge};
use super::reseating::Reseating;
use crate::moves::{Move, State};
use crate::numeric::random::{Rng, below, log_uniform};

/// Picks a run of times and two units. If they are together throughout, their clusters are split
/// between them; if they are apart throughout, their clusters are merged. [`Reseating`] gives the
/// proposal and its ratio.
#[derive(Clone, Default)]
pub struct LineageSplitMerge(Reseating);

/// The first, the last or any run of the times; or all of them, since lineages tend to last.
fn draw_times(n_times: usize, rng: &mut Rng) -> Range<usize> {
    let (a, b) = (below(n_times, rng), below(n_times, rng));
    match below(6, rng) {
        0 => 0..a + 1,
        1 => a..n_times,
        2 => a.min(b)..a.max(b) + 1,
        _ => 0..n_times,
    }
}

impl LineageSplitMerge {
    fn split(&mut self, state: &mut State, rng: &mut Rng) {
        self.0.draw_order(state.n_units(), rng);
        let before = self.0.seat_all(state, false, None);
        let after = self.0.seat_all(state, true, Some(rng));
        if after.is_finite() {
            let gain = self.0.log_likelihood_ratio(state, rng);
            let look_back = log_chance_of_a_look(self.0.prior_gain_of_a_merge(state) - gain);
            self.0.decide(state, gain + look_back + after - before, rng);
        }
    }

    fn merge(&mut self, state: &mut State, rng: &mut Rng) {
        self.0.window.changes.iter_mut().for_each(merge);
        let gain = self.0.log_likelihood_ratio(state, rng);
        let look = log_chance_of_a_look(self.0.prior_gain_of_a_merge(state) + gain);
        if log_uniform(rng) < look {
            self.0.draw_order(state.n_units(), rng);
            let before = self.0.seat_all(state, true, None);
            let after = self.0.seat_all(state, false, Some(rng));
            self.0.decide(state, gain - look + after - before, rng);
        }
    }
}

impl Move for LineageSplitMerge {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        let (n_units, n_times) = (state.n_units(), state.n_times());
        let Some(prior) = state.prior.lineages().filter(|_| n_units > 1) else {
            return;
        };
        let time = below(n_times, rng);
        let times = if prior.is_chained() {
            draw_times(n_times, rng)
        } else {
            time..time + 1
        };
        let anchors = near_pair(state, times.clone(), rng);
        let slots_at = |time: usize| anchors.map(|unit| state.partitions[time].slot(unit));
        let slots: Vec<_> = times.clone().map(slots_at).collect();
        let n_apart = slots.iter().filter(|[a, b]| a != b).count();
        if n_apart == 0 || n_apart == slots.len() {
            self.0.select(state, times.start, &slots);
            self.0.anchors = anchors;
            match n_apart {
                0 => self.split(state, rng),
                _ => self.merge(state, rng),
            }
        }
    }
}
