//! The data, and what the chain holds for each row: its weight and its warped values.

use std::ops::Range;
use std::sync::Arc;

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

#[derive(Clone)]
pub struct Rows {
    pub n_columns: usize,
    /// The vectors in a row.
    pub width: usize,
    unit_starts: Arc<[usize]>,
    latents: Arc<[Latent]>,
    latent_starts: Arc<[usize]>,
    /// Column by column, with NaN where a value is missing and beyond the last row.
    values: Vec<Lanes>,
    /// Row by row.
    warped: Vec<Lanes>,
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
        Self {
            n_columns,
            width,
            unit_starts: data.starts.clone(),
            latents: latents.into(),
            latent_starts: latent_starts.into(),
            values,
            warped: memory::filled(Lanes::splat(0.0), n_rows * width),
            weights: memory::filled(1.0, n_rows),
        }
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

    fn all_latents(&self) -> impl Iterator<Item = (usize, &Latent)> {
        (0..self.len()).flat_map(|row| self.latents(row).iter().map(move |cell| (row, cell)))
    }

    /// Writes a column as `warp` would have it, and returns the log Jacobian. A missing value is
    /// held on the warped scale.
    pub fn try_warp(&self, column: usize, warp: &Warp, out: &mut Vec<Lanes>) -> f64 {
        memory::resize(out, self.column(column).len(), Lanes::splat(0.0));
        let log_jacobian = warp.apply_to_all(self.column(column), out);
        for (row, z) in Lanes::flatten_mut(out)[..self.len()].iter_mut().enumerate() {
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
    }

    pub fn log_references(&self) -> f64 {
        let term = |(row, cell): (usize, &Latent)| match cell {
            _ if cell.is_missing() => log_reference(self.cell(row, cell.column)),
            _ if cell.is_censored() => {
                cell.log_reference(Lanes::flatten(self.column(cell.column))[row])
            }
            _ => 0.0,
        };
        self.all_latents().map(term).sum()
    }

    /// Missing values on the warped scale, and the others on the data's.
    pub fn latent_values(&self) -> Vec<f64> {
        let value = |(row, cell): (usize, &Latent)| match cell.is_missing() {
            true => self.cell(row, cell.column),
            false => Lanes::flatten(self.column(cell.column))[row],
        };
        self.all_latents().map(value).collect()
    }

    /// The columns must be warped afterwards.
    pub fn set_latent_values(&mut self, mut value: impl FnMut(&Latent) -> f64) {
        for row in 0..self.len() {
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
