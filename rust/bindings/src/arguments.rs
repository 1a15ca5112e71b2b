//! Keyword arguments, for the parts of a model that Python builds by name.

use numpy::{Element, PyReadonlyArray1};
use partita_core::likelihood::conjugate::UnitStatistics;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::convert::{guarded, to_statistics, to_vec};

pub struct Arguments<'a, 'py>(pub Option<&'a Bound<'py, PyDict>>);

impl<'py> Arguments<'_, 'py> {
    /// A number, a list, or whatever else PyO3 converts.
    pub fn get<T: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<T> {
        self.item(name)?.extract().map_err(Into::into)
    }

    pub fn array<T: Element + Copy>(&self, name: &str) -> PyResult<Vec<T>> {
        let array = self.item(name)?.extract::<PyReadonlyArray1<T>>()?;
        guarded(|| to_vec(&array))
    }

    /// A matrix with a row per unit.
    pub fn statistics(&self, name: &str) -> PyResult<UnitStatistics> {
        let matrix = self.item(name)?.extract()?;
        guarded(|| to_statistics(&matrix))
    }

    pub fn item(&self, name: &str) -> PyResult<Bound<'py, PyAny>> {
        let found = self.0.map(|given| given.get_item(name)).transpose()?;
        found
            .flatten()
            .ok_or_else(|| PyTypeError::new_err(format!("missing the argument '{name}'")))
    }
}

pub fn unknown(kind: &str, name: &str) -> PyErr {
    PyValueError::new_err(format!("no native {kind} is named '{name}'"))
}
