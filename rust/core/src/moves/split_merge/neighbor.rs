//! Splits, merges and fresh divisions around two units that are alike.

use std::f64::consts::LN_2;

use super::anchors::near_pair;
use super::regroup::select;
use super::sequential::SplitMerge;
use crate::moves::{Move, State};
use crate::numeric::random::{Rng, below};

/// [`SplitMerge`] on a [`near_pair`], so that few proposals are spent on distant clusters.
///
/// Half of the time two clusters are divided afresh rather than merged. That crosses between
/// divisions of the same units without passing through their union, and is accepted with
/// probability min(1, posterior ratio × q(old division) / q(new division)).
#[derive(Clone, Default)]
pub struct NeighborSplitMerge(SplitMerge);

impl NeighborSplitMerge {
    pub(in crate::moves) fn propose(&mut self, state: &mut State, time: usize, rng: &mut Rng) {
        if state.n_units() < 2 {
            return;
        }
        let anchors = near_pair(state, time..time + 1, rng);
        let [first, second] = anchors.map(|unit| state.partitions[time].slot(unit));
        select(
            state,
            time,
            first,
            (first != second).then_some(second),
            &mut self.0.change,
        );
        if first == second {
            self.0.split(state, time, anchors, -LN_2, rng);
        } else if below(2, rng) == 0 {
            self.0.merge(state, time, anchors, LN_2, rng);
        } else {
            self.0.split(state, time, anchors, 0.0, rng);
        }
    }
}

impl Move for NeighborSplitMerge {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        (0..state.n_times()).for_each(|time| self.propose(state, time, rng));
    }
}

/// [`NeighborSplitMerge`] with each allocation refined by 1 to 16 Gibbs scans. One pass is enough
/// in a few dimensions, but in many the first units say too little about their sides.
#[derive(Clone, Default)]
pub struct RefinedSplitMerge(NeighborSplitMerge);

impl Move for RefinedSplitMerge {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        self.0.0.n_scans = 1 << below(5, rng);
        self.0.apply(state, rng);
    }
}
