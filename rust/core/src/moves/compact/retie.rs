//! The proposal of a [`crate::moves::Retie`], which needs the filter's normalisers.

use rand::seq::SliceRandom;

use super::filter::Rule;
use super::state::Compact;
use crate::moves::workspace::Workspace;
use crate::numeric::random::{Rng, below, log_uniform};
use crate::partition::UNLABELLED;

/// Over how many times the members are seated again. Short runs change as many ties as long ones.
const LENGTHS: [usize; 8] = [1, 1, 1, 1, 2, 2, 3, 4];

/// One proposal. Returns whether it changed a tie.
pub fn propose(compact: &mut Compact, rng: &mut Rng) -> bool {
    let (n_units, n_times, prior) = (
        compact.seats.n_units(),
        compact.seats.n_times,
        &compact.prior,
    );
    let is_at_center = prior.is_chained && prior.n_groups > 0 && below(4, rng) > 0;
    let time = if is_at_center { 0 } else { below(n_times, rng) };
    let length = if prior.is_chained {
        LENGTHS[below(LENGTHS.len(), rng)]
    } else {
        1
    };
    let times = time..(time + length).min(n_times);
    let origin = |unit| compact.seats.origin(unit, time, prior);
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
    members.retain(|&unit| !prior.is_capped(unit * n_times + time));

    let targets = |compact: &Compact| groups.map(|group| compact.seats.target(time, group));
    let before = targets(compact);
    compact.snapshot();
    let mut log_ratio = || {
        let mut total = 0.0;
        for rules in [[Rule::Free, Rule::Loose], [Rule::Loose, Rule::Free]] {
            members.shuffle(rng);
            for &unit in &members {
                total += compact.change_rule(unit, times.clone(), rules, rng)?;
            }
        }
        Some(total)
    };
    if !log_ratio().is_some_and(|log_ratio| log_ratio > log_uniform(rng)) {
        compact.restore(rng);
    }
    targets(compact) != before
}
