//! The data, and what the chain holds for each row: its weight and its warped values.

use std::ops::Range;
use std::sync::Arc;

use super::prior::Pooled;
use super::warp::Warp;
use crate::likelihood::conjugate;
use crate::memory;
use crate::numeric::lanes::{Lanes, WIDTH};

/// How far beyond its limit a censored value may lie.
const FARTHEST: f64 = 1e6;

/// A value that the chain draws: one that is missing, or one known only to within `width`. With a
/// width of ∞ or −∞ it is censored, and lies above or below what is observed.
#[derive(Clone, Copy)]
pub struct Latent {
    pub column: usize,
    /// NaN if it is missing.
    pub observed: f64,
    pub width: f64,
}

impl Latent {
    pub fn is_missing(&self) -> bool {
        self.observed.is_nan()
    }

    pub fn is_censored(&self) -> bool {
        self.width.is_infinite()
    }

    /// The least and the most that a censored value may be.
    pub fn bounds(&self) -> [f64; 2] {
        let far = self.observed + FARTHEST.copysign(self.width);
        [self.observed.min(far), self.observed.max(far)]
    }

    /// The log density that a censored value has at power 0.
    pub fn log_reference(&self, value: f64) -> f64 {
        std::f64::consts::LN_2 + log_reference(value - self.observed)
    }
}

/// The log density that a missing warped value has at power 0.
pub fn log_reference(z: f64) -> f64 {
    -(std::f64::consts::PI * (1.0 + z * z)).ln()
}

/// The columns that each row lacks.
#[derive(Clone)]
pub struct Gaps {
    columns: Arc<[u32]>,
    starts: Arc<[usize]>,
}

impl Gaps {
    #[inline(always)]
    pub fn any(&self) -> bool {
        !self.columns.is_empty()
    }

    #[inline(always)]
    pub fn of(&self, row: usize) -> &[u32] {
        match self.any() {
            true => &self.columns[self.starts[row]..self.starts[row + 1]],
            false => &[],
        }
    }
}

#[derive(Clone)]
pub struct Rows {
    pub n_columns: usize,
    /// The vectors in a row.
    pub width: usize,
    /// Whether each unit has one row.
    pub are_units: bool,
    pub gaps: Gaps,
    /// By column: whether it has missing values, and whether censored or rounded ones.
    pub has_gaps: Vec<bool>,
    pub has_inexact: Vec<bool>,
    unit_starts: Arc<[usize]>,
    latents: Arc<[Latent]>,
    latent_starts: Arc<[usize]>,
    /// Column by column, with NaN where a value is missing and beyond the last row.
    values: Vec<Lanes>,
    /// Row by row.
    pub warped: Vec<Lanes>,
    /// By column, as it was last set.
    pooled: Vec<Pooled>,
    pub weights: Vec<f64>,
}

impl Rows {
    /// `widths` is laid out as the data is, and is 0 where a value is exact.
    pub fn new(data: &conjugate::Rows, widths: &[f64]) -> Self {
        let (n_columns, n_rows) = (data.width, data.values.len() / data.width);
        let (width, height) = (n_columns.div_ceil(WIDTH), n_rows.div_ceil(WIDTH));
        let mut values = memory::filled(Lanes::splat(f64::NAN), height * n_columns);
        let (mut latents, mut latent_starts) = (Vec::new(), memory::filled(0, n_rows + 1));
        for (cell, (&observed, &width)) in data.values.iter().zip(widths).enumerate() {
            let (row, column) = (cell / n_columns, cell % n_columns);
            values[column * height + row / WIDTH].0[row % WIDTH] = observed;
            if observed.is_nan() || width != 0.0 {
                memory::reserve(&mut latents, 1);
                latents.push(Latent {
                    column,
                    observed,
                    width,
                });
            }
            latent_starts[row + 1] = latents.len();
        }
        let (mut has_gaps, mut has_inexact) = (vec![false; n_columns], vec![false; n_columns]);
        let (mut columns, mut starts) = (Vec::new(), memory::filled(0, n_rows + 1));
        for (row, ends) in latent_starts.windows(2).enumerate() {
            for cell in &latents[ends[0]..ends[1]] {
                has_gaps[cell.column] |= cell.is_missing();
                has_inexact[cell.column] |= !cell.is_missing();
                columns.extend(cell.is_missing().then_some(cell.column as u32));
            }
            starts[row + 1] = columns.len();
        }
        Self {
            n_columns,
            width,
            are_units: data.starts.iter().copied().eq(0..=n_rows),
            gaps: Gaps {
                columns: columns.into(),
                starts: starts.into(),
            },
            has_gaps,
            has_inexact,
            pooled: vec![Pooled::default(); n_columns],
            unit_starts: data.starts.clone(),
            latents: latents.into(),
            latent_starts: latent_starts.into(),
            values,
            warped: memory::filled(Lanes::splat(0.0), n_rows * width),
            weights: memory::filled(1.0, n_rows),
        }
    }

    /// The rows of `units`, with their present weights and latent values.
    pub fn select(&self, units: &[u32]) -> Self {
        let (d, chosen) = (self.n_columns, self.of_units(units));
        let (mut values, mut widths) = (Vec::new(), Vec::new());
        for row in chosen.clone() {
            let first = values.len();
            values.extend((0..d).map(|j| Lanes::flatten(self.column(j))[row]));
            widths.resize(first + d, 0.0);
            for cell in self.latents(row) {
                values[first + cell.column] = cell.observed;
                widths[first + cell.column] = cell.width;
            }
        }
        let counts = units.iter().map(|&unit| self.of_unit(unit as usize).len());
        let mut few = Self::new(&conjugate::Rows::new(values, counts, d), &widths);
        few.weights = chosen.clone().map(|row| self.weights[row]).collect();
        let mut latents = self.latent_values(chosen).into_iter();
        few.set_latent_values(0..few.len(), |_| latents.next().unwrap_or(0.0));
        few
    }

    pub fn len(&self) -> usize {
        self.weights.len()
    }

    pub fn n_units(&self) -> usize {
        self.unit_starts.len() - 1
    }

    #[inline(always)]
    pub fn of_unit(&self, unit: usize) -> Range<usize> {
        self.unit_starts[unit]..self.unit_starts[unit + 1]
    }

    pub fn of_units<'a>(&'a self, units: &'a [u32]) -> impl Iterator<Item = usize> + Clone + 'a {
        units.iter().flat_map(|&unit| self.of_unit(unit as usize))
    }

    #[inline(always)]
    pub fn warped(&self, row: usize) -> &[Lanes] {
        &self.warped[row * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn cell(&self, row: usize, column: usize) -> f64 {
        Lanes::flatten(self.warped(row))[column]
    }

    #[inline(always)]
    pub fn cell_mut(&mut self, row: usize, column: usize) -> &mut f64 {
        &mut self.warped[row * self.width + column / WIDTH].0[column % WIDTH]
    }

    pub fn column(&self, column: usize) -> &[Lanes] {
        let height = self.len().div_ceil(WIDTH);
        &self.values[column * height..][..height]
    }

    /// A value before its warp.
    pub fn value_mut(&mut self, row: usize, column: usize) -> &mut f64 {
        let height = self.len().div_ceil(WIDTH);
        &mut self.values[column * height + row / WIDTH].0[row % WIDTH]
    }

    #[inline(always)]
    pub fn latents(&self, row: usize) -> &[Latent] {
        &self.latents[self.latent_starts[row]..self.latent_starts[row + 1]]
    }

    pub fn n_latents(&self) -> usize {
        self.latents.len()
    }

    fn latents_in(
        &self,
        rows: impl Iterator<Item = usize>,
    ) -> impl Iterator<Item = (usize, &Latent)> {
        rows.flat_map(|row| self.latents(row).iter().map(move |cell| (row, cell)))
    }

    /// Writes a column as `warp` would have it, and returns the log Jacobian. A missing value is
    /// held on the warped scale.
    pub fn try_warp(&self, column: usize, warp: &Warp, out: &mut Vec<Lanes>) -> f64 {
        memory::resize(out, self.column(column).len(), Lanes::splat(0.0));
        let log_jacobian = warp.apply_to_all(self.column(column), out);
        let n_checked = if self.has_gaps[column] { self.len() } else { 0 };
        for (row, z) in Lanes::flatten_mut(out)[..n_checked].iter_mut().enumerate() {
            if z.is_nan() {
                *z = self.cell(row, column);
            }
        }
        log_jacobian
    }

    pub fn set_column(&mut self, column: usize, warped: &[Lanes]) {
        for (row, &z) in Lanes::flatten(warped)[..self.len()].iter().enumerate() {
            *self.cell_mut(row, column) = z;
        }
        self.pooled[column] = Pooled::of(Lanes::flatten(warped)[..self.len()].iter().copied());
    }

    /// The sums of a warped column.
    pub fn pooled(&self, column: usize) -> Pooled {
        match self.has_gaps[column] || self.has_inexact[column] {
            true => Pooled::of((0..self.len()).map(|row| self.cell(row, column))),
            false => self.pooled[column],
        }
    }

    pub fn log_references(&self) -> f64 {
        let term = |(row, cell): (usize, &Latent)| match cell {
            _ if cell.is_missing() => log_reference(self.cell(row, cell.column)),
            _ if cell.is_censored() => {
                cell.log_reference(Lanes::flatten(self.column(cell.column))[row])
            }
            _ => 0.0,
        };
        self.latents_in(0..self.len()).map(term).sum()
    }

    /// Missing values on the warped scale, and the others on the data's.
    pub fn latent_values(&self, rows: impl Iterator<Item = usize>) -> Vec<f64> {
        let value = |(row, cell): (usize, &Latent)| match cell.is_missing() {
            true => self.cell(row, cell.column),
            false => Lanes::flatten(self.column(cell.column))[row],
        };
        self.latents_in(rows).map(value).collect()
    }

    /// The columns must be warped afterwards.
    pub fn set_latent_values(
        &mut self,
        rows: impl Iterator<Item = usize>,
        mut value: impl FnMut(&Latent) -> f64,
    ) {
        for row in rows {
            for place in 0..self.latents(row).len() {
                let cell = self.latents(row)[place];
                *match cell.is_missing() {
                    true => self.cell_mut(row, cell.column),
                    false => self.value_mut(row, cell.column),
                } = value(&cell);
            }
        }
    }
}
