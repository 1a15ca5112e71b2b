//! The conjugate families, each with its data at one time.

use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use partita_core::likelihood::capabilities::Capabilities;
use partita_core::likelihood::conjugate::{
    self, Conjugate, Family, NormalRegression, RegressionPrior, UnitIntercepts,
};
use partita_core::numeric::random::stream;
use partita_core::partition::{Clustering, Regrouping};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arguments::{Arguments, unknown};
use crate::convert::{
    Labels, Matrix, RowsArgument, Vector, guarded, to_rows, to_unit_rows, to_vec,
};
use crate::likelihood::NativeLikelihood;

#[pyclass(frozen, name = "Family", module = "partita._core")]
pub struct NativeFamily {
    #[pyo3(get)]
    likelihood: NativeLikelihood,
    #[pyo3(get)]
    n_parameters: usize,
    /// `None` where imputation changes the statistics as the chain runs.
    #[pyo3(get)]
    n_fixed_statistics: Option<usize>,
    /// Whether many units can be weighed at once.
    #[pyo3(get)]
    has_blocks: bool,
    /// Whether a quick sweep can work out its predictives.
    #[pyo3(get)]
    has_predictive_form: bool,
}

impl NativeFamily {
    /// The list of families.
    fn by_name(name: &str, n_units: usize, given: &Arguments) -> PyResult<Self> {
        Ok(match name {
            "binomial" => Self::new(
                n_units,
                conjugate::Binomial {
                    units: given.statistics("units")?,
                    priors: given.get::<Vec<_>>("priors")?.into(),
                },
            ),
            "selective_categorical" => {
                let column = |(levels, starts, concentrations): (
                    Labels,
                    PyReadonlyArray1<usize>,
                    Vec<f64>,
                )| {
                    conjugate::Categorical::new(
                        &to_vec(&levels),
                        to_vec(&starts),
                        &[concentrations],
                    )
                };
                let columns = given.get::<Vec<_>>("columns")?.into_iter().map(column);
                Self::new(
                    n_units,
                    conjugate::Selective::new(columns.collect(), n_units),
                )
            }
            "categorical" => Self::new(
                n_units,
                conjugate::Categorical::new(
                    &given.array("levels")?,
                    given.array("starts")?,
                    &given.get::<Vec<_>>("concentrations")?,
                ),
            ),
            "gaussian" => Self::new(
                n_units,
                conjugate::Gaussian::new(
                    given.statistics("units")?,
                    given.get("priors")?,
                    given.get("shape")?,
                ),
            ),
            "known_variance" => Self::new(
                n_units,
                conjugate::KnownVariance {
                    units: given.statistics("units")?,
                    priors: given.get::<Vec<_>>("priors")?.into(),
                },
            ),
            "poisson" => Self::new(
                n_units,
                conjugate::Poisson {
                    units: given.statistics("units")?,
                    priors: given.get::<Vec<_>>("priors")?.into(),
                },
            ),
            _ => return Err(unknown("family", name)),
        })
    }

    fn new(n_units: usize, family: impl Family) -> Self {
        let n_parameters = family.n_parameters();
        let n_fixed_statistics = family.has_fixed_statistics().then(|| family.n_statistics());
        let mut likelihood = Conjugate::new(family, n_units);
        Self {
            n_parameters,
            n_fixed_statistics,
            has_blocks: likelihood.columns().is_some(),
            has_predictive_form: likelihood.predictive_form().is_some(),
            likelihood: NativeLikelihood::of(likelihood),
        }
    }
}

#[pymethods]
impl NativeFamily {
    #[staticmethod]
    #[pyo3(signature = (name, n_units, /, **arguments))]
    fn named(name: &str, n_units: usize, arguments: Option<&Bound<PyDict>>) -> PyResult<Self> {
        let given = Arguments(arguments);
        guarded(|| Self::by_name(name, n_units, &given))?
    }

    /// A plugin's, which is collapsed.
    #[staticmethod]
    fn of(likelihood: NativeLikelihood, n_parameters: usize, n_statistics: usize) -> Self {
        Self {
            likelihood,
            n_parameters,
            n_fixed_statistics: Some(n_statistics),
            has_blocks: false,
            has_predictive_form: false,
        }
    }

    /// `prior` is (mean by response, kappa, dof, packed scale), `hyperpriors` is (the mean's
    /// variance, kappa's gamma prior, the grid of c_x), and `intercepts` (variance, mean rows).
    #[staticmethod]
    fn regression(
        data: RowsArgument,
        n_fitted: usize,
        prior: (Matrix, f64, f64, Vector),
        hyperpriors: (Option<f64>, Option<(f64, f64)>, Vec<f64>),
        intercepts: Option<(f64, Matrix)>,
    ) -> PyResult<Self> {
        let (mean, kappa, dof, scale) = prior;
        let prior =
            RegressionPrior::new(to_vec(&mean), kappa, dof, to_vec(&scale), mean.shape()[0])
                .with_hyperpriors(hyperpriors.0, hyperpriors.1, hyperpriors.2);
        let intercepts = intercepts.map(|(variance, means)| UnitIntercepts {
            variance,
            means: to_vec(&means),
        });
        guarded(|| {
            Self::new(
                data.1.len() - 1,
                NormalRegression::new(to_unit_rows(&data), n_fitted, prior, intercepts),
            )
        })
    }

    /// The log marginal of each row of canonical labels.
    fn log_marginals(&self, partitions: PyReadonlyArray2<u32>) -> PyResult<Vec<f64>> {
        let mut likelihood = guarded(|| (self.likelihood.0)().remove(0))?;
        let mut change = Regrouping::default();
        let mut total = |partition: Clustering| -> f64 {
            let block = |slot| {
                partition.list_members(slot, &mut change.new[0]);
                likelihood.propose(&change, &mut stream(0, 0))
            };
            partition.occupied().map(block).sum()
        };
        guarded(|| {
            to_rows(&partitions)
                .into_iter()
                .map(|labels| total(Clustering::new(labels)))
                .collect()
        })
    }
}
