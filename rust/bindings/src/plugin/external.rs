//! Plugin likelihoods that are not conjugate, in NumPy or compiled.

use std::sync::Arc;

use numpy::PyArray1;
use partita_core::likelihood::Likelihood;
use partita_core::likelihood::external::{Compiled, Components, External, Fields, Passed, Update};
use partita_core::memory;
use partita_core::numeric::random::Rng;
use partita_core::partition::Clustering;
use partita_core::record::Record;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rand::RngExt;

use super::compiled::{Functions, NativeCompiled};
use crate::arguments::Arguments;
use crate::convert::{RowsArgument, Vector, aligned, call_back, guarded, to_unit_rows, to_vec};
use crate::eppf::NativeHyperprior;
use crate::likelihood::NativeLikelihood;

pub fn fields(given: &Arguments) -> PyResult<Fields> {
    let priors: Vec<NativeHyperprior> = given.get("priors")?;
    Ok(Fields::new(
        given.get("names")?,
        priors.iter().map(|prior| prior.0).collect(),
    ))
}

pub fn passed(given: &Arguments) -> PyResult<Passed> {
    let (values, places) = given.get("passed")?;
    Ok(Passed { values, places })
}

fn floats(result: Bound<'_, PyAny>) -> PyResult<Vec<f64>> {
    Ok(to_vec(&result.extract::<Vector>()?))
}

/// One chain's adapter, which holds the plugin at the present values of its fields.
struct Callbacks {
    adapter: Py<PyAny>,
    n_parameters: usize,
    has_update: bool,
    /// Whether the chain's parameters are standard normals, which the adapter transforms.
    is_latent: bool,
}

impl Callbacks {
    fn call<T>(
        &self,
        method: &str,
        values: &[f64],
        read: impl FnOnce(Bound<'_, PyAny>) -> PyResult<T>,
    ) -> T {
        call_back(|py| {
            read(
                self.adapter
                    .bind(py)
                    .call_method1(method, (PyArray1::from_slice(py, values),))?,
            )
        })
    }
}

impl Components for Callbacks {
    fn n_parameters(&self) -> usize {
        self.n_parameters
    }

    fn batch(&self) -> usize {
        8
    }

    fn sample_prior(&mut self, count: usize, rng: &mut Rng) -> Vec<f64> {
        let arguments = (count, rng.random::<u64>());
        call_back(|py| {
            floats(
                self.adapter
                    .bind(py)
                    .call_method1("sample_prior", arguments)?,
            )
        })
    }

    fn log_likelihood(&mut self, parameters: &[f64], out: &mut Vec<f64>) {
        self.call("log_likelihood", parameters, |columns| {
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
        match self.has_update {
            true => Update::Invariant,
            false => Update::Absent,
        }
    }

    fn costs(&self) -> (f64, f64) {
        (80_000.0, 20.0 * self.n_parameters as f64)
    }

    fn step(
        &mut self,
        parameters: &[f64],
        turn: usize,
        scales: &[f64],
        rng: &mut Rng,
    ) -> (Vec<f64>, Vec<f64>) {
        call_back(|py| {
            let [parameters, scales] = [parameters, scales].map(|v| PyArray1::from_slice(py, v));
            let arguments = (parameters, turn, scales, rng.random::<u64>());
            let (proposed, log_ratios) = self
                .adapter
                .bind(py)
                .call_method1("step", arguments)?
                .extract()?;
            Ok((floats(proposed)?, floats(log_ratios)?))
        })
    }

    fn set_fields(&mut self, values: &[f64]) {
        self.call("set_fields", values, |_| Ok(()));
    }

    fn log_prior(&mut self, parameters: &[f64]) -> f64 {
        self.call("log_prior", parameters, |total| total.extract())
    }

    fn publish(&self, parameters: &[f64], record: &mut Record) {
        match self.is_latent {
            true => record.push("clusters", &self.call("publish", parameters, floats)),
            false => record.push("clusters", parameters),
        }
    }
}

fn recipe<C: Components + 'static>(
    model: impl Fn() -> C + Send + Sync + 'static,
    n_units: usize,
    given: &Arguments,
) -> PyResult<NativeLikelihood> {
    let (guide, fields) = (given.get::<NativeLikelihood>("guide")?, fields(given)?);
    Ok(NativeLikelihood(Arc::new(move || {
        let likelihood = External::new(model(), (guide.0)().remove(0), n_units);
        vec![Box::new(likelihood.with_fields(fields.clone())) as Box<dyn Likelihood>]
    })))
}

/// `make_adapter` is called once for each chain.
#[pyfunction]
#[pyo3(signature = (make_adapter, n_units, /, **arguments))]
pub fn numpy_likelihood(
    make_adapter: Py<PyAny>,
    n_units: usize,
    arguments: Option<&Bound<PyDict>>,
) -> PyResult<NativeLikelihood> {
    let given = Arguments(arguments);
    let n_parameters = given.get("n_parameters")?;
    let (has_update, is_latent) = (given.get("has_update")?, given.get("is_latent")?);
    let model = move || Callbacks {
        adapter: call_back(|py| make_adapter.call0(py)),
        n_parameters,
        has_update,
        is_latent,
    };
    recipe(model, n_units, &given)
}

#[pyfunction]
#[pyo3(signature = (name, data, /, **arguments))]
pub fn compiled_likelihood(
    name: String,
    data: RowsArgument,
    arguments: Option<&Bound<PyDict>>,
) -> PyResult<NativeLikelihood> {
    let (given, rows) = (Arguments(arguments), guarded(|| to_unit_rows(&data))?);
    let functions = Functions {
        name,
        log_density: given.get::<NativeCompiled>("log_density")?.0,
        prior_transform: given.get::<NativeCompiled>("prior_transform")?.0,
        dimensions: given.get("dimensions")?,
    };
    let n_units = rows.n_units();
    let model = Compiled::new(Arc::new(functions), rows).passing(passed(&given)?);
    recipe(move || model.clone(), n_units, &given)
}
