//! A reallocation model written in Python.

use std::sync::Arc;

use numpy::PyArray1;
use partita_core::numeric::random::Rng;
use partita_core::prior::informed::StayModel;
use partita_core::record::Record;
use pyo3::prelude::*;
use rand::RngExt;

use crate::convert::{Vector, call_back, to_vec};

const STATE: &str = "stay_state";

/// Each chain holds its own state, as numbers that only Python understands.
#[derive(Clone)]
pub struct CallbackStay {
    /// From a seed, and (stayed, eligible, stay, state) or None, to the new stay and state.
    update: Arc<Py<PyAny>>,
    state: Vec<f64>,
    /// How much of the state, from its start, each draw keeps.
    n_recorded: usize,
}

impl CallbackStay {
    pub fn new(update: Py<PyAny>, n_recorded: usize, n_saved: usize) -> Self {
        Self {
            update: Arc::new(update),
            state: vec![0.0; n_saved],
            n_recorded,
        }
    }

    fn call(&mut self, indicators: Option<[&[bool]; 2]>, stay: &mut [f64], rng: &mut Rng) {
        let (updated, state) = call_back(|py| {
            let present = indicators.map(|flags| {
                let [stayed, eligible] = flags.map(|flags| PyArray1::from_slice(py, flags));
                let [stay, state] = [&*stay, &self.state].map(|v| PyArray1::from_slice(py, v));
                (stayed, eligible, stay, state)
            });
            let result = self.update.bind(py).call1((rng.random::<u64>(), present))?;
            let (stay, state) = result.extract::<(Vector, Vector)>()?;
            Ok((to_vec(&stay), to_vec(&state)))
        });
        stay.copy_from_slice(&updated);
        self.state = state;
    }
}

impl StayModel for CallbackStay {
    fn cost(&self) -> f64 {
        200_000.0
    }

    fn initialize(&mut self, stay: &mut [f64], rng: &mut Rng) {
        self.call(None, stay, rng);
    }

    fn update(&mut self, stayed: &[bool], eligible: &[bool], stay: &mut [f64], rng: &mut Rng) {
        self.call(Some([stayed, eligible]), stay, rng);
    }

    fn record(&self, stay: &[f64], record: &mut Record) {
        record.push("stay", stay);
        if self.n_recorded > 0 {
            record.push(STATE, &self.state[..self.n_recorded]);
        }
    }

    fn save(&self, record: &mut Record) {
        if !self.state.is_empty() {
            record.push(STATE, &self.state);
        }
    }

    fn restore(&mut self, record: &Record) {
        self.state = record.read(STATE, self.state.len()).to_vec();
    }
}
