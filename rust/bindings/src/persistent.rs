//! The likelihood whose levels carry over, from its arguments.

use std::sync::Arc;

use partita_core::likelihood::persistent::{
    Hyperpriors, Link, Noise, Normal, Past, Pasts, Persistent,
};
use partita_core::numeric::log_prior::LogPrior;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arguments::{Arguments, unknown};
use crate::convert::{Matrix, RowsArgument, guarded, to_unit_rows, to_vec};
use crate::likelihood::NativeLikelihood;

/// Each of `times` is the rows, and the fields of each unit's past.
#[pyfunction]
#[pyo3(signature = (link, times, guide, /, **hyperpriors))]
pub fn persistent(
    link: &str,
    times: Vec<(RowsArgument, Matrix)>,
    guide: NativeLikelihood,
    hyperpriors: Option<&Bound<PyDict>>,
) -> PyResult<NativeLikelihood> {
    let link = match link {
        "normal" => Link::Normal,
        "poisson" => Link::Poisson,
        "binomial" => Link::Binomial,
        "negative_binomial" => Link::NegativeBinomial,
        _ => return Err(unknown("link", link)),
    };
    let given = Arguments(hyperpriors);
    let (mean, variance) = given.get("fresh")?;
    let priors = Hyperpriors {
        fresh: Normal(mean, variance),
        trend_variance: given.get("trend_variance")?,
        drift: LogPrior::new(given.get("drift")?),
        noise: match given.get("noise") {
            Ok(fixed) => Noise::Fixed(fixed),
            Err(_) => Noise::Learnt(LogPrior::new(given.get("noise")?)),
        },
        renewal: given.get("renewal")?,
    };
    let past = |&[level, steps, error, noise_share]: &[f64; 4]| Past {
        level,
        steps,
        error,
        noise_share,
    };
    let at_time = |(rows, pasts): &(RowsArgument, Matrix)| {
        let pasts: Vec<Past> = to_vec(pasts).as_chunks().0.iter().map(past).collect();
        (to_unit_rows(rows), Arc::new(Pasts::new(&pasts)))
    };
    let times: Vec<_> = guarded(|| times.iter().map(at_time).collect())?;
    Ok(NativeLikelihood(Arc::new(move || {
        Persistent::over_times(link, priors, &times, (guide.0)())
    })))
}
