//! Moves that draw a Dirichlet process's weights, given which the units are independent.
//!
//! The process is a normalised gamma process. Scaled suitably, its atoms and the labels have the
//! joint law of a Poisson process of intensity concentration × e^(−mass) / mass, times each unit's
//! atom's mass and likelihood. So given the partition a cluster's mass is Gamma(size), and the
//! empty atoms are that Poisson process. Only finitely many atoms have a mass above a threshold.
//! The units of the other atoms stay where they are, and so nothing is truncated.

mod atoms;
mod jumps;
mod seating;

use self::atoms::Atoms;
use self::jumps::Jumps;
use crate::moves::{ColumnSweep, Move, State};
use crate::numeric::random::Rng;

/// With a higher concentration there are too many empty atoms.
const MOST_CONCENTRATION: f64 = 30.0;

/// Draws the atoms, and then seats all units at once with probability ∝ mass × likelihood.
///
/// While the concentration is too high for that, or the likelihood has a power, [`ColumnSweep`] runs.
#[derive(Clone, Default)]
pub struct BlockedSweep {
    atoms: Atoms,
    /// Births and deaths of atoms, before the units are seated.
    jumps: Option<Jumps>,
    fallback: ColumnSweep,
}

impl BlockedSweep {
    pub fn with_births_and_deaths() -> Self {
        Self {
            jumps: Some(Jumps::default()),
            ..Self::default()
        }
    }
}

impl Move for BlockedSweep {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        let has_blocks = (0..state.n_times()).all(|time| state.blocks(time).is_some());
        let concentration = state.prior.dirichlet_concentration();
        let Some(concentration) = concentration.filter(|&c| has_blocks && c <= MOST_CONCENTRATION)
        else {
            return self.fallback.apply(state, rng);
        };
        for time in 0..state.n_times() {
            self.atoms.draw(state, time, concentration, rng);
            if let Some(jumps) = &mut self.jumps {
                jumps.run(state, time, &mut self.atoms, concentration, rng);
            }
            let n_moved = seating::seat_all(state, time, &self.atoms, rng);
            if self.jumps.is_none() {
                state.tally.count(state.n_units(), n_moved);
            }
        }
        state.rebuild();
    }
}
