//! [`NormalRegression`] in many dimensions, where factoring afresh for each seat costs too much.

use crate::likelihood::conjugate::NormalRegression;
use crate::likelihood::conjugate::factor::{Factor, Factored, LEAST_REMAINDER};
use crate::numeric::lanes::{Lanes, WIDTH, ln, vectorized};
use crate::numeric::packed;

impl NormalRegression {
    /// Leaves M × row in `solved`, and returns the squared length of its first p entries and of all.
    #[inline(always)]
    fn measure(&mut self, row: usize, factor: &Factor) -> (f64, f64) {
        let width = self.rows.width;
        let solved = &mut self.solved[..width.div_ceil(WIDTH)];
        let all = vectorized(
            #[inline(always)]
            || factor.solve(&self.rows.values[row * width..][..width], solved),
        );
        let predictors = &Lanes::flatten(solved)[..self.p];
        (predictors.iter().map(|z| z * z).sum(), all)
    }
}

impl Factored for NormalRegression {
    fn factor(&mut self, statistics: &[f64], out: &mut Factor) {
        let width = self.rows.width;
        self.factorize(statistics);
        out.n_rows = statistics[0] as usize;
        out.log_corner = packed::log_diagonal(&self.factor, self.p..width);
        packed::invert(&self.factor, width, &mut self.triangle);
        out.set_inverse(&self.triangle, width);
    }

    fn shift(&mut self, unit: usize, sign: f64, factor: &mut Factor) -> bool {
        for row in self.rows.starts[unit]..self.rows.starts[unit + 1] {
            let (predictors, all) = self.measure(row, factor);
            if !(LEAST_REMAINDER..1.0 / LEAST_REMAINDER).contains(&(1.0 + sign * all)) {
                return false;
            }
            let solved = &self.solved[..self.rows.width.div_ceil(WIDTH)];
            factor.shift(Lanes::flatten(solved), sign, &mut self.vector);
            factor.log_corner += 0.5 * ln((1.0 + sign * all) / (1.0 + sign * predictors));
            factor.n_rows = factor.n_rows.wrapping_add_signed(sign as isize);
        }
        true
    }

    fn log_predictive_from(
        &mut self,
        unit: usize,
        factor: &Factor,
        counts_it: bool,
    ) -> Option<f64> {
        let (predictors, all) = self.measure(self.rows.starts[unit], factor);
        let sign = if counts_it { -1.0 } else { 1.0 };
        if 1.0 + sign * all < LEAST_REMAINDER {
            return None;
        }
        // How much the row adds to the log determinants of the predictors and of the residuals.
        let widening = sign * ln(1.0 + sign * predictors);
        let growth = sign * ln(1.0 + sign * all) - widening;
        let n = factor.n_rows - usize::from(counts_it);
        let log_corner = factor.log_corner - if counts_it { 0.5 * growth } else { 0.0 };
        let exponent = self.prior.dof + n as f64 + 1.0;
        Some(
            self.constants[n + 1]
                - self.constants[n]
                - log_corner
                - 0.5 * (self.d as f64 * widening + exponent * growth),
        )
    }
}
