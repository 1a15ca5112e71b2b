//! A unit's likelihood in every slot at a run of times.

mod delegated;
mod normal;
mod student;

use std::ops::Range;

use self::delegated::Delegated;
use self::normal::Normal;
use self::student::Student;
use super::seats::Seats;
use crate::likelihood::{Likelihood, PredictiveForm};
use crate::numeric::random::Rng;
use crate::numeric::singles::{Singles, exponentiate_all};
use crate::partition::Clustering;
use crate::work::Costs;

/// `homes` and `slots` run over the times from `first`.
pub trait CompactLikelihood {
    /// Takes up the seats and their width. Slots keep their parameters, but for empty ones.
    fn follow(&mut self, seats: &Seats, rng: &mut Rng);

    fn temper(&mut self, power: f64);

    /// The work of one unit at one time.
    fn cost(&self, width: usize) -> f64;

    /// Writes the unit's likelihood, were it out of its homes, by time and block. It is relative to
    /// a likely seat's. `settle` must follow.
    fn weigh(&mut self, unit: usize, first: usize, homes: &[u32], out: &mut [Singles]);

    /// Follows the unit from its homes to its new slots.
    fn settle(&mut self, unit: usize, first: usize, homes: &[u32], slots: &[u32], rng: &mut Rng);

    /// Without the power, and up to a constant.
    fn log_likelihood(&mut self, times: Range<usize>) -> f64;

    /// Remembers the state for `restore`, which is told the seats as they were.
    fn snapshot(&mut self);

    fn restore(&mut self, seats: &Seats, rng: &mut Rng);

    /// Its part in the target's log density, or `None` if it keeps parameters.
    fn log_density(&mut self) -> Option<f64> {
        None
    }

    /// Hands any kept parameters back to the state's likelihoods.
    fn close(self: Box<Self>) {}

    /// Draws the parameters of a new spare from their prior.
    fn offer(&mut self, _time: usize, _slot: usize, _rng: &mut Rng) {}

    /// A reversible update of the kept parameters.
    fn refresh(&mut self, _seats: &Seats, _times: Range<usize>, _rng: &mut Rng) {}
}

/// Works from the likelihoods' predictive form, if that is of the same kind at all times. Failing
/// that, and given the partitions and costs to `delegate` with, it asks the likelihoods themselves.
pub fn choose<'a>(
    likelihoods: &'a mut [Box<dyn Likelihood>],
    delegate: Option<(&'a mut [Clustering], Costs)>,
    rng: &mut Rng,
) -> Option<Box<dyn CompactLikelihood + 'a>> {
    let kind = |likelihood: &mut Box<dyn Likelihood>| match likelihood.predictive_form()? {
        PredictiveForm::Student(own) => Some(own.n_columns),
        PredictiveForm::Normal(own) => Normal::suits(&own).then_some(0),
    };
    let first = kind(&mut likelihoods[0]);
    if first.is_none() || !likelihoods[1..].iter_mut().all(|own| kind(own) == first) {
        let (partitions, costs) = delegate?;
        return Some(Box::new(Delegated::new(
            likelihoods,
            partitions,
            costs,
            rng,
        )?));
    }
    let (mut students, mut normals) = (Vec::new(), Vec::new());
    for form in likelihoods
        .iter_mut()
        .filter_map(|own| own.predictive_form())
    {
        match form {
            PredictiveForm::Student(own) => students.push(own),
            PredictiveForm::Normal(own) => normals.push(own),
        }
    }
    Some(match normals.is_empty() {
        true => Box::new(Student::new(students)),
        false => Box::new(Normal::new(normals)),
    })
}

/// Each time at which a unit has moved, with its home and its new slot.
#[inline(always)]
fn changes(
    first: usize,
    homes: &[u32],
    slots: &[u32],
) -> impl Iterator<Item = (usize, usize, usize)> {
    let moved = (first..)
        .zip(homes.iter().zip(slots))
        .filter(|(_, (from, to))| from != to);
    moved.map(|(time, (&from, &to))| (time, from as usize, to as usize))
}

/// Turns logs by time and block into weights relative to the homes', to a power.
#[inline(always)]
fn exponentiate(logs: &mut [Singles], homes: &[u32], width: usize, power: f32) {
    for (logs, &home) in logs.chunks_mut(width).zip(homes) {
        let own = Singles::flatten(logs)[home as usize];
        logs.iter_mut().for_each(|log| *log = (*log - own) * power);
    }
    exponentiate_all(logs);
}
