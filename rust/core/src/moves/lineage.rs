//! Split-merge over a run of times, for priors that tie each time's clusters to the last's.

use std::f64::consts::LN_2;

use rand::seq::SliceRandom;

use super::anchors::near_pair;
use super::regroup::{commit, select};
use super::{Move, State};
use crate::numeric::lanes::exp;
use crate::numeric::random::{Rng, below, log_uniform};
use crate::prior::{Lineages, Prior, Side, Window};

/// Picks a run of times and two units. Their clusters at those times are two lineages if the units
/// are apart throughout, and one if they are together throughout. One lineage is split; two are
/// merged or divided afresh.
///
/// The other members are taken out and put back one by one. Each draws its side at all the times,
/// and its stay indicators, by forward filtering under the prior and the likelihood's advice. So
/// prior / proposal is the product over members of the filter's normaliser / the advice followed,
/// and a proposal is accepted on the ratio of those products times that of the likelihoods.
#[derive(Clone, Default)]
pub struct LineageSplitMerge {
    window: Window,
    /// The anchors, then the others by how many of the times they are in the lineages.
    order: Vec<(usize, usize)>,
    sides: Vec<Side>,
    advice: Vec<[f64; 2]>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Split,
    Merge,
    Divide,
}

fn lineages(prior: &mut Box<dyn Prior>) -> &mut dyn Lineages {
    prior
        .lineages()
        .expect("the move checked that the prior has lineages")
}

/// Often all the times, since lineages tend to last; else the first, the last or any run of them.
fn draw_times(n_times: usize, rng: &mut Rng) -> std::ops::Range<usize> {
    let (a, b) = (below(n_times, rng), below(n_times, rng));
    match below(6, rng) {
        0 => 0..a + 1,
        1 => a..n_times,
        2 | 3 => a.min(b)..a.max(b) + 1,
        _ => 0..n_times,
    }
}

/// The log chance that a merge with this likelihood ratio is looked at properly. The prior seldom
/// gains more than a bit for each unit and time, and the heavy tail is for when it does.
fn log_chance_of_a_look(log_likelihood_ratio: f64, n_cells: usize) -> f64 {
    let shortfall = -log_likelihood_ratio - LN_2 * n_cells as f64 - 5.0;
    -2.0 * (shortfall.max(0.0) / 3.0).ln_1p()
}

impl LineageSplitMerge {
    fn list_members(&mut self, state: &State, anchors: [usize; 2], rng: &mut Rng) {
        self.order.clear();
        self.order
            .extend((0..state.n_units()).map(|unit| (unit, 0)));
        for &unit in self
            .window
            .changes
            .iter()
            .flat_map(|change| change.old.iter().flatten())
        {
            self.order[unit as usize].1 += 1;
        }
        self.order
            .retain(|(unit, count)| *count > 0 && !anchors.contains(unit));
        self.order.shuffle(rng);
        self.order
            .sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        self.order.splice(0..0, anchors.map(|unit| (unit, 0)));
    }

    /// Seats all members in one lineage or two, and returns ln (prior / proposal). Without `rng`
    /// they go back as they were; with it, two lineages are written to the window's new blocks.
    fn seat_all(&mut self, state: &mut State, is_two: bool, mut rng: Option<&mut Rng>) -> f64 {
        let Self {
            window,
            order,
            sides,
            advice,
        } = self;
        let State {
            prior,
            likelihoods,
            partitions,
            ..
        } = state;
        let (prior, times) = (lineages(prior), window.times());
        let likelihoods = &mut likelihoods[times.clone()];
        prior.vacate(partitions, window);
        for (likelihood, change) in likelihoods
            .iter_mut()
            .zip(&window.changes)
            .filter(|_| is_two)
        {
            let mut members = change.old.concat();
            members.sort_unstable();
            likelihood.start_split(&members);
        }
        let mut log_weight = 0.0;
        for (place, &(unit, _)) in order.iter().enumerate() {
            sides.clear();
            sides.extend(
                times
                    .clone()
                    .map(|time| window.side(partitions, time, unit)),
            );
            let advise =
                |(side, likelihood): (&Side, &mut Box<dyn crate::likelihood::Likelihood>)| {
                    match place {
                        1 if is_two => [0.0, 1.0],
                        2.. if is_two && side.is_some() => {
                            let log_odds = likelihood.log_odds(unit);
                            [
                                1.0,
                                exp(if log_odds.is_nan() {
                                    0.0
                                } else {
                                    log_odds.clamp(-20.0, 20.0)
                                }),
                            ]
                        }
                        _ => [1.0, 0.0],
                    }
                };
            advice.clear();
            advice.extend(sides.iter().zip(likelihoods.iter_mut()).map(advise));
            log_weight += prior.reseat(partitions, window, unit, advice, sides, rng.as_deref_mut());
            if !log_weight.is_finite() {
                return f64::NEG_INFINITY;
            }
            for (step, side) in sides.iter().enumerate().filter(|_| is_two) {
                let Some(side) = *side else { continue };
                if side == 1 {
                    log_weight -= advice[step][1].ln();
                }
                likelihoods[step].allocate(unit, side);
                if rng.is_some() {
                    window.changes[step].new[side].push(unit as u32);
                }
            }
        }
        let costs = state.costs[times.start];
        let advice = if is_two {
            costs.advice * window.n_cells() as f64
        } else {
            0.0
        };
        let filter = (40.0 + 0.5 * costs.of_a_seat(16)) * window.n_cells() as f64;
        state
            .tally
            .spend(advice + filter + 3.0 * (times.len() * state.n_units()) as f64);
        log_weight
    }

    fn log_likelihood_ratio(&self, state: &mut State, rng: &mut Rng) -> f64 {
        state.is_compact = false;
        let ratio = |(time, change): (usize, &crate::partition::Regrouping)| {
            state
                .tally
                .spend(state.costs[time].of_a_proposal(change.n_members()));
            state.likelihoods[time].propose(change, rng)
        };
        self.window
            .times()
            .zip(&self.window.changes)
            .map(ratio)
            .sum()
    }

    /// ln of the acceptance ratio, or −∞ for a merge that is not worth a look.
    fn propose(
        &mut self,
        state: &mut State,
        kind: Kind,
        anchors: [usize; 2],
        rng: &mut Rng,
    ) -> f64 {
        let n_cells = self.window.n_cells();
        if kind == Kind::Merge {
            self.window
                .changes
                .iter_mut()
                .for_each(super::regroup::merge);
            let gain = self.log_likelihood_ratio(state, rng);
            let look = log_chance_of_a_look(gain, n_cells);
            if gain.is_nan() || log_uniform(rng) > look {
                return f64::NEG_INFINITY;
            }
            self.list_members(state, anchors, rng);
            let before = self.seat_all(state, true, None);
            return gain - look + LN_2 + self.seat_all(state, false, Some(rng)) - before;
        }
        self.list_members(state, anchors, rng);
        let before = self.seat_all(state, kind == Kind::Divide, None);
        let after = self.seat_all(state, true, Some(rng));
        if !(before.is_finite() && after.is_finite()) {
            return f64::NEG_INFINITY;
        }
        let gain = self.log_likelihood_ratio(state, rng);
        let way_back = match kind {
            Kind::Split => log_chance_of_a_look(-gain, n_cells) - LN_2,
            _ => 0.0,
        };
        gain + way_back + after - before
    }
}

impl Move for LineageSplitMerge {
    fn apply(&mut self, state: &mut State, rng: &mut Rng) {
        let Some(prior) = state.prior.lineages() else {
            return;
        };
        let times = match prior.is_chained() {
            true => draw_times(state.n_times(), rng),
            false => (|time| time..time + 1)(below(state.n_times(), rng)),
        };
        if state.n_units() < 2 {
            return;
        }
        let anchors = near_pair(state, times.clone(), rng);
        let slots =
            |state: &State, time: usize| anchors.map(|unit| state.partitions[time].slot(unit));
        let apart = times
            .clone()
            .map(|time| slots(state, time))
            .filter(|[a, b]| a != b);
        let kind = match apart.count() {
            0 => Kind::Split,
            count if count == times.len() => [Kind::Merge, Kind::Divide][below(2, rng)],
            _ => return,
        };
        self.window.first = times.start;
        self.window
            .changes
            .resize_with(times.len(), Default::default);
        for (time, change) in times.clone().zip(&mut self.window.changes) {
            let [first, second] = slots(state, time);
            select(
                state,
                time,
                first,
                (first != second).then_some(second),
                change,
            );
        }
        state.tally.proposed += 1;
        let log_ratio = self.propose(state, kind, anchors, rng);
        if log_ratio.is_finite() && log_ratio > log_uniform(rng) {
            let changes = &self.window.changes;
            state.tally.accepted += u64::from(
                times
                    .clone()
                    .zip(changes)
                    .any(|(time, change)| change.moves_any(&state.partitions[time])),
            );
            for (time, change) in times.zip(changes) {
                commit(state, time, change, rng);
            }
            lineages(&mut state.prior).adopt(&state.partitions, &self.window);
        }
    }
}
