//! Precision matrices of normal approximations.

use crate::numeric::packed::{self, start};

/// It is summed from the data's terms, then factored, and only then used.
pub trait Curvature: Clone + Default + Send + Sync {
    fn clear(&mut self, order: usize);

    /// Becomes `power` × itself + diag(`prior`), in factored form.
    fn factor(&mut self, power: f64, prior: &[f64]);

    /// For a root R with R Rᵀ = the precision: replaces `vector` with R⁻¹ `vector`.
    fn solve_root(&self, vector: &mut [f64]);

    /// Replaces `vector` with R⁻ᵀ `vector`, which turns standard normals into a draw.
    fn solve_transposed_root(&self, vector: &mut [f64]);

    /// vᵀ precision v.
    fn quadratic(&self, vector: &[f64]) -> f64;

    /// ln |R|.
    fn log_root(&self) -> f64;
}

#[derive(Clone, Default)]
pub struct Dense {
    pub packed: Vec<f64>,
    order: usize,
}

impl Curvature for Dense {
    fn clear(&mut self, order: usize) {
        self.order = order;
        self.packed.clear();
        crate::memory::resize(&mut self.packed, start(order), 0.0);
    }

    fn factor(&mut self, power: f64, prior: &[f64]) {
        self.packed.iter_mut().for_each(|entry| *entry *= power);
        for (i, precision) in prior.iter().enumerate() {
            self.packed[start(i) + i] += precision;
        }
        packed::cholesky(&mut self.packed, self.order);
    }

    fn solve_root(&self, vector: &mut [f64]) {
        packed::solve(&self.packed, vector);
    }

    fn solve_transposed_root(&self, vector: &mut [f64]) {
        packed::solve_transposed(&self.packed, vector);
    }

    fn quadratic(&self, vector: &[f64]) -> f64 {
        let entry = |j: usize| {
            let terms = (j..self.order).map(|i| self.packed[start(i) + j] * vector[i]);
            terms.sum::<f64>().powi(2)
        };
        (0..self.order).map(entry).sum()
    }

    fn log_root(&self) -> f64 {
        packed::log_diagonal(&self.packed, 0..self.order)
    }
}

/// diag(`diagonal`) − v vᵀ. Factored, it is S (I − s u uᵀ)² S with S diagonal and u of length 1.
#[derive(Clone, Default)]
pub struct LessRankOne {
    pub diagonal: Vec<f64>,
    pub vector: Vec<f64>,
    /// 1 − s.
    remainder: f64,
}

impl LessRankOne {
    /// Multiplies the part of `vector` along u by `factor`.
    fn stretch(&self, vector: &mut [f64], factor: f64) {
        let along: f64 = self.vector.iter().zip(&*vector).map(|(u, x)| u * x).sum();
        for (x, u) in vector.iter_mut().zip(&self.vector) {
            *x += (factor - 1.0) * along * u;
        }
    }

    fn divide(&self, vector: &mut [f64]) {
        for (x, root) in vector.iter_mut().zip(&self.diagonal) {
            *x /= root;
        }
    }
}

impl Curvature for LessRankOne {
    fn clear(&mut self, order: usize) {
        for values in [&mut self.diagonal, &mut self.vector] {
            values.clear();
            values.resize(order, 0.0);
        }
    }

    fn factor(&mut self, power: f64, prior: &[f64]) {
        // Away from a mode the data's part may be indefinite, but the prior's must be kept.
        let (mut length, mut floor) = (1e-300, 0.0);
        for ((diagonal, u), prior) in self.diagonal.iter_mut().zip(&mut self.vector).zip(prior) {
            *diagonal = power * *diagonal + prior;
            *u *= (power / *diagonal).sqrt();
            length += *u * *u;
            floor += *u * *u * prior / *diagonal;
            *diagonal = diagonal.sqrt();
        }
        self.vector.iter_mut().for_each(|u| *u /= length.sqrt());
        self.remainder = (1.0 - length).max(floor / length).max(1e-12).sqrt();
    }

    fn solve_root(&self, vector: &mut [f64]) {
        self.divide(vector);
        self.stretch(vector, 1.0 / self.remainder);
    }

    fn solve_transposed_root(&self, vector: &mut [f64]) {
        self.stretch(vector, 1.0 / self.remainder);
        self.divide(vector);
    }

    fn quadratic(&self, vector: &[f64]) -> f64 {
        let scaled = || vector.iter().zip(&self.diagonal).map(|(x, root)| x * root);
        let along: f64 = scaled().zip(&self.vector).map(|(x, u)| x * u).sum();
        scaled().map(|x| x * x).sum::<f64>() - (1.0 - self.remainder.powi(2)) * along * along
    }

    fn log_root(&self) -> f64 {
        self.diagonal.iter().map(|root| root.ln()).sum::<f64>() + self.remainder.ln()
    }
}
