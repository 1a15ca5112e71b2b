//! Exact draws and probabilities of the priors that seat the units in turn.

use numpy::{PyArray2, PyReadonlyArray2};
use partita_core::numeric::random::stream;
use partita_core::prior::{Density, LocationScale, Shrinkage};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arguments::Arguments;
use crate::convert::{Labels, guarded, to_rows, to_vec};
use crate::wait::{interruptible, sample_rows};

pub fn location_scale(given: &Arguments) -> PyResult<LocationScale> {
    Ok(LocationScale::new(
        given.array("groups")?,
        given.array("order")?,
        given.get("scale")?,
    ))
}

pub fn shrinkage(given: &Arguments, n_units: usize) -> PyResult<Shrinkage> {
    Ok(Shrinkage::new(
        given.array("groups")?,
        given.array("shrinkage")?,
        given.get("grit")?,
        given.eppf("base", n_units)?,
        given.get("n_times")?,
    ))
}

#[pyclass(frozen, name = "LocationScale", module = "partita._core")]
pub struct NativeLocationScale(LocationScale, usize);

#[pymethods]
impl NativeLocationScale {
    #[new]
    #[pyo3(signature = (n_units, /, **arguments))]
    fn new(n_units: usize, arguments: Option<&Bound<PyDict>>) -> PyResult<Self> {
        Ok(Self(location_scale(&Arguments(arguments))?, n_units))
    }

    fn log_prob(&self, labels: Labels) -> PyResult<f64> {
        guarded(|| self.0.clone().log_density(0, &to_vec(&labels)))
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        size: usize,
        key: u64,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray2<u32>>> {
        sample_rows(
            py,
            [size, self.1],
            key,
            threads,
            self.0.clone(),
            LocationScale::draw,
        )
    }
}

#[pyclass(frozen, name = "Shrinkage", module = "partita._core")]
pub struct NativeShrinkage(Shrinkage, usize);

#[pymethods]
impl NativeShrinkage {
    #[new]
    #[pyo3(signature = (n_units, /, **arguments))]
    fn new(n_units: usize, arguments: Option<&Bound<PyDict>>) -> PyResult<Self> {
        Ok(Self(shrinkage(&Arguments(arguments), n_units)?, n_units))
    }

    /// The log probability under each order, with the base's parameters drawn afresh each time.
    fn log_probs(
        &self,
        labels: Labels,
        orders: PyReadonlyArray2<u32>,
        key: u64,
    ) -> PyResult<Vec<f64>> {
        let (mut prior, labels, rng) = (self.0.clone(), to_vec(&labels), &mut stream(key, 0));
        let under = |order: &Vec<u32>| {
            prior.draw_latents(rng);
            prior.set_order(order);
            prior.log_density(0, &labels)
        };
        let (py, orders) = (orders.py(), guarded(|| to_rows(&orders))?);
        interruptible(py, 1, |_| orders.iter().map(under).collect())
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        size: usize,
        key: u64,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray2<u32>>> {
        sample_rows(
            py,
            [size, self.1],
            key,
            threads,
            self.0.clone(),
            Shrinkage::draw,
        )
    }
}
