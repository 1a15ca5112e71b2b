//! Recipes from which each chain makes its own likelihoods, one per time.

use std::sync::Arc;

use numpy::{PyArray1, PyUntypedArrayMethods};
use partita_core::likelihood::logistic::{Approximations, Logistic, Study};
use partita_core::likelihood::{HierarchicalGaussian, Hierarchy, Likelihood, Product};
use partita_core::numeric::polya_gamma::{draw_in_place, draw_sums_in_place};
use partita_core::numeric::random::stream;
use partita_core::{interrupt, memory};
use pyo3::prelude::*;

use crate::convert::{Matrix, RowsArgument, Vector, guarded, to_statistics, to_unit_rows, to_vec};
use crate::wait::interruptible;

#[derive(Clone)]
#[pyclass(frozen, from_py_object, name = "Likelihood", module = "partita._core")]
pub struct NativeLikelihood(pub Arc<dyn Fn() -> Vec<Box<dyn Likelihood>> + Send + Sync>);

impl NativeLikelihood {
    pub fn of(template: impl Likelihood + Clone + Sync + 'static) -> Self {
        Self(Arc::new(move || vec![Box::new(template.clone())]))
    }
}

#[pymethods]
impl NativeLikelihood {
    /// The times of `parts`, one after another.
    #[staticmethod]
    fn sequence(parts: Vec<Self>) -> Self {
        Self(Arc::new(move || {
            parts.iter().flat_map(|part| (part.0)()).collect()
        }))
    }

    /// At each of `n_times`, the product of `factors`.
    #[staticmethod]
    fn product(factors: Vec<Self>, n_times: usize) -> Self {
        Self(Arc::new(move || {
            let mut factors: Vec<_> = factors
                .iter()
                .map(|factor| (factor.0)().into_iter())
                .collect();
            let at_next_time = |_| {
                Box::new(Product::with_covariates(
                    factors.iter_mut().filter_map(Iterator::next).collect(),
                )) as _
            };
            (0..n_times).map(at_next_time).collect()
        }))
    }

    #[staticmethod]
    fn hierarchical(
        times: Vec<Matrix>,
        sigma: (f64, f64),
        tau_max: f64,
        lambda_max: f64,
        mean: f64,
        mean_variance: f64,
    ) -> PyResult<Self> {
        let bounds = Hierarchy {
            sigma_min: sigma.0,
            sigma_max: sigma.1,
            tau_max,
            lambda_max,
            mean,
            mean_variance,
        };
        let times: Vec<_> = guarded(|| times.iter().map(to_statistics).collect())?;
        Ok(Self(Arc::new(move || {
            HierarchicalGaussian::over_times(&times, bounds)
                .into_iter()
                .map(|l| Box::new(l) as _)
                .collect()
        })))
    }

    /// `values` is times by units. Each of `bounds`, for the first time and the later ones, has the
    /// arguments of `hierarchical`.
    #[staticmethod]
    fn autoregressive(values: Matrix, bounds: [[f64; 6]; 2]) -> PyResult<Self> {
        let bounds = bounds.map(
            |[
                sigma_min,
                sigma_max,
                tau_max,
                lambda_max,
                mean,
                mean_variance,
            ]| {
                Hierarchy {
                    sigma_min,
                    sigma_max,
                    tau_max,
                    lambda_max,
                    mean,
                    mean_variance,
                }
            },
        );
        let (n_units, values) = (values.shape()[1], guarded(|| to_vec(&values))?);
        Ok(Self(Arc::new(move || {
            HierarchicalGaussian::autoregressive(&values, n_units, bounds)
        })))
    }

    /// `prior` is the coefficients' (mean, precision, log odds of being common if that is learnt),
    /// and `intercept` the intercepts' (mean, variance).
    #[staticmethod]
    fn logistic(
        own: RowsArgument,
        shared: Matrix,
        n_slopes: usize,
        prior: (Vector, Matrix, Option<Vec<f64>>),
        intercept: (f64, f64),
        polya_gamma_share: f64,
        threads: usize,
    ) -> PyResult<Self> {
        let study = guarded(|| {
            // The rows are copied, and then laid out in tiles.
            memory::claim(24 * (own.0.len() + shared.len()));
            Study::new(&to_unit_rows(&own), &to_vec(&shared), n_slopes, intercept)
        })?;
        let (mean, precision) = (to_vec(&prior.0), to_vec(&prior.1));
        let model = interruptible(shared.py(), threads, |_| {
            Approximations::new(study, &mean, &precision)
        })?;
        let logistic = Logistic::new(Arc::new(model), polya_gamma_share);
        Ok(Self::of(match prior.2 {
            Some(log_odds) => logistic.learning_common(log_odds),
            None => logistic,
        }))
    }
}

/// Draws from PG(count, z); without `counts` they are all 1.
#[pyfunction]
pub fn polya_gamma<'py>(
    counts: Option<Vector<'py>>,
    z: Vector<'py>,
    key: u64,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    const CHUNK: usize = 1 << 12;
    let py = z.py();
    let (counts, mut values) = guarded(|| (counts.as_ref().map(to_vec), to_vec(&z)))?;
    let n_draws = counts
        .as_ref()
        .map_or(values.len() as f64, |counts| counts.iter().sum());
    let mut draw = || {
        for (index, values) in values.chunks_mut(CHUNK).enumerate() {
            let rng = &mut stream(key, index as u64);
            interrupt::check();
            match &counts {
                Some(counts) => {
                    draw_sums_in_place(values, &counts[index * CHUNK..][..values.len()], rng)
                }
                None => draw_in_place(values, rng),
            }
        }
    };
    // Plugins call this in every sweep, where starting a thread would cost more than the draws.
    match n_draws < 1e6 {
        true => draw(),
        false => interruptible(py, 1, |_| draw())?,
    }
    Ok(PyArray1::from_vec(py, values))
}
