//! The normal-inverse-Wishart prior of the clusters, and the prior of a column that is off.

use std::f64::consts::PI;

use crate::memory;
use crate::numeric::log_prior::LogPrior;
use crate::numeric::special::ln_gamma;

#[derive(Clone, Copy)]
pub struct Hyperpriors {
    pub likeness: LogPrior,
    pub kappa: LogPrior,
    pub scale: LogPrior,
    pub tail_dof: LogPrior,
}

/// Over the p columns that are on, Σ ~ inverse-Wishart(likeness + p − 1, likeness × diag(scale²))
/// and μ ~ N(0, Σ / κ). A column's variance then has the same law whichever others are on, and the
/// likeness says how close all clusters are to one diagonal covariance.
#[derive(Clone)]
pub struct Prior {
    pub log_likeness: f64,
    pub log_kappa: f64,
    pub log_scales: Vec<f64>,
    /// The columns that are on, in order.
    pub on: Vec<usize>,
    /// What `settle` works out.
    pub likeness: f64,
    pub kappa: f64,
    pub diagonal: Vec<f64>,
    pub log_determinant: f64,
}

impl Prior {
    pub fn new(log_likeness: f64, log_kappa: f64, log_scales: Vec<f64>) -> Self {
        let mut prior = Self {
            log_likeness,
            log_kappa,
            on: (0..log_scales.len()).collect(),
            diagonal: vec![0.0; log_scales.len()],
            log_scales,
            likeness: 0.0,
            kappa: 0.0,
            log_determinant: 0.0,
        };
        prior.settle();
        prior
    }

    pub fn log_diagonal(&self, log_scale: f64) -> f64 {
        self.log_likeness + 2.0 * log_scale
    }

    pub fn settle(&mut self) {
        (self.likeness, self.kappa) = (self.log_likeness.exp(), self.log_kappa.exp());
        for column in 0..self.diagonal.len() {
            self.diagonal[column] = self.log_diagonal(self.log_scales[column]).exp();
        }
        let logs = self
            .on
            .iter()
            .map(|&j| self.log_diagonal(self.log_scales[j]));
        self.log_determinant = logs.sum();
    }

    #[inline(always)]
    pub fn n_on(&self) -> f64 {
        self.on.len() as f64
    }

    /// The log marginal of a cluster's rows, but for their weights to the power p / 2.
    /// `log_gamma(m)` is ln Γ((likeness + m) / 2).
    pub fn log_marginal(
        &self,
        (n_rows, kappa, log_determinant): (usize, f64, f64),
        log_gamma: impl Fn(usize) -> f64,
    ) -> f64 {
        let (n, p) = (n_rows as f64, self.n_on());
        let dof = self.likeness + p - 1.0;
        let gammas = (0..self.on.len()).map(|i| log_gamma(n_rows + i) - log_gamma(i));
        0.5 * (p * ((self.kappa / kappa).ln() - n * PI.ln()) + dof * self.log_determinant
            - (dof + n) * log_determinant)
            + gammas.sum::<f64>()
    }

    pub fn log_gamma(&self, m: usize) -> f64 {
        ln_gamma(0.5 * (self.likeness + m as f64))
    }

    /// [`Prior::log_gamma`] up to `last`.
    pub fn tabulate(&self, last: usize, table: &mut Vec<f64>) {
        memory::resize(table, last + 1, 0.0);
        for m in 0..=last {
            // Starting afresh now and then keeps rounding from piling up.
            table[m] = match m % 256 {
                0 | 1 => self.log_gamma(m),
                _ => {
                    table[m - 2] + crate::numeric::lanes::ln(0.5 * (self.likeness + (m - 2) as f64))
                }
            };
        }
    }
}

/// The values of a column that is off: normal, with σ² ~ inverse-gamma(8, 8) and μ ~ N(0, σ² / 8).
/// The prior can be this firm because a warped column has median 0 and a robust scale of 1.
#[derive(Clone, Copy, Default)]
pub struct Pooled {
    pub count: f64,
    pub sum: f64,
    pub squares: f64,
}

impl Pooled {
    const SHAPE: f64 = 8.0;
    const RATE: f64 = 8.0;
    pub const KAPPA: f64 = 8.0;

    pub fn of(values: impl Iterator<Item = f64>) -> Self {
        values.fold(Self::default(), |pooled, z| pooled.with(z, 1.0))
    }

    #[inline(always)]
    pub fn with(self, z: f64, sign: f64) -> Self {
        Self {
            count: self.count + sign,
            sum: self.sum + sign * z,
            squares: self.squares + sign * z * z,
        }
    }

    /// The shape and the rate of the variance's posterior.
    pub fn variance(&self) -> (f64, f64) {
        let scatter = self.squares - self.sum * self.sum / (Self::KAPPA + self.count);
        (
            Self::SHAPE + 0.5 * self.count,
            Self::RATE + 0.5 * scatter.max(0.0),
        )
    }

    /// The part of `log_marginal` that depends on the values.
    pub fn log_kernel(&self) -> f64 {
        let (shape, rate) = self.variance();
        -shape * rate.ln()
    }

    pub fn log_marginal(&self) -> f64 {
        self.log_kernel() + ln_gamma(self.variance().0) - ln_gamma(Self::SHAPE)
            + Self::SHAPE * Self::RATE.ln()
            - 0.5 * (self.count * (2.0 * PI).ln() + (self.count / Self::KAPPA).ln_1p())
    }
}
