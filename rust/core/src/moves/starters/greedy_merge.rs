//! Greedy merges.

use crate::likelihood::{Scratch, Units};
use crate::moves::split_merge::regroup::{commit, merge};
use crate::moves::{Starter, State};
use crate::numeric::CHUNK;
use crate::numeric::random::Rng;
use crate::numeric::special::softplus;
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
    allows_for_overlap: bool,
}

impl GreedyMerge {
    /// For a likelihood with blocks. Two groups that overlap can be divided in many ways, so any one
    /// division loses to their union. Here the gain counts them all.
    pub fn of_overlapping_clusters() -> Self {
        let change = Regrouping {
            gradual: true,
            ..Regrouping::default()
        };
        Self {
            change,
            allows_for_overlap: true,
            ..Self::default()
        }
    }

    /// Of the two clusters last proposed, given their parameters.
    fn log_chance_of_division(&self, state: &mut State, time: usize) -> f64 {
        let Regrouping { slots, old, .. } = &self.change;
        state.tally.spend(30.0 * self.change.n_members() as f64);
        let (factors, mut scratch, mut total) = (state.atom_factors(time), Scratch::default(), 0.0);
        for (side, members) in old.iter().enumerate() {
            for units in members.chunks(CHUNK) {
                let mut logs = [0, 1].map(|own| [(old[own].len() as f64).ln(); CHUNK]);
                for factor in &factors {
                    factor.add_logs(slots, Units::Listed(units), &mut logs, &mut scratch);
                }
                let rows = logs[side].iter().zip(&logs[1 - side]).take(units.len());
                total -= rows.map(|(own, other)| softplus(other - own)).sum::<f64>();
            }
        }
        total
    }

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
        if self.allows_for_overlap {
            state.canonicalize();
            (0..state.n_times()).for_each(|time| state.draw_occupied(time, rng));
        }
        state.is_canonical = false;
        for time in 0..state.n_times() {
            self.members.sort(&state.partitions[time]);
            // The parameters that were drawn for a cluster do not suit its union with another.
            let mut is_stale = vec![false; state.partitions[time].n_slots()];
            for slot in 0..state.partitions[time].n_slots() {
                let mut best = (0.0, slot);
                for other in (0..state.partitions[time].n_slots()).filter(|&other| other != slot) {
                    let sizes = state.partitions[time].sizes();
                    if sizes[slot].min(sizes[other]) >= least && !is_stale[slot] && !is_stale[other]
                    {
                        crate::interrupt::check();
                        let mut gain = self.propose(state, time, [other, slot], rng);
                        if self.allows_for_overlap && gain > best.0 {
                            gain += self.log_chance_of_division(state, time);
                        }
                        best = if gain > best.0 { (gain, other) } else { best };
                    }
                }
                if best.1 != slot {
                    self.propose(state, time, [best.1, slot], rng);
                    commit(state, time, &self.change, rng);
                    state.prior.regrouped(&state.partitions, time);
                    is_stale[best.1] = self.allows_for_overlap;
                    state.tally.accepted += 1;
                    self.members.sort(&state.partitions[time]);
                }
            }
        }
    }
}
