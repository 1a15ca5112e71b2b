//! Arrays and errors at the border.

use std::sync::Arc;

use numpy::ndarray::Dimension;
use numpy::{
    Element, PyArray1, PyReadonlyArray, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use partita_core::failure::{self, Failure};
use partita_core::likelihood::conjugate::{Rows, UnitStatistics};
use partita_core::partition::LabelStore;
use partita_core::record::Record;
use partita_core::with_labels;
use pyo3::exceptions::{PyFloatingPointError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

pub type Labels<'py> = PyReadonlyArray1<'py, u32>;
pub type Vector<'py> = PyReadonlyArray1<'py, f64>;
pub type Matrix<'py> = PyReadonlyArray2<'py, f64>;

/// A copy in row-major order, whatever the array's strides.
pub fn to_vec<T: Element + Copy, D: Dimension>(array: &PyReadonlyArray<'_, T, D>) -> Vec<T> {
    let view = array.as_array();
    match view.as_slice() {
        Some(row_major) => row_major.to_vec(),
        None => view.iter().copied().collect(),
    }
}

/// A matrix of rows, and where each unit's rows start.
pub type RowsArgument<'py> = (Matrix<'py>, PyReadonlyArray1<'py, usize>);

pub fn to_unit_rows((values, starts): &RowsArgument) -> Rows {
    Rows {
        values: Arc::new(to_vec(values)),
        starts: to_vec(starts).into(),
        width: values.shape()[1],
    }
}

pub fn to_statistics(matrix: &Matrix) -> UnitStatistics {
    UnitStatistics {
        values: to_vec(matrix).into(),
        width: matrix.shape()[1],
    }
}

/// Calls into Python from any thread. An exception unwinds to the nearest [`guarded`].
pub fn call_back<T>(call: impl FnOnce(Python<'_>) -> PyResult<T>) -> T {
    Python::attach(call).unwrap_or_else(|error| failure::raise(Failure::Plugin(Box::new(error))))
}

/// Runs `work`, turning what it raised into a Python exception. A plugin's keeps its traceback.
pub fn guarded<T>(work: impl FnOnce() -> T) -> PyResult<T> {
    failure::catch(work).map_err(|failure| match failure {
        Failure::Numerical(message) => PyFloatingPointError::new_err(message),
        Failure::State(_) => PyValueError::new_err(failure.to_string()),
        Failure::Plugin(error) => match error.downcast::<PyErr>() {
            Ok(exception) => *exception,
            Err(other) => PyRuntimeError::new_err(other.to_string()),
        },
    })
}

pub fn to_rows<T: Element + Copy>(array: &PyReadonlyArray2<'_, T>) -> Vec<Vec<T>> {
    array
        .as_array()
        .outer_iter()
        .map(|row| row.to_vec())
        .collect()
}

pub fn store_to_array(py: Python<'_>, store: LabelStore) -> Bound<'_, PyAny> {
    with_labels!(store, labels => PyArray1::from_vec(py, labels).into_any())
}

pub fn array_to_store(array: &Bound<'_, PyAny>) -> PyResult<LabelStore> {
    if let Ok(narrow) = array.extract::<PyReadonlyArray2<u8>>() {
        Ok(LabelStore::Narrow(to_vec(&narrow)))
    } else if let Ok(medium) = array.extract::<PyReadonlyArray2<u16>>() {
        Ok(LabelStore::Medium(to_vec(&medium)))
    } else {
        Ok(LabelStore::Wide(to_vec(
            &array.extract::<PyReadonlyArray2<u32>>()?,
        )))
    }
}

/// A record's columns under names such as "0.1.kappa", where the numbers lead down the tree.
pub fn record_to_dict(py: Python<'_>, record: Record) -> PyResult<Bound<'_, PyDict>> {
    fn fill(dict: &Bound<'_, PyDict>, prefix: &str, record: Record) -> PyResult<()> {
        for (name, values) in record.reals {
            dict.set_item(
                format!("{prefix}{name}"),
                PyArray1::from_vec(dict.py(), values),
            )?;
        }
        for (name, values) in record.flags {
            dict.set_item(
                format!("{prefix}{name}"),
                PyArray1::from_vec(dict.py(), values),
            )?;
        }
        let mut children = record.children.into_iter().enumerate();
        children.try_for_each(|(index, child)| fill(dict, &format!("{prefix}{index}."), child))
    }
    let dict = PyDict::new(py);
    fill(&dict, "", record)?;
    Ok(dict)
}

pub fn dict_to_record(dict: &Bound<'_, PyDict>) -> PyResult<Record> {
    let mut record = Record::default();
    for (path, values) in dict {
        let path: String = path.extract()?;
        let (mut node, mut name) = (&mut record, path.as_str());
        while let Some((index, rest)) = name.split_once('.') {
            (node, name) = (node.child_mut(index.parse()?), rest);
        }
        match values.extract::<PyReadonlyArray1<bool>>() {
            Ok(flags) => node.push_flags(name, &to_vec(&flags)),
            Err(_) => node.push(name, &to_vec(&values.extract::<Vector>()?)),
        }
    }
    Ok(record)
}
