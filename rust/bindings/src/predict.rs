//! Predictions for new units.

use std::sync::atomic::Ordering;

use numpy::{PyArray1, PyReadonlyArray1, PyUntypedArrayMethods};
use partita_core::predict::{self, Functional, Mixtures, PosteriorDraws};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rayon::prelude::*;

use crate::convert::{Labels, Matrix, array_to_store, dict_to_record, to_vec};
use crate::eppf::NativeEppf;
use crate::likelihood::NativeLikelihood;
use crate::wait::interruptible;

/// Labels by draw and unit, numbers of clusters, and states by draw.
type Draws<'py> = (Bound<'py, PyAny>, Labels<'py>, Bound<'py, PyDict>);

fn read_draws(draws: &Draws, n_units: usize) -> PyResult<PosteriorDraws> {
    Ok(PosteriorDraws {
        n_units,
        labels: array_to_store(&draws.0)?,
        n_clusters: to_vec(&draws.1),
        states: dict_to_record(&draws.2)?,
    })
}

#[pyfunction]
pub fn cluster_parameters<'py>(
    likelihood: &NativeLikelihood,
    width: usize,
    draws: Draws<'py>,
    n_units: usize,
    key: u64,
    threads: usize,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let py = draws.0.py();
    let draws = read_draws(&draws, n_units)?;
    let parameters = interruptible(py, threads, |stop| {
        let make = || (likelihood.0)().remove(0);
        predict::cluster_parameters(&make, width, &draws, key, stop)
    })?;
    Ok(PyArray1::from_vec(py, parameters))
}

#[pyfunction]
pub fn seating_probabilities<'py>(
    base: &NativeEppf,
    likelihood: &NativeLikelihood,
    draws: Draws<'py>,
    n_units: usize,
    new_units: (usize, usize),
    threads: usize,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let py = draws.0.py();
    let draws = read_draws(&draws, n_units)?;
    let probabilities = interruptible(py, threads, |stop| {
        let make = || (likelihood.0)().remove(0);
        predict::seating_probabilities(
            (&*base.eppf, &base.random),
            &make,
            &draws,
            new_units.0..new_units.1,
            stop,
        )
    })?;
    Ok(PyArray1::from_vec(py, probabilities))
}

/// For each point: (mean, lower, upper) of each functional.
///
/// `mixtures` is (weights, means, deviations), each by point and component. `functionals` names
/// the kinds, and `arguments` has a row of their arguments for each point.
#[pyfunction]
pub fn summarize_mixtures<'py>(
    starts: PyReadonlyArray1<'py, usize>,
    mixtures: [Matrix<'py>; 3],
    functionals: Vec<String>,
    arguments: Matrix<'py>,
    level: f64,
    threads: usize,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let kind = |name: &String| -> PyResult<fn(f64) -> Functional> {
        Ok(match name.as_str() {
            "density" => Functional::Density,
            "below" => Functional::Below,
            "above" => Functional::Above,
            "quantile" => Functional::Quantile,
            "mean" => |_| Functional::Mean,
            _ => {
                return Err(PyValueError::new_err(format!(
                    "unknown functional {name:?}"
                )));
            }
        })
    };
    let kinds = functionals.iter().map(kind).collect::<PyResult<Vec<_>>>()?;
    let (py, starts, n_points) = (starts.py(), to_vec(&starts), arguments.shape()[0]);
    let (arguments, [weights, means, deviations]) =
        (to_vec(&arguments), mixtures.each_ref().map(to_vec));
    let width = starts[starts.len() - 1];
    let summarize = |point: usize| {
        let [weights, means, deviations] =
            [&weights, &means, &deviations].map(|rows| &rows[point * width..][..width]);
        let mixtures = Mixtures {
            starts: &starts,
            weights,
            means,
            deviations,
        };
        let functionals: Vec<_> = kinds
            .iter()
            .zip(&arguments[point * kinds.len()..])
            .map(|(kind, &at)| kind(at))
            .collect();
        let mut out = Vec::new();
        mixtures.summarize(&functionals, level, &mut out);
        out
    };
    let summaries = interruptible(py, threads, |stop| {
        (0..n_points)
            .into_par_iter()
            .filter(|_| !stop.load(Ordering::Relaxed))
            .flat_map_iter(summarize)
            .collect()
    })?;
    Ok(PyArray1::from_vec(py, summaries))
}
