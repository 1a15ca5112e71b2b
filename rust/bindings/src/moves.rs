//! The catalogue of moves, and recipes from which each chain makes its own mix.

use partita_core::moves::{Catalogue, Feature, Mix, Model, Role, Stage};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arguments::unknown;
use crate::convert::{Labels, to_vec};

type Rates = Vec<(String, f64)>;

#[pyclass(frozen, name = "Catalogue", module = "partita._core")]
pub struct NativeCatalogue(Catalogue);

#[pyclass(frozen, name = "Mix", module = "partita._core")]
pub struct NativeMix {
    catalogue: Catalogue,
    rates: Rates,
    stage: Option<Stage>,
    /// Of the moves that are tallied, in order.
    #[pyo3(get)]
    names: Vec<&'static str>,
}

impl NativeMix {
    pub fn make(&self) -> Mix {
        self.catalogue
            .mix(&self.rates, self.stage)
            .expect("it was made once before")
    }
}

#[pymethods]
impl NativeMix {
    /// A sweep and a split-merge, for drawing from a prior alone.
    #[staticmethod]
    fn plain() -> PyResult<Self> {
        let rates = vec![("gibbs".into(), 1.0), ("split_merge".into(), 1.0)];
        NativeCatalogue(Catalogue::by_default(Model::default())).mix(rates, None)
    }
}

/// A stage that has no mix of its own gives `None`.
fn stage_named(name: Option<&str>) -> Option<Stage> {
    match name? {
        "tempered" => Some(Stage::Tempered),
        "subsample" => Some(Stage::Subsample),
        "split" => Some(Stage::Split),
        "start" => Some(Stage::Start),
        "overcluster" => Some(Stage::Overcluster),
        "search" => Some(Stage::Search),
        _ => None,
    }
}

#[pymethods]
impl NativeCatalogue {
    /// Without a `shape` of units and times, it checks only what the data cannot change.
    #[new]
    #[pyo3(signature = (features, chosen, shape=(0, 0), center=None))]
    fn new(
        features: Vec<String>,
        chosen: Option<Vec<(String, Option<f64>)>>,
        shape: (usize, usize),
        center: Option<Labels>,
    ) -> PyResult<Self> {
        let feature = |name: &String| Feature::named(name).ok_or_else(|| unknown("feature", name));
        let model = Model {
            features: features.iter().map(feature).collect::<PyResult<_>>()?,
            n_units: shape.0,
            n_times: shape.1,
            center: center.map(|groups| to_vec(&groups).into()),
        };
        Ok(Self(match chosen {
            Some(moves) => Catalogue::chosen(model, &moves).map_err(PyValueError::new_err)?,
            None => Catalogue::by_default(model),
        }))
    }

    #[staticmethod]
    fn names() -> Vec<&'static str> {
        Catalogue::names().collect()
    }

    #[staticmethod]
    fn is_sweep(name: &str) -> bool {
        Catalogue::role(name) == Some(Role::Sweep)
    }

    /// Each move's name, rate, allowance and good acceptance, and whether it is between modes.
    #[getter]
    fn plan(&self) -> Vec<(&'static str, f64, f64, f64, bool)> {
        let plan = self.0.plan.iter();
        plan.map(|own| {
            (
                own.name,
                own.rate,
                own.allowance,
                own.good_acceptance,
                own.role == Role::BetweenModes,
            )
        })
        .collect()
    }

    #[getter]
    fn is_large(&self) -> bool {
        self.0.is_large
    }

    #[getter]
    fn starts_fine(&self) -> bool {
        self.0.starts_fine()
    }

    #[getter]
    fn anneals(&self) -> bool {
        self.0.anneals()
    }

    #[getter]
    fn stand_ins(&self) -> Vec<String> {
        self.0.stand_ins()
    }

    #[getter]
    fn keeps_parameters(&self) -> Option<bool> {
        self.0.keeps_parameters()
    }

    #[getter]
    fn elementary(&self) -> Vec<&'static str> {
        self.0.elementary().collect()
    }

    fn has_stage(&self, stage: &str, rates: Rates) -> bool {
        stage_named(Some(stage)).is_some_and(|stage| self.0.has_stage(stage, &rates))
    }

    #[pyo3(signature = (rates, stage=None))]
    fn mix(&self, rates: Rates, stage: Option<&str>) -> PyResult<NativeMix> {
        let (catalogue, stage) = (self.0.clone(), stage_named(stage));
        let mix = catalogue
            .mix(&rates, stage)
            .map_err(PyValueError::new_err)?;
        let names = mix.moves.iter().map(|own| own.0).collect();
        Ok(NativeMix {
            catalogue,
            rates,
            stage,
            names,
        })
    }
}
