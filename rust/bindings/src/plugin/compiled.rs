//! Calling a plugin's C functions.

use std::sync::Arc;

use numpy::{PyArray1, PyUntypedArrayMethods};
use partita_core::likelihood::external::CompiledModel;
use pyo3::prelude::*;

use crate::convert::{Matrix, to_vec};

type LogDensity = unsafe extern "C" fn(*const f64, *const f64) -> f64;
type PriorTransform = unsafe extern "C" fn(*const f64, *mut f64);

struct Functions {
    name: String,
    log_density: LogDensity,
    prior_transform: PriorTransform,
    dimensions: (usize, usize),
    /// Keeps the compiled code alive.
    _owner: Py<PyAny>,
}

impl CompiledModel for Functions {
    fn name(&self) -> &str {
        &self.name
    }

    fn dimensions(&self) -> (usize, usize) {
        self.dimensions
    }

    fn prior_transform(&self, normals: &[f64], parameters: &mut [f64]) {
        assert_eq!((normals.len(), parameters.len()), self.dimensions);
        parameters.fill(f64::NAN);
        // SAFETY: the buffers have the lengths that the plugin declared.
        unsafe { (self.prior_transform)(normals.as_ptr(), parameters.as_mut_ptr()) }
    }

    fn log_densities(&self, rows: &[f64], parameters: &[f64], out: &mut [f64]) {
        assert_eq!(parameters.len(), self.dimensions.1);
        let width = rows.len().checked_div(out.len()).unwrap_or(1);
        for (row, out) in rows.chunks_exact(width).zip(out) {
            // SAFETY: as above; Python has checked the width of a row against the plugin's.
            *out = unsafe { (self.log_density)(row.as_ptr(), parameters.as_ptr()) };
        }
    }
}

#[pyclass(frozen, name = "Compiled", module = "partita._core")]
pub struct NativeCompiled(pub Arc<dyn CompiledModel>);

#[pymethods]
impl NativeCompiled {
    /// The addresses must be those of functions with the two signatures above.
    #[new]
    fn new(
        name: String,
        log_density: usize,
        prior_transform: usize,
        dimensions: (usize, usize),
        owner: Py<PyAny>,
    ) -> Self {
        // SAFETY: Python takes the addresses from ctypes functions whose signatures it has checked.
        let (log_density, prior_transform) = unsafe {
            (
                std::mem::transmute::<usize, LogDensity>(log_density),
                std::mem::transmute::<usize, PriorTransform>(prior_transform),
            )
        };
        Self(Arc::new(Functions {
            name,
            log_density,
            prior_transform,
            dimensions,
            _owner: owner,
        }))
    }

    /// The parameters for each row of standard normals, end to end.
    fn transform<'py>(&self, normals: Matrix<'py>) -> Bound<'py, PyArray1<f64>> {
        let (n_normals, width) = self.0.dimensions();
        let mut parameters = vec![0.0; normals.shape()[0] * width];
        for (normals, out) in to_vec(&normals)
            .chunks_exact(n_normals)
            .zip(parameters.chunks_exact_mut(width))
        {
            self.0.prior_transform(normals, out);
        }
        PyArray1::from_vec(normals.py(), parameters)
    }

    /// The log density of every row under each row of parameters in turn.
    fn log_densities<'py>(
        &self,
        rows: Matrix<'py>,
        parameters: Matrix<'py>,
    ) -> Bound<'py, PyArray1<f64>> {
        let (values, n_rows) = (to_vec(&rows), rows.shape()[0]);
        let mut densities = vec![0.0; n_rows * parameters.shape()[0]];
        for (parameters, out) in to_vec(&parameters)
            .chunks_exact(self.0.dimensions().1)
            .zip(densities.chunks_exact_mut(n_rows.max(1)))
        {
            self.0.log_densities(&values, parameters, out);
        }
        PyArray1::from_vec(rows.py(), densities)
    }
}
