//! Adapters from the engine's traits to plugins. Python wraps each plugin first, and checks what
//! it returns.

mod compiled;
mod external;
mod summed;

use std::sync::Arc;

pub use compiled::{NativeCompiled, draw_addresses, keep_raised};
pub use external::{compiled_likelihood, numpy_likelihood};
use numpy::PyArray1;
use partita_core::numeric::random::Rng;
use partita_core::prior::informed::StayModel;
use pyo3::prelude::*;
use rand::RngExt;
pub use summed::{NativeFormula, summed_likelihood};

use crate::convert::{Vector, call_back, to_vec};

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
