//! A partition that a sampler changes one unit at a time.

use super::{UNLABELLED, n_labels};
use crate::numeric::lanes::{WIDTH, padded};

/// Clusters live in numbered *slots*. A cluster that empties leaves a hole, so that no other
/// cluster moves until [`Clustering::compact`]. The number of slots is whole vectors.
#[derive(Clone, Debug)]
pub struct Clustering {
    labels: Vec<u32>,
    sizes: Vec<u32>,
    n_clusters: usize,
}

impl Clustering {
    pub fn new(labels: Vec<u32>) -> Self {
        let mut sizes = super::sizes(&labels);
        let n_clusters = sizes.iter().filter(|&&size| size > 0).count();
        sizes.resize(padded(n_labels(&labels) + 1), 0);
        Self {
            labels,
            sizes,
            n_clusters,
        }
    }

    /// Each unit's slot; [`UNLABELLED`] while it is out of its seat.
    #[inline]
    pub fn labels(&self) -> &[u32] {
        &self.labels
    }

    #[inline]
    pub fn slot(&self, unit: usize) -> usize {
        self.labels[unit] as usize
    }

    /// The size of each slot.
    #[inline]
    pub fn sizes(&self) -> &[u32] {
        &self.sizes
    }

    #[inline]
    pub fn n_clusters(&self) -> usize {
        self.n_clusters
    }

    #[inline]
    pub fn n_units(&self) -> usize {
        self.labels.len()
    }

    #[inline]
    pub fn n_slots(&self) -> usize {
        self.sizes.len()
    }

    pub fn occupied(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        (0..self.sizes.len()).filter(|&slot| self.sizes[slot] > 0)
    }

    /// Replaces `members` with the units of `slot`, in order.
    pub fn list_members(&self, slot: usize, members: &mut Vec<u32>) {
        // Writing always and advancing conditionally avoids a branch on random labels.
        members.resize(self.sizes[slot] as usize + 1, 0);
        let mut found = 0;
        for (unit, &label) in self.labels.iter().enumerate() {
            members[found] = unit as u32;
            found += usize::from(label as usize == slot);
        }
        members.truncate(found);
    }

    /// Takes `unit` out of its slot, which is returned.
    #[inline]
    pub fn remove(&mut self, unit: usize) -> usize {
        let slot = std::mem::replace(&mut self.labels[unit], UNLABELLED) as usize;
        self.sizes[slot] -= 1;
        self.n_clusters -= usize::from(self.sizes[slot] == 0);
        slot
    }

    #[inline]
    pub fn add(&mut self, unit: usize, slot: usize) {
        self.labels[unit] = slot as u32;
        self.n_clusters += usize::from(self.sizes[slot] == 0);
        self.sizes[slot] += 1;
    }

    pub fn grow(&mut self) {
        self.sizes.extend([0; WIDTH]);
    }

    /// Makes the labels canonical. Afterwards slot k holds what was in slot `origins[k]`.
    pub fn compact(&mut self, origins: &mut Vec<usize>, renamed: &mut Vec<u32>) {
        origins.clear();
        renamed.clear();
        renamed.resize(self.sizes.len(), UNLABELLED);
        for label in &mut self.labels {
            let name = &mut renamed[*label as usize];
            if *name == UNLABELLED {
                *name = origins.len() as u32;
                origins.push(*label as usize);
            }
            *label = *name;
        }
        renamed.clear();
        renamed.extend(origins.iter().map(|&slot| self.sizes[slot]));
        renamed.resize(padded(origins.len() + 1), 0);
        self.sizes.clone_from(renamed);
    }
}

/// A proposal to share out the units of two slots afresh: a split, a merge or a transfer.
///
/// `old[side]` is in `slots[side]` now and `new[side]` would be. A block may be empty.
#[derive(Clone, Debug, Default)]
pub struct Regrouping {
    pub slots: [usize; 2],
    pub old: [Vec<u32>; 2],
    pub new: [Vec<u32>; 2],
    /// Whether each side mostly keeps its members, so that its parameters are worth keeping.
    pub gradual: bool,
}

impl Regrouping {
    /// Σ `weight` over the new blocks less Σ over the old, empty ones left out.
    pub fn difference(&self, mut weight: impl FnMut(&[u32]) -> f64) -> f64 {
        let mut sum = |blocks: &[Vec<u32>; 2]| -> f64 {
            blocks
                .iter()
                .filter(|block| !block.is_empty())
                .map(|block| weight(block))
                .sum()
        };
        sum(&self.new) - sum(&self.old)
    }

    pub fn n_members(&self) -> usize {
        self.old[0].len() + self.old[1].len()
    }

    /// Whether it would change `partition` at all.
    pub fn moves_any(&self, partition: &Clustering) -> bool {
        let mut sides = self.new.iter().zip(&self.slots);
        sides.any(|(block, &slot)| {
            block
                .iter()
                .any(|&unit| partition.slot(unit as usize) != slot)
        })
    }

    /// Writes the proposal into `labels`.
    pub fn relabel(&self, labels: &mut [u32]) {
        for (block, &slot) in self.new.iter().zip(&self.slots) {
            for &unit in block {
                labels[unit as usize] = slot as u32;
            }
        }
    }
}

/// Advice for a split that allocates units one at a time to two sides.
///
/// Any advice gives a valid sampler, provided that it depends only on the calls made since
/// `start_split` and on state that the split leaves alone.
pub trait Guide {
    fn start_split(&mut self, _members: &[u32]) {}

    /// Puts the members, which come shuffled, in the order in which they are best allocated.
    fn arrange(&mut self, _anchors: [usize; 2], _members: &mut [u32]) {}

    fn allocate(&mut self, _unit: usize, _side: usize) {}

    /// Undoes `allocate`. Advice that cannot counts the unit once more at each allocation.
    fn withdraw(&mut self, _unit: usize, _side: usize) {}

    /// The log odds that `unit` belongs on side 1, apart from the sizes of the sides.
    fn log_odds(&mut self, _unit: usize) -> f64 {
        0.0
    }
}
