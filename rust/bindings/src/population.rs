//! A population of particles that Python anneals a fraction of a second at a time.

use std::sync::{Mutex, MutexGuard, PoisonError};

use numpy::PyReadonlyArray2;
use partita_core::chain::{self, Chain};
use partita_core::moves::Ladder;
use pyo3::prelude::*;
use rayon::ThreadPool;
use rayon::prelude::*;

use crate::convert::{guarded, to_rows};
use crate::likelihood::NativeLikelihood;
use crate::moves::NativeMix;
use crate::prior::NativePrior;
use crate::sampler::new_state;
use crate::wait::thread_pool;

#[pyclass(frozen, module = "partita._core")]
pub struct Population {
    population: Mutex<chain::Population>,
    pool: ThreadPool,
}

impl Population {
    fn population(&self) -> MutexGuard<'_, chain::Population> {
        self.population
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Population {
    /// `starts` has each particle's key and labels, and `islands` their size and a key.
    #[new]
    fn new(
        py: Python<'_>,
        prior: &NativePrior,
        likelihood: &NativeLikelihood,
        mix: &NativeMix,
        starts: Vec<(u64, PyReadonlyArray2<u32>)>,
        islands: (usize, u64),
        threads: usize,
    ) -> PyResult<Self> {
        let starts: Vec<_> = starts
            .iter()
            .map(|(key, labels)| (*key, to_rows(labels)))
            .collect();
        let pool = thread_pool(threads)?;
        let begin = || {
            let particles = starts.into_par_iter().map(|(key, labels)| {
                let state = new_state(prior, likelihood, labels);
                Chain::start_from_prior(state, mix.make(), key)
            });
            chain::Population::new(particles.collect(), islands.0, islands.1)
        };
        let population = Mutex::new(py.detach(|| guarded(|| pool.install(begin)))?);
        Ok(Self { population, pool })
    }

    /// One iteration at each of `rungs`, on a ladder of `n_steps` through `powers`.
    fn anneal(
        &self,
        py: Python<'_>,
        powers: Vec<f64>,
        n_steps: u64,
        rungs: Vec<u64>,
    ) -> PyResult<()> {
        let run = || {
            let (mut population, ladder) = (self.population(), Ladder::through(&powers, n_steps));
            for rung in rungs {
                population.step(ladder.rung(rung));
            }
        };
        py.detach(|| guarded(|| self.pool.install(run)))
    }

    fn next_power(&self, share: f64) -> f64 {
        self.population().next_power(share)
    }

    fn log_weights(&self) -> Vec<f64> {
        self.population().log_weights.clone()
    }

    fn work(&self) -> u64 {
        let population = self.population();
        let tallies = population
            .particles
            .iter()
            .flat_map(|particle| &particle.tallies);
        tallies.fold(0, |sum, tally| sum.saturating_add(tally.work))
    }
}
