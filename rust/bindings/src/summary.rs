//! Summaries of draws.

use std::sync::Arc;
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

/// An array's labels, and the reference that keeps them where they are.
struct Held {
    _array: Py<PyArray1<u8>>,
    address: usize,
    len: usize,
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: the array is contiguous and alive, and is a fit's, which nothing writes to.
        unsafe { std::slice::from_raw_parts(self.address as *const u8, self.len) }
    }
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

    /// On a fit's own labels, without a copy; `None` unless they are canonical.
    #[staticmethod]
    fn borrowing(
        labels: PyReadonlyArray1<u8>,
        n_units: usize,
        weights: Vector,
        threads: usize,
    ) -> PyResult<Option<Self>> {
        let (values, weights) = (labels.as_slice()?, to_vec(&weights));
        let lent = Arc::new(Held {
            _array: (*labels).clone().unbind(),
            address: values.as_ptr() as usize,
            len: values.len(),
        });
        let borrow = |_: &_| Sample::borrowing(n_units, lent, &weights);
        let sample = interruptible(labels.py(), 1, borrow)?;
        Ok(sample.map(|sample| Self { sample, threads }))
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
