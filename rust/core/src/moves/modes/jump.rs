//! Jumping between modes that the warm-up has found.

use super::landmarks::{Labelling, Landmarks};
use super::pinning::{pin, release};
use crate::moves::compact::state::{Compact, with_panel};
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

/// `Some` if the jump is accepted.
fn jump(panel: &mut Compact, landmarks: &Landmarks, rng: &mut Rng) -> Option<()> {
    let credit = |panel: &mut Compact| {
        panel
            .tally
            .spend((2 * landmarks.0.len() * panel.seats.labels.len()) as f64);
        Some(landmarks.credit(&Labelling::new(&panel.seats.labels, panel.seats.n_times)?))
    };
    let (forth, to) = (credit(panel)?, landmarks.draw(rng));
    let from = Some(weighted_index(&forth, 1.0, rng)).filter(|&from| from != to)?;
    let (start, end) = (&landmarks.0[from], &landmarks.0[to]);

    // What the far side must reach: its mass, times the chance of crediting it on the way back.
    let mut needed = log_uniform(rng) + forth[from].ln();
    needed += landmarks.log_appeal(to) - landmarks.log_appeal(from);
    needed += pin(panel, start, start.entropy + SLACK, rng)? + panel.log_density();
    panel.adopt(end.labels(), &end.stayed, rng);
    needed -= panel.log_density();
    let limit = Some(end.entropy + SLACK).filter(|&limit| limit > needed)?;
    let entropy = release(panel, end, limit, rng).filter(|&entropy| entropy > needed)?;
    (entropy + credit(panel)?[to].ln() > needed).then_some(())
}

impl Move for ModeJump {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        if state.landmarks.0.len() < 2 {
            return;
        }
        with_panel(state, false, rng, |panel, landmarks, rng| {
            let is_accepted = panel.can_jump() && jump(panel, landmarks, rng).is_some();
            panel.tally.proposed += 1;
            panel.tally.accepted += u64::from(is_accepted);
            is_accepted
        });
    }
}
