//! The hills of the density in each draw.

use numpy::{PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray2};
use partita_core::interrupt;
use partita_core::summary::{Join, Landscape};
use pyo3::prelude::*;
use rayon::prelude::*;

use crate::convert::to_vec;
use crate::wait::interruptible;

/// A row of the draw and the two clusters for each join, and its level.
type Joins<'py> = (Bound<'py, PyArray2<usize>>, Bound<'py, PyArray1<f64>>);

/// `labels` runs by draw and unit, and `points` by unit and coordinate.
#[pyfunction]
pub fn hill_joins<'py>(
    labels: PyReadonlyArray2<'py, u32>,
    points: PyReadonlyArray2<'py, f64>,
    neighbors: Vec<(usize, usize, bool)>,
    spacing: Option<Vec<f64>>,
    threads: usize,
) -> PyResult<Joins<'py>> {
    let (py, (n_units, dimension)) = (labels.py(), points.as_array().dim());
    let (labels, points) = (to_vec(&labels), to_vec(&points));
    let landscape = Landscape {
        points,
        dimension,
        neighbors,
        spacing,
    };
    let of_draw = |own: &[u32]| {
        interrupt::check();
        landscape.joins(&own.iter().map(|&k| k as usize).collect::<Vec<_>>())
    };
    let by_draw: Vec<Vec<Join>> = interruptible(py, threads, |_| {
        labels.par_chunks(n_units).map(of_draw).collect()
    })?;
    let levels: Vec<f64> = by_draw.iter().flatten().map(|join| join.level).collect();
    let places = by_draw.iter().enumerate().flat_map(|(draw, joins)| {
        (joins.iter()).flat_map(move |join| [draw, join.clusters[0], join.clusters[1]])
    });
    Ok((
        PyArray1::from_iter(py, places).reshape([levels.len(), 3])?,
        PyArray1::from_vec(py, levels),
    ))
}
