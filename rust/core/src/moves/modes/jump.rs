//! Jumping between modes that the warm-up has found.

use super::landmarks::{Labelling, Landmarks};
use super::pinning::{pin, release};
use crate::moves::workspace::{Pinnable, with_workspace};
use crate::moves::{Move, State};
use crate::numeric::random::{Rng, log_uniform, weighted_index};

/// Ways in and out whose entropy is this far above the landmark's usual one are refused, so that
/// hopeless jumps end early.
const SLACK: f64 = 9.0;

/// Pins the state to a landmark near it, swaps that for another, and releases it there. Pinning and
/// releasing each estimate their mode's mass, and the jump is accepted on the ratio of the two. So
/// it is exact whatever the landmarks are, and no barrier between the modes matters.
#[derive(Clone)]
pub struct ModeJump;

/// The chance that the present state is credited to each landmark.
fn credit(workspace: &mut dyn Pinnable, landmarks: &Landmarks) -> Option<Vec<f64>> {
    let labels = workspace.labels();
    workspace
        .tally()
        .spend((2 * landmarks.0.len() * labels.len()) as f64);
    Some(landmarks.credit(&Labelling::new(&labels, workspace.shape().n_times)?))
}

/// `Some` if the jump is accepted.
fn jump(workspace: &mut dyn Pinnable, landmarks: &Landmarks, rng: &mut Rng) -> Option<()> {
    let (forth, to) = (credit(workspace, landmarks)?, landmarks.draw(rng));
    let from = Some(weighted_index(&forth, 1.0, rng)).filter(|&from| from != to)?;
    let (start, end) = (&landmarks.0[from], &landmarks.0[to]);

    // What the far side must reach: its mass, times the chance of crediting it on the way back.
    let mut needed = log_uniform(rng) + forth[from].ln();
    needed += landmarks.log_appeal(to) - landmarks.log_appeal(from);
    needed += pin(workspace, start, start.entropy + SLACK, rng)? + workspace.log_density();
    workspace.adopt(&end.labels(), &end.stayed, rng);
    needed -= workspace.log_density();
    let limit = Some(end.entropy + SLACK).filter(|&limit| limit > needed)?;
    let entropy = release(workspace, end, limit, rng).filter(|&entropy| entropy > needed)?;
    (entropy + credit(workspace, landmarks)?[to].ln() > needed).then_some(())
}

impl Move for ModeJump {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        // With nowhere to go it still counts, so that the tuning gives it little.
        state.tally.proposed += 1;
        if state.landmarks.0.len() < 2 {
            return;
        }
        with_workspace(state, rng, |workspace, landmarks, rng| {
            let Some(workspace) = workspace.pinnable() else {
                return;
            };
            workspace.snapshot();
            match jump(workspace, landmarks, rng) {
                Some(()) => workspace.tally().accepted += 1,
                None => workspace.restore(rng),
            }
        });
    }
}
