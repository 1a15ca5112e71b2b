//! Weighted draws, each distinct partition held once.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use crate::distance::Distance;
use crate::numeric::random::{Rng, uniform};
use crate::partition::{LabelStore, UNLABELLED, meet, n_labels, sizes};
use crate::{interrupt, memory};

/// Labels that someone else holds, draw after draw.
pub type Lent = Arc<dyn AsRef<[u8]> + Send + Sync>;

pub struct Sample {
    n_units: usize,
    rows: LabelStore,
    /// Stands in for `rows`.
    lent: Option<Lent>,
    /// Where each draw starts.
    starts: Vec<usize>,
    pub n_clusters: Vec<u32>,
    pub weights: Vec<f64>,
    by_hash: HashMap<u64, Vec<u32>>,
    scratch: Vec<u32>,
}

/// The units that are together in every draw. Summaries can treat each such *atom* as one item.
pub struct Atoms {
    pub of_unit: Vec<u32>,
    pub masses: Vec<u32>,
    /// The first unit of each.
    pub leaders: Vec<usize>,
}

impl Atoms {
    pub fn new(of_unit: Vec<u32>) -> Self {
        let mut leaders = Vec::new();
        for (unit, &atom) in of_unit.iter().enumerate() {
            if atom as usize == leaders.len() {
                leaders.push(unit);
            }
        }
        Self {
            masses: sizes(&of_unit),
            of_unit,
            leaders,
        }
    }

    pub fn expand(&self, labels: &[u32]) -> Vec<u32> {
        self.of_unit
            .iter()
            .map(|&atom| labels[atom as usize])
            .collect()
    }
}

impl Sample {
    pub fn new(n_units: usize) -> Self {
        let (rows, n_clusters, weights, by_hash) = Default::default();
        Self {
            n_units,
            rows,
            lent: None,
            starts: Vec::new(),
            n_clusters,
            weights,
            by_hash,
            scratch: vec![0; n_units],
        }
    }

    /// The same without a copy, or nothing unless every draw's labels are canonical.
    pub fn borrowing(n_units: usize, lent: Lent, weights: &[f64]) -> Option<Self> {
        let mut sample = Self::new(n_units);
        sample.lent = Some(lent.clone());
        memory::claim(128 * weights.len());
        let mut labels = memory::filled(0, n_units);
        let rows = (*lent).as_ref().chunks_exact(n_units).zip(weights);
        for (draw, (row, &weight)) in rows.enumerate().filter(|(_, (_, w))| **w > 0.0) {
            interrupt::check();
            let mut n_clusters = 0;
            for (label, &given) in labels.iter_mut().zip(row) {
                *label = given.into();
                if *label >= n_clusters {
                    n_clusters = (*label == n_clusters).then_some(n_clusters + 1)?;
                }
            }
            sample.push(&labels, n_clusters as usize, weight, draw * n_units);
        }
        Some(sample)
    }

    pub fn n_units(&self) -> usize {
        self.n_units
    }

    pub fn n_draws(&self) -> usize {
        self.weights.len()
    }

    /// Adds rows of small non-negative labels; `bound` is above them all.
    pub fn extend(&mut self, rows: &[u32], bound: usize, weights: &[f64]) {
        let (mut names, mut used) = (vec![UNLABELLED; bound], Vec::new());
        // Each distinct draw also takes an entry in the table of hashes.
        memory::claim(128 * weights.len());
        let mut labels = vec![0; self.n_units];
        for (row, &weight) in rows
            .chunks_exact(self.n_units)
            .zip(weights)
            .filter(|(_, w)| **w > 0.0)
        {
            for (label, &given) in labels.iter_mut().zip(row) {
                if names[given as usize] == UNLABELLED {
                    names[given as usize] = used.len() as u32;
                    used.push(given);
                }
                *label = names[given as usize];
            }
            self.push(&labels, used.len(), weight, self.n_draws() * self.n_units);
            used.drain(..)
                .for_each(|given| names[given as usize] = UNLABELLED);
        }
    }

    fn push(&mut self, labels: &[u32], n_clusters: usize, weight: f64, start: usize) {
        let mix = |hash: u64, pair: &[u32]| {
            (hash.rotate_left(23) ^ (u64::from(pair[0]) << 32 | u64::from(pair[pair.len() - 1])))
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        };
        let hash = labels.chunks(2).fold(0, mix);
        let mut scratch = std::mem::take(&mut self.scratch);
        let twin = self
            .by_hash
            .get(&hash)
            .into_iter()
            .flatten()
            .find(|&&draw| {
                self.read(draw as usize, &mut scratch);
                scratch == labels
            });
        self.scratch = scratch;
        if let Some(&draw) = twin {
            self.weights[draw as usize] += weight;
            return;
        }
        let alike = self.by_hash.entry(hash).or_default();
        alike.push(self.weights.len() as u32);
        if self.lent.is_none() {
            self.rows.extend(labels, n_clusters);
        }
        self.starts.push(start);
        self.n_clusters.push(n_clusters as u32);
        self.weights.push(weight);
    }

    #[inline]
    pub fn read(&self, draw: usize, labels: &mut [u32]) {
        let Some(lent) = &self.lent else {
            return self.rows.read(self.starts[draw], labels);
        };
        for (label, &own) in labels
            .iter_mut()
            .zip(&(**lent).as_ref()[self.starts[draw]..])
        {
            *label = own.into();
        }
    }

    pub fn row(&self, draw: usize) -> Vec<u32> {
        let mut labels = vec![0; self.n_units];
        self.read(draw, &mut labels);
        labels
    }

    /// Every draw with its weight, scaled to sum to 1.
    pub fn all(&self) -> Vec<(usize, f64)> {
        let total: f64 = self.weights.iter().sum();
        self.weights
            .iter()
            .map(|weight| weight / total)
            .enumerate()
            .collect()
    }

    /// At most `size` draws that stand for them all, one from each of `size` equal strata.
    pub fn thinned(&self, size: usize, rng: &mut Rng) -> Vec<(usize, f64)> {
        let (mut kept, mut running, mut taken) = (Vec::new(), 0.0, 0);
        let mut next = uniform(rng);
        for (draw, weight) in self.all() {
            running += weight * size as f64;
            let before = taken;
            while next < running && taken < size {
                taken += 1;
                next = taken as f64 + uniform(rng);
            }
            kept.extend((taken > before).then_some((draw, (taken - before) as f64 / size as f64)));
        }
        kept
    }

    /// A copy of some draws, with new weights.
    pub fn select(&self, draws: &[(usize, f64)]) -> Self {
        let mut few = Self::new(self.n_units);
        for &(draw, weight) in draws {
            let start = few.n_draws() * self.n_units;
            few.push(
                &self.row(draw),
                self.n_clusters[draw] as usize,
                weight,
                start,
            );
        }
        few
    }

    pub fn atoms(&self) -> Atoms {
        let (mut atoms, mut labels) = (Atoms::new(vec![0; self.n_units]), vec![0; self.n_units]);
        for draw in 0..self.n_draws() {
            if atoms.leaders.len() == self.n_units {
                break;
            }
            interrupt::check();
            self.read(draw, &mut labels);
            if atoms
                .of_unit
                .iter()
                .zip(&labels)
                .any(|(&atom, &label)| labels[atoms.leaders[atom as usize]] != label)
            {
                atoms = Atoms::new(meet(&atoms.of_unit, &labels));
            }
        }
        atoms
    }

    /// The labels of `units` in `draws`, with the draws innermost.
    pub fn by_unit(&self, units: &[usize], draws: &[(usize, f64)]) -> LabelStore {
        fn gather<T: Copy + Default>(
            rows: &[T],
            starts: &[usize],
            units: &[usize],
            draws: &[(usize, f64)],
        ) -> Vec<T> {
            let mut out = memory::filled(T::default(), units.len() * draws.len());
            // In tiles, so that both sides stay in the cache.
            for (tile, tiled) in draws.chunks(64).enumerate() {
                interrupt::check();
                for (position, &unit) in units.iter().enumerate() {
                    for (out, (draw, _)) in out[position * draws.len() + tile * 64..]
                        .iter_mut()
                        .zip(tiled)
                    {
                        *out = rows[starts[*draw] + unit];
                    }
                }
            }
            out
        }
        if let Some(lent) = &self.lent {
            return LabelStore::Narrow(gather((**lent).as_ref(), &self.starts, units, draws));
        }
        match &self.rows {
            LabelStore::Narrow(rows) => {
                LabelStore::Narrow(gather(rows, &self.starts, units, draws))
            }
            LabelStore::Medium(rows) => {
                LabelStore::Medium(gather(rows, &self.starts, units, draws))
            }
            LabelStore::Wide(rows) => LabelStore::Wide(gather(rows, &self.starts, units, draws)),
        }
    }

    /// The distance of canonical `partition` from each draw.
    pub fn distances(&self, partition: &[u32], distance: &dyn Distance) -> Vec<f64> {
        let width = n_labels(partition);
        let table = distance
            .as_table()
            .map(|table| (table, table.sum(&sizes(partition))));
        let one = |(labels, cells, rows): &mut (Vec<u32>, Vec<u32>, Vec<u32>), draw: usize| {
            interrupt::check();
            self.read(draw, labels);
            let n_cells = self.n_clusters[draw] as usize * width;
            let Some((table, own)) = table.filter(|_| n_cells <= 4 * self.n_units + 64) else {
                return distance.between(labels, partition);
            };
            cells.clear();
            cells.resize(n_cells, 0);
            labels
                .iter()
                .zip(partition)
                .for_each(|(&row, &column)| cells[row as usize * width + column as usize] += 1);
            rows.clear();
            rows.extend(cells.chunks_exact(width).map(|row| row.iter().sum::<u32>()));
            table.combine(table.sum(rows), own, table.sum(cells))
        };
        let scratch = || (vec![0; self.n_units], Vec::new(), Vec::new());
        (0..self.n_draws())
            .into_par_iter()
            .with_min_len(64)
            .map_init(scratch, one)
            .collect()
    }

    pub fn expected_loss(&self, partition: &[u32], distance: &dyn Distance) -> f64 {
        self.distances(partition, distance)
            .iter()
            .zip(self.all())
            .map(|(d, (_, weight))| d * weight)
            .sum()
    }

    /// For each unit, the expected size of its cluster, and of that cluster's overlap with its
    /// cluster in canonical `partition`: the sums of its similarities, without their matrix.
    pub fn companions(&self, partition: &[u32]) -> (Vec<f64>, Vec<f64>) {
        let (mut all, mut shared) = (vec![0.0; self.n_units], vec![0.0; self.n_units]);
        let mut labels = vec![0; self.n_units];
        for (draw, weight) in self.all() {
            interrupt::check();
            self.read(draw, &mut labels);
            for (sums, labels) in [
                (&mut shared, &meet(&labels, partition)),
                (&mut all, &labels),
            ] {
                let sizes = sizes(labels);
                sums.iter_mut()
                    .zip(labels)
                    .for_each(|(sum, &label)| *sum += weight * f64::from(sizes[label as usize]));
            }
        }
        (all, shared)
    }

    /// Wade and Ghahramani's VI_LB: the expected VI with each log and expectation swapped.
    pub fn vi_lower_bound(&self, partition: &[u32]) -> f64 {
        let ((all, shared), sizes) = (self.companions(partition), sizes(partition));
        let term = |unit: usize| {
            (f64::from(sizes[partition[unit] as usize]) * all[unit] / shared[unit].powi(2)).log2()
        };
        (0..self.n_units).map(term).sum::<f64>() / self.n_units as f64
    }
}
