//! Jain and Neal's way to propose a split, for clusters that one pass divides badly.

use rand::seq::SliceRandom;

use crate::likelihood::Likelihood;
use crate::moves::State;
use crate::numeric::lanes::exp;
use crate::numeric::random::{Rng, uniform};

/// A division of some units in two, as the likelihood's advice sees it.
struct Division<'a> {
    likelihood: &'a mut dyn Likelihood,
    sizes: [f64; 2],
}

impl Division<'_> {
    fn put(&mut self, unit: usize, side: usize) {
        self.sizes[side] += 1.0;
        self.likelihood.allocate(unit, side);
    }

    fn take(&mut self, unit: usize, side: usize) {
        self.sizes[side] -= 1.0;
        self.likelihood.withdraw(unit, side);
    }

    /// The chances of the two sides.
    fn chances(&mut self, unit: usize) -> [f64; 2] {
        let odds = match self.likelihood.log_odds(unit) {
            advice if advice.is_nan() => 1.0,
            advice => exp(advice.clamp(-20.0, 20.0)),
        };
        let weights = [self.sizes[0], self.sizes[1] * odds];
        weights.map(|weight| weight / (weights[0] + weights[1]))
    }
}

/// Allocates `members` in one pass, improves on that in `n_scans` Gibbs scans, and makes a last
/// scan by `choose(unit, chance of side 1)`, whose ln q is returned. All that comes before the last
/// scan is blind to the present division, so it has no part in an acceptance ratio.
pub fn allocate(
    state: &mut State,
    time: usize,
    anchors: [usize; 2],
    members: &mut [u32],
    n_scans: usize,
    rng: &mut Rng,
    mut choose: impl FnMut(usize, f64, &mut Rng) -> usize,
) -> f64 {
    let passes = 1.0 + 1.4 * (n_scans + 1) as f64;
    state
        .tally
        .spend(passes * state.costs[time].advice * members.len() as f64);
    let likelihood = &mut *state.likelihoods[time];
    likelihood.start_split(members);
    let mut division = Division {
        likelihood,
        sizes: [0.0; 2],
    };
    (0..2).for_each(|side| division.put(anchors[side], side));
    members.shuffle(rng);
    let others = members.iter().map(|&unit| unit as usize);
    let mut seats: Vec<_> = others
        .filter(|unit| !anchors.contains(unit))
        .map(|unit| (unit, 0))
        .collect();
    for scan in 0..=n_scans {
        for (unit, side) in &mut seats {
            crate::interrupt::check_at(*unit);
            if scan > 0 {
                division.take(*unit, *side);
            }
            *side = usize::from(uniform(rng) < division.chances(*unit)[1]);
            division.put(*unit, *side);
        }
    }

    // The sides may have drifted so far that each anchor suits the other's.
    (0..2).for_each(|side| division.take(anchors[side], side));
    let [first, second] = anchors.map(|unit| division.likelihood.log_odds(unit));
    let swap = usize::from(first > second);
    (0..2).for_each(|side| division.put(anchors[side], side ^ swap));
    let mut log_q = 0.0;
    for (unit, side) in seats {
        division.take(unit, side);
        let chances = division.chances(unit);
        let side = choose(unit, chances[1 ^ swap], rng) ^ swap;
        log_q += chances[side].ln();
        division.put(unit, side);
    }
    log_q
}
