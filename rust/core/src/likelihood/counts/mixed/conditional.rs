//! The likelihood as a function of some coefficients, with all else held.
//!
//! The working responses give a normal approximation to a cell's random effects. The chain keeps
//! their standard *scores* under it, so the effects follow when a coefficient or a cluster changes.
//! A cell's likelihood is that of its rows × the effects' prior density / the approximation's. Its
//! mean over standard normal scores is the marginal likelihood, and for normal responses it is that
//! whatever the scores.

use std::ops::Range;

use super::Family;
use super::study::{Study, dot};
use crate::numeric::lanes::Lanes;
use crate::numeric::packed::{self, start};

/// What is held.
pub struct Given<'a> {
    pub logs: &'a [f64],
    /// By cell.
    pub scores: &'a [f64],
    /// By row, the rest of the linear predictor.
    pub offsets: &'a [f64],
}

/// Vectors here have an entry for each coefficient, and a last one that 1 multiplies.
pub struct Conditional {
    family: Family,
    noise: f64,
    width: usize,
    /// By cell: a quadratic form, of which the log likelihood has −½.
    forms: Vec<f64>,
    /// The rows that the forms leave out: the response, and the linear predictor's vector.
    rows: Vec<f64>,
    starts: Vec<usize>,
    /// By cell, the terms that no coefficient changes.
    pub constants: Vec<f64>,
    /// By cell: the random effects, whitened by their prior, where the coefficients are 0.
    pub whitened: Vec<f64>,
}

impl Conditional {
    pub fn new(family: Family) -> Self {
        Self {
            family,
            noise: 1.0,
            width: 0,
            forms: Vec::new(),
            rows: Vec::new(),
            starts: vec![0],
            constants: Vec::new(),
            whitened: Vec::new(),
        }
    }

    /// For these cells, and the coefficients of these columns.
    pub fn build(&mut self, study: &Study, cells: Range<usize>, columns: Range<usize>, at: Given) {
        match (columns.len(), study.n_random()) {
            // Most builds have no coefficient, and run far faster with their sizes known.
            (0, 0) => self.fill(study, cells, 0..0, 0, at),
            (0, 1) => self.fill(study, cells, 0..0, 1, at),
            (0, 2) => self.fill(study, cells, 0..0, 2, at),
            (_, order) => self.fill(study, cells, columns, order, at),
        }
    }

    #[inline(always)]
    fn fill(
        &mut self,
        study: &Study,
        cells: Range<usize>,
        columns: Range<usize>,
        order: usize,
        at: Given,
    ) {
        let (family, width, noise) = (self.family, columns.len(), at.logs[0].exp());
        (self.width, self.noise) = (width, noise);
        self.starts.truncate(1);
        self.forms.clear();
        self.forms.resize(cells.len() * start(width + 1), 0.0);
        self.rows.clear();
        self.constants.clear();
        self.whitened.clear();
        let (root, first) = (study.root(at.logs), study.common_columns().end);
        let (mut precision, mut whitened) = (vec![0.0; start(order)], vec![0.0; order]);
        // For each entry of a vector, what it adds to the whitened effects.
        let mut effects = vec![0.0; (width + 1) * order];
        let mut vector = vec![0.0; width + 1];
        let whiten = |row: &[f64], out: &mut [f64]| {
            for (j, out) in out.iter_mut().enumerate() {
                *out = (j..order)
                    .map(|i| row[first + i] * root[start(i) + j])
                    .sum();
            }
        };
        for (cell, form) in cells.zip(self.forms.chunks_exact_mut(start(width + 1))) {
            let scores = &at.scores[cell * order..][..order];
            precision.fill(0.0);
            effects.fill(0.0);
            (0..order).for_each(|i| precision[start(i) + i] = 1.0);
            for (place, row) in study.rows_of(cell).filter(|_| order > 0) {
                let weight = family.weight(row[3], noise);
                whiten(row, &mut whitened);
                packed::add_outer(&mut precision, &whitened, weight);
                vector[..width].copy_from_slice(&row[columns.clone()]);
                vector[width] = at.offsets[place] - row[2];
                for (sums, x) in effects.chunks_exact_mut(order).zip(&vector) {
                    (sums.iter_mut().zip(&whitened)).for_each(|(sum, z)| *sum -= weight * x * z);
                }
            }
            packed::cholesky(&mut precision, order);
            for entry in 0..=width {
                let own = &mut effects[entry * order..][..order];
                packed::solve(&precision, own);
                if entry == width {
                    own.iter_mut().zip(scores).for_each(|(own, u)| *own += u);
                }
                packed::solve_transposed(&precision, own);
            }
            for i in 0..order {
                (0..=width).for_each(|entry| vector[entry] = effects[entry * order + i]);
                packed::add_outer(form, &vector, 1.0);
                self.whitened.push(vector[width]);
            }
            let mut constant =
                0.5 * dot(scores, scores) - packed::log_diagonal(&precision, 0..order);
            for (place, row) in study.rows_of(cell) {
                whiten(row, &mut whitened);
                vector[..width].copy_from_slice(&row[columns.clone()]);
                vector[width] = at.offsets[place];
                for (entry, x) in vector.iter_mut().enumerate() {
                    *x += dot(&whitened, &effects[entry * order..]);
                }
                constant += family.log_constant([row[0], row[1]], noise, at.logs[0]);
                if family == Family::Normal {
                    vector[width] -= row[0];
                    packed::add_outer(form, &vector, 1.0 / noise);
                } else {
                    self.rows.extend_from_slice(&row[..2]);
                    self.rows.extend_from_slice(&vector);
                }
            }
            self.constants.push(constant);
            self.starts.push(self.rows.len());
        }
    }

    #[inline(always)]
    fn form(&self, cell: usize) -> &[f64] {
        &self.forms[cell * start(self.width + 1)..][..start(self.width + 1)]
    }

    /// Each one's response, predictors and offset.
    #[inline(always)]
    fn rows_of(&self, cell: usize) -> impl Iterator<Item = ([f64; 2], &[f64], f64)> {
        let rows = self.rows[self.starts[cell]..self.starts[cell + 1]].chunks_exact(self.width + 3);
        rows.map(|row| {
            (
                [row[0], row[1]],
                &row[2..self.width + 2],
                row[self.width + 2],
            )
        })
    }

    /// Less the cell's constant. Cells count from the first that it was built for.
    pub fn log_likelihood(&self, cell: usize, coefficients: &[f64]) -> f64 {
        let (form, mut total) = (self.form(cell), 0.0);
        for (i, x) in coefficients.iter().chain([&1.0]).enumerate() {
            let row = &form[start(i)..][..=i];
            total -= x * (dot(&row[..i], coefficients) + 0.5 * row[i] * x);
        }
        for (response, x, offset) in self.rows_of(cell) {
            total += (self.family).log_kernel(response, offset + dot(x, coefficients), self.noise);
        }
        total
    }

    /// The same for eight vectors of coefficients.
    #[inline(always)]
    pub fn log_likelihoods(&self, cell: usize, coefficients: &[Lanes]) -> Lanes {
        let (form, mut total) = (self.form(cell), Lanes::splat(0.0));
        for (i, &x) in coefficients.iter().chain([&Lanes::splat(1.0)]).enumerate() {
            let row = &form[start(i)..][..=i];
            total = total - x * (packed::combination(coefficients, &row[..i]) + x * (0.5 * row[i]));
        }
        for (response, x, offset) in self.rows_of(cell) {
            for (total, linear) in total
                .0
                .iter_mut()
                .zip(packed::combination(coefficients, x).0)
            {
                *total += (self.family).log_kernel(response, offset + linear, self.noise);
            }
        }
        total
    }

    /// Adds to the gradient, and to the packed negative Hessian.
    pub fn differentiate(&self, cell: usize, at: &[f64], gradient: &mut [f64], bend: &mut [f64]) {
        let form = self.form(cell);
        for (i, slope) in gradient.iter_mut().enumerate() {
            let term = |(j, x): (usize, &f64)| form[start(i.max(j)) + i.min(j)] * x;
            *slope -= at.iter().chain([&1.0]).enumerate().map(term).sum::<f64>();
        }
        bend.iter_mut().zip(form).for_each(|(sum, own)| *sum += own);
        for (response, x, offset) in self.rows_of(cell) {
            let (first, second) = (self.family).slopes(response, offset + dot(x, at), self.noise);
            (gradient.iter_mut().zip(x)).for_each(|(sum, x)| *sum += first * x);
            packed::add_outer(bend, x, second);
        }
    }

    /// By cell, the whole log likelihood, if it was built for no coefficient.
    pub fn totals(&self) -> impl Iterator<Item = f64> {
        let cells = self.constants.iter().enumerate();
        cells.map(|(cell, constant)| constant + self.log_likelihood(cell, &[]))
    }
}
