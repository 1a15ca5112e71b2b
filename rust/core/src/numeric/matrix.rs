//! Matrix products, by the `gemm` crate on the calling thread.
//!
//! Its kernels depend on the processor, so the last bits of a product may differ between machines.

/// A matrix whose entry (i, j) is `values[i * row_step + j * column_step]`.
#[derive(Clone, Copy)]
pub struct View<'a> {
    values: &'a [f64],
    rows: usize,
    columns: usize,
    row_step: usize,
    column_step: usize,
}

impl<'a> View<'a> {
    /// Column j starts at `j * step`.
    pub fn by_columns(values: &'a [f64], rows: usize, columns: usize, step: usize) -> Self {
        assert!(rows > 0 && columns > 0 && (columns - 1) * step + rows <= values.len());
        Self {
            values,
            rows,
            columns,
            row_step: 1,
            column_step: step,
        }
    }

    pub fn transposed(self) -> Self {
        Self {
            rows: self.columns,
            columns: self.rows,
            row_step: self.column_step,
            column_step: self.row_step,
            ..self
        }
    }

    /// Writes `self` × `right`, with column j at `out[j * step..]`.
    pub fn times(self, right: View, out: &mut [f64], step: usize) {
        self.multiply(right, out, step, false);
    }

    /// Adds the same to what is there.
    pub fn add_times(self, right: View, out: &mut [f64], step: usize) {
        self.multiply(right, out, step, true);
    }

    fn multiply(self, right: View, out: &mut [f64], step: usize, adds: bool) {
        assert!(self.columns == right.rows && self.rows <= step);
        assert!((right.columns - 1) * step + self.rows <= out.len());
        // SAFETY: the assertions here and in `by_columns` keep every entry within its slice, and
        // the entries of `out` apart.
        unsafe {
            gemm::gemm(
                self.rows,
                right.columns,
                self.columns,
                out.as_mut_ptr(),
                step as isize,
                1,
                adds,
                self.values.as_ptr(),
                self.column_step as isize,
                self.row_step as isize,
                right.values.as_ptr(),
                right.column_step as isize,
                right.row_step as isize,
                1.0,
                1.0,
                false,
                false,
                false,
                gemm::Parallelism::None,
            );
        }
    }
}
