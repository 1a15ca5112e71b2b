//! Counts over draws of labels of any width.

use numpy::{PyArray1, PyReadonlyArray2};
use partita_core::summary;
use pyo3::prelude::*;

use crate::convert::{Labels, to_vec};
use crate::wait::interruptible;

/// `labels` is contiguous, and runs by draw and unit.
macro_rules! for_any_width {
    ($name:ident) => {
        #[pyfunction]
        pub fn $name<'py>(
            labels: &Bound<'py, PyAny>,
            codes: Labels<'py>,
            shape: [usize; 2],
            threads: usize,
        ) -> PyResult<Bound<'py, PyArray1<u32>>> {
            let (py, codes) = (labels.py(), to_vec(&codes));
            let counts = if let Ok(narrow) = labels.extract::<PyReadonlyArray2<u8>>() {
                let narrow = narrow.as_slice()?;
                interruptible(py, threads, |_| summary::$name(narrow, &codes, shape))?
            } else if let Ok(medium) = labels.extract::<PyReadonlyArray2<u16>>() {
                let medium = medium.as_slice()?;
                interruptible(py, threads, |_| summary::$name(medium, &codes, shape))?
            } else {
                let wide = labels.extract::<PyReadonlyArray2<u32>>()?;
                let wide = wide.as_slice()?;
                interruptible(py, threads, |_| summary::$name(wide, &codes, shape))?
            };
            Ok(PyArray1::from_vec(py, counts))
        }
    };
}

for_any_width!(overlaps);
for_any_width!(visits);
