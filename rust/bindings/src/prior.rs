//! Recipes from which each chain makes its own prior.

use std::sync::Arc;

use numpy::{PyArray1, PyArray2, PyReadonlyArray2};
use partita_core::calibrate::NormalizerTable;
use partita_core::numeric::random::stream;
use partita_core::prior::{Centered, Density, LocationScale, Prior, Shrinkage, WholePrior};
use pyo3::prelude::*;

use crate::calibrate::{NativeCenter, NativeExactSum};
use crate::convert::{Labels, Vector, call_back, guarded, to_rows, to_vec};
use crate::eppf::{NativeEppf, NativeHyperprior};
use crate::wait::sample_rows;

#[pyclass(frozen, name = "Prior", module = "partita._core")]
pub struct NativePrior(pub Box<dyn Fn() -> Box<dyn Prior> + Send + Sync>);

impl NativePrior {
    pub fn new<P: Prior + 'static>(make: impl Fn() -> P + Send + Sync + 'static) -> Self {
        Self(Box::new(move || Box::new(make())))
    }
}

#[pymethods]
impl NativePrior {
    #[staticmethod]
    fn exchangeable(eppf: &NativeEppf, n_units: usize) -> PyResult<Self> {
        let template = guarded(|| eppf.prior(n_units))?;
        Ok(Self::new(move || template.clone()))
    }

    /// `sum` is needed when ψ or the base has a hyperprior.
    #[staticmethod]
    fn centered(
        base: &NativeEppf,
        center: &NativeCenter,
        psi: f64,
        psi_prior: Option<&NativeHyperprior>,
        sum: Option<&NativeExactSum>,
    ) -> PyResult<Self> {
        let (center, psi_prior) = (center.0.clone(), psi_prior.map(|prior| prior.0));
        let n_units = center.groups.len();
        let table = |sum: &NativeExactSum| {
            Arc::new(NormalizerTable::new(
                sum.0.clone(),
                base.eppf.clone(),
                &base.random,
                n_units,
                psi_prior.is_some(),
            ))
        };
        let (base, normalizer) = guarded(|| (base.prior(n_units), sum.map(table)))?;
        Ok(Self::new(move || {
            let prior = Centered::new(base.clone(), center.clone(), psi);
            match &normalizer {
                Some(normalizer) => prior.with_hyperpriors(psi_prior, normalizer.clone()),
                None => prior,
            }
        }))
    }

    /// A Python function of an array of labels.
    #[staticmethod]
    fn callback(log_density: Py<PyAny>) -> Self {
        let shared = Arc::new(log_density);
        Self::new(move || {
            let function = shared.clone();
            WholePrior::new(move |labels: &[u32]| {
                call_back(|py| {
                    function
                        .bind(py)
                        .call1((PyArray1::from_slice(py, labels),))?
                        .extract::<f64>()
                })
            })
        })
    }
}

#[pyclass(frozen, name = "LocationScale", module = "partita._core")]
pub struct NativeLocationScale(LocationScale, usize);

#[pymethods]
impl NativeLocationScale {
    #[new]
    fn new(groups: Labels, order: Labels, scale: f64) -> Self {
        Self(
            LocationScale::new(to_vec(&groups), to_vec(&order), scale),
            groups.as_array().len(),
        )
    }

    fn prior(&self) -> NativePrior {
        let template = self.0.clone();
        NativePrior::new(move || WholePrior::new(template.clone()))
    }

    fn log_prob(&self, labels: Labels) -> f64 {
        self.0.clone().log_density(0, &to_vec(&labels))
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        size: usize,
        key: u64,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray2<u32>>> {
        sample_rows(
            py,
            [size, self.1],
            key,
            threads,
            self.0.clone(),
            LocationScale::draw,
        )
    }
}

#[pyclass(frozen, name = "Shrinkage", module = "partita._core")]
pub struct NativeShrinkage(Shrinkage, usize);

#[pymethods]
impl NativeShrinkage {
    #[new]
    fn new(
        groups: Labels,
        shrinkage: Vector,
        grit: f64,
        base: &NativeEppf,
        n_times: usize,
    ) -> PyResult<Self> {
        let n_units = groups.as_array().len();
        let base = guarded(|| base.prior(n_units))?;
        Ok(Self(
            Shrinkage::new(to_vec(&groups), to_vec(&shrinkage), grit, base, n_times),
            n_units,
        ))
    }

    fn prior(&self) -> NativePrior {
        let template = self.0.clone();
        NativePrior::new(move || WholePrior::new(template.clone()))
    }

    /// The log probability under each order, with the base's parameters drawn afresh each time.
    fn log_probs(
        &self,
        labels: Labels,
        orders: PyReadonlyArray2<u32>,
        key: u64,
    ) -> PyResult<Vec<f64>> {
        let (mut prior, labels, rng) = (self.0.clone(), to_vec(&labels), &mut stream(key, 0));
        let under = |order: &Vec<u32>| {
            prior.draw_latents(rng);
            prior.set_order(order);
            prior.log_density(0, &labels)
        };
        guarded(|| to_rows(&orders).iter().map(under).collect())
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        size: usize,
        key: u64,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray2<u32>>> {
        sample_rows(
            py,
            [size, self.1],
            key,
            threads,
            self.0.clone(),
            Shrinkage::draw,
        )
    }
}
