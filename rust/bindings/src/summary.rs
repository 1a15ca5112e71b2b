//! Summaries of draws.

use std::sync::atomic::Ordering;

use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use partita_core::summary::{Loss, Options, Sample, estimate, similarity};
use pyo3::prelude::*;
use rayon::prelude::*;

use crate::convert::{Labels, Vector, guarded, to_rows, to_vec};
use crate::distance::NativeDistance;
use crate::wait::interruptible;

type Reals<'py> = Bound<'py, PyArray1<f64>>;

/// No distance stands for VI_LB.
fn loss(distance: Option<&NativeDistance>) -> Loss<'_> {
    distance.map_or(Loss::ViLowerBound, |distance| Loss::Distance(&*distance.0))
}

#[pyclass(name = "Sample", module = "partita._core")]
pub struct NativeSample {
    sample: Sample,
    threads: usize,
}

#[pymethods]
impl NativeSample {
    #[new]
    fn new(n_units: usize, threads: usize) -> Self {
        Self {
            sample: Sample::new(n_units),
            threads,
        }
    }

    fn extend(
        &mut self,
        rows: PyReadonlyArray2<u32>,
        bound: usize,
        weights: Vector,
    ) -> PyResult<()> {
        guarded(|| self.sample.extend(&to_vec(&rows), bound, &to_vec(&weights)))
    }

    /// The weight of each distinct draw.
    #[getter]
    fn weights<'py>(&self, py: Python<'py>) -> Reals<'py> {
        PyArray1::from_slice(py, &self.sample.weights)
    }

    #[getter]
    fn n_clusters<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u32>> {
        PyArray1::from_slice(py, &self.sample.n_clusters)
    }

    fn row<'py>(&self, py: Python<'py>, draw: usize) -> Bound<'py, PyArray1<u32>> {
        PyArray1::from_vec(py, self.sample.row(draw))
    }

    fn similarity<'py>(&self, units: PyReadonlyArray1<'py, usize>) -> PyResult<Reals<'py>> {
        let (py, units) = (units.py(), to_vec(&units));
        Ok(PyArray1::from_vec(
            py,
            interruptible(py, self.threads, |stop| {
                similarity(&self.sample, &units, stop)
            })?,
        ))
    }

    fn distances<'py>(
        &self,
        partition: Labels<'py>,
        distance: &NativeDistance,
    ) -> PyResult<Reals<'py>> {
        let (py, partition) = (partition.py(), to_vec(&partition));
        Ok(PyArray1::from_vec(
            py,
            interruptible(py, self.threads, |_| {
                self.sample.distances(&partition, &*distance.0)
            })?,
        ))
    }

    fn expected_losses<'py>(
        &self,
        partitions: PyReadonlyArray2<'py, u32>,
        distance: Option<&NativeDistance>,
    ) -> PyResult<Reals<'py>> {
        let (py, partitions) = (partitions.py(), to_rows(&partitions));
        let losses = interruptible(py, self.threads, |stop| {
            let running = partitions
                .par_iter()
                .filter(|_| !stop.load(Ordering::Relaxed));
            running
                .map(|labels| loss(distance).expected(&self.sample, labels))
                .collect()
        })?;
        Ok(PyArray1::from_vec(py, losses))
    }

    fn companions<'py>(&self, partition: Labels<'py>) -> PyResult<(Reals<'py>, Reals<'py>)> {
        let (py, partition) = (partition.py(), to_vec(&partition));
        let (all, shared) = interruptible(py, 1, |_| self.sample.companions(&partition))?;
        Ok((PyArray1::from_vec(py, all), PyArray1::from_vec(py, shared)))
    }

    fn estimate<'py>(
        &self,
        py: Python<'py>,
        distance: Option<&NativeDistance>,
        max_clusters: usize,
        restarts: usize,
        key: u64,
        exhaustive: bool,
    ) -> PyResult<(Bound<'py, PyArray1<u32>>, f64)> {
        let options = Options {
            max_clusters,
            restarts,
            key,
            exhaustive,
        };
        let (labels, expected) = interruptible(py, self.threads, |stop| {
            estimate(&self.sample, loss(distance), &options, stop)
        })?;
        Ok((PyArray1::from_vec(py, labels), expected))
    }
}
