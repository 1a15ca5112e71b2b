//! Chains that Python advances a fraction of a second at a time, so that between calls it can
//! watch for signals, draw progress and write checkpoints.

use std::sync::{Mutex, PoisonError};

use numpy::{PyArray1, PyReadonlyArray2};
use partita_core::chain::{Chain, Schedule, advance_all};
use partita_core::memory;
use partita_core::moves::{Heat, Ladder, State};
use partita_core::work::Tally;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rayon::prelude::*;

use crate::convert::{dict_to_record, guarded, record_to_dict, store_to_array, to_rows};
use crate::likelihood::NativeLikelihood;
use crate::moves::NativeMix;
use crate::prior::NativePrior;
use crate::wait::WatchedPool;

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

/// A chain's state, once it is clear that its many small tables fit in memory.
pub fn new_state(
    prior: &NativePrior,
    likelihood: &NativeLikelihood,
    labels: Vec<Vec<u32>>,
) -> State {
    memory::claim(labels.iter().map(|row| 2048 + 96 * row.len()).sum());
    State::new((prior.0)(), (likelihood.0)(), labels)
}

fn poll(py: Python<'_>, watch: Option<&Py<PyAny>>) -> PyResult<()> {
    py.check_signals()?;
    watch.map_or(Ok(()), |watch| watch.call0(py).map(drop))
}

#[pyclass(frozen, module = "partita._core")]
pub struct Sampler {
    chains: Mutex<Vec<Chain>>,
    threads: WatchedPool,
}

impl Sampler {
    fn chains(&self) -> std::sync::MutexGuard<'_, Vec<Chain>> {
        self.chains.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Sampler {
    #[new]
    #[pyo3(signature = (prior, likelihood, mix, starts, threads, watch=None))]
    fn new(
        py: Python<'_>,
        prior: &NativePrior,
        likelihood: &NativeLikelihood,
        mix: &NativeMix,
        starts: Vec<Start>,
        threads: usize,
        watch: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let convert = |(key, labels, saved): &Start| {
            let saved = saved
                .as_ref()
                .map(|(done, state)| dict_to_record(state).map(|record| (*done, record)));
            Ok((*key, to_rows(labels), saved.transpose()?))
        };
        let starts = starts.iter().map(convert).collect::<PyResult<Vec<_>>>()?;
        let threads = WatchedPool::new(threads)?;
        let begin = || {
            let chains = starts.into_par_iter().map(|(key, labels, saved)| {
                let state = new_state(prior, likelihood, labels);
                match saved {
                    Some((iterations, record)) => {
                        Chain::resume(state, mix.make(), key, iterations, &record)
                    }
                    None => Chain::start(state, mix.make(), key),
                }
            });
            Mutex::new(chains.collect())
        };
        Ok(Self {
            chains: threads.run(py, |py| poll(py, watch.as_ref()), |_| begin())?,
            threads,
        })
    }

    fn set_mix(&self, mix: &NativeMix) {
        self.chains()
            .iter_mut()
            .for_each(|chain| chain.set_mix(mix.make()));
    }

    /// For each move, the updates and the starters, what all chains did since the last call: how often
    /// it was applied, its proposals, those accepted, and its work.
    fn take_tallies(&self) -> Vec<[u64; 4]> {
        let mut sums = Vec::new();
        for chain in self.chains().iter_mut() {
            sums.resize(chain.tallies.len(), Tally::default());
            for (sum, tally) in sums.iter_mut().zip(&mut chain.tallies) {
                *sum += std::mem::take(tally);
            }
        }
        sums.iter()
            .map(|sum| [sum.applied, sum.proposed, sum.accepted, sum.work])
            .collect()
    }

    /// `annealing` is its start, its end and its first power. `watch` is called while the chains
    /// run; if it raises, they stop at once and the sampler must not be used again.
    #[pyo3(signature = (iterations, warmup, thin, annealing=None, watch=None))]
    fn advance(
        &self,
        py: Python<'_>,
        iterations: u64,
        warmup: u64,
        thin: u64,
        annealing: Option<(u64, u64, f64)>,
        watch: Option<Py<PyAny>>,
    ) -> PyResult<()> {
        let ladder = |(start, end, power): (u64, u64, f64)| {
            (
                end,
                Ladder::geometric(1.0, Heat::of_power(power), end - start),
            )
        };
        let schedule = Schedule {
            warmup,
            thin,
            annealing: annealing.map(ladder),
        };
        self.threads.run(
            py,
            |py| poll(py, watch.as_ref()),
            |_| advance_all(&mut self.chains(), iterations, &schedule),
        )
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
            Ok((
                PyArray1::from_iter(py, chain.state.labels()),
                record_to_dict(py, guarded(|| chain.save())?)?,
            ))
        };
        self.chains().iter().map(save).collect()
    }
}
