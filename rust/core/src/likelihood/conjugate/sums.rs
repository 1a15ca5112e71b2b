//! The statistics of many clusters.

use super::Family;
use crate::memory;
use crate::partition::{Clustering, Members};

/// With more statistics than this, it pays to find the clusters that need no recounting.
const MOST_RECOUNTED_BLINDLY: usize = 32;

#[derive(Clone, Default)]
pub struct Sums {
    width: usize,
    values: Vec<f64>,
    /// Each unit's slot at the last recount, and by slot its size then, or 0 once it has changed.
    counted: Vec<u32>,
    counted_sizes: Vec<u32>,
    /// By slot: the one whose sums it took over at the last recount, if any.
    pub sources: Vec<Option<usize>>,
    members: Members,
    spare: Vec<f64>,
}

impl Sums {
    pub fn new(width: usize) -> Self {
        Self {
            width,
            ..Self::default()
        }
    }

    pub fn all(&self) -> &[f64] {
        &self.values
    }

    #[inline(always)]
    pub fn of(&self, slot: usize) -> &[f64] {
        &self.values[slot * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn of_mut(&mut self, slot: usize) -> &mut [f64] {
        if let Some(size) = self.counted_sizes.get_mut(slot) {
            *size = 0;
        }
        &mut self.values[slot * self.width..][..self.width]
    }

    pub fn clear(&mut self) {
        self.values.clear();
        self.counted_sizes.clear();
    }

    pub fn grow(&mut self, n_slots: usize) {
        memory::resize(&mut self.values, n_slots * self.width, 0.0);
    }

    /// A cluster's sums come out as a function of its members alone, whatever went before.
    pub fn recount(&mut self, family: &impl Family, partition: &Clustering) {
        let width = self.width;
        std::mem::swap(&mut self.values, &mut self.spare);
        self.values.clear();
        self.grow(partition.n_slots());
        self.sources.clear();
        self.sources.resize(partition.n_slots(), None);
        if width <= MOST_RECOUNTED_BLINDLY {
            return family.accumulate_all(partition.labels(), &mut self.values);
        }
        self.members.sort(partition);
        for slot in partition.occupied() {
            let (members, out) = (self.members.of(slot), &mut self.values[slot * width..]);
            let source = self.counted.get(members[0] as usize).filter(|&&old| {
                self.counted_sizes.get(old as usize) == Some(&(members.len() as u32))
                    && members.iter().all(|&u| self.counted[u as usize] == old)
            });
            self.sources[slot] = source.map(|&old| old as usize);
            match self.sources[slot] {
                Some(old) => out[..width].copy_from_slice(&self.spare[old * width..][..width]),
                None => family.accumulate_members(members, &mut out[..width]),
            }
        }
        memory::resize(&mut self.counted, partition.n_units(), 0);
        self.counted.copy_from_slice(partition.labels());
        self.counted_sizes.clear();
        self.counted_sizes.extend_from_slice(partition.sizes());
    }
}
