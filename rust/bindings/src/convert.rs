//! Arrays and errors at the border.

use std::sync::Arc;

use numpy::ndarray::Dimension;
use numpy::{
    Element, PyArray1, PyArrayMethods, PyReadonlyArray, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use partita_core::failure::{self, Failure};
use partita_core::likelihood::conjugate::{Rows, UnitStatistics};
use partita_core::partition::LabelStore;
use partita_core::record::Record;
use partita_core::{memory, with_labels};
use pyo3::exceptions::{
    PyFloatingPointError, PyKeyboardInterrupt, PyMemoryError, PyRuntimeError, PyValueError,
};
use pyo3::prelude::*;
use pyo3::types::PyDict;

pub type Labels<'py> = PyReadonlyArray1<'py, u32>;
pub type Vector<'py> = PyReadonlyArray1<'py, f64>;
pub type Matrix<'py> = PyReadonlyArray2<'py, f64>;

/// The array, or a copy if its elements are not whole steps apart, as in a packed record array:
/// `as_array` would round such strides and read other bytes.
pub fn aligned<'py, T: Element, D: Dimension>(
    array: &PyReadonlyArray<'py, T, D>,
) -> PyReadonlyArray<'py, T, D> {
    let is_whole = |stride: &isize| stride.unsigned_abs().is_multiple_of(size_of::<T>());
    if array.data().is_aligned() && array.strides().iter().all(is_whole) {
        return array.clone();
    }
    call_back(|_| array.call_method0("copy")?.extract())
}

/// A copy in row-major order, whatever the array's strides. Copy large arrays under [`guarded`].
pub fn to_vec<T: Element + Copy, D: Dimension>(array: &PyReadonlyArray<'_, T, D>) -> Vec<T> {
    let (array, mut copy) = (aligned(array), Vec::new());
    let view = array.as_array();
    if copy.try_reserve_exact(view.len()).is_err() {
        failure::raise(Failure::Memory(view.len().saturating_mul(size_of::<T>())));
    }
    match view.as_slice() {
        Some(row_major) => copy.extend_from_slice(row_major),
        None => copy.extend(view.iter().copied()),
    }
    copy
}

/// A matrix of rows, and where each unit's rows start.
pub type RowsArgument<'py> = (Matrix<'py>, PyReadonlyArray1<'py, usize>);

pub fn to_unit_rows((values, starts): &RowsArgument) -> Rows {
    memory::claim(8 * values.len());
    Rows {
        values: Arc::new(to_vec(values)),
        starts: to_vec(starts).into(),
        width: values.shape()[1],
    }
}

pub fn to_statistics(matrix: &Matrix) -> UnitStatistics {
    // Making the values shared copies them once more.
    memory::claim(16 * matrix.len());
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
        Failure::Memory(_) => PyMemoryError::new_err(failure.to_string()),
        Failure::Interrupted => PyKeyboardInterrupt::new_err(()),
        Failure::Plugin(error) => match error.downcast::<PyErr>() {
            Ok(exception) => *exception,
            Err(other) => PyRuntimeError::new_err(other.to_string()),
        },
    })
}

/// The bytes that the process may still take, by the package's one account of that.
pub fn free_bytes() -> usize {
    call_back(|py| {
        py.import("partita._base.memory")?
            .call_method0("available_bytes")?
            .extract()
    })
}

pub fn to_rows<T: Element + Copy>(array: &PyReadonlyArray2<'_, T>) -> Vec<Vec<T>> {
    aligned(array)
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
            Ok(flags) => guarded(|| node.push_flags(name, &to_vec(&flags)))?,
            Err(_) => {
                let reals = values.extract::<Vector>()?;
                guarded(|| node.push(name, &to_vec(&reals)))?
            }
        }
    }
    Ok(record)
}
