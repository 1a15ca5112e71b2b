//! Conjugate plugin likelihoods. Each of their functions may be in NumPy or compiled.

use std::sync::Arc;

use numpy::PyArray1;
use partita_core::likelihood::Likelihood;
use partita_core::likelihood::conjugate::{Rows, UnitStatistics};
use partita_core::likelihood::external::Passed;
use partita_core::likelihood::summed::{Collapsed, Formula, Kept, Operation, SummedModel, Sums};
use partita_core::numeric::random::Rng;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use pyo3::{intern, types::PyString};
use rand::RngExt;

use super::compiled::{Function, NativeCompiled};
use super::external::{fields, passed};
use crate::arguments::Arguments;
use crate::convert::{
    Matrix, RowsArgument, Vector, aligned, call_back, guarded, to_statistics, to_unit_rows, to_vec,
};
use crate::likelihood::NativeLikelihood;

/// The work of a call to Python.
const CALL: f64 = 15_000.0;

#[derive(Clone)]
#[pyclass(frozen, from_py_object, name = "Formula", module = "partita._core")]
pub struct NativeFormula(Formula);

#[pymethods]
impl NativeFormula {
    /// A step has the name of its NumPy or SciPy function, and the registers of its operands.
    #[new]
    fn new(
        width: usize,
        constants: Vec<f64>,
        steps: Vec<(String, usize, usize)>,
        result: usize,
    ) -> PyResult<Self> {
        let read = |(name, a, b): (String, usize, usize)| {
            let operation = match name.as_str() {
                "add" => Operation::Add,
                "subtract" => Operation::Subtract,
                "multiply" => Operation::Multiply,
                "divide" => Operation::Divide,
                "power" => Operation::Power,
                "maximum" => Operation::Maximum,
                "log" => Operation::Log,
                "log1p" => Operation::Log1p,
                "exp" => Operation::Exp,
                "sqrt" => Operation::Sqrt,
                "gammaln" => Operation::LogGamma,
                _ => {
                    return Err(PyValueError::new_err(format!(
                        "no operation is named {name}"
                    )));
                }
            };
            Ok((operation, a, b))
        };
        let steps = steps.into_iter().map(read).collect::<PyResult<_>>()?;
        Ok(Self(Formula::new(width, &constants, steps, result)))
    }

    fn evaluate(&self, rows: Matrix<'_>) -> PyResult<Vec<f64>> {
        let mut out = vec![0.0; rows.len()?];
        guarded(|| self.0.clone().evaluate(&to_vec(&rows), &mut out))?;
        Ok(out)
    }
}

#[derive(Clone)]
enum Marginal {
    Compiled(Arc<Function>),
    /// In NumPy, with its formula if it has one that holds at the present fields.
    NumPy(Option<Formula>),
}

/// Some units' rows, and how far each unit's log likelihood is above the marginal's scale.
#[derive(Clone)]
struct Units(Rows, Arc<[f64]>);

impl Units {
    fn read((rows, offsets): (RowsArgument, Vector)) -> Self {
        Self(to_unit_rows(&rows), to_vec(&offsets).into())
    }
}

#[derive(Clone)]
struct CompiledLikelihood {
    log_density: Arc<Function>,
    basis: Units,
    all: Units,
}

#[derive(Clone)]
struct Functions {
    n_statistics: usize,
    n_parameters: usize,
    marginal: Marginal,
    sample_posterior: Option<Arc<Function>>,
    likelihood: Option<CompiledLikelihood>,
    passed: Passed,
    /// Whether the adapter must hear of every value of the fields that is tried.
    statistics_vary: bool,
}

struct Model {
    adapter: Py<PyAny>,
    own: Functions,
    buffer: Vec<f64>,
    densities: Vec<f64>,
}

fn copy_to(result: Bound<'_, PyAny>, out: &mut [f64]) -> PyResult<()> {
    out.copy_from_slice(aligned(&result.extract::<Vector>()?).as_slice()?);
    Ok(())
}

fn are_logs(values: &[f64]) -> bool {
    values.iter().all(|&value| value < f64::INFINITY)
}

impl Model {
    fn call(
        &self,
        method: impl FnOnce(Python<'_>) -> &Bound<'_, PyString>,
        values: &[f64],
        out: &mut [f64],
    ) {
        call_back(|py| {
            let values = PyArray1::from_slice(py, values);
            copy_to(
                self.adapter.bind(py).call_method1(method(py), (values,))?,
                out,
            )
        });
    }

    /// False if the likelihood is not compiled.
    fn compiled_columns(&mut self, of_all: bool, parameters: &[f64], out: &mut [f64]) -> bool {
        let Some(likelihood) = &self.own.likelihood else {
            return false;
        };
        let Units(rows, offsets) = if of_all {
            &likelihood.all
        } else {
            &likelihood.basis
        };
        self.densities.resize(rows.values.len() / rows.width, 0.0);
        let columns = out.chunks_exact_mut(offsets.len());
        for (parameters, out) in parameters.chunks_exact(self.own.n_parameters).zip(columns) {
            let parameters = self.own.passed.after(parameters, &mut self.buffer);
            likelihood
                .log_density
                .log_densities(&rows.values, parameters, &mut self.densities);
            for ((out, own), offset) in out.iter_mut().zip(rows.starts.windows(2)).zip(&**offsets) {
                *out = self.densities[own[0]..own[1]].iter().sum::<f64>() - offset;
            }
        }
        if !are_logs(out) {
            likelihood.log_density.refuse("NaN or +inf");
        }
        true
    }
}

impl SummedModel for Model {
    fn set_fields(&mut self, values: &[f64], settled: bool) -> Option<UnitStatistics> {
        let own = &mut self.own;
        own.passed.set(values);
        let is_compiled = matches!(own.marginal, Marginal::Compiled(_));
        if is_compiled && !own.statistics_vary && (!settled || own.likelihood.is_some()) {
            return None;
        }
        call_back(|py| {
            let arguments = (PyArray1::from_slice(py, values), settled);
            let (statistics, formula): (Option<Matrix>, Option<NativeFormula>) = self
                .adapter
                .bind(py)
                .call_method1("set_fields", arguments)?
                .extract()?;
            if !is_compiled {
                own.marginal = Marginal::NumPy(formula.map(|formula| formula.0));
            }
            Ok(statistics.as_ref().map(to_statistics))
        })
    }

    #[inline]
    fn log_marginals(&mut self, statistics: &[f64], out: &mut [f64]) {
        let Functions {
            marginal,
            passed,
            n_statistics,
            ..
        } = &mut self.own;
        match marginal {
            Marginal::Compiled(function) => {
                let mut rows = statistics;
                if !passed.values.is_empty() {
                    self.buffer.clear();
                    for row in statistics.chunks_exact(*n_statistics) {
                        self.buffer.extend(row.iter().chain(&passed.values));
                    }
                    rows = &self.buffer;
                }
                function.log_marginals(rows, out);
                if !are_logs(out) {
                    function.refuse("NaN or +inf");
                }
            }
            Marginal::NumPy(formula) => {
                if !formula
                    .as_mut()
                    .is_some_and(|formula| formula.evaluate(statistics, out))
                {
                    self.call(|py| intern!(py, "log_marginals"), statistics, out);
                }
            }
        }
    }

    fn marginal_costs(&self) -> (f64, f64) {
        match &self.own.marginal {
            Marginal::Compiled(_) => (10.0, 12.0 * self.own.n_statistics as f64),
            Marginal::NumPy(Some(formula)) => {
                let steps = formula.n_steps() as f64;
                (20.0 + 5.0 * steps, 2.0 + 0.6 * steps)
            }
            Marginal::NumPy(None) => (CALL, 15.0 * self.own.n_statistics as f64),
        }
    }

    fn n_parameters(&self) -> usize {
        self.own.n_parameters
    }

    fn draw(
        &mut self,
        statistics: &[f64],
        parameters: &mut [f64],
        natural: &mut [f64],
        rng: &mut Rng,
    ) {
        let Some(function) = &self.own.sample_posterior else {
            return call_back(|py| {
                let statistics = PyArray1::from_slice(py, statistics);
                let arguments = (statistics, rng.random::<u64>(), !natural.is_empty());
                let (drawn, logs): (Bound<PyAny>, Option<Bound<PyAny>>) = self
                    .adapter
                    .bind(py)
                    .call_method1(intern!(py, "draw"), arguments)?
                    .extract()?;
                copy_to(drawn, parameters)?;
                logs.map_or(Ok(()), |logs| copy_to(logs, natural))
            });
        };
        let rows = statistics.chunks_exact(self.own.n_statistics);
        for (row, out) in rows.zip(parameters.chunks_exact_mut(self.own.n_parameters)) {
            function.sample(self.own.passed.after(row, &mut self.buffer), rng, out);
        }
        if !parameters.iter().all(|value| value.is_finite()) {
            function.refuse("a parameter that is not finite, or left one unset");
        }
        if !natural.is_empty() {
            self.natural(parameters, natural);
        }
    }

    fn draw_cost(&self) -> f64 {
        match (&self.own.sample_posterior, self.own.n_parameters) {
            (None, 1..) => 2.0 * CALL,
            (_, width) => 300.0 * width as f64,
        }
    }

    fn natural(&mut self, parameters: &[f64], out: &mut [f64]) {
        if !self.compiled_columns(false, parameters, out) {
            self.call(|py| intern!(py, "natural"), parameters, out);
        }
    }

    fn columns(&mut self, parameters: &[f64], out: &mut [f64]) {
        if !self.compiled_columns(true, parameters, out) {
            self.call(|py| intern!(py, "columns"), parameters, out);
        }
    }
}

/// `make_adapter` is called once for each chain. With `weights` on a basis, parameters are kept.
#[pyfunction]
#[pyo3(signature = (make_adapter, /, **arguments))]
pub fn summed_likelihood(
    make_adapter: Py<PyAny>,
    arguments: Option<&Bound<PyDict>>,
) -> PyResult<NativeLikelihood> {
    let given = Arguments(arguments);
    let compiled =
        |name| Ok::<_, PyErr>(given.get::<Option<NativeCompiled>>(name)?.map(|own| own.0));
    let (units, fields) = (given.statistics("statistics")?, fields(&given)?);
    let likelihood = match compiled("log_density")? {
        Some(log_density) => {
            let (basis, all) = (given.get("basis")?, given.get("units")?);
            let (basis, all) = guarded(|| (Units::read(basis), Units::read(all)))?;
            Some(CompiledLikelihood {
                log_density,
                basis,
                all,
            })
        }
        None => None,
    };
    let own = Functions {
        n_statistics: units.width,
        n_parameters: given.get("n_parameters")?,
        marginal: match compiled("log_marginal")? {
            Some(function) => Marginal::Compiled(function),
            None => Marginal::NumPy(
                given
                    .get::<Option<NativeFormula>>("formula")?
                    .map(|own| own.0),
            ),
        },
        sample_posterior: compiled("sample_posterior")?,
        likelihood,
        passed: passed(&given)?,
        statistics_vary: given.get("statistics_vary")?,
    };
    let weights = given.get::<Option<Matrix>>("weights")?;
    let weights = guarded(|| weights.as_ref().map(to_statistics))?;
    let guide: Option<NativeLikelihood> = given.get("guide")?;
    let records_statistics = given.get("records_statistics")?;
    Ok(NativeLikelihood(Arc::new(move || {
        let model = Model {
            adapter: call_back(|py| make_adapter.call0(py)),
            own: own.clone(),
            buffer: Vec::new(),
            densities: Vec::new(),
        };
        let stand_in = guide.as_ref().map(|guide| (guide.0)().remove(0));
        let sums = Sums::new(model, units.clone(), fields.clone(), stand_in);
        vec![match &weights {
            Some(weights) => Box::new(Kept::new(sums, weights.clone())) as Box<dyn Likelihood>,
            None => Box::new(Collapsed::new(sums, records_statistics)),
        }]
    })))
}
