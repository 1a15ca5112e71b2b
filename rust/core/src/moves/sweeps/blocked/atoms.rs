//! The atoms of a Dirichlet process whose masses are above a threshold.

use crate::moves::State;
use crate::numeric::random::{Rng, gamma, log_uniform};

/// A unit that is alone then takes part in three sweeps of four, and there is about one empty atom
/// for each unit of concentration.
pub const THRESHOLD: f64 = 0.25;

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
    pub fn draw(&mut self, state: &mut State, time: usize, concentration: f64, rng: &mut Rng) {
        let columns = state.likelihoods[time].columns();
        columns.expect("the sweep checked").draw_clusters(rng);
        self.slots.clear();
        self.masses.clear();
        self.is_frozen.clear();
        for (slot, &size) in state.partitions[time].sizes().iter().enumerate() {
            let mass = if size > 0 {
                gamma(size.into(), rng)
            } else {
                0.0
            };
            self.is_frozen.push(size > 0 && mass <= THRESHOLD);
            if mass > THRESHOLD {
                self.slots.push(slot);
                self.masses.push(mass);
            }
        }
        // The empty atoms, by breaking a stick until too little is left for one.
        let mut rest = gamma(concentration, rng);
        while rest > THRESHOLD {
            let left = rest * (log_uniform(rng) / concentration).exp();
            if rest - left > THRESHOLD {
                let slot = self.spare_slot(state, time, rng);
                self.slots.push(slot);
                self.masses.push(rest - left);
            }
            rest = left;
        }
        let n_drawn = state.partitions[time].n_clusters().max(self.slots.len());
        state
            .tally
            .spend(n_drawn as f64 * state.costs[time].cluster);
    }

    /// An empty slot that no atom has, with parameters from their prior.
    pub fn spare_slot(&self, state: &mut State, time: usize, rng: &mut Rng) -> usize {
        let slot = state.empty_slot(time, |slot| !self.slots.contains(&slot));
        for factor in state.blocks(time).expect("the sweep checked") {
            factor.draw_empty(slot, rng);
        }
        slot
    }
}
