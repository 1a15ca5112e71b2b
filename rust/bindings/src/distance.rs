//! Distances, and the lattice operations that `Partition` needs.

use std::sync::Arc;

use numpy::{PyArray1, PyReadonlyArray1};
use partita_core::distance::{Distance, Form, RankDistance, SizesDistance, TableDistance};
use partita_core::partition;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::convert::{Labels, call_back, guarded, to_vec};

/// A distance for a fixed number of units.
#[pyclass(frozen, name = "Distance", module = "partita._core")]
pub struct NativeDistance(pub Arc<dyn Distance>);

/// A Python function of two label arrays.
struct Callback(Py<PyAny>);

impl Distance for Callback {
    fn between(&self, reference: &[u32], other: &[u32]) -> f64 {
        call_back(|py| {
            let arrays = (
                PyArray1::from_slice(py, reference),
                PyArray1::from_slice(py, other),
            );
            self.0.bind(py).call1(arrays)?.extract()
        })
    }
}

#[pymethods]
impl NativeDistance {
    #[staticmethod]
    #[pyo3(signature = (block, form, split=1.0, merge=1.0))]
    fn table(block: PyReadonlyArray1<f64>, form: &str, split: f64, merge: f64) -> PyResult<Self> {
        let form = match form {
            "linear" => Form::Linear { split, merge },
            "normalized_vi" => Form::NormalizedVi,
            "information" => Form::Information,
            "one_minus_ari" => Form::OneMinusAri,
            _ => return Err(PyValueError::new_err(format!("unknown form {form:?}"))),
        };
        Ok(Self(Arc::new(TableDistance {
            block: to_vec(&block),
            form,
        })))
    }

    #[staticmethod]
    fn rank() -> Self {
        Self(Arc::new(RankDistance))
    }

    #[staticmethod]
    fn count(n_clusters: usize) -> Self {
        Self(Arc::new(SizesDistance::Count(n_clusters)))
    }

    #[staticmethod]
    fn sizes(decreasing: Vec<u32>) -> Self {
        Self(Arc::new(SizesDistance::Sizes(decreasing)))
    }

    #[staticmethod]
    fn callback(function: Py<PyAny>) -> Self {
        Self(Arc::new(Callback(function)))
    }

    /// Whether it is a weighted sum of a block function, so that it factors over clusters.
    #[getter]
    fn is_linear(&self) -> bool {
        self.0
            .as_table()
            .is_some_and(|table| matches!(table.form, Form::Linear { .. }))
    }

    fn between(&self, reference: Labels, other: Labels) -> PyResult<f64> {
        guarded(|| self.0.between(&to_vec(&reference), &to_vec(&other)))
    }
}

#[pyfunction]
pub fn meet<'py>(a: Labels<'py>, b: Labels<'py>) -> Bound<'py, PyArray1<u32>> {
    PyArray1::from_vec(a.py(), partition::meet(&to_vec(&a), &to_vec(&b)))
}

#[pyfunction]
pub fn join<'py>(a: Labels<'py>, b: Labels<'py>) -> Bound<'py, PyArray1<u32>> {
    PyArray1::from_vec(a.py(), partition::join(&to_vec(&a), &to_vec(&b)))
}
