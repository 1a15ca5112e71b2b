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
