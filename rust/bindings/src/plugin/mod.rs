//! Adapters from the engine's traits to plugins. Python wraps each plugin first, and checks what
//! it returns.

mod compiled;

use std::sync::Arc;

pub use compiled::NativeCompiled;
use numpy::PyArray1;
use partita_core::likelihood::external::{Components, Update};
use partita_core::memory;
use partita_core::numeric::random::Rng;
use partita_core::partition::{Clustering, Regrouping};
use partita_core::prior::informed::StayModel;
use pyo3::prelude::*;
use rand::RngExt;

use crate::convert::{Vector, aligned, call_back, to_vec};

fn floats(result: Bound<'_, PyAny>) -> PyResult<Vec<f64>> {
    Ok(to_vec(&result.extract::<Vector>()?))
}

/// A function of (stayed, eligible, present probabilities or None, seed).
#[derive(Clone)]
pub struct PythonStay(pub Arc<Py<PyAny>>);

impl PythonStay {
    fn call(
        &self,
        stayed: &[bool],
        eligible: &[bool],
        current: Option<&[f64]>,
        rng: &mut Rng,
    ) -> Vec<f64> {
        call_back(|py| {
            let [stayed, eligible] =
                [stayed, eligible].map(|flags| PyArray1::from_slice(py, flags));
            let current = current.map(|stay| PyArray1::from_slice(py, stay));
            floats(
                self.0
                    .bind(py)
                    .call1((stayed, eligible, current, rng.random::<u64>()))?,
            )
        })
    }
}

impl StayModel for PythonStay {
    fn cost(&self) -> f64 {
        200_000.0
    }

    fn initialize(&mut self, stay: &mut [f64], rng: &mut Rng) {
        let nothing = vec![false; stay.len()];
        stay.copy_from_slice(&self.call(&nothing, &nothing, None, rng));
    }

    fn update(&mut self, stayed: &[bool], eligible: &[bool], stay: &mut [f64], rng: &mut Rng) {
        let updated = self.call(stayed, eligible, Some(stay), rng);
        stay.copy_from_slice(&updated);
    }
}

#[derive(Clone)]
pub struct PythonComponents {
    pub adapter: Arc<Py<PyAny>>,
    pub n_parameters: usize,
    pub is_conjugate: bool,
}

fn blocks<'py>(py: Python<'py>, blocks: &[Vec<u32>; 2]) -> Vec<Bound<'py, PyArray1<u32>>> {
    blocks
        .iter()
        .map(|block| PyArray1::from_slice(py, block))
        .collect()
}

impl Components for PythonComponents {
    fn n_parameters(&self) -> usize {
        self.n_parameters
    }

    fn batch(&self) -> usize {
        8
    }

    fn sample_prior(&mut self, count: usize, rng: &mut Rng) -> Vec<f64> {
        call_back(|py| {
            floats(
                self.adapter
                    .bind(py)
                    .call_method1("sample_prior", (count, rng.random::<u64>()))?,
            )
        })
    }

    fn log_likelihood(&mut self, parameters: &[f64], out: &mut Vec<f64>) {
        call_back(|py| {
            let columns = self
                .adapter
                .bind(py)
                .call_method1("log_likelihood", (PyArray1::from_slice(py, parameters),))?;
            let columns = aligned(&columns.extract::<Vector>()?);
            memory::reserve(out, columns.len()?);
            out.extend_from_slice(columns.as_slice()?);
            Ok(())
        });
    }

    fn update(
        &mut self,
        partition: &Clustering,
        parameters: &mut [f64],
        _power: f64,
        rng: &mut Rng,
    ) {
        let updated = call_back(|py| {
            let arguments = (
                PyArray1::from_slice(py, partition.labels()),
                PyArray1::from_slice(py, parameters),
                rng.random::<u64>(),
            );
            floats(self.adapter.bind(py).call_method1("update", arguments)?)
        });
        parameters.copy_from_slice(&updated);
    }

    fn update_kind(&self) -> Update {
        match self.is_conjugate {
            true => Update::Independent,
            false => Update::Invariant,
        }
    }

    fn costs(&self) -> (f64, f64) {
        (80_000.0, 20.0 * self.n_parameters as f64)
    }

    fn log_marginal_ratio(&mut self, change: &Regrouping) -> Option<f64> {
        self.is_conjugate.then(|| {
            call_back(|py| {
                let arguments = (blocks(py, &change.new), blocks(py, &change.old));
                self.adapter
                    .bind(py)
                    .call_method1("log_marginal_ratio", arguments)?
                    .extract()
            })
        })
    }

    fn sample_posterior(&mut self, change: &Regrouping, rng: &mut Rng) -> Vec<f64> {
        call_back(|py| {
            floats(self.adapter.bind(py).call_method1(
                "sample_posterior",
                (blocks(py, &change.new), rng.random::<u64>()),
            )?)
        })
    }
}
