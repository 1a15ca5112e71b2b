//! The atoms of a Dirichlet process whose masses are above a threshold.

use crate::moves::State;
use crate::numeric::random::{Rng, gamma, log_uniform};

/// A unit that is alone then takes part in three sweeps of four, and there is about one empty atom
/// for each unit of concentration.
pub const THRESHOLD: f64 = 0.25;
/// For models whose units never suit an atom from the prior. One sweep in twenty then has any.
pub const HEAVY_THRESHOLD: f64 = 2.0;

#[derive(Clone, Default)]
pub struct Atoms {
    /// By place.
    pub slots: Vec<usize>,
    pub masses: Vec<f64>,
    /// By slot: whether its units stay, their atom being too light.
    pub is_frozen: Vec<bool>,
}

impl Atoms {
    /// Draws their masses and parameters given the partition.
    pub fn draw(
        &mut self,
        state: &mut State,
        time: usize,
        (concentration, threshold): (f64, f64),
        rng: &mut Rng,
    ) {
        state.draw_occupied(time, rng);
        self.slots.clear();
        self.masses.clear();
        self.is_frozen.clear();
        for (slot, &size) in state.partitions[time].sizes().iter().enumerate() {
            let mass = if size > 0 {
                gamma(size.into(), rng)
            } else {
                0.0
            };
            self.is_frozen.push(size > 0 && mass <= threshold);
            if mass > threshold {
                self.slots.push(slot);
                self.masses.push(mass);
            }
        }
        // The empty atoms, by breaking a stick until too little is left for one.
        let mut rest = gamma(concentration, rng);
        while rest > threshold {
            let left = rest * (log_uniform(rng) / concentration).exp();
            if rest - left > threshold {
                let slot = self.spare_slot(state, time, rng);
                self.slots.push(slot);
                self.masses.push(rest - left);
            }
            rest = left;
        }
    }

    /// An empty slot that no atom has, with parameters from their prior.
    pub fn spare_slot(&self, state: &mut State, time: usize, rng: &mut Rng) -> usize {
        state.tally.spend(state.costs[time].cluster);
        let slot = state.empty_slot(time, |slot| !self.slots.contains(&slot));
        for factor in state.atom_factors(time) {
            factor.draw_empty(slot, rng);
        }
        slot
    }
}
