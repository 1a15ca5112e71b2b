//! Centres, and sums over all partitions around them.

use std::sync::Arc;

use numpy::{PyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use partita_core::calibrate::{Center, Enumeration, ExactSum, Recursion, Rung, edge_count, temper};
use partita_core::numeric::random::stream;
use partita_core::partition::{UNLABELLED, sizes};
use partita_core::{interrupt, memory};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rayon::prelude::*;

use crate::convert::{Labels, guarded, to_rows, to_vec};
use crate::distance::NativeDistance;
use crate::eppf::NativeEppf;
use crate::wait::interruptible;

type Reals<'py> = Bound<'py, PyArray1<f64>>;
type Counts<'py> = Bound<'py, PyArray1<u32>>;

#[pyclass(frozen, name = "Center", module = "partita._core")]
pub struct NativeCenter(pub Center);

#[pymethods]
impl NativeCenter {
    #[new]
    fn new(groups: Labels, distance: &NativeDistance) -> Self {
        Self(Center::new(to_vec(&groups), distance.0.clone()))
    }

    /// Each row's distance from the centre, and its log probability under `base`.
    fn evaluate<'py>(
        &self,
        base: &NativeEppf,
        rows: PyReadonlyArray2<'py, u32>,
    ) -> PyResult<(Reals<'py>, Reals<'py>)> {
        let (py, labels, n_units) = (rows.py(), guarded(|| to_vec(&rows))?, rows.shape()[1]);
        let one = |labels: &[u32]| {
            interrupt::check();
            (
                self.0.distance_to(labels),
                base.eppf.log_prob(&sizes(labels)),
            )
        };
        let (distances, log_probs) =
            interruptible(py, 1, |_| labels.chunks_exact(n_units).map(one).unzip())?;
        Ok((
            PyArray1::from_vec(py, distances),
            PyArray1::from_vec(py, log_probs),
        ))
    }

    fn edge_count(&self) -> f64 {
        let labelled: Vec<u32> = self
            .0
            .groups
            .iter()
            .copied()
            .filter(|&group| group != UNLABELLED)
            .collect();
        edge_count(&sizes(&labelled), self.0.groups.len() - labelled.len())
    }

    fn recursion(&self, py: Python<'_>) -> PyResult<NativeExactSum> {
        let recursion = interruptible(py, 1, |_| Recursion::new(&self.0))?;
        let recursion = recursion
            .ok_or_else(|| PyValueError::new_err("the distance does not sum a block function"))?;
        Ok(NativeExactSum(Arc::new(recursion)))
    }

    fn enumeration(&self, py: Python<'_>) -> PyResult<NativeExactSum> {
        Ok(NativeExactSum(Arc::new(interruptible(py, 1, |stop| {
            Enumeration::new(&self.0, stop)
        })?)))
    }

    /// Tempers independent replicates, each given as (key, a partition per ψ). Returns for each
    /// its last labels, and its distances and numbers of clusters by ψ and sweep.
    fn temper<'py>(
        &self,
        py: Python<'py>,
        base: &NativeEppf,
        psis: Vec<f64>,
        replicates: Vec<(u64, PyReadonlyArray2<'py, u32>)>,
        sweeps: usize,
        threads: usize,
    ) -> PyResult<Vec<(Counts<'py>, Reals<'py>, Counts<'py>)>> {
        let rung = |(&psi, labels)| Rung {
            psi,
            labels,
            distances: Vec::new(),
            n_clusters: Vec::new(),
        };
        let mut ladders: Vec<(u64, Vec<Rung>)> = replicates
            .iter()
            .map(|(key, labels)| (*key, psis.iter().zip(to_rows(labels)).map(rung).collect()))
            .collect();
        interruptible(py, threads, |stop| {
            // A distance and a count for each sweep, here and in the arrays returned.
            memory::claim(ladders.len() * psis.len() * (36 * sweeps + 128 * self.0.groups.len()));
            let base = base.prior(self.0.groups.len());
            ladders
                .par_iter_mut()
                .for_each(|(key, rungs)| temper(&base, &self.0, rungs, sweeps, *key, stop));
        })?;
        let arrays = |(_, rungs): &(u64, Vec<Rung>)| {
            (
                PyArray1::from_iter(py, rungs.iter().flat_map(|rung| &rung.labels).copied()),
                PyArray1::from_iter(py, rungs.iter().flat_map(|rung| &rung.distances).copied()),
                PyArray1::from_iter(py, rungs.iter().flat_map(|rung| &rung.n_clusters).copied()),
            )
        };
        Ok(ladders.iter().map(arrays).collect())
    }
}

#[pyclass(frozen, name = "ExactSum", module = "partita._core")]
pub struct NativeExactSum(pub Arc<dyn ExactSum>);

#[pymethods]
impl NativeExactSum {
    fn log_normalizer(&self, py: Python<'_>, base: &NativeEppf, psi: f64) -> PyResult<f64> {
        interruptible(py, 1, |_| self.0.log_normalizer(&*base.eppf, psi))
    }

    fn by_clusters(&self, py: Python<'_>, base: &NativeEppf, psi: f64) -> PyResult<Vec<f64>> {
        interruptible(py, 1, |_| self.0.by_clusters(&*base.eppf, psi))
    }

    fn spectrum<'py>(
        &self,
        py: Python<'py>,
        base: &NativeEppf,
        limit: f64,
    ) -> PyResult<Option<(Reals<'py>, Reals<'py>)>> {
        let spectrum = interruptible(py, 1, |_| self.0.spectrum(&*base.eppf, limit))?;
        Ok(spectrum.map(|entries| {
            let (distances, log_masses) = entries.into_iter().unzip();
            (
                PyArray1::from_vec(py, distances),
                PyArray1::from_vec(py, log_masses),
            )
        }))
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        base: &NativeEppf,
        psi: f64,
        size: usize,
        with_labels: bool,
        key: u64,
    ) -> PyResult<(Reals<'py>, Counts<'py>)> {
        let draw = || {
            self.0
                .sample(&*base.eppf, psi, size, with_labels, &mut stream(key, 0))
        };
        let (distances, labels) = interruptible(py, 1, |_| draw())?;
        Ok((
            PyArray1::from_vec(py, distances),
            PyArray1::from_vec(py, labels),
        ))
    }
}
