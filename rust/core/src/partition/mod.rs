//! Partitions as label vectors. Labels are *canonical* when they run from 0 by first appearance.

mod clustering;
mod members;
mod store;

pub use clustering::{Clustering, Guide, Regrouping};
pub use members::Members;
pub use store::LabelStore;

/// The label of a unit that is in no cluster.
pub const UNLABELLED: u32 = u32::MAX;

/// One more than the largest label.
pub fn n_labels(labels: &[u32]) -> usize {
    labels.iter().max().map_or(0, |&last| last as usize + 1)
}

/// Renumbers `labels` by first appearance and returns the number of clusters.
pub fn canonicalize(labels: &mut [u32]) -> usize {
    let mut renamed = vec![UNLABELLED; n_labels(labels)];
    let mut n_clusters = 0;
    for label in labels {
        let name = &mut renamed[*label as usize];
        if *name == UNLABELLED {
            *name = n_clusters;
            n_clusters += 1;
        }
        *label = *name;
    }
    n_clusters as usize
}

/// How many units carry each label.
pub fn sizes(labels: &[u32]) -> Vec<u32> {
    let mut sizes = vec![0; n_labels(labels)];
    for &label in labels {
        sizes[label as usize] += 1;
    }
    sizes
}

/// The coarsest partition that refines both, in time and memory linear in the units.
pub fn meet(a: &[u32], b: &[u32]) -> Vec<u32> {
    let mut next_position: Vec<u32> = sizes(a)
        .iter()
        .scan(0, |end, size| Some(std::mem::replace(end, *end + size)))
        .collect();
    let mut by_row = vec![0; a.len()];
    for (unit, &row) in a.iter().enumerate() {
        by_row[next_position[row as usize] as usize] = unit;
        next_position[row as usize] += 1;
    }
    let mut latest_cell = vec![(UNLABELLED, 0); n_labels(b)];
    let mut cells = vec![0; a.len()];
    for unit in by_row {
        let (row, cell) = &mut latest_cell[b[unit] as usize];
        if *row != a[unit] {
            (*row, *cell) = (a[unit], unit as u32);
        }
        cells[unit] = *cell;
    }
    canonicalize(&mut cells);
    cells
}

/// The finest partition that both refine.
pub fn join(a: &[u32], b: &[u32]) -> Vec<u32> {
    fn root(parent: &mut [u32], mut node: u32) -> u32 {
        while parent[node as usize] != node {
            parent[node as usize] = parent[parent[node as usize] as usize];
            node = parent[node as usize];
        }
        node
    }
    let offset = n_labels(a) as u32;
    let mut parent: Vec<u32> = (0..offset + n_labels(b) as u32).collect();
    for (&row, &column) in a.iter().zip(b) {
        let from = root(&mut parent, offset + column);
        parent[from as usize] = root(&mut parent, row);
    }
    let mut joined: Vec<u32> = a.iter().map(|&row| root(&mut parent, row)).collect();
    canonicalize(&mut joined);
    joined
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn meet_and_join_of_a_worked_example() {
        let (a, b) = ([0, 1, 1, 1, 2], [0, 0, 1, 0, 2]);
        assert_eq!(meet(&a, &b), [0, 1, 2, 1, 3]);
        assert_eq!(join(&a, &b), [0, 0, 0, 0, 1]);
    }
}
