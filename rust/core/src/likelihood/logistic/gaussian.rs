//! Quadratic log densities in the coefficients, and the normal laws that they give.

use std::ops::{AddAssign, Range};

use faer::{Col, Mat, Side};

use super::study::dot;
use crate::failure::{Failure, raise};
use crate::numeric::random::{Rng, normal};

/// constant + linearᵀ b − ½ bᵀ precision b.
#[derive(Clone)]
pub struct Quadratic {
    pub constant: f64,
    pub linear: Col<f64>,
    pub precision: Mat<f64>,
}

impl Quadratic {
    /// The quadratic with this value and gradient at `point`.
    pub fn around(point: &Col<f64>, value: f64, gradient: Col<f64>, precision: Mat<f64>) -> Self {
        let pulled = &precision * point;
        let constant = value - dot(&gradient, point) - 0.5 * dot(&pulled, point);
        Self {
            constant,
            linear: gradient + pulled,
            precision,
        }
    }

    pub fn value(&self, at: &Col<f64>) -> f64 {
        self.constant + dot(&self.linear, at) - 0.5 * dot(&(&self.precision * at), at)
    }

    pub fn gradient(&self, at: &Col<f64>) -> Col<f64> {
        &self.linear - &self.precision * at
    }

    /// The normal law of the coefficients in `free`, given the others.
    pub fn conditional(&self, free: Range<usize>) -> Gaussian {
        let block = self
            .precision
            .submatrix(free.start, free.start, free.len(), free.len());
        let Ok(factor) = block.llt(Side::Lower) else {
            raise(Failure::Numerical(
                "the slopes' posterior precision is singular to working precision; \
                 rescale the covariates or lower slope_variance"
                    .into(),
            ))
        };
        let factor = factor.L().to_owned();
        let given: Vec<usize> = (0..self.linear.nrows())
            .filter(|j| !free.contains(j))
            .collect();
        let mut whitened = Mat::from_fn(free.len(), 1 + given.len(), |i, j| match j {
            0 => self.linear[free.start + i],
            _ => self.precision[(free.start + i, given[j - 1])],
        });
        factor.solve_lower_triangular_in_place(whitened.as_mut());
        let log_determinant = (0..free.len()).map(|i| factor[(i, i)].ln()).sum();
        Gaussian {
            free,
            given,
            factor,
            whitened,
            log_determinant,
        }
    }

    /// The log integral over the coefficients in `free`, without powers of 2π, with the others
    /// as in `at`.
    pub fn log_integral(&self, law: &Gaussian, at: &Col<f64>) -> f64 {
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
    free: Range<usize>,
    given: Vec<usize>,
    factor: Mat<f64>,
    /// L⁻¹ times the linear term, then times the precision's column for each given coefficient.
    whitened: Mat<f64>,
    /// ln |L|.
    pub log_determinant: f64,
}

impl Gaussian {
    pub fn dimension(&self) -> usize {
        self.free.len()
    }

    pub fn normals(&self, rng: &mut Rng) -> Col<f64> {
        Col::from_fn(self.dimension(), |_| normal(rng))
    }

    fn whitened_mean(&self, at: &Col<f64>) -> Col<f64> {
        let pull = |i: usize| -> f64 {
            self.given
                .iter()
                .enumerate()
                .map(|(j, &given)| self.whitened[(i, j + 1)] * at[given])
                .sum()
        };
        Col::from_fn(self.dimension(), |i| self.whitened[(i, 0)] - pull(i))
    }

    /// The standard normals that would give `at`.
    pub fn standardize(&self, at: &Col<f64>) -> Col<f64> {
        self.factor.transpose() * at.subrows(self.free.start, self.dimension())
            - self.whitened_mean(at)
    }

    /// `at`, with the free coefficients that these standard normals give.
    pub fn realize(&self, normals: &Col<f64>, at: &Col<f64>) -> Col<f64> {
        self.with_free(at.clone(), normals + self.whitened_mean(at))
    }

    pub fn mean(&self, at: &Col<f64>) -> Col<f64> {
        self.with_free(at.clone(), self.whitened_mean(at))
    }

    /// The change in the coefficients that a change in the standard normals makes.
    pub fn step(&self, normals: Col<f64>) -> Col<f64> {
        self.with_free(Col::zeros(self.dimension() + self.given.len()), normals)
    }

    /// A gradient in the coefficients as one in the standard normals.
    pub fn pull_back(&self, gradient: &Col<f64>) -> Col<f64> {
        let mut free = gradient
            .subrows(self.free.start, self.dimension())
            .to_owned();
        self.factor
            .solve_lower_triangular_in_place(free.as_mat_mut());
        free
    }

    /// The log density at the point that `normals` give, without powers of 2π.
    pub fn log_density(&self, normals: &Col<f64>) -> f64 {
        self.log_determinant - 0.5 * dot(normals, normals)
    }

    fn with_free(&self, mut coefficients: Col<f64>, mut whitened: Col<f64>) -> Col<f64> {
        self.factor
            .transpose()
            .solve_upper_triangular_in_place(whitened.as_mat_mut());
        coefficients
            .subrows_mut(self.free.start, self.dimension())
            .copy_from(&whitened);
        coefficients
    }
}
