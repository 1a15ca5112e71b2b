//! The default point estimate: many cheap searches, and a few exact ones to finish.
//!
//! Each restart sees its own small stand-in for the draws. What they find is ranked by the exact
//! expected loss, and the best few are searched again on all the draws.

use std::sync::atomic::AtomicBool;

use rayon::prelude::*;

use super::contingency::{Columns, Contingency};
use super::objective::{Objective, Opaque};
use super::pairwise::{Binder, LowerBound, pair_costs};
use super::sample::Atoms;
use super::search::Search;
use super::{Sample, similarity};
use crate::distance::{Distance, Form};
use crate::lattice::Partitions;
use crate::memory;
use crate::numeric::random::stream;
use crate::partition::{canonicalize, n_labels};

const STAND_IN_DRAWS: usize = 128;
/// The last searches, too, see only some of the draws where all would have more labels than this.
const MOST_LABELS_HELD: usize = 1 << 28;
/// Among more units than this, no one draw says much that the others do not. All searches then see
/// about so many labels, but at least so many draws, and the stand-ins are smaller.
const MANY_UNITS: usize = 5000;
const LABELS_AMONG_MANY: usize = 1 << 24;
const FEWEST_DRAWS_AMONG_MANY: usize = 256;
/// Above this many atoms a similarity matrix costs more than it saves.
const MAX_PAIRWISE_ATOMS: usize = 2000;
/// Up to this many distance evaluations, trying every partition is as quick as searching.
const EXHAUSTIVE_EVALUATIONS: usize = 200_000;

#[derive(Clone, Copy)]
pub enum Loss<'a> {
    Distance(&'a dyn Distance),
    ViLowerBound,
}

impl Loss<'_> {
    pub fn expected(self, sample: &Sample, partition: &[u32]) -> f64 {
        match self {
            Self::Distance(distance) => sample.expected_loss(partition, distance),
            Self::ViLowerBound => sample.vi_lower_bound(partition),
        }
    }
}

pub struct Options {
    pub max_clusters: usize,
    pub restarts: usize,
    pub key: u64,
    /// Whether to try every partition when there are few enough.
    pub exhaustive: bool,
}

/// Distinct candidates with their expected losses, best first.
fn ranked(sample: &Sample, loss: Loss, mut candidates: Vec<Vec<u32>>) -> Vec<(Vec<u32>, f64)> {
    candidates.sort_unstable();
    candidates.dedup();
    let score = |labels: Vec<u32>| {
        let expected = loss.expected(sample, &labels);
        (labels, expected)
    };
    let mut scored: Vec<_> = candidates.into_par_iter().map(score).collect();
    scored.sort_by(|a, b| a.1.total_cmp(&b.1));
    scored
}

/// Canonical labels and their expected loss.
pub fn estimate(
    sample: &Sample,
    loss: Loss,
    options: &Options,
    stop: &AtomicBool,
) -> (Vec<u32>, f64) {
    let most = (LABELS_AMONG_MANY / sample.n_units()).max(FEWEST_DRAWS_AMONG_MANY);
    if sample.n_units() > MANY_UNITS && sample.n_draws() > most {
        let few = sample.select(&sample.thinned(most, &mut stream(options.key, u64::MAX)));
        let labels = estimate(&few, loss, options, stop).0;
        let expected = loss.expected(sample, &labels);
        return (labels, expected);
    }
    let affordable = EXHAUSTIVE_EVALUATIONS / sample.n_draws();
    if options.exhaustive
        && sample.n_units() <= 10
        && Partitions::new(sample.n_units())
            .nth(affordable.max(52))
            .is_none()
    {
        let all = Partitions::new(sample.n_units())
            .filter(|labels| n_labels(labels) <= options.max_clusters);
        return ranked(sample, loss, all.collect()).swap_remove(0);
    }
    let table = if let Loss::Distance(distance) = loss {
        distance.as_table()
    } else {
        None
    };
    let is_opaque = table.is_none() && matches!(loss, Loss::Distance(_));
    let atoms = if is_opaque {
        Atoms::new((0..sample.n_units() as u32).collect())
    } else {
        sample.atoms()
    };
    let n_items = atoms.leaders.len();
    let costs = table
        .and_then(pair_costs)
        .filter(|_| n_items <= MAX_PAIRWISE_ATOMS);
    let is_pairwise = costs.is_some() || matches!(loss, Loss::ViLowerBound);
    let matrix = if is_pairwise {
        similarity(sample, &atoms.leaders, stop)
    } else {
        Vec::new()
    };
    let columns = |draws: &[(usize, f64)]| {
        table
            .filter(|_| !is_pairwise)
            .map(|table| Columns::new(sample, &atoms, draws, table))
    };

    // `start` is over units; `largest` bounds the clusters that are merged, split and rebuilt.
    let search = |draws: &[(usize, f64)],
                  columns: &Option<Columns>,
                  start: Option<&[u32]>,
                  largest,
                  index: usize| {
        let objective: Box<dyn Objective> = match (columns, costs, loss) {
            (Some(columns), ..) => Box::new(Contingency::new(columns)),
            (_, Some(costs), _) => Box::new(Binder::new(&matrix, &atoms.masses, costs)),
            (.., Loss::Distance(distance)) => Box::new(Opaque::new(sample, draws, distance)),
            (.., Loss::ViLowerBound) => Box::new(LowerBound::new(&matrix, &atoms.masses)),
        };
        let rng = &mut stream(options.key, 2 * index as u64);
        let start: Option<Vec<u32>> =
            start.map(|labels| atoms.leaders.iter().map(|&unit| labels[unit]).collect());
        memory::claim(64 * sample.n_units());
        let mut search = Search::new(objective, n_items, options.max_clusters, stop);
        search.start(start.as_deref(), rng);
        search.improve(largest, rng);
        let mut labels = atoms.expand(&search.result());
        canonicalize(&mut labels);
        labels
    };

    let stand_in = if is_opaque || n_items > MANY_UNITS {
        STAND_IN_DRAWS / 4
    } else {
        STAND_IN_DRAWS
    };
    let is_exact = is_pairwise || sample.n_draws() <= stand_in;
    let restart = |index: usize| {
        let rng = &mut stream(options.key, 2 * index as u64 + 1);
        let draws = if is_exact {
            sample.all()
        } else {
            sample.thinned(stand_in, rng)
        };
        let start = (index % 2 == 1 || is_opaque)
            .then(|| sample.row(sample.thinned(1, rng).first().map_or(0, |draw| draw.0)));
        search(
            &draws,
            &columns(&draws),
            start.as_deref(),
            usize::MAX,
            index,
        )
    };
    let mut found = ranked(
        sample,
        loss,
        (0..options.restarts).into_par_iter().map(restart).collect(),
    );
    if is_exact || (is_opaque && sample.n_draws() * n_items > EXHAUSTIVE_EVALUATIONS / 4) {
        return found.swap_remove(0);
    }
    let is_linear = table.is_some_and(|table| matches!(table.form, Form::Linear { .. }));
    let is_small = sample.n_draws() * n_items <= 100_000;
    found.truncate(if is_linear && !is_small { 1 } else { 4 });
    let draws = match MOST_LABELS_HELD / n_items {
        most if most < sample.n_draws() => {
            sample.thinned(most.max(stand_in), &mut stream(options.key, u64::MAX))
        }
        _ => sample.all(),
    };
    let (columns, largest) = (
        columns(&draws),
        if is_small { usize::MAX } else { n_items / 10 },
    );
    let finish = |(index, (start, _)): (usize, &(Vec<u32>, f64))| {
        search(
            &draws,
            &columns,
            Some(start),
            largest,
            options.restarts + index,
        )
    };
    ranked(
        sample,
        loss,
        found.par_iter().enumerate().map(finish).collect(),
    )
    .swap_remove(0)
}
