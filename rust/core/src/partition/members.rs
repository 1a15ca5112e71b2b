//! The units of every cluster, listed in one pass.

use super::Clustering;
use crate::memory;

#[derive(Clone, Default)]
pub struct Members {
    units: Vec<u32>,
    /// Slot k has `units[ends[k]..ends[k + 1]]`.
    ends: Vec<usize>,
}

impl Members {
    pub fn sort(&mut self, partition: &Clustering) {
        self.sort_labels(partition.labels(), partition.sizes());
    }

    /// Labels beyond `sizes` are left out.
    pub fn sort_labels(&mut self, labels: &[u32], sizes: &[u32]) {
        self.ends.clear();
        self.ends.push(0);
        let starts = sizes.iter().scan(0, |end, &size| {
            Some(std::mem::replace(end, *end + size as usize))
        });
        self.ends.extend(starts);
        memory::resize(&mut self.units, labels.len(), 0);
        for (unit, &label) in labels.iter().enumerate() {
            if let Some(next) = self.ends[1..].get_mut(label as usize) {
                self.units[*next] = unit as u32;
                *next += 1;
            }
        }
    }

    /// In order.
    pub fn of(&self, slot: usize) -> &[u32] {
        &self.units[self.ends[slot]..self.ends[slot + 1]]
    }
}
