//! Changing which cluster the stayers of a group go to.

use rand::seq::SliceRandom;

use crate::moves::compact::filter::Rule;
use crate::moves::compact::state::{Compact, with_panel};
use crate::moves::{Move, State};
use crate::numeric::random::{Rng, below, log_uniform};
use crate::partition::UNLABELLED;

/// So many proposals repay the copying.
const N_PROPOSALS: usize = 24;
/// Over how many times the members are seated again. Short runs change as many ties as long ones.
const LENGTHS: [usize; 8] = [1, 1, 1, 1, 2, 2, 3, 4];

/// A tie lasts as long as it has one stayer, and each gains several nats from it, so sweeps hardly
/// ever undo a large one. This takes one or two clusters of a reference, mostly the centre,
/// forbids their members to stay one after another, and allows it again in another order. It is
/// accepted on the product of the steps' weights.
#[derive(Clone)]
pub struct Retie;

/// One proposal. Returns whether it changed a tie.
fn propose(panel: &mut Compact, rng: &mut Rng) -> bool {
    let (n_units, n_times, law) = (panel.seats.n_units(), panel.seats.n_times, &panel.law);
    let is_at_center = law.is_chained && law.n_groups > 0 && below(4, rng) > 0;
    let time = if is_at_center { 0 } else { below(n_times, rng) };
    let length = if law.is_chained {
        LENGTHS[below(LENGTHS.len(), rng)]
    } else {
        1
    };
    let times = time..(time + length).min(n_times);
    let origin = |unit| panel.seats.origin(unit, time, law);
    let first = origin(below(n_units, rng));
    let groups = [
        first,
        if below(4, rng) > 0 {
            first
        } else {
            origin(below(n_units, rng))
        },
    ];
    let is_member = |&unit: &usize| origin(unit) != UNLABELLED && groups.contains(&origin(unit));
    let mut members: Vec<usize> = (0..n_units).filter(is_member).collect();
    members.retain(|&unit| !law.is_capped(unit * n_times + time));

    let targets = |panel: &Compact| groups.map(|group| panel.seats.target(time, group));
    let before = targets(panel);
    panel.keep();
    let mut log_ratio = || {
        let mut total = 0.0;
        for rules in [[Rule::Free, Rule::Loose], [Rule::Loose, Rule::Free]] {
            members.shuffle(rng);
            for &unit in &members {
                total += panel.switch(unit, times.clone(), rules, rng)?;
            }
        }
        Some(total)
    };
    if !log_ratio().is_some_and(|log_ratio| log_ratio > log_uniform(rng)) {
        panel.undo(rng);
    }
    targets(panel) != before
}

/// A sweep, and every other time a retie.
pub fn stir(panel: &mut Compact, rng: &mut Rng) {
    panel.sweep(panel.all_times(), false, rng);
    if panel.law.is_linked && below(2, rng) == 0 {
        propose(panel, rng);
    }
}

impl Move for Retie {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        with_panel(state, false, rng, |panel, _, rng| {
            for _ in 0..N_PROPOSALS * usize::from(panel.law.is_linked) {
                panel.tally.proposed += 1;
                panel.tally.accepted += u64::from(propose(panel, rng));
            }
            true
        });
    }
}
