//! A design of zeros and few ones, held as the places of its ones.

use nalgebra::DMatrix;

use super::patterns::Patterns;

/// From this many rows on, [`Patterns`] repay the filling of their tables.
const TALL: usize = 768;

pub struct Indicators {
    columns: Columns,
    /// The columns of each row's ones.
    by_row: Lists,
}

/// The form in which products with a vector are taken.
enum Columns {
    /// The rows of each column's ones.
    Short(Lists),
    Tall(Patterns),
}

struct Lists {
    entries: Vec<u16>,
    ends: Vec<u32>,
}

impl Lists {
    fn new(n_lists: usize, len: usize, is_one: impl Fn(usize, usize) -> bool) -> Self {
        let (mut entries, mut ends) = (Vec::new(), vec![0]);
        for list in 0..n_lists {
            entries.extend(
                (0..len)
                    .filter(|&entry| is_one(list, entry))
                    .map(|entry| entry as u16),
            );
            ends.push(entries.len() as u32);
        }
        Self { entries, ends }
    }

    fn iter(&self) -> impl Iterator<Item = &[u16]> {
        self.ends
            .windows(2)
            .map(|ends| &self.entries[ends[0] as usize..ends[1] as usize])
    }
}

impl Indicators {
    /// `None` unless `entry(row, column)` is such a design, and large enough for that to pay.
    pub fn new(n_rows: usize, width: usize, entry: impl Fn(usize, usize) -> f64) -> Option<Self> {
        let entries = || (0..n_rows * width).map(|i| entry(i / width, i % width));
        let is_sparse = entries().all(|x| x == 0.0 || x == 1.0)
            && entries().sum::<f64>() <= 0.3 * (n_rows * width) as f64;
        let is_one = |row, column| entry(row, column) == 1.0;
        (is_sparse && n_rows >= 32 && n_rows.max(width) <= 1 << 16).then(|| Self {
            columns: if n_rows >= TALL {
                Columns::Tall(Patterns::new(n_rows, width, is_one))
            } else {
                Columns::Short(Lists::new(width, n_rows, |column, row| is_one(row, column)))
            },
            by_row: Lists::new(n_rows, width, is_one),
        })
    }

    /// Adds X `coefficients` to `out`.
    pub fn add_product(&self, coefficients: &[f64], out: &mut [f64]) {
        let by_column = match &self.columns {
            Columns::Tall(patterns) => return patterns.add_product(coefficients, out),
            Columns::Short(lists) => lists,
        };
        for (rows, coefficient) in by_column.iter().zip(coefficients) {
            let (quads, rest) = rows.as_chunks::<4>();
            quads.iter().for_each(|quad| {
                quad.iter()
                    .for_each(|&row| out[row as usize] += coefficient)
            });
            rest.iter()
                .for_each(|&row| out[row as usize] += coefficient);
        }
    }

    /// Adds Xᵀ `values` to `out`.
    pub fn add_transposed_product(&self, values: &[f64], out: &mut [f64]) {
        let by_column = match &self.columns {
            Columns::Tall(patterns) => return patterns.add_transposed_product(values, out),
            Columns::Short(lists) => lists,
        };
        for (rows, out) in by_column.iter().zip(out) {
            let (mut parts, (quads, rest)) = ([0.0; 4], rows.as_chunks::<4>());
            quads
                .iter()
                .for_each(|quad| (0..4).for_each(|i| parts[i] += values[quad[i] as usize]));
            *out += parts
                .into_iter()
                .chain(rest.iter().map(|&row| values[row as usize]))
                .sum::<f64>();
        }
    }

    /// Adds the lower triangle of Xᵀ diag(`weights`) X to `out`.
    pub fn add_gram(&self, weights: &[f64], out: &mut DMatrix<f64>) {
        let (width, out) = (out.nrows(), out.as_mut_slice());
        for (columns, weight) in self.by_row.iter().zip(weights) {
            for (first, &column) in columns.iter().enumerate() {
                let sums = &mut out[column as usize * width..];
                columns[first..]
                    .iter()
                    .for_each(|&other| sums[other as usize] += weight);
            }
        }
    }
}
