//! Which columns depend on the cluster.

use crate::numeric::random::{Rng, below, log_uniform, uniform};
use crate::record::Record;

/// A chain that starts from a random partition needs so many iterations to find some structure.
/// Before that, every column would go off.
const SETTLING_ITERATIONS: u32 = 30;
/// A column is offered a flip in one iteration of so many.
const FLIP_INTERVAL: usize = 4;
/// About how many columns a warm-up turns back on in an iteration: favoured ones, and others.
const N_TRIED: [f64; 2] = [10.0, 0.5];

/// In order of how well one column alone identifies a partition. A mixture of categoricals is a categorical, so
/// under one such column any partition does as well as any other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ColumnKind {
    Categories,
    Counts,
    Numbers,
}

/// The columns of the other likelihoods of a joint [`super::Product`].
#[derive(Clone, Copy, Default)]
pub struct OtherColumns {
    pub n_on: usize,
    pub n_columns: usize,
    /// Whether a promising one that is on is of the most informative kind in the table.
    pub is_anchored: bool,
}

/// A column that is off has one law for all units. The number of columns that are on is uniform,
/// over all the likelihoods of a joint [`super::Product`], given that a promising one of the highest
/// [`ColumnKind`] is on. Otherwise the partition would wander off under its prior, and no column would fit
/// it well enough to come back on.
#[derive(Clone)]
pub struct Relevance {
    pub is_on: Vec<bool>,
    is_promising: Vec<bool>,
    /// Those that a warm-up keeps turning on.
    is_favored: Vec<bool>,
    pub kind: ColumnKind,
    pub others: OtherColumns,
    /// The iterations until flips begin.
    wait: u32,
}

impl Relevance {
    pub fn all_on(n_columns: usize, kind: ColumnKind) -> Self {
        Self::starting_with(vec![true; n_columns], vec![true; n_columns], kind)
    }

    /// Were all of a wide table on, its useless columns would hide the clusters from the start.
    pub fn starting_with(is_promising: Vec<bool>, is_favored: Vec<bool>, kind: ColumnKind) -> Self {
        Self {
            is_on: is_promising.clone(),
            is_promising,
            is_favored,
            kind,
            others: OtherColumns::default(),
            wait: SETTLING_ITERATIONS,
        }
    }

    pub fn n_on(&self) -> usize {
        self.is_on.iter().filter(|&&is_on| is_on).count()
    }

    pub fn n_promising_on(&self) -> usize {
        let pairs = self.is_on.iter().zip(&self.is_promising);
        pairs
            .filter(|(is_on, is_promising)| **is_on && **is_promising)
            .count()
    }

    /// Call it once an iteration. At power 0 there is no structure to wait for.
    pub fn tick(&mut self, power: f64) {
        self.wait = if power < 0.1 {
            0
        } else {
            self.wait.saturating_sub(1)
        };
    }

    pub fn wait_afresh(&mut self) {
        self.wait = SETTLING_ITERATIONS;
    }

    pub fn offers_flip(&self, rng: &mut Rng) -> bool {
        self.wait == 0 && below(FLIP_INTERVAL, rng) == 0
    }

    /// The prior log odds that `column` is on, given the others.
    fn log_odds(&self, column: usize) -> f64 {
        let own = self.n_on() - usize::from(self.is_on[column]);
        let is_anchor = self.is_on[column] && self.is_promising[column];
        if is_anchor && self.n_promising_on() == 1 && !self.others.is_anchored {
            return f64::INFINITY;
        }
        let n_on = own + self.others.n_on;
        ((n_on + 1) as f64 / (self.is_on.len() + self.others.n_columns - n_on) as f64).ln()
    }

    /// A Metropolis-Hastings flip, given the rest of the log ratio of on to off. Says if it flipped.
    pub fn flip(&mut self, column: usize, log_ratio: f64, rng: &mut Rng) -> bool {
        let sign = if self.is_on[column] { -1.0 } else { 1.0 };
        let flips = sign * (log_ratio + self.log_odds(column)) > log_uniform(rng);
        self.is_on[column] ^= flips;
        flips
    }

    /// Columns to turn on in an annealed warm-up, which need not be exact. A low power melts the
    /// clusters and so turns their columns off, and without those they would not form again.
    pub fn worth_trying(&self, rng: &mut Rng) -> Vec<usize> {
        let n_favored = self.is_favored.iter().filter(|&&own| own).count();
        let chance = |column: usize| match self.is_favored[column] {
            true => N_TRIED[0] / n_favored as f64,
            // It started on, and has had its chance.
            false if self.is_promising[column] => 0.0,
            false => N_TRIED[1] / (self.is_on.len() + self.others.n_columns) as f64,
        };
        (0..self.is_on.len())
            .filter(|&column| !self.is_on[column] && uniform(rng) < chance(column))
            .collect()
    }

    pub fn save(&self, record: &mut Record) {
        let flags: Vec<f64> = self.is_on.iter().map(|&is_on| f64::from(is_on)).collect();
        record.push("on", &flags);
        record.push("wait", &[f64::from(self.wait)]);
    }

    pub fn restore(&mut self, record: &Record) {
        let flags = record.read("on", self.is_on.len());
        self.is_on = flags.iter().map(|&flag| flag != 0.0).collect();
        self.wait = record.read("wait", 1)[0] as u32;
    }
}
