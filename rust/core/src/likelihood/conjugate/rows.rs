//! The rows of a table, grouped by unit.

use std::sync::Arc;

/// Rows of `width` numbers; unit u has rows `starts[u]..starts[u + 1]`.
#[derive(Clone)]
pub struct Rows {
    pub values: Arc<Vec<f64>>,
    pub starts: Arc<[usize]>,
    pub width: usize,
}

impl Rows {
    /// `counts` has each unit's number of rows.
    pub fn new(values: Vec<f64>, counts: impl Iterator<Item = usize>, width: usize) -> Self {
        let ends = counts.scan(0, |end, count| {
            *end += count;
            Some(*end)
        });
        Self {
            values: Arc::new(values),
            starts: std::iter::once(0).chain(ends).collect(),
            width,
        }
    }

    pub fn select(&self, units: &[u32]) -> Self {
        let units = units.iter().map(|&unit| unit as usize);
        let values = units
            .clone()
            .flat_map(|unit| self.of(unit))
            .copied()
            .collect();
        Self::new(values, units.map(|unit| self.count(unit)), self.width)
    }

    pub fn n_units(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn count(&self, unit: usize) -> usize {
        self.starts[unit + 1] - self.starts[unit]
    }

    #[inline(always)]
    pub fn of(&self, unit: usize) -> &[f64] {
        &self.values[self.starts[unit] * self.width..self.starts[unit + 1] * self.width]
    }
}
