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

use self::atoms::{Atoms, HEAVY_THRESHOLD, THRESHOLD};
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
    is_heavy: bool,
    fallback: ColumnSweep,
}

impl BlockedSweep {
    /// It spends little on empty atoms, and seldom moves the units of the smallest clusters.
    pub fn among_heavy_atoms() -> Self {
        Self {
            is_heavy: true,
            ..Self::default()
        }
    }

    /// Seats all units of the first time in its first `n_slots` slots, with their sizes for masses.
    /// It is no exact move.
    pub(in crate::moves) fn seat_among_first(state: &mut State, n_slots: usize, rng: &mut Rng) {
        state.draw_occupied(0, rng);
        let sizes = &state.partitions[0].sizes()[..n_slots];
        let atoms = Atoms {
            slots: (0..n_slots).collect(),
            masses: sizes.iter().map(|&size| size.into()).collect(),
            is_frozen: Vec::new(),
        };
        seating::seat_all(state, 0, &atoms, rng);
        state.follow_seats(0, rng);
        state.rebuild();
    }

    pub fn with_births_and_deaths() -> Self {
        Self {
            jumps: Some(Jumps::default()),
            ..Self::default()
        }
    }
}

impl Move for BlockedSweep {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        let has_blocks = state.has_blocks();
        let concentration = state.prior.dirichlet_concentration();
        let Some(concentration) = concentration.filter(|&c| has_blocks && c <= MOST_CONCENTRATION)
        else {
            return self.fallback.apply(state, rng);
        };
        state.canonicalize();
        let threshold = if self.is_heavy {
            HEAVY_THRESHOLD
        } else {
            THRESHOLD
        };
        for time in 0..state.n_times() {
            self.atoms
                .draw(state, time, (concentration, threshold), rng);
            if let Some(jumps) = &mut self.jumps {
                jumps.run(state, time, &mut self.atoms, concentration, rng);
            }
            let n_moved = seating::seat_all(state, time, &self.atoms, rng);
            state.follow_seats(time, rng);
            if self.jumps.is_none() {
                state.tally.count(state.n_units(), n_moved);
            }
        }
        state.rebuild();
    }
}
