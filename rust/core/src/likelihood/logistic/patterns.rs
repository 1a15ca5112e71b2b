//! A tall design of zeros and ones, with eight columns to a byte.
//!
//! A byte has only 256 patterns, so a product needs one table look-up for every eight columns.

/// Bytes taken in one pass over the rows.
const N_LANES: usize = 4;
const COLUMNS: usize = 8 * N_LANES;

pub struct Patterns {
    /// For each run of [`COLUMNS`] columns, every row's bytes.
    runs: Vec<Vec<[u8; N_LANES]>>,
}

impl Patterns {
    pub fn new(n_rows: usize, width: usize, is_one: impl Fn(usize, usize) -> bool) -> Self {
        let bytes = |row: usize, first: usize| {
            (first..width.min(first + COLUMNS))
                .map(|column| u32::from(is_one(row, column)) << (column - first))
                .sum::<u32>()
                .to_le_bytes()
        };
        let run = |first| (0..n_rows).map(|row| bytes(row, first)).collect();
        Self {
            runs: (0..width).step_by(COLUMNS).map(run).collect(),
        }
    }

    /// Adds X `coefficients` to `out`.
    pub fn add_product(&self, coefficients: &[f64], out: &mut [f64]) {
        let mut sums = [[0.0; 256]; N_LANES];
        for (rows, coefficients) in self.runs.iter().zip(coefficients.chunks(COLUMNS)) {
            for (sums, coefficients) in sums.iter_mut().zip(coefficients.chunks(8)) {
                for (bit, coefficient) in coefficients.iter().enumerate() {
                    let (without, with) = sums.split_at_mut(1 << bit);
                    for (with, without) in with.iter_mut().zip(without) {
                        *with = *without + coefficient;
                    }
                }
            }
            for (out, bytes) in out.iter_mut().zip(rows) {
                let term = |i: usize| sums[i][usize::from(bytes[i])];
                *out += (term(0) + term(1)) + (term(2) + term(3));
            }
        }
    }

    /// Adds Xᵀ `values` to `out`.
    pub fn add_transposed_product(&self, values: &[f64], out: &mut [f64]) {
        for (rows, out) in self.runs.iter().zip(out.chunks_mut(COLUMNS)) {
            // Two sets of totals, so that rows with the same pattern need not wait on each other.
            let mut totals = [[[0.0; 256]; N_LANES]; 2];
            let mut count = |set: usize, bytes: &[u8; N_LANES], value: f64| {
                for (totals, &byte) in totals[set].iter_mut().zip(bytes) {
                    totals[usize::from(byte)] += value;
                }
            };
            let (pairs, rest) = rows.as_chunks::<2>();
            for (bytes, values) in pairs.iter().zip(values.as_chunks::<2>().0) {
                count(0, &bytes[0], values[0]);
                count(1, &bytes[1], values[1]);
            }
            if let [bytes] = rest {
                count(0, bytes, values[rows.len() - 1]);
            }
            let [first, second] = &mut totals;
            for ((totals, more), out) in first.iter_mut().zip(second).zip(out.chunks_mut(8)) {
                totals.iter_mut().zip(more).for_each(|(a, b)| *a += *b);
                for (bit, out) in out.iter_mut().enumerate().rev() {
                    let (without, with) = totals[..2 << bit].split_at_mut(1 << bit);
                    *out += crate::numeric::lanes::sum(with);
                    without.iter_mut().zip(with).for_each(|(a, b)| *a += *b);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_equal_the_plain_sums() {
        let is_one = |row: usize, column: usize| (row * 31 + column * column * 7) % 11 < 4;
        for (n_rows, width) in [(1, 1), (37, 8), (64, 33), (301, 90)] {
            let patterns = Patterns::new(n_rows, width, is_one);
            let numbers = |n: usize| (0..n).map(|i| (i * i % 17) as f64 - 5.0);
            let (mut by_row, mut by_column) = (vec![0.0; n_rows], vec![0.0; width]);
            patterns.add_product(&numbers(width).collect::<Vec<_>>(), &mut by_row);
            patterns.add_transposed_product(&numbers(n_rows).collect::<Vec<_>>(), &mut by_column);
            for (row, &found) in by_row.iter().enumerate() {
                let terms = numbers(width).enumerate().filter(|&(j, _)| is_one(row, j));
                assert_eq!(found, terms.map(|(_, x)| x).sum::<f64>());
            }
            for (column, &found) in by_column.iter().enumerate() {
                let terms = numbers(n_rows)
                    .enumerate()
                    .filter(|&(i, _)| is_one(i, column));
                assert_eq!(found, terms.map(|(_, x)| x).sum::<f64>());
            }
        }
    }
}
