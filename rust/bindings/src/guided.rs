//! The guided prior, from its arguments.

use partita_core::eppf::Hyperprior;
use partita_core::prior::guided::{Gate, Guidance, Guided, Statements};
use pyo3::prelude::*;

use crate::arguments::Arguments;
use crate::eppf::NativeHyperprior;

pub fn guided(given: &Arguments, n_units: usize) -> PyResult<Guided> {
    let normal = |name: &str| {
        let (mean, deviation) = given.get(name)?;
        PyResult::Ok(Hyperprior::Normal { mean, deviation })
    };
    let (pairs, features) = (
        given.array::<u32>("pairs")?,
        given.array::<f64>("features")?,
    );
    let pairs = pairs
        .chunks_exact(3)
        .map(|own| (own[0] as usize, own[1] as usize, own[2] > 0));
    let priors: Vec<Option<Py<NativeHyperprior>>> = given.get("error_priors")?;
    let guidance = Guidance {
        statements: Statements::new(
            given.array("labels")?,
            given.get("n_named")?,
            pairs,
            n_units,
        ),
        error_priors: priors
            .iter()
            .map(|own| own.as_ref().map(|own| own.get().0))
            .collect(),
        concentrations: given.get("concentrations")?,
        log_lift: given.get("log_lift")?,
        purity_prior: normal("log_purity")?,
        scale_prior: normal("log_scale")?,
        intercept_deviation: given.get("intercept_deviation")?,
    };
    let gate = Gate {
        n_groups: guidance.concentrations.len() - 1,
        n_open: given.get("n_open")?,
        n_features: features.len() / n_units,
        features: features.into(),
        floor: given.get("floor")?,
        purity: 0.0,
        weights: Vec::new(),
    };
    let (base, errors) = (given.eppf("base", n_units)?, given.get("errors")?);
    Ok(Guided::new(
        base,
        guidance,
        gate,
        errors,
        given.array("start")?,
    ))
}
