//! The indicators that bear on each stay probability, and their likelihood.

use std::sync::Arc;

use crate::memory;
use crate::numeric::special::softplus;

/// Cells that share a probability a form a group. Over a gap of g steps a unit stays with chance
/// aᵍ, so a group's indicators are counted in one class for each gap.
#[derive(Clone)]
pub struct Tally {
    /// By time and unit.
    groups: Arc<[u32]>,
    classes: Arc<[u32]>,
    /// Where each group's classes start, and then where they end.
    starts: Arc<[usize]>,
    /// By class: its gap, and how many moved and stayed.
    gaps: Arc<[f64]>,
    counts: Vec<[u32; 2]>,
}

impl Tally {
    /// `groups` runs by time and unit and uses every number from 0; `gaps` has one entry a time.
    pub fn new(groups: Vec<u32>, gaps: &[f64]) -> Self {
        let n_units = groups.len() / gaps.len();
        let key = |cell: usize| (groups[cell], gaps[cell / n_units].to_bits());
        let mut keys = memory::collect((0..groups.len()).map(key));
        keys.sort_unstable();
        keys.dedup();
        let class = |cell: usize| keys.partition_point(|other| *other < key(cell)) as u32;
        let start = |group: usize| keys.partition_point(|key| (key.0 as usize) < group);
        let n_groups = crate::partition::n_labels(&groups);
        Self {
            classes: memory::collect((0..groups.len()).map(class)).into(),
            starts: memory::collect((0..n_groups + 1).map(start)).into(),
            gaps: memory::collect(keys.iter().map(|key| f64::from_bits(key.1))).into(),
            counts: memory::filled([0, 0], keys.len()),
            groups: groups.into(),
        }
    }

    pub fn groups(&self) -> &[u32] {
        &self.groups
    }

    pub fn n_groups(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn n_classes(&self) -> usize {
        self.counts.len()
    }

    pub fn has_gaps(&self) -> bool {
        self.gaps.iter().any(|&gap| gap != 1.0)
    }

    pub fn count(&mut self, stayed: &[bool], eligible: &[bool]) {
        self.counts.fill([0, 0]);
        for ((&class, &stayed), &eligible) in self.classes.iter().zip(stayed).zip(eligible) {
            self.counts[class as usize][usize::from(stayed)] += u32::from(eligible);
        }
    }

    /// Each class's gap, and the numbers that moved and stayed.
    pub fn of(&self, group: usize) -> impl Iterator<Item = (f64, [f64; 2])> {
        (self.starts[group]..self.starts[group + 1])
            .map(|class| (self.gaps[class], self.counts[class].map(f64::from)))
    }

    /// Σ stayed × ln aᵍ + moved × ln (1 − aᵍ), where a has this logit.
    pub fn log_likelihood(&self, group: usize, logit: f64) -> f64 {
        let log_leave = -softplus(logit);
        let term = |(gap, [moved, stayed]): (f64, [f64; 2])| {
            if gap == 1.0 {
                return stayed * logit + (moved + stayed) * log_leave;
            }
            let log_stay = -gap * softplus(-logit);
            let log_move = match logit > 100.0 {
                true => gap.ln() - logit,
                false => (-log_stay.exp_m1()).ln(),
            };
            stayed * log_stay + moved * log_move
        };
        self.of(group).map(term).sum()
    }

    /// For a group of one cell: 1 if it stayed, −1 if it moved, and 0 if it is not eligible.
    pub fn sign(&self, group: usize) -> f64 {
        let [moved, stayed] = self.counts[self.starts[group]];
        f64::from(stayed) - f64::from(moved)
    }

    /// Gives each cell its group's value.
    pub fn spread(&self, values: &[f64], stay: &mut [f64]) {
        for (stay, &group) in stay.iter_mut().zip(self.groups.iter()) {
            *stay = values[group as usize];
        }
    }
}
