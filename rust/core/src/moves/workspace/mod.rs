//! The interface through which long moves work on a state, whichever way that is laid out.

mod general;

use std::ops::Range;

use self::general::General;
use super::compact::with_compact;
use super::{Energy, Heat, Landmarks, State};
use crate::numeric::random::Rng;
use crate::work::Tally;

#[derive(Clone, Copy)]
pub struct Shape {
    pub n_units: usize,
    pub n_times: usize,
    /// Whether stayers tie each time to the one before.
    pub is_chained: bool,
}

/// A *cell* is one unit at one time. Lists of cells run by unit and then by time.
pub trait Workspace {
    fn shape(&self) -> Shape;

    fn tally(&mut self) -> &mut Tally;

    /// Sets the target of all that follows. The move must end at the heat where it began.
    fn heat(&mut self, heat: Heat);

    /// With the likelihood of `times` alone.
    fn energy(&mut self, times: Range<usize>) -> Energy;

    /// Draws each unit's seats at `times` from their full conditional, first unit first or last.
    fn sweep(&mut self, times: Range<usize>, is_reversed: bool, rng: &mut Rng);

    /// A sweep and then a step that renews kept parameters, or the exact reverse of that.
    fn stir(&mut self, times: Range<usize>, is_reversed: bool, rng: &mut Rng);

    /// Remembers the state for `restore`.
    fn snapshot(&mut self);

    fn restore(&mut self, rng: &mut Rng);

    /// One proposal of a [`super::Retie`], where the workspace has its own stayers. It takes a
    /// snapshot, and says whether it changed a tie.
    fn retie(&mut self, _rng: &mut Rng) -> bool {
        false
    }

    /// The units with a stay indicator that its sweeps cannot change.
    fn held_units(&self) -> Vec<usize> {
        Vec::new()
    }

    fn pinnable(&mut self) -> Option<&mut dyn Pinnable>;
}

/// Fills a time's row of slots with 1 where a unit may sit, and with 0 elsewhere.
pub type Mask<'a> = &'a dyn Fn(usize, &mut [f32]);

/// A workspace that can take up any seats at once, since its clusters keep no parameters.
pub trait Pinnable: Workspace {
    fn slot(&self, unit: usize, time: usize) -> usize;

    fn size(&self, time: usize, slot: usize) -> u32;

    /// Each cell's slot.
    fn labels(&self) -> Vec<u32>;

    /// Takes up each cell's label and stay indicator.
    fn adopt(&mut self, labels: &[u32], stayed: &[bool], rng: &mut Rng);

    /// Up to a constant.
    fn log_density(&mut self) -> f64;

    /// Draws the unit's seats within the mask if `is_pinning`, and otherwise freely. Returns the
    /// log of the chance that a free draw falls within the mask. After `None`, which means that
    /// the chance is too small to work with, the workspace must be restored or adopt other seats.
    fn switch(&mut self, unit: usize, mask: Mask, is_pinning: bool, rng: &mut Rng) -> Option<f64>;

    /// Sets the stay indicators to `stayed` one by one, or with `rng` frees them in the reverse
    /// order. Returns the log of the chance that free draws would give `stayed`.
    fn switch_indicators(&mut self, _stayed: &[bool], _rng: Option<&mut Rng>) -> f64 {
        0.0
    }

    /// The cells that could be stayers under `labels`, if clusters were tied as they are now.
    fn possible_stayers(&self, labels: &[u32]) -> Vec<bool> {
        vec![false; labels.len()]
    }
}

/// Runs `work` on a compact copy of the state where the model has one, and else on the state
/// itself. The choice depends only on hyperparameters, which `work` leaves alone.
pub fn with_workspace(
    state: &mut State,
    rng: &mut Rng,
    mut work: impl FnMut(&mut dyn Workspace, &mut Landmarks, &mut Rng),
) {
    let mut landmarks = std::mem::take(&mut state.landmarks);
    if !with_compact(state, rng, |compact, rng| {
        work(compact, &mut landmarks, rng)
    }) {
        work(&mut General::new(state), &mut landmarks, rng);
    }
    state.landmarks = landmarks;
}
