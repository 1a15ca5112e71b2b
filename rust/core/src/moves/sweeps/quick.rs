//! Gibbs sweeps over whole paths, several at a time.

use super::UnitPath;
use crate::moves::workspace::with_workspace;
use crate::moves::{Move, State};
use crate::numeric::random::{Rng, uniform};

/// So many repay the copying of a compact state.
const N_SWEEPS: usize = 3;
/// Only a plain turn can free a unit that is all but sure to stay, which hardly ever needs it.
const SHARE_WITH_PLAIN_TURNS: f64 = 0.2;

/// Three sweeps on a workspace. On a compact one they take about the time of one plain sweep.
#[derive(Clone, Default)]
pub struct QuickSweep(UnitPath);

impl Move for QuickSweep {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        let (times, mut held) = (0..state.n_times(), Vec::new());
        with_workspace(state, rng, |workspace, _, rng| {
            held = workspace.held_units();
            (1..N_SWEEPS).for_each(|_| workspace.stir(times.clone(), false, rng));
            // The iteration's own update of the parameters follows the last.
            workspace.sweep(times.clone(), false, rng);
        });
        if !held.is_empty() && uniform(rng) < SHARE_WITH_PLAIN_TURNS {
            self.0.sweep(state, held.len(), |turn, _| held[turn], rng);
        }
    }
}
