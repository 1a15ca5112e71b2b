//! How well chains agree on pairs of units.

use numpy::{Element, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray3};
use partita_core::memory;
use partita_core::summary::{Batches, Pair};
use pyo3::prelude::*;

use crate::convert::{aligned, guarded};
use crate::wait::interruptible;

/// Each unit's partner, and a row of its error, gap and unexplained gap.
type Worst<'py> = (Bound<'py, PyArray1<usize>>, Bound<'py, PyArray2<f64>>);

fn batches<T: Element + Copy + Default + PartialEq + Sync>(
    labels: &PyReadonlyArray3<T>,
    units: &[usize],
) -> Batches<T> {
    let labels = aligned(labels);
    let view = labels.as_array();
    let (n_chains, n_draws, _) = view.dim();
    memory::claim(n_chains * n_draws * units.len() * size_of::<T>());
    Batches::new([n_chains, n_draws, units.len()], |chain, draw, unit| {
        view[[chain, draw, units[unit]]]
    })
}

/// `labels` runs by chain, draw and unit, and `partners` are places in `units`.
#[pyfunction]
pub fn worst_pairs<'py>(
    labels: &Bound<'py, PyAny>,
    units: Vec<usize>,
    partners: Vec<usize>,
    small_gap: f64,
    tolerance: f64,
    threads: usize,
) -> PyResult<Worst<'py>> {
    let py = labels.py();
    macro_rules! judge {
        ($labels:expr) => {{
            let labels = $labels;
            let batches = guarded(|| batches(&labels, &units))?;
            interruptible(py, threads, |stop| {
                batches.worst_pairs(&partners, small_gap, tolerance, stop)
            })?
        }};
    }
    let pairs: Vec<Pair> = if let Ok(narrow) = labels.extract::<PyReadonlyArray3<u8>>() {
        judge!(narrow)
    } else if let Ok(medium) = labels.extract::<PyReadonlyArray3<u16>>() {
        judge!(medium)
    } else {
        judge!(labels.extract::<PyReadonlyArray3<u32>>()?)
    };
    let figures = pairs
        .iter()
        .flat_map(|pair| [pair.error, pair.gap, pair.unexplained_gap]);
    Ok((
        PyArray1::from_iter(py, pairs.iter().map(|pair| units[pair.partner])),
        PyArray1::from_iter(py, figures).reshape([pairs.len(), 3])?,
    ))
}
