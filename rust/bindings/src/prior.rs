//! Recipes from which each chain makes its own prior.

use std::sync::Arc;

use numpy::PyArray1;
use partita_core::calibrate::{Curve, NormalizerTable};
use partita_core::prior::{
    Centered, Cohesions, Cohesive, Density, Graph, Neighbors, Prior, WholePrior,
};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arguments::{Arguments, unknown};
use crate::calibrate::{NativeCenter, NativeExactSum};
use crate::convert::{Labels, Matrix, Vector, call_back, guarded, to_vec};
use crate::eppf::{NativeEppf, NativeHyperprior};
use crate::{guided, sequential};

#[pyclass(frozen, name = "Prior", module = "partita._core")]
pub struct NativePrior(pub Box<dyn Fn() -> Box<dyn Prior> + Send + Sync>);

impl NativePrior {
    pub fn new<P: Prior + 'static>(make: impl Fn() -> P + Send + Sync + 'static) -> Self {
        Self(Box::new(move || Box::new(make())))
    }

    fn of(template: impl Prior + Clone + Sync + 'static) -> Self {
        Self::new(move || template.clone())
    }

    fn whole(density: impl Density + Clone + Sync + 'static) -> Self {
        Self::new(move || WholePrior::new(density.clone()))
    }
}

#[pymethods]
impl NativePrior {
    /// The list of priors that need only their arguments.
    #[staticmethod]
    #[pyo3(signature = (name, n_units, /, **arguments))]
    fn named(name: &str, n_units: usize, arguments: Option<&Bound<PyDict>>) -> PyResult<Self> {
        let given = Arguments(arguments);
        Ok(match name {
            "exchangeable" => Self::of(given.eppf("eppf", n_units)?),
            "guided" => Self::of(guided::guided(&given, n_units)?),
            "location_scale" => Self::whole(sequential::location_scale(&given)?),
            "shrinkage" => Self::whole(sequential::shrinkage(&given, n_units)?),
            _ => return Err(unknown("prior", name)),
        })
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

    /// The centered prior with a random ψ, given ln Z as (ψs, values, slopes).
    #[staticmethod]
    fn centered_given_curve(
        base: &NativeEppf,
        center: &NativeCenter,
        psi_prior: &NativeHyperprior,
        curve: [Vec<f64>; 3],
    ) -> PyResult<Self> {
        let ([psis, values, slopes], center, psi_prior) = (curve, center.0.clone(), psi_prior.0);
        let table = Arc::new(NormalizerTable::Estimated(Curve {
            psis,
            values,
            slopes,
        }));
        let base = guarded(|| base.prior(center.groups.len()))?;
        Ok(Self::new(move || {
            Centered::new(base.clone(), center.clone(), psi_prior.mean())
                .with_hyperpriors(Some(psi_prior), table.clone())
        }))
    }

    /// Those of the catalogue's features that it can be asked for.
    fn features(&self) -> PyResult<Vec<&'static str>> {
        guarded(|| {
            let mut prior = (self.0)();
            let found = [
                ("plain_weights", prior.plain_weights().is_some()),
                ("atoms", prior.dirichlet_concentration().is_some()),
                ("urn", prior.urn().is_some()),
            ];
            found.iter().filter(|own| own.1).map(|own| own.0).collect()
        })
    }

    /// `inner` times the cohesions that a Python function gives for a list of clusters. Each
    /// chain calls `affinities` for a square matrix, or None.
    #[staticmethod]
    fn cohesive(
        inner: Py<Self>,
        log_cohesions: Py<PyAny>,
        affinities: Py<PyAny>,
        n_units: usize,
    ) -> Self {
        let log_cohesions: Cohesions = Arc::new(move |blocks| {
            call_back(|py| {
                let members = |block: &Vec<u32>| {
                    PyArray1::from_iter(py, block.iter().map(|&unit| i64::from(unit)))
                };
                let blocks: Vec<_> = blocks.iter().map(members).collect();
                log_cohesions.bind(py).call1((blocks,))?.extract()
            })
        });
        let affinities = Arc::new(affinities);
        Self::new(move || {
            let function = affinities.clone();
            let affinities = Box::new(move || {
                call_back(|py| {
                    let matrix: Option<Matrix> = function.bind(py).call0()?.extract()?;
                    Ok(matrix.as_ref().map(to_vec))
                })
            });
            Cohesive::new(
                (inner.get().0)(),
                log_cohesions.clone(),
                affinities,
                n_units,
            )
        })
    }

    /// `base` times a graph, as the index pointers, columns and values of a sparse matrix, and each
    /// unit's share. `strength` is the first value where it has a prior.
    #[staticmethod]
    fn neighbors(
        base: Py<Self>,
        graph: (Vec<usize>, Labels, Vector, Vector),
        strength: f64,
        strength_prior: Option<&NativeHyperprior>,
        is_contiguous: bool,
    ) -> PyResult<Self> {
        let (starts, others, weights, shares) = graph;
        let graph = Arc::new(guarded(|| {
            Graph::new(starts, &to_vec(&others), &to_vec(&weights), to_vec(&shares))
        })?);
        let strength = (strength, strength_prior.map(|own| own.0));
        Ok(Self::new(move || {
            Neighbors::new((base.get().0)(), graph.clone(), strength, is_contiguous)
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
