//! Mixed models, from their arguments.

use std::sync::Arc;

use partita_core::likelihood::counts::{Counts, Family, Mixed, Study};
use partita_core::numeric::log_prior::LogPrior;
use pyo3::prelude::*;

use crate::arguments::unknown;
use crate::convert::{Matrix, RowsArgument, guarded, to_unit_rows, to_vec};
use crate::likelihood::NativeLikelihood;

/// `precisions` are those of the clusters' own effects, and of the common ones.
#[pyfunction]
pub fn mixed(
    family: &str,
    cells: RowsArgument,
    n_units: usize,
    precisions: (Vec<f64>, Vec<f64>),
    hyperpriors: Vec<[f64; 4]>,
    estimates: Matrix,
    guide: NativeLikelihood,
) -> PyResult<NativeLikelihood> {
    let study = Arc::new(Study {
        family: match family {
            "normal" => Family::Normal,
            "binomial" => Family::Binomial,
            "poisson" => Family::Poisson,
            "negative_binomial" => Family::NegativeBinomial,
            "weibull" => Family::Weibull,
            _ => return Err(unknown("family", family)),
        },
        rows: guarded(|| to_unit_rows(&cells))?,
        n_units,
        own_precisions: precisions.0,
        common_precisions: precisions.1,
        hyperpriors: hyperpriors.into_iter().map(LogPrior::new).collect(),
        estimates: guarded(|| to_vec(&estimates))?,
    });
    Ok(NativeLikelihood(Arc::new(move || {
        let times = Mixed::over_times(&study).into_iter().zip((guide.0)());
        let at_time = |(kernel, guide)| Box::new(Counts::new(vec![kernel], false, guide)) as _;
        times.map(at_time).collect()
    })))
}
