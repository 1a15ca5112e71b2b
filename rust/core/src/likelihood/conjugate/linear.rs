//! Log likelihoods as the product of the units' statistics and the clusters' natural parameters.

use std::sync::{Arc, OnceLock};

use super::Family;
use crate::likelihood::{Column, Scratch, Units, lanes};
use crate::memory;
use crate::numeric::CHUNK;
use crate::numeric::lanes::{Lanes, WIDTH, padded, vectorized};
use crate::numeric::matrix::View;

/// With fewer statistics a library call costs more than the work.
const FEWEST_FOR_A_PRODUCT: usize = 12;

/// The statistics that differ between units, by chunk and statistic.
struct Table {
    columns: Vec<Column>,
    varying: Vec<usize>,
    /// The statistics that all units share, with 0 for the others.
    shared: Vec<f64>,
}

impl Table {
    fn new(family: &impl Family, n_units: usize) -> Self {
        let mut own = vec![0.0; family.n_statistics()];
        let read = |unit: usize, own: &mut [f64]| {
            own.fill(0.0);
            family.accumulate(unit, 1.0, own);
        };
        let (mut shared, mut varies) = (own.clone(), vec![false; own.len()]);
        read(0, &mut shared);
        for unit in 1..n_units {
            read(unit, &mut own);
            (0..own.len()).for_each(|j| varies[j] |= own[j] != shared[j]);
        }
        let varying: Vec<usize> = (0..own.len()).filter(|&j| varies[j]).collect();
        varying.iter().for_each(|&j| shared[j] = 0.0);
        let mut columns = memory::filled([0.0; CHUNK], n_units.div_ceil(CHUNK) * varying.len());
        for unit in 0..n_units {
            read(unit, &mut own);
            let chunk = &mut columns[unit / CHUNK * varying.len()..];
            for (column, &j) in chunk.iter_mut().zip(&varying) {
                column[unit % CHUNK] = own[j];
            }
        }
        Self {
            columns,
            varying,
            shared,
        }
    }

    fn chunk(&self, unit: usize) -> &[Column] {
        &self.columns[unit / CHUNK * self.varying.len()..][..self.varying.len()]
    }
}

#[derive(Clone, Default)]
pub struct Linear {
    /// Made when first needed, and shared by all chains.
    table: Arc<OnceLock<Table>>,
    /// By slot: what the shared statistics add, and then the weights of the others.
    weights: Vec<f64>,
}

impl Linear {
    pub fn keep(&mut self, family: &impl Family, n_units: usize, slot: usize, natural: &[f64]) {
        let table = self.table.get_or_init(|| Table::new(family, n_units));
        let width = 1 + table.varying.len();
        let len = self.weights.len().max((slot + 1) * width);
        memory::resize(&mut self.weights, len, 0.0);
        let own = &mut self.weights[slot * width..][..width];
        own[0] = natural.iter().zip(&table.shared).map(|(a, b)| a * b).sum();
        for (weight, &j) in own[1..].iter_mut().zip(&table.varying) {
            *weight = natural[j];
        }
    }

    /// See [`crate::likelihood::Blocks::add_logs`].
    pub fn add_logs(
        &self,
        slots: &[usize],
        units: Units,
        out: &mut [Column],
        scratch: &mut Scratch,
    ) {
        let table = self.table.get().expect("keeping parameters made it");
        let (width, n_rows) = (table.varying.len(), padded(units.count()));
        let statistics = match units {
            Units::Run(first, _) => table.chunk(first),
            Units::Listed(listed) => {
                scratch.gathered.resize(width, [0.0; CHUNK]);
                for (row, &unit) in listed.iter().enumerate() {
                    let own = table.chunk(unit as usize);
                    for (column, own) in scratch.gathered.iter_mut().zip(own) {
                        column[row] = own[unit as usize % CHUNK];
                    }
                }
                &scratch.gathered[..]
            }
        };
        let weights_of = |slot: usize| &self.weights[slot * (width + 1)..][..=width];
        let is_product = width >= FEWEST_FOR_A_PRODUCT && slots.len() > 1;
        if is_product {
            scratch.weights.clear();
            for &slot in slots {
                scratch.weights.extend_from_slice(&weights_of(slot)[1..]);
            }
            View::by_columns(statistics.as_flattened(), n_rows, width, CHUNK).add_times(
                View::by_columns(&scratch.weights, width, slots.len(), width),
                out.as_flattened_mut(),
                CHUNK,
            );
        }
        let statistics = if is_product { &[] } else { statistics };
        vectorized(
            #[inline(always)]
            || {
                for (&slot, out) in slots.iter().zip(out) {
                    add_combination(statistics, weights_of(slot), &mut out[..n_rows]);
                }
            },
        );
    }
}

/// Adds the first weight, and each column times one of the others.
#[inline(always)]
fn add_combination(columns: &[Column], weights: &[f64], out: &mut [f64]) {
    let out = out.as_chunks_mut::<WIDTH>().0;
    let (pairs, odd) = columns.as_chunks::<2>();
    let mut constant = weights[0];
    for ([first, second], &[a, b]) in pairs.iter().zip(weights[1..].as_chunks().0) {
        for (block, out) in out.iter_mut().enumerate() {
            let terms = lanes(first, block) * a + lanes(second, block) * b;
            *out = (Lanes(*out) + constant + terms).0;
        }
        constant = 0.0;
    }
    if let [last] = odd {
        let weight = weights[columns.len()];
        for (block, out) in out.iter_mut().enumerate() {
            *out = (Lanes(*out) + constant + lanes(last, block) * weight).0;
        }
    } else if pairs.is_empty() {
        for out in out {
            *out = (Lanes(*out) + constant).0;
        }
    }
}
