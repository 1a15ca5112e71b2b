//! Distances between partitions of the same units.

use crate::partition::{join, meet, n_labels, sizes};

/// How far `other` is from `reference`. Both have canonical labels.
///
/// Where the order matters, the reference is the truth (a posterior draw, or a prior's centre).
pub trait Distance: Send + Sync {
    fn between(&self, reference: &[u32], other: &[u32]) -> f64;

    /// The tabulated form, which samplers and searches can update one unit at a time.
    fn as_table(&self) -> Option<&TableDistance> {
        None
    }

    /// The form that looks at the clusters' sizes alone.
    fn as_sizes(&self) -> Option<&SizesDistance> {
        None
    }
}

/// How a distance follows from the sums of a block function f over a contingency table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// `split` × (Σf(reference) − Σf(cells)) + `merge` × (Σf(other) − Σf(cells)).
    Linear { split: f64, merge: f64 },
    /// VI over the joint entropy; f is x log₂ x / N.
    NormalizedVi,
    /// The larger entropy less the mutual information; f is x log₂ x / N.
    Information,
    /// One minus the adjusted Rand index; f is the number of pairs.
    OneMinusAri,
}

/// A distance for a fixed number of units N, from a table of its block function.
#[derive(Clone, Debug)]
pub struct TableDistance {
    /// f(0), …, f(N), with f(0) = 0.
    pub block: Vec<f64>,
    pub form: Form,
}

impl TableDistance {
    /// Σf over `counts`.
    pub fn sum(&self, counts: &[u32]) -> f64 {
        counts.iter().map(|&n| self.block[n as usize]).sum()
    }

    /// The distance, given Σf over the reference's blocks, the other's blocks and the cells.
    #[inline]
    pub fn combine(&self, reference: f64, other: f64, cells: f64) -> f64 {
        let whole = self.block[self.block.len() - 1];
        let disagreement = (reference - cells) + (other - cells);
        // Rounding leaves about this much of a denominator that is really zero.
        let ratio = |denominator: f64, negligible: f64| {
            if denominator > negligible {
                disagreement / denominator
            } else {
                0.0
            }
        };
        match self.form {
            Form::Linear { split, merge } => split * (reference - cells) + merge * (other - cells),
            Form::NormalizedVi => ratio(whole - cells, 1e-11),
            Form::Information => reference.max(other) - cells,
            Form::OneMinusAri => {
                let chance = reference * (whole - other) + other * (whole - reference);
                ratio(chance / whole.max(1.0), 1e-11)
            }
        }
    }
}

impl Distance for TableDistance {
    fn between(&self, reference: &[u32], other: &[u32]) -> f64 {
        let [reference, other, cells] =
            [reference, other, &meet(reference, other)].map(|labels| self.sum(&sizes(labels)));
        self.combine(reference, other, cells)
    }

    fn as_table(&self) -> Option<&TableDistance> {
        Some(self)
    }
}

/// The fewest splits and merges that lead from one partition to the other.
pub struct RankDistance;

impl Distance for RankDistance {
    fn between(&self, reference: &[u32], other: &[u32]) -> f64 {
        (n_labels(reference) + n_labels(other) - 2 * n_labels(&join(reference, other))) as f64
    }
}

/// How far the clusters' number or sizes are from a guess, whichever units they hold.
#[derive(Clone, Debug)]
pub enum SizesDistance {
    /// The difference in the number of clusters.
    Count(usize),
    /// The share of units that must move to give these sizes, which are in decreasing order.
    Sizes(Vec<u32>),
}

impl SizesDistance {
    /// The distance of a partition with these sizes, in any order; zeros are skipped.
    pub fn of(&self, sizes: &[u32]) -> f64 {
        match self {
            Self::Count(count) => sizes.iter().filter(|&&n| n > 0).count().abs_diff(*count) as f64,
            Self::Sizes(guess) => {
                let mut sorted = sizes.to_vec();
                sorted.sort_unstable_by(|a, b| b.cmp(a));
                let kept: u32 = sorted.iter().zip(guess).map(|(a, b)| a.min(b)).sum();
                1.0 - f64::from(kept) / f64::from(guess.iter().sum::<u32>())
            }
        }
    }
}

impl Distance for SizesDistance {
    fn between(&self, _reference: &[u32], other: &[u32]) -> f64 {
        self.of(&sizes(other))
    }

    fn as_sizes(&self) -> Option<&SizesDistance> {
        Some(self)
    }
}
