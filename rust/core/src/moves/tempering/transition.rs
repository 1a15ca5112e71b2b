//! Neal's tempered transitions, for modes that no split or merge connects.

use crate::likelihood::Regime;
use crate::moves::split_merge::neighbor::NeighborSplitMerge;
use crate::moves::{Gibbs, LineageSplitMerge, Move, State, UnitPath};
use crate::numeric::random::{Rng, below, log_uniform, uniform};

/// The power falls by a factor of e to between these.
const DEPTHS: (f64, f64) = (1.0, 10.0);
const FEWEST_RUNGS: usize = 8;
/// Ladders are lengthened only while they stay within this much work.
const MOST_WORK: f64 = 5e7;

/// Lowers the power on the likelihood down a ladder β₀ > β₁ > … and raises it again, with a
/// reversible step at each rung. The end is accepted with probability min(1, ∏ L^Δβ), over each
/// change of power Δβ and the likelihood L at that moment, so modes get their posterior weights.
///
/// The depth and the number of rungs are drawn afresh each time, with equal work on every scale.
/// Hyperparameters are held. Times that are independent given them are melted one at a time.
#[derive(Clone)]
pub struct TemperedTransition {
    gibbs: Gibbs,
    path: UnitPath,
    neighbor: NeighborSplitMerge,
    lineage: LineageSplitMerge,
}

impl Default for TemperedTransition {
    fn default() -> Self {
        let (path, neighbor, lineage) = Default::default();
        Self {
            gibbs: Gibbs::new(Regime::Collapsed),
            path,
            neighbor,
            lineage,
        }
    }
}

impl TemperedTransition {
    /// Independent choices among reversible moves, so the same in law when run backwards.
    fn stir(&mut self, state: &mut State, time: Option<usize>, rng: &mut Rng) {
        let n_units = state.n_units();
        let any_unit = |_, rng: &mut Rng| below(n_units, rng);
        for _ in 0..2 {
            match (time, below(2, rng)) {
                (Some(time), 0) => _ = self.gibbs.sweep(state, time, any_unit, rng),
                (Some(time), _) => self.neighbor.propose(state, time, rng),
                (None, 0) => self.path.sweep(state, n_units, any_unit, rng),
                (None, _) => self.lineage.apply(state, rng),
            }
        }
    }
}

impl Move for TemperedTransition {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        let is_linked = state.prior.paths().is_some();
        let time = (!is_linked).then(|| below(state.n_times(), rng));
        let times = time.map_or(0..state.n_times(), |time| time..time + 1);
        let depth = DEPTHS.0 * (DEPTHS.1 / DEPTHS.0).powf(uniform(rng));
        let rung_work = 4.0 * state.costs[0].of_a_seat(16) * (state.n_units() * times.len()) as f64;
        let mut rungs = FEWEST_RUNGS;
        while 2.0 * rungs as f64 * rung_work < MOST_WORK && below(2, rng) == 0 {
            rungs *= 2;
        }

        let (start, before, top) = (state.snapshot(), state.tally, state.power());
        let (mut power, mut log_ratio) = (top, 0.0);
        for rung in (1..=rungs).chain((0..rungs).rev()) {
            let next = top * (-depth * rung as f64 / rungs as f64).exp();
            if next != power {
                log_ratio += (next - power)
                    * times
                        .clone()
                        .map(|time| state.log_likelihood_at(time))
                        .sum::<f64>();
            }
            power = next;
            times
                .clone()
                .for_each(|time| state.likelihoods[time].temper(power));
            if rung > 0 {
                self.stir(state, time, rng);
            }
        }
        (state.tally.proposed, state.tally.accepted) = (before.proposed + 1, before.accepted);
        if log_ratio > log_uniform(rng) {
            state.tally.accepted += 1;
        } else {
            state.revert(&start);
        }
    }
}
