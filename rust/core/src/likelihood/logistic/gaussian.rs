//! Quadratic log densities in the coefficients, and the normal laws that they give.

use std::ops::AddAssign;

use nalgebra::{DMatrix, DVector};

use crate::failure::{Failure, raise};
use crate::numeric::random::{Rng, normal};

/// constant + linearᵀ b − ½ bᵀ precision b.
#[derive(Clone)]
pub struct Quadratic {
    pub constant: f64,
    pub linear: DVector<f64>,
    pub precision: DMatrix<f64>,
}

impl Quadratic {
    /// The quadratic with this value and gradient at `point`.
    pub fn around(
        point: &DVector<f64>,
        value: f64,
        gradient: DVector<f64>,
        precision: DMatrix<f64>,
    ) -> Self {
        let pulled = &precision * point;
        let constant = value - gradient.dot(point) - 0.5 * pulled.dot(point);
        Self {
            constant,
            linear: gradient + pulled,
            precision,
        }
    }

    pub fn value(&self, at: &DVector<f64>) -> f64 {
        self.constant + self.linear.dot(at) - 0.5 * (&self.precision * at).dot(at)
    }

    pub fn gradient(&self, at: &DVector<f64>) -> DVector<f64> {
        &self.linear - &self.precision * at
    }

    /// The normal law of the coefficients in `free`, which ascend, given the others.
    pub fn conditional(&self, free: &[usize]) -> Gaussian {
        let block = DMatrix::from_fn(free.len(), free.len(), |i, j| {
            self.precision[(free[i], free[j])]
        });
        let Some(factor) = block.cholesky() else {
            raise(Failure::Numerical(
                "the slopes' posterior precision is singular to working precision; \
                 rescale the covariates or lower slope_variance"
                    .into(),
            ))
        };
        let factor = factor.unpack();
        let given: Vec<usize> = (0..self.linear.nrows())
            .filter(|j| free.binary_search(j).is_err())
            .collect();
        let mut whitened = DMatrix::from_fn(free.len(), 1 + given.len(), |i, j| match j {
            0 => self.linear[free[i]],
            _ => self.precision[(free[i], given[j - 1])],
        });
        factor.solve_lower_triangular_unchecked_mut(&mut whitened);
        let log_determinant = (0..free.len()).map(|i| factor[(i, i)].ln()).sum();
        Gaussian {
            free: free.to_vec(),
            given,
            factor,
            whitened,
            log_determinant,
        }
    }

    /// The log integral over the coefficients in `free`, without powers of 2π, with the others
    /// as in `at`.
    pub fn log_integral(&self, law: &Gaussian, at: &DVector<f64>) -> f64 {
        self.value(&law.mean(at)) - law.log_determinant
    }
}

impl AddAssign<&Quadratic> for Quadratic {
    fn add_assign(&mut self, other: &Quadratic) {
        self.constant += other.constant;
        self.linear += &other.linear;
        self.precision += &other.precision;
    }
}

/// A normal law for some of the coefficients, with precision L Lᵀ. Methods take and return whole
/// vectors of coefficients and leave the given ones alone.
pub struct Gaussian {
    free: Vec<usize>,
    given: Vec<usize>,
    factor: DMatrix<f64>,
    /// L⁻¹ times the linear term, then times the precision's column for each given coefficient.
    whitened: DMatrix<f64>,
    /// ln |L|.
    pub log_determinant: f64,
}

impl Gaussian {
    pub fn dimension(&self) -> usize {
        self.free.len()
    }

    pub fn normals(&self, rng: &mut Rng) -> DVector<f64> {
        DVector::from_fn(self.dimension(), |_, _| normal(rng))
    }

    fn whitened_mean(&self, at: &DVector<f64>) -> DVector<f64> {
        let pull = |i: usize| -> f64 {
            self.given
                .iter()
                .enumerate()
                .map(|(j, &given)| self.whitened[(i, j + 1)] * at[given])
                .sum()
        };
        DVector::from_fn(self.dimension(), |i, _| self.whitened[(i, 0)] - pull(i))
    }

    /// The standard normals that would give `at`.
    pub fn standardize(&self, at: &DVector<f64>) -> DVector<f64> {
        self.factor.tr_mul(&at.select_rows(&self.free)) - self.whitened_mean(at)
    }

    /// `at`, with the free coefficients that these standard normals give.
    pub fn realize(&self, normals: &DVector<f64>, at: &DVector<f64>) -> DVector<f64> {
        self.with_free(at.clone(), normals + self.whitened_mean(at))
    }

    pub fn mean(&self, at: &DVector<f64>) -> DVector<f64> {
        self.with_free(at.clone(), self.whitened_mean(at))
    }

    /// The change in the coefficients that a change in the standard normals makes.
    pub fn step(&self, normals: DVector<f64>) -> DVector<f64> {
        self.with_free(DVector::zeros(self.dimension() + self.given.len()), normals)
    }

    /// A gradient in the coefficients as one in the standard normals.
    pub fn pull_back(&self, gradient: &DVector<f64>) -> DVector<f64> {
        let mut free = gradient.select_rows(&self.free);
        self.factor.solve_lower_triangular_unchecked_mut(&mut free);
        free
    }

    /// The log density at the point that `normals` give, without powers of 2π.
    pub fn log_density(&self, normals: &DVector<f64>) -> f64 {
        self.log_determinant - 0.5 * normals.norm_squared()
    }

    fn with_free(
        &self,
        mut coefficients: DVector<f64>,
        mut whitened: DVector<f64>,
    ) -> DVector<f64> {
        self.factor
            .tr_solve_lower_triangular_unchecked_mut(&mut whitened);
        for (&j, &value) in self.free.iter().zip(&whitened) {
            coefficients[j] = value;
        }
        coefficients
    }
}
