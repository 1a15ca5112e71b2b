//! A step of the warm-up that comes down to the posterior from too many lineages.
//!
//! Annealing comes up from too few, and a lineage is far harder to found than to dissolve. This
//! leaves no law invariant.

use crate::moves::compact::state::with_panel;
use crate::moves::modes::retie::stir;
use crate::moves::tempering::melt::{Path, heat};
use crate::moves::{Move, State};
use crate::numeric::random::Rng;

const CROWDING: Path = Path {
    chained: [0.0, 1.0, -0.4],
    unchained: [0.0; 3],
};
/// The depth rises in these steps until there are so many times the clusters, or to its limit.
const RISE: f64 = 0.025;
const CROWDED: f64 = 4.5;
const DEEPEST: f64 = 2.0;
/// Sweeps on the way down. A few cells need few.
const COOLING: usize = 600;

#[derive(Clone)]
pub struct Overcluster;

impl Move for Overcluster {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        with_panel(state, true, rng, |panel, _, rng| {
            if !panel.law.is_chained {
                return false;
            }
            let (crowded, mut depth) = (CROWDED * panel.n_clusters(), 0.0);
            while depth < DEEPEST && panel.n_clusters() < crowded {
                depth += RISE;
                heat(panel, &CROWDING, depth);
                stir(panel, rng);
            }
            let fall = depth / COOLING.min(panel.seats.labels.len()) as f64;
            while depth > 0.0 {
                // Clusters that go on multiplying would make sweeps ever dearer.
                depth -= if panel.n_clusters() > crowded {
                    RISE.max(fall)
                } else {
                    fall
                };
                heat(panel, &CROWDING, depth.max(0.0));
                stir(panel, rng);
            }
            true
        });
    }
}
