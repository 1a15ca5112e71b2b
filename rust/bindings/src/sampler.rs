//! Chains that Python advances a fraction of a second at a time, so that between calls it can
//! watch for signals, draw progress and write checkpoints.

use std::sync::{Arc, Mutex, PoisonError};

use numpy::{PyArray1, PyReadonlyArray2};
use partita_core::chain::{Chain, Schedule, advance_all};
use partita_core::likelihood::Regime;
use partita_core::moves::{
    ColumnSweep, Gibbs, LatticeSplitMerge, Move, SplitMerge, State, Transfer, UnitPath,
};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rayon::ThreadPool;
use rayon::prelude::*;

use crate::convert::{
    Labels, dict_to_record, guarded, record_to_dict, store_to_array, to_rows, to_vec,
};
use crate::likelihood::NativeLikelihood;
use crate::prior::NativePrior;
use crate::wait::thread_pool;

#[derive(Clone)]
#[pyclass(frozen, from_py_object, name = "Move", module = "partita._core")]
pub struct NativeMove(Arc<dyn Fn() -> Box<dyn Move> + Send + Sync>);

impl NativeMove {
    fn of(template: impl Move + Clone + Sync + 'static) -> Self {
        Self(Arc::new(move || Box::new(template.clone())))
    }
}

#[pymethods]
impl NativeMove {
    /// `algorithm` is Neal's number.
    #[staticmethod]
    fn gibbs(algorithm: u8) -> Self {
        match algorithm {
            2 => Self::of(ColumnSweep::default()),
            8 => Self::of(Gibbs::new(Regime::Kept)),
            _ => Self::of(Gibbs::new(Regime::Collapsed)),
        }
    }

    #[staticmethod]
    fn unit_path() -> Self {
        Self::of(UnitPath::default())
    }

    #[staticmethod]
    fn split_merge() -> Self {
        Self::of(SplitMerge::default())
    }

    #[staticmethod]
    fn lattice_split_merge() -> Self {
        Self::of(LatticeSplitMerge::default())
    }

    #[staticmethod]
    fn transfer(groups: Option<Labels>) -> Self {
        Self::of(Transfer::new(groups.map(|groups| to_vec(&groups).into())))
    }
}

/// A chain's key, its labels by time and unit and, to resume it, its iterations and state.
type Start<'py> = (
    u64,
    PyReadonlyArray2<'py, u32>,
    Option<(u64, Bound<'py, PyDict>)>,
);

/// A chain's labels, numbers of clusters and columns.
type Taken<'py> = (
    Bound<'py, PyAny>,
    Bound<'py, PyArray1<u32>>,
    Bound<'py, PyDict>,
);

/// A chain's labels, end to end, and the rest of its state.
type Saved<'py> = (Bound<'py, PyArray1<u32>>, Bound<'py, PyDict>);

#[pyclass(frozen, module = "partita._core")]
pub struct Sampler {
    chains: Mutex<Vec<Chain>>,
    pool: ThreadPool,
}

impl Sampler {
    fn chains(&self) -> std::sync::MutexGuard<'_, Vec<Chain>> {
        self.chains.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Sampler {
    #[new]
    fn new(
        py: Python<'_>,
        prior: &NativePrior,
        likelihood: &NativeLikelihood,
        moves: Vec<(NativeMove, f64)>,
        starts: Vec<Start>,
        threads: usize,
    ) -> PyResult<Self> {
        let convert = |(key, labels, saved): &Start| {
            let saved = saved
                .as_ref()
                .map(|(done, state)| dict_to_record(state).map(|record| (*done, record)));
            Ok((*key, to_rows(labels), saved.transpose()?))
        };
        let starts = starts.iter().map(convert).collect::<PyResult<Vec<_>>>()?;
        let pool = thread_pool(threads)?;
        let begin = || {
            let chains = starts.into_par_iter().map(|(key, labels, saved)| {
                let state = State::new((prior.0)(), (likelihood.0)(), labels);
                let moves = moves
                    .iter()
                    .map(|(step, rate)| ((step.0)(), *rate))
                    .collect();
                match saved {
                    Some((iterations, record)) => {
                        Chain::resume(state, moves, key, iterations, &record)
                    }
                    None => Chain::start(state, moves, key),
                }
            });
            Mutex::new(chains.collect())
        };
        Ok(Self {
            chains: py.detach(|| guarded(|| pool.install(begin)))?,
            pool,
        })
    }

    fn advance(&self, py: Python<'_>, iterations: u64, warmup: u64, thin: u64) -> PyResult<()> {
        let run = || advance_all(&mut self.chains(), iterations, Schedule { warmup, thin });
        py.detach(|| guarded(|| self.pool.install(run)))
    }

    /// Each chain's draws since the last call.
    fn take<'py>(&self, py: Python<'py>) -> PyResult<Vec<Taken<'py>>> {
        let take = |chain: &mut Chain| {
            let draws = std::mem::take(&mut chain.draws);
            let n_clusters = PyArray1::from_vec(py, draws.n_clusters);
            Ok((
                store_to_array(py, draws.labels),
                n_clusters,
                record_to_dict(py, draws.record)?,
            ))
        };
        self.chains().iter_mut().map(take).collect()
    }

    fn states<'py>(&self, py: Python<'py>) -> PyResult<Vec<Saved<'py>>> {
        let save = |chain: &Chain| {
            let labels = chain
                .state
                .partitions
                .iter()
                .flat_map(|partition| partition.labels())
                .copied();
            Ok((
                PyArray1::from_iter(py, labels),
                record_to_dict(py, chain.state.save())?,
            ))
        };
        self.chains().iter().map(save).collect()
    }
}
