//! Lazy listings. Partitions come as canonical labels.

use crate::partition::{canonicalize, n_labels};

/// Every partition of n ≥ 1 units, in lexicographic order.
pub struct Partitions {
    next: Option<Vec<u32>>,
}

impl Partitions {
    pub fn new(n_units: usize) -> Self {
        Self {
            next: Some(vec![0; n_units]),
        }
    }
}

impl Iterator for Partitions {
    type Item = Vec<u32>;

    fn next(&mut self) -> Option<Vec<u32>> {
        let labels = self.next.take()?;
        let (mut opened, mut last_joiner) = (0, None);
        for (unit, &label) in labels.iter().enumerate() {
            if label < opened {
                last_joiner = Some(unit);
            }
            opened = opened.max(label + 1);
        }
        self.next = last_joiner.map(|unit| {
            let mut next = labels.clone();
            next[unit] += 1;
            next[unit + 1..].fill(0);
            next
        });
        Some(labels)
    }
}

/// Every multiset of block sizes for n ≥ 1 units, each in decreasing order.
pub struct Configurations {
    next: Option<Vec<u32>>,
}

impl Configurations {
    pub fn new(n_units: usize) -> Self {
        Self {
            next: Some(vec![n_units as u32]),
        }
    }
}

impl Iterator for Configurations {
    type Item = Vec<u32>;

    fn next(&mut self) -> Option<Vec<u32>> {
        let sizes = self.next.take()?;
        self.next = sizes.iter().rposition(|&size| size > 1).map(|last| {
            let (mut next, cap) = (sizes[..last].to_vec(), sizes[last] - 1);
            let mut left: u32 = sizes[last..].iter().sum();
            while left > 0 {
                next.push(cap.min(left));
                left -= cap.min(left);
            }
            next
        });
        Some(sizes)
    }
}

/// The partitions that cover one (a merge away), then those that it covers (a split away).
pub struct Neighbors {
    labels: Vec<u32>,
    n_clusters: u32,
    pair: (u32, u32),
    splitting: u32,
    /// Which units have left the cluster being split: a binary counter.
    moved: Vec<bool>,
}

impl Neighbors {
    pub fn new(labels: Vec<u32>, merges: bool, splits: bool) -> Self {
        let (n_clusters, moved) = (n_labels(&labels) as u32, vec![false; labels.len()]);
        let pair = (0, if merges { 1 } else { n_clusters });
        Self {
            labels,
            n_clusters,
            pair,
            splitting: if splits { 0 } else { n_clusters },
            moved,
        }
    }

    fn relabelled(&self, label: impl Fn(usize) -> u32) -> Vec<u32> {
        let mut labels: Vec<u32> = (0..self.labels.len()).map(label).collect();
        canonicalize(&mut labels);
        labels
    }
}

impl Iterator for Neighbors {
    type Item = Vec<u32>;

    fn next(&mut self) -> Option<Vec<u32>> {
        let (kept, lost) = self.pair;
        if lost < self.n_clusters {
            self.pair = if kept + 1 < lost {
                (kept + 1, lost)
            } else {
                (0, lost + 1)
            };
            return Some(self.relabelled(|unit| {
                if self.labels[unit] == lost {
                    kept
                } else {
                    self.labels[unit]
                }
            }));
        }
        while self.splitting < self.n_clusters {
            // The cluster's first unit never moves, so each split comes once.
            let members =
                (0..self.labels.len()).filter(|&unit| self.labels[unit] == self.splitting);
            for unit in members.skip(1) {
                self.moved[unit] = !self.moved[unit];
                if self.moved[unit] {
                    return Some(self.relabelled(|unit| {
                        if self.moved[unit] {
                            self.n_clusters
                        } else {
                            self.labels[unit]
                        }
                    }));
                }
            }
            self.splitting += 1;
        }
        None
    }
}
