//! Tempered transitions along a path on which clusters multiply and stayers loosen.
//!
//! A power on the likelihood alone leaves fewer and larger clusters, held ever more firmly by the
//! prior. With a factor for each cluster as well, and one against each stayer, they melt instead.

use std::ops::Range;

use crate::moves::compact::state::{Compact, with_panel};
use crate::moves::{Move, State};
use crate::numeric::random::{Rng, below, log_uniform, uniform};

/// The logs of the power, of a cluster's factor and of a stayer's at a depth of 1, for times that
/// are chained and for others. A cluster that lasts gets its factor at each time.
pub struct Path {
    pub chained: [f64; 3],
    pub unchained: [f64; 3],
}

/// The numbers of clusters and of stayers change little along it, which keeps the way short.
const LEVEL: Path = Path {
    chained: [-0.5, 0.3, -0.8],
    unchained: [-0.7, 1.5, -0.8],
};
const DEPTHS: (f64, f64) = (0.8, 1.15);
const MOST_TIMES: usize = 20;
/// The rungs of a ladder: between these, and within so much work. A few cells need few.
const RUNGS: (f64, f64) = (200.0, 400.0);
const CELLS_PER_RUNG: f64 = 2.0;
const MOST_WORK: f64 = 2e8;

/// Makes the melted law the target, and returns its power and the logs of its two factors.
pub fn heat(panel: &mut Compact, path: &Path, depth: f64) -> [f64; 3] {
    let logs = if panel.law.is_chained {
        path.chained
    } else {
        path.unchained
    };
    let [power, cluster, stayer] = logs.map(|log| depth * log);
    let power = panel.power * power.exp();
    panel.weigher.temper(power);
    (panel.law.cluster_tilt, panel.law.stayer_tilt) = (cluster.exp() as f32, stayer.exp() as f32);
    [power, cluster, stayer]
}

/// As [`crate::moves::TemperedTransition`], with a sweep at each rung that runs backwards on the
/// way down.
#[derive(Clone)]
pub struct Melt;

fn draw_times(panel: &Compact, rng: &mut Rng) -> Range<usize> {
    let n_times = panel.seats.n_times;
    let length = if panel.law.is_chained {
        n_times.min(MOST_TIMES)
    } else {
        1
    };
    let first = below(n_times, rng)
        .saturating_sub(length / 2)
        .min(n_times - length);
    first..first + length
}

impl Move for Melt {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        // The length of the ladder must not depend on the partitions.
        let cell_work = 0.4 * state.costs[0].of_a_seat(16);
        with_panel(state, false, rng, |panel, _, rng| {
            let times = draw_times(panel, rng);
            let n_cells = (panel.seats.n_units() * times.len()) as f64;
            let longest = RUNGS
                .1
                .min(n_cells / CELLS_PER_RUNG)
                .min(0.5 * MOST_WORK / (cell_work * n_cells));
            let n_rungs = (longest * (RUNGS.0 / RUNGS.1).powf(uniform(rng))) as usize + 2;
            let depth = DEPTHS.0 + (DEPTHS.1 - DEPTHS.0) * uniform(rng);

            let (mut log_ratio, mut last) = (0.0, heat(panel, &LEVEL, 0.0));
            for (turn, rung) in (1..=n_rungs).chain((0..n_rungs).rev()).enumerate() {
                let totals = &panel.seats.totals;
                let n_stayers: u32 = totals.iter().map(|own| own.n_stayers).sum();
                let found = [
                    panel.weigher.log_likelihood(times.clone()),
                    panel.n_clusters(),
                    n_stayers.into(),
                ];
                let next = heat(panel, &LEVEL, depth * rung as f64 / n_rungs as f64);
                log_ratio += (0..3)
                    .map(|part| (next[part] - last[part]) * found[part])
                    .sum::<f64>();
                last = next;
                if turn < n_rungs {
                    panel.sweep(times.clone(), false, rng);
                }
                if turn + 1 >= n_rungs && rung > 0 {
                    panel.sweep(times.clone(), true, rng);
                }
            }
            let is_accepted = log_ratio > log_uniform(rng);
            panel.tally.proposed += 1;
            panel.tally.accepted += u64::from(is_accepted);
            is_accepted
        });
    }
}
