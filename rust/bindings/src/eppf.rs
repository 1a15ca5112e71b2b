//! EPPFs and their hyperpriors.

use std::sync::Arc;

use numpy::{PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use partita_core::eppf::{
    self, ComponentCount, Eppf, EppfFamily, General, Hyperprior, RandomParameter, Tabulated,
    Varying, VaryingGeneral,
};
use partita_core::numeric::random::stream;
use partita_core::prior::Exchangeable;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arguments::{Arguments, unknown};
use crate::convert::{Vector, aligned, call_back, guarded, to_vec};
use crate::wait::sample_rows;

#[derive(Clone)]
#[pyclass(frozen, from_py_object, name = "Hyperprior", module = "partita._core")]
pub struct NativeHyperprior(pub Hyperprior);

#[pymethods]
impl NativeHyperprior {
    #[staticmethod]
    fn gamma(shape: f64, rate: f64) -> Self {
        Self(Hyperprior::Gamma { shape, rate })
    }

    #[staticmethod]
    fn beta(a: f64, b: f64) -> Self {
        Self(Hyperprior::Beta { a, b })
    }

    #[staticmethod]
    fn normal(mean: f64, deviation: f64) -> Self {
        Self(Hyperprior::Normal { mean, deviation })
    }

    /// One step that keeps this prior × exp(`log_likelihood`) invariant.
    fn update(&self, current: f64, log_likelihood: Bound<PyAny>, key: u64) -> PyResult<f64> {
        let at = |value| call_back(|_| log_likelihood.call1((value,))?.extract());
        guarded(|| self.0.update(current, at, &mut stream(key, 0)))
    }
}

/// An adapter with the trait's two methods.
struct PythonFamily(Py<PyAny>);

impl EppfFamily for PythonFamily {
    fn log_v(&self, points: &[f64], n: usize, k: usize, lenient: bool) -> Vec<f64> {
        call_back(|py| {
            let logs = self
                .0
                .bind(py)
                .call_method1("log_v", (points, n, k, lenient))?;
            Ok(to_vec(&logs.extract::<Vector>()?))
        })
    }

    fn log_cohesions(&self, point: &[f64], first: usize, last: usize, lenient: bool) -> Vec<f64> {
        call_back(|py| {
            let logs = self
                .0
                .bind(py)
                .call_method1("log_cohesions", (point, first, last, lenient))?;
            Ok(to_vec(&logs.extract::<Vector>()?))
        })
    }
}

/// An EPPF, with its random parameters set to their prior means.
#[pyclass(frozen, name = "Eppf", module = "partita._core")]
pub struct NativeEppf {
    pub eppf: Box<dyn Eppf>,
    pub random: Vec<RandomParameter>,
}

impl NativeEppf {
    pub fn new(eppf: impl Eppf + 'static) -> Self {
        Self {
            eppf: Box::new(eppf),
            random: Vec::new(),
        }
    }

    pub fn prior(&self, n_units: usize) -> Exchangeable {
        Exchangeable::new(self.eppf.clone(), self.random.clone(), n_units)
    }
}

#[pymethods]
impl NativeEppf {
    /// The list of EPPFs.
    #[staticmethod]
    #[pyo3(signature = (name, /, **arguments))]
    fn named(name: &str, arguments: Option<&Bound<PyDict>>) -> PyResult<Self> {
        let given = Arguments(arguments);
        Ok(match name {
            "finite_mixtures" => Self::new(eppf::FiniteMixtures {
                count: match given.get("probabilities")? {
                    Some(table) => ComponentCount::Table(table),
                    None => ComponentCount::ShiftedPoisson(given.get("rate")?),
                },
                concentration: given.get("concentration")?,
            }),
            "pitman_yor" => Self::new(eppf::PitmanYor {
                concentration: given.get("concentration")?,
                discount: given.get("discount")?,
            }),
            "symmetric_dirichlet" => Self::new(eppf::SymmetricDirichlet {
                components: given.get("components")?,
                concentration: given.get("concentration")?,
            }),
            "uniform" => Self::new(eppf::Uniform),
            _ => return Err(unknown("EPPF", name)),
        })
    }

    #[staticmethod]
    fn tabulated(log_cohesions: Vec<f64>, log_v: Py<PyAny>) -> Self {
        let log_v = move |n, k| call_back(|py| log_v.bind(py).call1((n, k))?.extract());
        Self::new(Tabulated::new(log_cohesions, log_v))
    }

    #[staticmethod]
    fn general(log_prob: Py<PyAny>) -> Self {
        Self::new(General::new(move |sizes| {
            call_back(|py| log_prob.bind(py).call1((sizes,))?.extract())
        }))
    }

    /// A product form whose parameters have `priors`; follow with `with_hyperprior` for each.
    #[staticmethod]
    fn varying(
        family: Py<PyAny>,
        priors: Vec<NativeHyperprior>,
        shaping: Vec<bool>,
        largest_size: usize,
    ) -> Self {
        let priors: Vec<_> = priors.iter().map(|prior| prior.0).collect();
        Self::new(Varying::new(
            Box::new(PythonFamily(family)),
            &priors,
            shaping,
            largest_size,
        ))
    }

    /// The same for a function of the parameters' values and the sizes.
    #[staticmethod]
    fn varying_general(log_prob: Py<PyAny>, values: Vec<f64>) -> Self {
        let log_prob = Arc::new(log_prob);
        Self::new(VaryingGeneral::new(values, move |values| {
            let (log_prob, values) = (log_prob.clone(), values.to_vec());
            General::new(move |sizes| {
                call_back(|py| log_prob.bind(py).call1((&values, sizes))?.extract())
            })
        }))
    }

    #[getter]
    fn is_product(&self) -> bool {
        self.eppf.is_product()
    }

    fn with_hyperprior(&self, name: String, index: usize, prior: &NativeHyperprior) -> Self {
        let (mut eppf, mut random) = (self.eppf.clone(), self.random.clone());
        eppf.set_parameter(index, prior.0.mean());
        random.push(RandomParameter {
            name,
            index,
            prior: prior.0,
        });
        Self { eppf, random }
    }

    fn log_v(&self, n: usize, k: usize) -> PyResult<f64> {
        guarded(|| self.eppf.log_v(n, k))
    }

    fn log_cohesion(&self, size: usize) -> PyResult<f64> {
        guarded(|| self.eppf.log_cohesion(size))
    }

    /// The log probability at each row of `values`, which has a column per random parameter.
    fn log_prob<'py>(
        &self,
        sizes: PyReadonlyArray1<'py, u32>,
        values: PyReadonlyArray2<'py, f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (py, sizes, mut eppf) = (sizes.py(), to_vec(&sizes), self.eppf.clone());
        let values = aligned(&values);
        let values = values.as_array();
        let at = |row: numpy::ndarray::ArrayView1<f64>| {
            for (parameter, &value) in self.random.iter().zip(row) {
                eppf.set_parameter(parameter.index, value);
            }
            eppf.log_prob(&sizes)
        };
        Ok(PyArray1::from_vec(
            py,
            guarded(|| values.outer_iter().map(at).collect())?,
        ))
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        size: usize,
        n_units: usize,
        key: u64,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray2<u32>>> {
        sample_rows(
            py,
            [size, n_units],
            key,
            threads,
            self.eppf.clone(),
            |eppf, labels, rng| {
                for parameter in &self.random {
                    eppf.set_parameter(parameter.index, parameter.prior.sample(rng));
                }
                eppf.sample(labels, rng);
            },
        )
    }
}

impl Arguments<'_, '_> {
    /// An EPPF, as a prior on `n_units`.
    pub fn eppf(&self, name: &str, n_units: usize) -> PyResult<Exchangeable> {
        let item = self.item(name)?;
        let eppf = item.cast::<NativeEppf>()?.get();
        guarded(|| eppf.prior(n_units))
    }
}
