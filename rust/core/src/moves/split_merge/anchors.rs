//! Choosing the two units around which clusters split or merge.

use std::ops::Range;

use crate::moves::State;
use crate::numeric::random::{Rng, below};

/// At most two to this power of candidates compete to be the second anchor.
const MOST_DOUBLINGS: u32 = 6;
const MOST_TIMES_COMPARED: usize = 3;

pub fn any_other(first: usize, n_units: usize, rng: &mut Rng) -> usize {
    (first + 1 + below(n_units - 1, rng)) % n_units
}

/// Any unit, and of a few others the one whose data at `times` are most like its own.
///
/// The choice does not depend on the partitions, so it has no part in an acceptance ratio.
pub fn near_pair(state: &mut State, times: Range<usize>, rng: &mut Rng) -> [usize; 2] {
    let n_units = state.n_units();
    let first = below(n_units, rng);
    let doublings = (n_units / 4).max(1).ilog2().min(MOST_DOUBLINGS);
    let n_candidates = 1 << below(doublings as usize + 1, rng);
    if n_candidates == 1 {
        return [first, any_other(first, n_units, rng)];
    }
    let compared = times
        .clone()
        .step_by(times.len().div_ceil(MOST_TIMES_COMPARED));
    for time in compared.clone() {
        state.likelihoods[time].start_split(&[first as u32]);
        state.likelihoods[time].allocate(first, 1);
        state
            .tally
            .spend((2.0 + 0.5 * n_candidates as f64) * state.costs[time].advice);
    }
    let mut best = (f64::NEG_INFINITY, first);
    for _ in 0..n_candidates {
        let unit = any_other(first, n_units, rng);
        let likeness: f64 = compared
            .clone()
            .map(|time| state.likelihoods[time].log_odds(unit))
            .sum();
        if best.1 == first || likeness > best.0 {
            best = (likeness, unit);
        }
    }
    [first, best.1]
}
