//! Changing which cluster the stayers of a group go to.

use crate::moves::workspace::with_workspace;
use crate::moves::{Move, State};
use crate::numeric::random::Rng;

/// So many proposals repay the copying of the state.
const N_PROPOSALS: usize = 24;

/// The stayers of a reference's cluster all go to one cluster, and that link is a *tie*. Each
/// gains several nats from it, so sweeps hardly ever undo a large one.
///
/// This takes one or two clusters of a reference, forbids their members to stay one after another,
/// and allows it again in another order. It is accepted on the product of the steps' importance
/// weights.
#[derive(Clone)]
pub struct Retie;

impl Move for Retie {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        with_workspace(state, rng, |workspace, _, rng| {
            let n_changed = (0..N_PROPOSALS).filter(|_| workspace.retie(rng)).count();
            workspace.tally().count(N_PROPOSALS, n_changed);
        });
    }
}
