//! One cluster's posterior, kept as an inverse so that a row costs a matrix-vector product.

use super::prior::Prior;
use super::rows::Rows;
use crate::memory;
use crate::numeric::lanes::{Lanes, WIDTH, ln, vectorized};
use crate::numeric::packed::{self, start};

const ZERO: Lanes = Lanes([0.0; WIDTH]);

/// Adds `factor` × `values`.
#[inline(always)]
pub fn add_scaled(out: &mut [Lanes], values: &[Lanes], factor: f64) {
    for (out, &value) in out.iter_mut().zip(values) {
        *out = *out + value * factor;
    }
}

/// Weighted sums over a cluster's rows, and of their products in the columns that are on.
#[derive(Clone, Default)]
pub struct Scatter {
    pub n_rows: usize,
    weight: f64,
    sums: Vec<Lanes>,
    products: Vec<Lanes>,
}

impl Scatter {
    pub fn clear(&mut self, rows: &Rows) {
        (self.n_rows, self.weight) = (0, 0.0);
        for (values, len) in [
            (&mut self.sums, rows.width),
            (&mut self.products, rows.width * rows.n_columns),
        ] {
            values.clear();
            memory::resize(values, len, ZERO);
        }
    }

    /// Only the products up to the diagonal are kept up.
    #[inline(always)]
    pub fn add(&mut self, on: &[usize], z: &[Lanes], weight: f64) {
        self.n_rows += 1;
        self.weight += weight;
        add_scaled(&mut self.sums, z, weight);
        for &j in on {
            let products = &mut self.products[j * z.len()..][..=j / WIDTH];
            add_scaled(products, z, weight * Lanes::flatten(z)[j]);
        }
    }

    pub fn fill(&mut self, rows: &Rows, on: &[usize], members: impl Iterator<Item = (usize, f64)>) {
        self.clear(rows);
        vectorized(
            #[inline(always)]
            || {
                for (row, weight) in members {
                    self.add(on, rows.warped(row), weight);
                }
            },
        );
    }

    /// Writes the packed Cholesky factor of the posterior's scale matrix, and returns what
    /// [`Prior::log_marginal`] takes.
    pub fn factor(&self, prior: &Prior, root: &mut Vec<f64>) -> (usize, f64, f64) {
        let (kappa, sums) = (prior.kappa + self.weight, Lanes::flatten(&self.sums));
        root.clear();
        for (place, &j) in prior.on.iter().enumerate() {
            let products = &Lanes::flatten(&self.products)[j * sums.len()..];
            let mean = sums[j] / kappa;
            prior.push_row(place, root);
            let row = &mut root[start(place)..];
            for (entry, &l) in row.iter_mut().zip(&prior.on[..place]) {
                *entry += products[l] - mean * sums[l];
            }
            row[place] += (products[j] - mean * sums[j]).max(0.0);
        }
        packed::cholesky(root, prior.on.len());
        let log_determinant = 2.0 * packed::log_diagonal(root, 0..prior.on.len());
        (self.n_rows, kappa, log_determinant)
    }
}

/// A row less a cluster's mean, that times the cluster's inverse, and the product of the two.
#[derive(Clone, Default)]
pub struct Gap {
    pub gap: Vec<Lanes>,
    pub solved: Vec<Lanes>,
    pub distance: f64,
}

impl Gap {
    pub fn new(width: usize) -> Self {
        Self {
            gap: vec![ZERO; width],
            solved: vec![ZERO; width],
            distance: 0.0,
        }
    }
}

/// Rows and columns of `inverse` are zero for the columns that are off.
#[derive(Clone, Default)]
pub struct Cluster {
    pub n_rows: usize,
    /// The prior's κ and the rows' weights.
    pub kappa: f64,
    pub log_determinant: f64,
    pub mean: Vec<Lanes>,
    pub inverse: Vec<Lanes>,
}

impl Cluster {
    pub fn summary(&self) -> (usize, f64, f64) {
        (self.n_rows, self.kappa, self.log_determinant)
    }

    pub fn copy_from(&mut self, other: &Self) {
        (self.n_rows, self.kappa, self.log_determinant) = other.summary();
        self.mean.clone_from(&other.mean);
        self.inverse.clone_from(&other.inverse);
    }

    #[inline(always)]
    pub fn row(&self, column: usize) -> &[Lanes] {
        &self.inverse[column * self.mean.len()..][..self.mean.len()]
    }

    /// `root` and `inverse_root` are scratch space.
    pub fn fill(
        &mut self,
        prior: &Prior,
        scatter: &Scatter,
        root: &mut Vec<f64>,
        inverse_root: &mut Vec<Lanes>,
    ) {
        (self.n_rows, self.kappa, self.log_determinant) = scatter.factor(prior, root);
        let width = scatter.sums.len();
        for (values, len) in [
            (&mut self.mean, width),
            (&mut self.inverse, scatter.products.len()),
        ] {
            values.clear();
            memory::resize(values, len, ZERO);
        }
        inverse_root.clear();
        inverse_root.resize(prior.on.len() * width, ZERO);
        vectorized(
            #[inline(always)]
            || {
                add_scaled(&mut self.mean, &scatter.sums, 1.0 / self.kappa);
                for (place, &j) in prior.on.iter().enumerate() {
                    let (done, rest) = inverse_root.split_at_mut(place * width);
                    let (own, factors) = (&mut rest[..=j / WIDTH], &root[start(place)..]);
                    let pivot = 1.0 / factors[place];
                    Lanes::flatten_mut(own)[j] = pivot;
                    for (earlier, factor) in done.chunks_exact(width).zip(factors) {
                        add_scaled(own, earlier, -factor * pivot);
                    }
                    for &l in &prior.on[..=place] {
                        let factor = Lanes::flatten(own)[l];
                        add_scaled(&mut self.inverse[l * width..][..width], own, factor);
                    }
                }
            },
        );
    }

    /// Works out the rest of `out` from its `gap`.
    #[inline(always)]
    pub fn solve(&self, on: &[usize], out: &mut Gap) {
        let (width, gap) = (self.mean.len(), Lanes::flatten(&out.gap));
        let (pairs, odd) = on.as_chunks::<2>();
        let mut total = ZERO;
        for block in 0..width {
            // Two running sums, so that the additions overlap.
            let (mut first, mut second) = (ZERO, ZERO);
            for &[j, l] in pairs {
                first = first + self.inverse[j * width + block] * gap[j];
                second = second + self.inverse[l * width + block] * gap[l];
            }
            for &j in odd {
                first = first + self.inverse[j * width + block] * gap[j];
            }
            out.solved[block] = first + second;
            total = total + out.solved[block] * out.gap[block];
        }
        out.distance = total.sum().max(0.0);
    }

    #[inline(always)]
    pub fn measure(&self, on: &[usize], z: &[Lanes], out: &mut Gap) {
        for ((gap, &z), &mean) in out.gap.iter_mut().zip(z).zip(&self.mean) {
            *gap = z - mean;
        }
        self.solve(on, out);
    }

    /// By how much the determinant grows if the measured row's weight grows by `weight`.
    #[inline(always)]
    pub fn growth(&self, gap: &Gap, weight: f64) -> f64 {
        1.0 + weight * self.kappa / (self.kappa + weight) * gap.distance
    }

    /// Whether that much weight can be taken off without losing most digits.
    #[inline(always)]
    pub fn can_spare(&self, gap: &Gap, weight: f64) -> bool {
        self.n_rows > 1 && weight < 0.999 * self.kappa && self.growth(gap, -weight) > 1e-5
    }

    /// Adds `factor` × v vᵀ to the inverse.
    #[inline(always)]
    pub fn add_outer(&mut self, on: &[usize], vector: &[Lanes], factor: f64) {
        for &j in on {
            let row = &mut self.inverse[j * vector.len()..][..vector.len()];
            add_scaled(row, vector, factor * Lanes::flatten(vector)[j]);
        }
    }

    /// Adds `weight`, which may be negative, to that of the measured row. It is not counted.
    #[inline(always)]
    pub fn shift(&mut self, on: &[usize], gap: &Gap, weight: f64) {
        let (growth, kappa) = (self.growth(gap, weight), self.kappa + weight);
        self.add_outer(on, &gap.solved, -weight * self.kappa / (kappa * growth));
        add_scaled(&mut self.mean, &gap.gap, weight / kappa);
        self.kappa = kappa;
        self.log_determinant += ln(growth);
    }

    #[inline(always)]
    pub fn add(&mut self, on: &[usize], gap: &Gap, weight: f64) {
        self.shift(on, gap, weight);
        self.n_rows += 1;
    }
}
