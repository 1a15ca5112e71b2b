//! Greedy merges.

use crate::moves::split_merge::regroup::{commit, merge};
use crate::moves::{Starter, State};
use crate::numeric::random::Rng;
use crate::partition::{Members, Regrouping};

/// Merges each large cluster with the one that raises the posterior most, if any does.
///
/// Among many units an exact merge of two halves of one group is almost never accepted, as no split
/// would propose those very halves, and sweeps take for ever to even them out. A merge too many is
/// soon undone, since any rough split of two real groups gains in proportion to their size.
#[derive(Clone, Default)]
pub struct GreedyMerge {
    members: Members,
    change: Regrouping,
}

impl GreedyMerge {
    fn propose(&mut self, state: &mut State, time: usize, slots: [usize; 2], rng: &mut Rng) -> f64 {
        let change = &mut self.change;
        change.slots = slots;
        for (side, slot) in slots.into_iter().enumerate() {
            change.new[side].clear();
            change.old[side].clear();
            change.old[side].extend_from_slice(self.members.of(slot));
        }
        merge(change);
        state.tally.proposed += 1;
        let work = state.costs[time].proposal + change.n_members() as f64;
        state.tally.spend(work);
        state.prior.log_ratio(&state.partitions, time, change)
            + state.likelihoods[time].propose(change, rng)
    }
}

impl Starter for GreedyMerge {
    fn nudge(&mut self, state: &mut State, rng: &mut Rng) {
        let least = (state.n_units() as f64).sqrt() as u32;
        state.is_canonical = false;
        for time in 0..state.n_times() {
            self.members.sort(&state.partitions[time]);
            for slot in 0..state.partitions[time].n_slots() {
                let mut best = (0.0, slot);
                for other in (0..state.partitions[time].n_slots()).filter(|&other| other != slot) {
                    let sizes = state.partitions[time].sizes();
                    if sizes[slot].min(sizes[other]) >= least {
                        crate::interrupt::check();
                        let gain = self.propose(state, time, [other, slot], rng);
                        best = if gain > best.0 { (gain, other) } else { best };
                    }
                }
                if best.1 != slot {
                    self.propose(state, time, [best.1, slot], rng);
                    commit(state, time, &self.change, rng);
                    state.prior.regrouped(&state.partitions, time);
                    state.tally.accepted += 1;
                    self.members.sort(&state.partitions[time]);
                }
            }
        }
    }
}
