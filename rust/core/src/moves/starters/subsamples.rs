//! Starting a large fit from fits of ever larger subsamples.

use rand::seq::index::sample;

use super::{GreedyMerge, InexactUpdate};
use crate::eppf::PitmanYor;
use crate::likelihood::{Likelihood, Regime};
use crate::moves::split_merge::regroup::select;
use crate::moves::{BlockedSweep, Gibbs, Move, Reallocation, SplitMerge, Starter, State};
use crate::numeric::random::{Rng, below};
use crate::partition::{Clustering, canonicalize};
use crate::prior::Exchangeable;

/// The size of the first subsample, and how many times larger each is than the one before.
const FIRST: usize = 1000;
const GROWTH: usize = 4;
/// The rounds at one size end when so many in a row have left the number of clusters as it was: in
/// the first subsample, and later. And they end after the most.
const QUIET_ROUNDS: [usize; 2] = [4, 2];
const MOST_ROUNDS: usize = 16;
/// A round's sweeps seat about so many units in all, but are at least so many.
const SEATS_A_ROUND: usize = 16_000;
const FEWEST_SWEEPS: usize = 4;

/// Finds the clusters of a few units, where splits, merges and collapsed sweeps are cheap. The
/// units of a larger subsample are seated among those clusters, which are then split and merged
/// again, and so on up to all units.
///
/// Subsamples have a plain Dirichlet process for their prior. Where the likelihood has none, or the
/// prior rules some partitions out, only the last step is taken.
pub struct FromSubsamples;

fn split_each(state: &mut State, time: usize, n_scans: usize, rng: &mut Rng) {
    let mut step = SplitMerge::default();
    step.n_scans = n_scans;
    for slot in state.partitions[time].occupied().collect::<Vec<_>>() {
        select(state, time, slot, None, &mut step.change);
        let members = &step.change.old[0];
        let anchors = [0, 1].map(|_| members[below(members.len(), rng)] as usize);
        if anchors[0] != anchors[1] {
            step.split(state, time, anchors, 0.0, rng);
        }
    }
}

/// Rounds of sweeps, merges and splits. `is_first` if the clusters are still those of the start.
fn settle(state: &mut State, is_first: bool, rng: &mut Rng) {
    let mut sweep: Box<dyn Move> = match state.prior.dirichlet_concentration() {
        Some(_) => Box::new(BlockedSweep::among_heavy_atoms()),
        None => Box::new(Reallocation::default()),
    };
    let count = |state: &State| {
        state
            .partitions
            .iter()
            .map(Clustering::n_clusters)
            .sum::<usize>()
    };
    let (n_sweeps, mut n_quiet) = ((SEATS_A_ROUND / state.n_units()).max(FEWEST_SWEEPS), 0);
    for round in 0..MOST_ROUNDS {
        let before = count(state);
        for turn in 0..n_sweeps {
            match turn % 4 == 0 && state.n_units() <= FIRST {
                true => Gibbs::new(Regime::Collapsed).apply(state, rng),
                false => sweep.apply(state, rng),
            }
            state.update(rng);
            if is_first {
                InexactUpdate.nudge(state, rng);
            } else if let Some(own) = state.likelihoods[0]
                .subsamples()
                .filter(|_| round < QUIET_ROUNDS[1])
            {
                own.catch_up(&state.partitions[0], rng);
            }
        }
        GreedyMerge::of_overlapping_clusters().nudge(state, rng);
        let merged = count(state);
        (0..state.n_times()).for_each(|time| split_each(state, time, 2 * (round % 2), rng));
        n_quiet = if [merged, count(state)] == [before; 2] {
            n_quiet + 1
        } else {
            0
        };
        if n_quiet == QUIET_ROUNDS[usize::from(!is_first)] {
            break;
        }
    }
    state.canonicalize();
}

fn plain_state(likelihood: Box<dyn Likelihood>, labels: Vec<u32>) -> State {
    let process = PitmanYor {
        concentration: 1.0,
        discount: 0.0,
    };
    let prior = Exchangeable::new(Box::new(process), Vec::new(), labels.len());
    State::new(Box::new(prior), vec![likelihood], vec![labels])
}

/// Seats all units of `state` among the clusters of `few`, whose units are `units`.
fn extend(state: &mut State, few: State, units: &[u32], rng: &mut Rng) {
    let n_clusters = few.partitions[0].n_clusters();
    let mut labels = vec![n_clusters as u32; state.n_units()];
    for (&unit, &label) in units.iter().zip(few.partitions[0].labels()) {
        labels[unit as usize] = label;
    }
    state.partitions[0] = Clustering::new(labels);
    state.prior.initialize(&state.partitions, rng);
    let own = state.likelihoods[0].subsamples().expect("it gave one");
    own.adopt(units, &state.partitions[0], few.save().child(0));
    BlockedSweep::seat_among_first(state, n_clusters, rng);
    state.prior.initialize(&state.partitions, rng);
    state.update(rng);
}

/// Says whether it could.
fn start_from_subsamples(state: &mut State, rng: &mut Rng) -> bool {
    let n_units = state.n_units();
    let sizes = std::iter::successors(Some(FIRST), |size| Some(GROWTH * size));
    let sizes: Vec<usize> = sizes.take_while(|size| 2 * size <= n_units).collect();
    let is_possible = state.n_times() == 1 && state.prior.allows_any_partition();
    let Some(&most) = sizes.last().filter(|_| is_possible) else {
        return false;
    };
    let units: Vec<u32> = sample(rng, n_units, most)
        .iter()
        .map(|own| own as u32)
        .collect();
    let mut last: Option<State> = None;
    for size in sizes {
        let own = state.likelihoods[0].subsamples();
        let Some(likelihood) = own.and_then(|own| own.subsample(&units[..size])) else {
            return false;
        };
        let label = |&unit: &u32| state.partitions[0].labels()[unit as usize];
        let mut labels: Vec<u32> = units[..size].iter().map(label).collect();
        canonicalize(&mut labels);
        let mut few = plain_state(likelihood, labels);
        let is_first = last.is_none();
        match last {
            Some(fewer) => {
                let places: Vec<u32> = (0..fewer.n_units() as u32).collect();
                extend(&mut few, fewer, &places, rng);
            }
            None => few.initialize(rng),
        }
        settle(&mut few, is_first, rng);
        state.tally += std::mem::take(&mut few.tally);
        // Where a subsample shows no clusters, it may have switched off the columns that more would need.
        last = Some(few).filter(|own| own.partitions[0].n_clusters() > 1);
    }
    last.map(|few| extend(state, few, &units, rng)).is_some()
}

impl Starter for FromSubsamples {
    fn nudge(&mut self, state: &mut State, rng: &mut Rng) {
        let has_started = start_from_subsamples(state, rng);
        settle(state, !has_started, rng);
    }
}
