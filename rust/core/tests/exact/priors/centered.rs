//! The centered prior, and each distance from its definition.

use std::sync::Arc;

use partita_core::calibrate::{Center, NormalizerTable, Recursion};
use partita_core::distance::{self, Form, RankDistance, SizesDistance, TableDistance};
use partita_core::eppf::Hyperprior;
use partita_core::partition::UNLABELLED;
use partita_core::prior::{self, Prior};
use partita_core::record::Record;

use super::{Base, Reference};
use crate::support::{blocks, canonical, restricted, value_or};

/// Where there are two numbers, they are the costs of a split and of a merge.
#[derive(Clone, Copy)]
pub enum Distance {
    Vi(f64, f64),
    Binder(f64, f64),
    Hamming,
    NormalizedVi,
    Information,
    OneMinusAri,
    Rank,
    Count(usize),
    Sizes(&'static [u32]),
}

fn entropy(labels: &[u32]) -> f64 {
    let share = |block: &Vec<usize>| block.len() as f64 / labels.len() as f64;
    blocks(labels)
        .iter()
        .map(share)
        .map(|p| -p * p.log2())
        .sum()
}

/// The number of pairs, by whether they are together in `a` and in `b`.
fn pairs(a: &[u32], b: &[u32]) -> [[f64; 2]; 2] {
    let mut counts = [[0.0; 2]; 2];
    for i in 0..a.len() {
        for j in 0..i {
            counts[usize::from(a[i] == a[j])][usize::from(b[i] == b[j])] += 1.0;
        }
    }
    counts
}

/// The finest partition that is coarser than both.
fn join(a: &[u32], b: &[u32]) -> Vec<u32> {
    let mut joined = a.to_vec();
    for block in blocks(b) {
        let met: Vec<u32> = block.iter().map(|&unit| joined[unit]).collect();
        for label in joined.iter_mut().filter(|label| met.contains(label)) {
            *label = met[0];
        }
    }
    joined
}

impl Distance {
    fn between(self, center: &[u32], other: &[u32]) -> f64 {
        let n = center.len() as f64;
        let [[neither, merged], [split, both]] = pairs(center, other);
        let joint = entropy(&canonical(center.iter().zip(other)));
        let (gained, lost) = (joint - entropy(center), joint - entropy(other));
        let count = |labels: &[u32]| blocks(labels).len() as f64;
        match self {
            Self::Vi(a, b) => a * gained + b * lost,
            Self::Binder(a, b) => 2.0 * (a * split + b * merged) / (n * n),
            Self::Hamming => split + merged,
            Self::NormalizedVi => (gained + lost) / joint,
            Self::Information => gained.max(lost),
            Self::OneMinusAri => {
                let scale =
                    (both + split) * (split + neither) + (both + merged) * (merged + neither);
                1.0 - 2.0 * (both * neither - split * merged) / scale
            }
            Self::Rank => count(center) + count(other) - 2.0 * count(&join(center, other)),
            Self::Count(guess) => (count(other) - guess as f64).abs(),
            Self::Sizes(guess) => {
                let mut sizes: Vec<usize> = blocks(other).iter().map(Vec::len).collect();
                sizes.sort_unstable();
                let excess = |(rank, size): (usize, &usize)| {
                    size.saturating_sub(guess.get(rank).map_or(0, |&size| size as usize))
                };
                sizes.iter().rev().enumerate().map(excess).sum::<usize>() as f64 / n
            }
        }
    }

    fn build(self, n_units: usize) -> Arc<dyn distance::Distance> {
        let n = n_units as f64;
        let table = |f: &dyn Fn(f64) -> f64, form| {
            let block = (0..=n_units).map(|size| f(size as f64)).collect();
            Arc::new(TableDistance { block, form })
        };
        let bits = &|size: f64| size * size.max(1.0).log2() / n;
        let pairs = &|size: f64| size * (size - 1.0) / 2.0;
        let linear = |split, merge| Form::Linear { split, merge };
        match self {
            Self::Vi(a, b) => table(bits, linear(a, b)),
            Self::Binder(a, b) => table(&|size| (size / n).powi(2), linear(a, b)),
            Self::Hamming => table(pairs, linear(1.0, 1.0)),
            Self::NormalizedVi => table(bits, Form::NormalizedVi),
            Self::Information => table(bits, Form::Information),
            Self::OneMinusAri => table(pairs, Form::OneMinusAri),
            Self::Rank => Arc::new(RankDistance),
            Self::Count(count) => Arc::new(SizesDistance::Count(count)),
            Self::Sizes(sizes) => Arc::new(SizesDistance::Sizes(sizes.to_vec())),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Centered {
    pub center: &'static [u32],
    pub distance: Distance,
    pub psi: f64,
    pub psi_prior: Option<Hyperprior>,
    pub base: Base,
}

impl Centered {
    fn labelled(&self) -> Vec<usize> {
        (0..self.center.len())
            .filter(|&unit| self.center[unit] != UNLABELLED)
            .collect()
    }
}

impl Reference for Centered {
    fn build(&self, n_units: usize, _n_times: usize) -> Box<dyn Prior> {
        let center = Center::new(
            self.center.to_vec(),
            self.distance.build(self.labelled().len()),
        );
        let prior = prior::Centered::new(self.base.exchangeable(n_units), center.clone(), self.psi);
        let random = self.base.random_parameters();
        if self.psi_prior.is_none() && random.is_empty() {
            return Box::new(prior);
        }
        let sum = Arc::new(Recursion::new(&center).expect("a sum over blocks"));
        let eppf = self.base.0.eppf(n_units);
        let table = NormalizerTable::new(sum, eppf, &random, n_units, self.psi_prior.is_some());
        Box::new(prior.with_hyperpriors(self.psi_prior, Arc::new(table)))
    }

    fn log_density(&self, labels: &[Vec<u32>], saved: &Record) -> f64 {
        let (psi, units) = (value_or(saved, "psi", self.psi), self.labelled());
        let center = restricted(self.center, &units);
        let penalty =
            |labels: &Vec<u32>| match self.distance.between(&center, &restricted(labels, &units)) {
                0.0 => 0.0,
                distance => psi * distance,
            };
        self.base.log_density(labels, saved) - labels.iter().map(penalty).sum::<f64>()
    }
}
