//! Neal's tempered transitions, for modes that no split or merge connects.

use std::ops::Range;

use super::{Heat, Ladder};
use crate::moves::workspace::{Shape, with_workspace};
use crate::moves::{Move, State};
use crate::numeric::random::{Rng, below, log_uniform, uniform};

/// Of times that are chained, at most so many are tempered at once.
const MOST_TIMES: usize = 20;
/// A ladder is shortened until the way down and up takes about this much work.
const MOST_WORK: f64 = 2e8;

/// Goes down a ladder of tempered targets and up again, with a sweep at each rung that runs
/// backwards on the way up. The end is accepted with probability min(1, the product of the
/// importance weights of all changes of rung), so modes get their posterior weights.
///
/// The depth and the number of rungs are drawn afresh each time. Hyperparameters are held.
#[derive(Clone)]
pub struct TemperedTransition {
    /// See [`Heat::along`]: for times that are not chained by stayers, and for those that are.
    directions: [[f64; 3]; 2],
    depths: Range<f64>,
    /// The number of rungs starts from this, and doubles on each toss of heads.
    fewest_rungs: usize,
}

impl TemperedTransition {
    /// Lowers the power alone, by a factor of up to e¹⁰. That forgets the data, so it can cross
    /// any barrier, but only a few units find their way back.
    pub const DEEP: Self = Self {
        directions: [[-1.0, 0.0, 0.0]; 2],
        depths: 1.0..10.0,
        fewest_rungs: 8,
    };

    /// A *melt* lowers the power a little, with tilts that keep the numbers of clusters and of
    /// stayers about level. So the way is short enough for hundreds of units.
    pub const MELT: Self = Self {
        directions: [[-0.7, 1.5, -0.8], [-0.5, 0.3, -0.8]],
        depths: 0.8..1.15,
        fewest_rungs: 200,
    };
}

fn draw_times(shape: Shape, rng: &mut Rng) -> Range<usize> {
    let length = if shape.is_chained {
        shape.n_times.min(MOST_TIMES)
    } else {
        1
    };
    let middle = below(shape.n_times, rng);
    let first = middle
        .saturating_sub(length / 2)
        .min(shape.n_times - length);
    first..first + length
}

impl Move for TemperedTransition {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        // The ladder must not depend on the partitions, so this supposes 16 slots.
        let (top, cell_work) = (state.power(), 0.4 * state.costs[0].of_a_seat(16));
        with_workspace(state, rng, |workspace, _, rng| {
            let shape = workspace.shape();
            let times = draw_times(shape, rng);
            let n_cells = shape.n_units * times.len();
            let most = (MOST_WORK / (2.0 * cell_work * n_cells as f64)) as usize;
            let mut n_rungs = self.fewest_rungs.min(n_cells + 4).min(most + 2);
            while 4 * n_rungs <= most && below(2, rng) == 0 {
                n_rungs *= 2;
            }
            let depth =
                self.depths.start * (self.depths.end / self.depths.start).powf(uniform(rng));
            let bottom = Heat::along(self.directions[usize::from(shape.is_chained)], depth);
            let ladder = Ladder::geometric(top, bottom, n_rungs as u64);

            workspace.snapshot();
            let (before, mut heat, mut log_ratio) = (*workspace.tally(), ladder.rung(0), 0.0);
            let down = (1..=ladder.n_steps).map(|rung| (rung, false));
            let up = (0..=ladder.n_steps).rev().map(|rung| (rung, true));
            for (rung, is_reversed) in down.chain(up) {
                let next = ladder.rung(rung);
                log_ratio += heat.log_weight(next, workspace.energy(times.clone()));
                heat = next;
                workspace.heat(heat);
                if rung > 0 {
                    workspace.stir(times.clone(), is_reversed, rng);
                }
            }
            let is_accepted = log_ratio > log_uniform(rng);
            if !is_accepted {
                workspace.restore(rng);
            }
            let tally = workspace.tally();
            (tally.proposed, tally.accepted) = (
                before.proposed + 1,
                before.accepted + u64::from(is_accepted),
            );
        });
    }
}
