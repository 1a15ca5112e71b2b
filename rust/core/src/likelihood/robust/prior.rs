//! The normal-inverse-Wishart prior of the clusters, and the prior of a column that is off.

use std::f64::consts::PI;
use std::sync::Arc;

use crate::memory;
use crate::numeric::lanes::{Lanes, padded};
use crate::numeric::log_prior::LogPrior;
use crate::numeric::packed;
use crate::numeric::special::ln_gamma;

#[derive(Clone, Copy)]
pub struct Hyperpriors {
    pub likeness: LogPrior,
    pub kappa: LogPrior,
    pub scale: LogPrior,
    pub tail_dof: LogPrior,
    pub borrowed: LogPrior,
}

/// Over the p columns that are on, Σ ~ inverse-Wishart(likeness + p − 1, Ψ) and μ ~ N(0, Σ / κ),
/// where Ψ = likeness × diag(scale²) + borrowed × the table's correlation matrix.
///
/// A column's variance then has the same law whichever others are on. The likeness says how close
/// all clusters are to one covariance. Without the borrowed part, each cluster would pay afresh
/// for correlations that all of them share, and columns that are nearly collinear would stay one.
#[derive(Clone)]
pub struct Prior {
    pub log_likeness: f64,
    pub log_kappa: f64,
    pub log_borrowed: f64,
    pub log_scales: Vec<f64>,
    /// Row by row, each of whole vectors.
    correlations: Arc<[Lanes]>,
    /// The columns that are on, in order.
    pub on: Vec<usize>,
    /// What `settle` works out.
    pub likeness: f64,
    pub kappa: f64,
    pub borrowed: f64,
    pub diagonal: Vec<f64>,
    log_determinant: f64,
}

impl Prior {
    /// At the hyperpriors' medians, with all columns on.
    pub fn new(hyperpriors: &Hyperpriors, correlations: &[Vec<f64>]) -> Self {
        let d = correlations.len();
        let mut rows = vec![0.0; d * padded(d)];
        for (row, own) in rows.chunks_exact_mut(padded(d)).zip(correlations) {
            row[..d].copy_from_slice(own);
        }
        let mut prior = Self {
            log_likeness: hyperpriors.likeness.center,
            log_kappa: hyperpriors.kappa.center,
            log_borrowed: hyperpriors.borrowed.center,
            log_scales: vec![hyperpriors.scale.center; d],
            correlations: bytemuck::cast_slice(&rows).into(),
            on: (0..d).collect(),
            diagonal: vec![0.0; d],
            likeness: 0.0,
            kappa: 0.0,
            borrowed: 0.0,
            log_determinant: 0.0,
        };
        prior.settle();
        prior
    }

    #[inline(always)]
    pub fn correlations(&self, column: usize) -> &[Lanes] {
        let width = self.correlations.len() / self.diagonal.len();
        &self.correlations[column * width..][..width]
    }

    pub fn turn_on_only(&mut self, is_on: &[bool]) {
        self.on = (0..is_on.len()).filter(|&column| is_on[column]).collect();
        self.settle();
    }

    /// Appends the row of Ψ at `place` among the columns that are on, up to the diagonal.
    #[inline(always)]
    pub fn push_row(&self, place: usize, out: &mut Vec<f64>) {
        let j = self.on[place];
        let row = Lanes::flatten(self.correlations(j));
        out.extend(self.on[..place].iter().map(|&l| self.borrowed * row[l]));
        out.push(self.borrowed + self.diagonal[j]);
    }

    pub fn log_diagonal(&self, log_scale: f64) -> f64 {
        self.log_likeness + 2.0 * log_scale
    }

    pub fn settle(&mut self) {
        (self.likeness, self.kappa) = (self.log_likeness.exp(), self.log_kappa.exp());
        for column in 0..self.diagonal.len() {
            self.diagonal[column] = self.log_diagonal(self.log_scales[column]).exp();
        }
        self.borrowed = self.log_borrowed.exp();
        let mut root = Vec::with_capacity(packed::start(self.on.len()));
        (0..self.on.len()).for_each(|place| self.push_row(place, &mut root));
        packed::cholesky(&mut root, self.on.len());
        self.log_determinant = 2.0 * packed::log_diagonal(&root, 0..self.on.len());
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
