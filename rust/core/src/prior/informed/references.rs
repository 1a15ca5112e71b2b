//! Which partition each time looks back to.

use std::sync::Arc;

use crate::partition::{Clustering, UNLABELLED};

/// The times form a forest: each looks to its parent or, if it has none, to the centre.
#[derive(Clone)]
pub struct References {
    /// The centre; a unit that it leaves unlabelled cannot stay with respect to it.
    pub center: Arc<[u32]>,
    /// Whether every time but the first looks to the one before.
    pub markov: bool,
    /// Whether the times are neither such a chain nor all on their own.
    pub branches: bool,
    parents: Arc<[Option<usize>]>,
    /// Each time followed by its children.
    families: Arc<[Vec<usize>]>,
    order: Arc<[usize]>,
    /// How many steps each time lies from its reference.
    gaps: Arc<[f64]>,
    group_sizes: Arc<[u32]>,
}

impl References {
    /// `parents` must have no circle.
    pub fn new(center: Vec<u32>, parents: Vec<Option<usize>>, gaps: Vec<f64>) -> Self {
        let mut families: Vec<_> = (0..parents.len()).map(|time| vec![time]).collect();
        let mut order = Vec::new();
        for (time, parent) in parents.iter().enumerate() {
            match *parent {
                Some(parent) => families[parent].push(time),
                None => order.push(time),
            }
        }
        let markov = (0..parents.len()).all(|time| parents[time] == time.checked_sub(1));
        let branches = !markov && order.len() < parents.len();
        for place in 0..parents.len() {
            order.extend_from_slice(&families[order[place]][1..]);
        }
        let labelled: Vec<u32> = center
            .iter()
            .copied()
            .filter(|&g| g != UNLABELLED)
            .collect();
        Self {
            group_sizes: crate::partition::sizes(&labelled).into(),
            center: center.into(),
            markov,
            branches,
            parents: parents.into(),
            families: families.into(),
            order: order.into(),
            gaps: gaps.into(),
        }
    }

    /// The parents of a chain, or of times that all look to the centre.
    pub fn plain_parents(n_times: usize, markov: bool) -> Vec<Option<usize>> {
        let parent = |time: usize| time.checked_sub(1).filter(|_| markov);
        (0..n_times).map(parent).collect()
    }

    pub fn n_times(&self) -> usize {
        self.parents.len()
    }

    #[inline]
    pub fn parent(&self, time: usize) -> Option<usize> {
        self.parents[time]
    }

    #[inline]
    pub fn is_chained(&self, time: usize) -> bool {
        self.parents[time].is_some()
    }

    /// The times whose indicators involve the partition at `time`: itself, then its children.
    #[inline]
    pub(super) fn family(&self, time: usize) -> &[usize] {
        &self.families[time]
    }

    /// The times, each after its parent.
    pub(super) fn order(&self) -> &[usize] {
        &self.order
    }

    pub(super) fn labels<'a>(&'a self, partitions: &'a [Clustering], time: usize) -> &'a [u32] {
        self.parents[time].map_or(&self.center, |parent| partitions[parent].labels())
    }

    /// The sizes of the reference's slots.
    pub(super) fn sizes<'a>(&'a self, partitions: &'a [Clustering], time: usize) -> &'a [u32] {
        self.parents[time].map_or(&self.group_sizes, |parent| partitions[parent].sizes())
    }

    /// Turns the probabilities of staying for one step into those of staying over each gap.
    pub fn compound(&self, stay: &mut [f64]) {
        for (row, &gap) in stay.chunks_mut(self.center.len()).zip(self.gaps.iter()) {
            if gap != 1.0 {
                row.iter_mut().for_each(|stay| *stay = stay.powf(gap));
            }
        }
    }

    /// For each time and unit, whether it has an indicator at all.
    pub fn eligible(&self) -> Vec<bool> {
        let at = |time| {
            self.center
                .iter()
                .map(move |&g| self.is_chained(time) || g != UNLABELLED)
        };
        (0..self.n_times()).flat_map(at).collect()
    }
}
