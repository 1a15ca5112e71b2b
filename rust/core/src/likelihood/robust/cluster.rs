//! One cluster's posterior, kept as an inverse so that a row costs a matrix-vector product.

use super::prior::Prior;
use super::rows::Rows;
use crate::memory;
use crate::numeric::lanes::{Lanes, WIDTH, ln, vectorized};
use crate::numeric::packed::{self, start};
use crate::numeric::random::{Rng, gamma, normal};

const ZERO: Lanes = Lanes([0.0; WIDTH]);

/// Adds `factor` × `values`.
#[inline(always)]
pub fn add_scaled(out: &mut [Lanes], values: &[Lanes], factor: f64) {
    for (out, &value) in out.iter_mut().zip(values) {
        *out = *out + value * factor;
    }
}

#[inline(always)]
fn add_four_scaled(out: &mut [Lanes], [a, b, c, d]: [&[Lanes]; 4], [w, x, y, z]: [f64; 4]) {
    for (i, out) in out.iter_mut().enumerate() {
        *out = *out + ((a[i] * w + b[i] * x) + (c[i] * y + d[i] * z));
    }
}

/// Weighted sums over a cluster's rows, and of their products in the columns that are on.
#[derive(Clone, Default)]
pub struct Scatter {
    pub n_rows: usize,
    weight: f64,
    pub sums: Vec<Lanes>,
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

    /// Four rows at once take a quarter of the stores.
    #[inline(always)]
    fn add_four(&mut self, on: &[usize], rows: &Rows, chosen: [usize; 4]) {
        let [a, b, c, d] = chosen;
        let four = [
            rows.warped(a),
            rows.warped(b),
            rows.warped(c),
            rows.warped(d),
        ];
        let [w, x, y, z] = [
            rows.weights[a],
            rows.weights[b],
            rows.weights[c],
            rows.weights[d],
        ];
        self.n_rows += 4;
        self.weight += (w + x) + (y + z);
        add_four_scaled(&mut self.sums, four, [w, x, y, z]);
        for &j in on {
            let cell = |i: usize| Lanes::flatten(four[i])[j];
            let factors = [w * cell(0), x * cell(1), y * cell(2), z * cell(3)];
            add_four_scaled(
                &mut self.products[j * rows.width..][..=j / WIDTH],
                four,
                factors,
            );
        }
    }

    /// Adds each row from `first` on to the scatter of its slot.
    pub fn add_all(all: &mut [Self], rows: &Rows, on: &[usize], first: usize, slots: &[u32]) {
        let mut waiting = vec![([0; 4], 0); all.len()];
        vectorized(
            #[inline(always)]
            || {
                for (row, &slot) in (first..).zip(slots) {
                    let (chosen, count) = &mut waiting[slot as usize];
                    (chosen[*count % 4], *count) = (row, (*count + 1) % 4);
                    if *count == 0 {
                        all[slot as usize].add_four(on, rows, *chosen);
                    }
                }
                for (scatter, (chosen, count)) in all.iter_mut().zip(&waiting) {
                    for &row in &chosen[..*count] {
                        scatter.add(on, rows.warped(row), rows.weights[row]);
                    }
                }
            },
        );
    }

    pub fn absorb(&mut self, other: &Self) {
        self.n_rows += other.n_rows;
        self.weight += other.weight;
        add_scaled(&mut self.sums, &other.sums, 1.0);
        add_scaled(&mut self.products, &other.products, 1.0);
    }

    /// Of two columns that were on when it was summed.
    pub fn product(&self, j: usize, l: usize) -> f64 {
        Lanes::flatten(&self.products[j.max(l) * self.sums.len()..])[j.min(l)]
    }

    /// A draw of the mean and of the covariance's packed root over the columns that are on, by
    /// Bartlett's decomposition.
    pub fn draw(&self, prior: &Prior, rng: &mut Rng) -> (Vec<f64>, Vec<f64>) {
        let (order, mut root) = (prior.on.len(), Vec::new());
        let (n_rows, kappa, _) = self.factor(prior, &mut root);
        let mut bartlett = Vec::with_capacity(start(order));
        for i in 0..order {
            bartlett.extend((0..i).map(|_| normal(rng)));
            bartlett.push((2.0 * gamma(0.5 * (prior.likeness + (n_rows + i) as f64), rng)).sqrt());
        }
        packed::divide(&mut root, &bartlett, order);
        let noise: Vec<f64> = (0..order).map(|_| normal(rng) / kappa.sqrt()).collect();
        let mean = |(place, &j): (usize, &usize)| {
            let terms = root[start(place)..][..=place].iter().zip(&noise);
            Lanes::flatten(&self.sums)[j] / kappa + terms.map(|(a, b)| a * b).sum::<f64>()
        };
        (prior.on.iter().enumerate().map(mean).collect(), root)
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
