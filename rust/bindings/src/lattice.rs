//! The lattice of partitions.

use numpy::PyArray1;
use partita_core::lattice::{self, Configurations, Neighbors, Partitions};
use partita_core::numeric::random::stream;
use partita_core::{interrupt, memory};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;

use crate::convert::{Labels, to_vec};
use crate::wait::interruptible;

#[pyclass(module = "partita._core")]
pub struct Listing(Box<dyn Iterator<Item = Vec<u32>> + Send + Sync>);

#[pymethods]
impl Listing {
    #[staticmethod]
    fn partitions(n_units: usize) -> Self {
        Self(Box::new(Partitions::new(n_units)))
    }

    #[staticmethod]
    fn configurations(n_units: usize) -> Self {
        Self(Box::new(Configurations::new(n_units)))
    }

    #[staticmethod]
    fn neighbors(labels: Labels, merges: bool, splits: bool) -> Self {
        Self(Box::new(Neighbors::new(to_vec(&labels), merges, splits)))
    }

    fn __iter__(this: PyRef<'_, Self>) -> PyRef<'_, Self> {
        this
    }

    fn __next__<'py>(&mut self, py: Python<'py>) -> Option<Bound<'py, PyArray1<u32>>> {
        self.0.next().map(|labels| PyArray1::from_vec(py, labels))
    }
}

/// In little-endian bytes.
#[pyfunction]
pub fn bell(py: Python<'_>, n: usize) -> PyResult<Vec<u8>> {
    interruptible(py, 1, |_| lattice::bell(n).to_bytes_le())
}

/// In little-endian bytes.
#[pyfunction]
pub fn stirling2(py: Python<'_>, n: usize, k: usize) -> PyResult<Vec<u8>> {
    interruptible(py, 1, |_| lattice::stirling2(n, k).to_bytes_le())
}

#[pyfunction]
pub fn log_stirling2(py: Python<'_>, n: usize, k: usize) -> PyResult<f64> {
    interruptible(py, 1, |_| lattice::log_stirling2(n, k))
}

/// The labels of each shell, end to end.
#[pyfunction]
pub fn local_search<'py>(
    start: Labels<'py>,
    steps: usize,
    limit: f64,
    threads: usize,
) -> PyResult<Vec<Bound<'py, PyArray1<u32>>>> {
    let (py, start) = (start.py(), to_vec(&start));
    let shells = interruptible(py, threads, |stop| {
        lattice::local_search(start, steps, limit, stop)
    })?;
    let shells = shells.map_err(|(step, candidates)| {
        PyMemoryError::new_err(format!(
            "step {step} of the search would visit {candidates:.2e} partitions, over the limit of {limit:.2e}; \
             take fewer steps, or use lattice.neighbors or lattice.random_walk, which are lazy"
        ))
    })?;
    Ok(shells
        .into_iter()
        .map(|shell| PyArray1::from_vec(py, shell.concat()))
        .collect())
}

/// The labels after each step, end to end.
#[pyfunction]
pub fn random_walk<'py>(
    start: Labels<'py>,
    steps: usize,
    key: u64,
) -> PyResult<Bound<'py, PyArray1<u32>>> {
    let (mut labels, rng) = (to_vec(&start), &mut stream(key, 0));
    let walk = interruptible(start.py(), 1, |_| {
        let mut walk = memory::filled(0, steps * labels.len());
        for row in walk.chunks_exact_mut(labels.len()) {
            interrupt::check();
            lattice::random_step(&mut labels, rng);
            row.copy_from_slice(&labels);
        }
        walk
    })?;
    Ok(PyArray1::from_vec(start.py(), walk))
}
