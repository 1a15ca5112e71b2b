//! Symmetric and lower-triangular matrices, stored row by row without the upper half.
//!
//! Most are factored once per seat, at sizes where a library call costs more than the work.

use super::lanes::{Lanes, WIDTH, vectorized};

/// From this order on, vector code pays.
const LARGE: usize = 24;

/// Where row `row` starts; also the length of a matrix of that order.
#[inline(always)]
pub const fn start(row: usize) -> usize {
    row * (row + 1) / 2
}

/// Replaces a positive definite matrix with its Cholesky factor.
#[inline]
pub fn cholesky(matrix: &mut [f64], order: usize) {
    if order >= LARGE {
        return cholesky_in_strips(matrix, order);
    }
    for i in 0..order {
        let (done, rest) = matrix.split_at_mut(start(i));
        let row = &mut rest[..=i];
        let diagonal = row[i];
        solve(done, &mut row[..i]);
        let pivot = diagonal - row[..i].iter().map(|x| x * x).sum::<f64>();
        row[i] = root_of_pivot(pivot, diagonal);
    }
}

/// A pivot below the rounding error of its diagonal is noise, and may be negative.
#[inline(always)]
fn root_of_pivot(pivot: f64, diagonal: f64) -> f64 {
    pivot.max(diagonal.abs() * f64::EPSILON).max(1e-300).sqrt()
}

/// Σ `weights` × `vectors`, in four running sums so that the additions overlap.
#[inline(always)]
pub fn combination(vectors: &[Lanes], weights: &[f64]) -> Lanes {
    let mut sums = [Lanes::default(); 4];
    let (quads, rest) = vectors[..weights.len()].as_chunks::<4>();
    let (fours, last) = weights.as_chunks::<4>();
    for (vectors, weights) in quads.iter().zip(fours) {
        for i in 0..4 {
            sums[i] = sums[i] + vectors[i] * weights[i];
        }
    }
    for (&vector, &weight) in rest.iter().zip(last) {
        sums[0] = sums[0] + vector * weight;
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

/// Works on eight rows at once.
fn cholesky_in_strips(matrix: &mut [f64], order: usize) {
    let mut strip = vec![Lanes::default(); order];
    vectorized(
        #[inline(always)]
        || {
            for first in (0..order).step_by(WIDTH) {
                let rows = first..order.min(first + WIDTH);
                for j in 0..rows.end {
                    let mut column = Lanes::default();
                    for i in rows.start.max(j)..rows.end {
                        column.0[i - first] = matrix[start(i) + j];
                    }
                    let rest = column - combination(&strip, &matrix[start(j)..][..j]);
                    if j >= first {
                        matrix[start(j) + j] =
                            root_of_pivot(rest.0[j - first], column.0[j - first]);
                    }
                    strip[j] = rest * (1.0 / matrix[start(j) + j]);
                    for i in rows.start.max(j + 1)..rows.end {
                        matrix[start(i) + j] = strip[j].0[i - first];
                    }
                }
            }
        },
    );
}

/// Replaces each row r of `matrix` with r L⁻¹. Both are lower-triangular, of one order.
pub fn divide(matrix: &mut [f64], factor: &[f64], order: usize) {
    if order < LARGE {
        return (0..order).for_each(|i| solve_transposed(factor, &mut matrix[start(i)..][..=i]));
    }
    // L's columns from the diagonal down, end to end.
    let mut columns = Vec::with_capacity(start(order));
    (0..order).for_each(|j| columns.extend((j..order).map(|i| factor[start(i) + j])));
    let mut strip = vec![Lanes::default(); order];
    vectorized(
        #[inline(always)]
        || {
            for first in (0..order).step_by(WIDTH) {
                let rows = first..order.min(first + WIDTH);
                for j in (0..rows.end).rev() {
                    let mut own = Lanes::default();
                    for i in rows.start.max(j)..rows.end {
                        own.0[i - first] = matrix[start(i) + j];
                    }
                    let column = &columns[start(order) - start(order - j)..][..rows.end - j];
                    strip[j] =
                        (own - combination(&strip[j + 1..], &column[1..])) * (1.0 / column[0]);
                    for i in rows.start.max(j)..rows.end {
                        matrix[start(i) + j] = strip[j].0[i - first];
                    }
                }
            }
        },
    );
}

/// Writes L⁻¹.
pub fn invert(factor: &[f64], order: usize, out: &mut Vec<f64>) {
    out.clear();
    out.resize(start(order), 0.0);
    (0..order).for_each(|i| out[start(i) + i] = 1.0);
    divide(out, factor, order);
}

/// Replaces `vector` with L⁻¹ `vector`, using as many rows of L as it is long.
#[inline]
pub fn solve(factor: &[f64], vector: &mut [f64]) {
    for i in 0..vector.len() {
        let row = &factor[start(i)..][..=i];
        let known: f64 = row[..i].iter().zip(&*vector).map(|(l, x)| l * x).sum();
        vector[i] = (vector[i] - known) / row[i];
    }
}

/// Replaces `vector` with L⁻ᵀ `vector`.
pub fn solve_transposed(factor: &[f64], vector: &mut [f64]) {
    for i in (0..vector.len()).rev() {
        let row = &factor[start(i)..][..=i];
        let solved = vector[i] / row[i];
        vector[i] = solved;
        vector[..i]
            .iter_mut()
            .zip(row)
            .for_each(|(x, l)| *x -= l * solved);
    }
}

/// Σ ln Lᵢᵢ over `rows`.
#[inline]
pub fn log_diagonal(factor: &[f64], rows: std::ops::Range<usize>) -> f64 {
    let (mut log, mut product) = (0.0, 1.0);
    for i in rows {
        product *= factor[start(i) + i];
        if !(1e-100..1e100).contains(&product) {
            log += std::mem::replace(&mut product, 1.0f64).ln();
        }
    }
    log + product.ln()
}

/// Adds `weight` × v vᵀ.
#[inline(always)]
pub fn add_outer(matrix: &mut [f64], vector: &[f64], weight: f64) {
    for (i, x) in vector.iter().enumerate() {
        let scaled = weight * x;
        matrix[start(i)..][..=i]
            .iter_mut()
            .zip(vector)
            .for_each(|(m, y)| *m += scaled * y);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::{normal, stream};

    #[test]
    fn factors_and_inverses_multiply_back_at_any_order() {
        let rng = &mut stream(1, 0);
        for order in [1, 7, 23, 24, 33, 64] {
            let mut gram = vec![0.0; start(order)];
            for _ in 0..2 * order + 3 {
                let row: Vec<f64> = (0..order).map(|_| normal(rng)).collect();
                add_outer(&mut gram, &row, 1.0);
            }
            let (mut factor, mut inverse) = (gram.clone(), Vec::new());
            cholesky(&mut factor, order);
            invert(&factor, order, &mut inverse);
            let at = |i: usize, j: usize| factor[start(i) + j];
            for (i, j) in (0..order).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                let product: f64 = (0..=j).map(|k| at(i, k) * at(j, k)).sum();
                assert!((product - gram[start(i) + j]).abs() < 1e-10);
                let identity: f64 = (j..=i).map(|k| at(i, k) * inverse[start(k) + j]).sum();
                assert!((identity - f64::from(i == j)).abs() < 1e-10);
            }
        }
    }
}
