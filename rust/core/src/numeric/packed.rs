//! Small symmetric and lower-triangular matrices, stored row by row without the upper half.
//!
//! These are factored once per seat, at sizes where a library call costs more than the work.

/// Where row `row` starts; also the length of a matrix of that order.
#[inline(always)]
pub const fn start(row: usize) -> usize {
    row * (row + 1) / 2
}

/// Replaces a positive definite matrix with its Cholesky factor.
#[inline]
pub fn cholesky(matrix: &mut [f64], order: usize) {
    for i in 0..order {
        let (done, rest) = matrix.split_at_mut(start(i));
        let row = &mut rest[..=i];
        let diagonal = row[i];
        solve(done, &mut row[..i]);
        let pivot = diagonal - row[..i].iter().map(|x| x * x).sum::<f64>();
        // A pivot below the rounding error of its diagonal is noise, and may be negative.
        row[i] = pivot.max(diagonal.abs() * f64::EPSILON).max(1e-300).sqrt();
    }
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
#[inline]
pub fn add_outer(matrix: &mut [f64], vector: &[f64], weight: f64) {
    for (i, x) in vector.iter().enumerate() {
        let scaled = weight * x;
        matrix[start(i)..][..=i]
            .iter_mut()
            .zip(vector)
            .for_each(|(m, y)| *m += scaled * y);
    }
}
