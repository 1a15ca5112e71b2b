//! Gibbs sweeps over whole paths, several at a time.

use std::sync::Arc;

use crate::likelihood::Regime;
use crate::moves::compact::state::with_panel;
use crate::moves::{Gibbs, Move, State, UnitPath};
use crate::numeric::random::{Rng, uniform};

/// So many repay the copying.
const N_SWEEPS: usize = 3;
/// Only a plain turn can change the indicator of a capped cell, which hardly ever needs it.
const SHARE_WITH_PLAIN_TURNS: f64 = 0.2;

/// [`UnitPath`] three times over, in about the time of one. Where the model has no quick form it
/// is one plain sweep, and units that are all but sure to stay get plain turns too.
#[derive(Clone, Default)]
pub struct QuickSweep {
    plain: UnitPath,
    /// If any, the units that take all the turns, round and round.
    focus: Arc<[usize]>,
}

impl QuickSweep {
    pub fn focused(units: Vec<usize>) -> Self {
        Self {
            focus: units.into(),
            ..Self::default()
        }
    }
}

impl Move for QuickSweep {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        let (focus, n_units) = (&self.focus, state.n_units());
        let pick = |turn: usize, _: &mut Rng| match focus.len() {
            0 => turn,
            length => focus[turn % length] % n_units,
        };
        let mut capped = Vec::new();
        let is_quick = with_panel(state, true, rng, |panel, _, rng| {
            capped = panel.capped_units();
            for sweep in 0..N_SWEEPS {
                // The iteration's own update follows the last sweep.
                if sweep > 0 {
                    panel.weigher.refresh(&panel.seats, panel.all_times(), rng);
                }
                let redraw = |turn| panel.redraw(pick(turn, rng), panel.all_times(), rng);
                let n_moved = (0..n_units).map(redraw).sum();
                panel.tally.count_seats(panel.seats.labels.len(), n_moved);
            }
            true
        });
        if is_quick {
            if !capped.is_empty() && uniform(rng) < SHARE_WITH_PLAIN_TURNS {
                self.plain
                    .sweep(state, capped.len(), |turn, _| capped[turn], rng);
            }
            return;
        }
        if state.prior.paths().is_some() {
            return self.plain.sweep(state, n_units, pick, rng);
        }
        for time in 0..state.n_times() {
            let n_moved = Gibbs::new(Regime::Collapsed).sweep(state, time, pick, rng);
            state.tally.count_seats(n_units, n_moved);
        }
    }
}
