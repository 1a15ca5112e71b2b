//! Coming down to the posterior from too many clusters.
//!
//! Annealing comes up from too few, and a cluster is far harder to found than to dissolve.

use crate::moves::workspace::{Workspace, with_workspace};
use crate::moves::{Heat, Ladder, Starter, State};
use crate::numeric::random::{Rng, below};

/// The way out takes at most so many sweeps, and ends at so many times the clusters.
const N_STRIDES: u64 = 60;
const SURPLUS: f64 = 4.5;
/// A tilt for clusters and one against stayers, and the sweeps of the way back.
const BOTTOM: Heat = Heat {
    power: 1.0,
    cluster_tilt: 2.0,
    stayer_tilt: -0.8,
};
const N_SWEEPS: usize = 600;

/// A sweep of all times, and every other time a retie.
pub fn settle(workspace: &mut dyn Workspace, rng: &mut Rng) {
    workspace.stir(0..workspace.shape().n_times, false, rng);
    if below(2, rng) == 0 {
        workspace.retie(rng);
    }
}

/// Strides from the power `top` towards `bottom` until there is a surplus of clusters, and returns
/// in about `n_sweeps` sweeps.
pub fn overcluster(
    workspace: &mut dyn Workspace,
    top: f64,
    bottom: Heat,
    n_sweeps: usize,
    rng: &mut Rng,
) {
    let stride = n_sweeps as u64;
    let ladder = Ladder::geometric(top, bottom, N_STRIDES * stride);
    let most = SURPLUS * workspace.energy(0..0).n_clusters;
    let mut has_surplus_at = |rung: u64| {
        workspace.heat(ladder.rung(rung));
        settle(workspace, rng);
        workspace.energy(0..0).n_clusters > most
    };
    let n_strides = (1..N_STRIDES).find(|count| has_surplus_at(count * stride));
    let step = n_strides.unwrap_or(N_STRIDES);
    let mut rung = step * stride;
    while rung > 0 {
        // Clusters that go on multiplying would make sweeps ever dearer.
        rung = rung.saturating_sub(if has_surplus_at(rung) {
            stride.max(step)
        } else {
            step
        });
    }
    workspace.heat(ladder.rung(0));
}

/// Gives a panel far too many lineages, and lets them thin out.
pub struct Overcluster;

impl Starter for Overcluster {
    fn nudge(&mut self, state: &mut State, rng: &mut Rng) {
        // A few cells need few sweeps.
        let (top, n_sweeps) = (
            state.power(),
            N_SWEEPS.min(state.n_units() * state.n_times()),
        );
        with_workspace(state, rng, |workspace, _, rng| {
            overcluster(workspace, top, BOTTOM, n_sweeps, rng)
        });
    }
}
