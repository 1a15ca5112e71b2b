//! The inverse of a Cholesky factor, which takes a row in or out in order² steps.

use crate::memory;
use crate::numeric::lanes::{Lanes, WIDTH, vectorized};
use crate::numeric::packed::{combination, start};

/// A row that leaves less of the determinant than this cannot be taken out precisely.
pub const LEAST_REMAINDER: f64 = 1e-5;

/// M = L⁻¹, for the Gram matrix L Lᵀ of one cluster.
#[derive(Clone, Default)]
pub struct Factor {
    /// Eight rows to a vector, column by column up to the last of their diagonal entries.
    inverse: Vec<Lanes>,
    pub n_rows: usize,
    /// Σ ln Lᵢᵢ over the responses.
    pub log_corner: f64,
}

/// Where the rows from `block` × 8 on start.
#[inline(always)]
fn offset(block: usize) -> usize {
    WIDTH * start(block)
}

impl Factor {
    pub fn set_inverse(&mut self, packed: &[f64], order: usize) {
        self.inverse.clear();
        let len = offset(order.div_ceil(WIDTH));
        memory::resize(&mut self.inverse, len, Lanes::default());
        for i in 0..order {
            let columns = &mut self.inverse[offset(i / WIDTH)..];
            for (column, &entry) in columns.iter_mut().zip(&packed[start(i)..][..=i]) {
                column.0[i % WIDTH] = entry;
            }
        }
    }

    /// Writes M × `row`, and returns its squared length.
    #[inline(always)]
    pub fn solve(&self, row: &[f64], out: &mut [Lanes]) -> f64 {
        let mut squares = Lanes::default();
        for (block, out) in out.iter_mut().enumerate() {
            let row = &row[..row.len().min(WIDTH * (block + 1))];
            *out = combination(&self.inverse[offset(block)..], row);
            squares = squares + *out * *out;
        }
        squares.sum()
    }

    /// Adds `sign` × r rᵀ to the Gram matrix, given z = M r. `sums` is scratch of the same length.
    ///
    /// With tᵢ = 1 + sign × Σ z² up to i, row i becomes (tᵢ₋₁ Mᵢ − sign zᵢ Σ zⱼ Mⱼ) / √(tᵢ₋₁ tᵢ),
    /// the sum being over the rows before it.
    pub fn shift(&mut self, solved: &[f64], sign: f64, sums: &mut [f64]) {
        sums.fill(0.0);
        let mut before = 1.0;
        vectorized(
            #[inline(always)]
            || {
                for (block, z) in solved.as_chunks::<WIDTH>().0.iter().enumerate() {
                    let (mut keeps, mut takes) = (Lanes::default(), Lanes::default());
                    for (lane, z) in z.iter().enumerate() {
                        let after = before + sign * z * z;
                        (keeps.0[lane], takes.0[lane]) = (before, before * after);
                        before = after;
                    }
                    let scales = takes.map(|product| 1.0 / product.sqrt());
                    (keeps, takes) = (keeps * scales, Lanes(*z) * scales * sign);
                    let columns = &mut self.inverse[offset(block)..offset(block + 1)];
                    for (column, sum) in columns.iter_mut().zip(sums.iter_mut()) {
                        let mut running = *sum;
                        for (lane, z) in z.iter().enumerate() {
                            let entry = column.0[lane];
                            column.0[lane] = keeps.0[lane] * entry - takes.0[lane] * running;
                            running += z * entry;
                        }
                        *sum = running;
                    }
                }
            },
        );
    }
}

/// A family whose first statistic counts rows, and whose clusters are best kept as [`Factor`]s.
pub trait Factored {
    fn factor(&mut self, statistics: &[f64], out: &mut Factor);

    /// Adds `sign` × the unit. Where that would lose digits it spoils the factor and says false.
    fn shift(&mut self, unit: usize, sign: f64, factor: &mut Factor) -> bool;

    /// The log predictive of a predictable unit. If the factor `counts_it`, it is as if it did not,
    /// or nothing where that would lose digits.
    fn log_predictive_from(&mut self, unit: usize, factor: &Factor, counts_it: bool)
    -> Option<f64>;
}
