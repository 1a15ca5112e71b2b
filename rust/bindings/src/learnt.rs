//! The likelihoods that learn their own spread, each at one time, and their joining.

use std::sync::Arc;

use partita_core::likelihood::Product;
use partita_core::likelihood::counts::{
    Counts, Dispersion, Kernel, Multinomial, NegativeBinomial, Ordinal, VonMises,
};
use partita_core::likelihood::robust::{Hyperpriors, Robust, Survey};
use partita_core::numeric::log_prior::LogPrior;
use pyo3::prelude::*;

use crate::convert::{Matrix, RowsArgument, guarded, to_unit_rows, to_vec};
use crate::likelihood::NativeLikelihood;

/// A median, the width of the logarithm, and the bounds.
type PriorArgument = [f64; 4];

/// At each of `n_times`, the responses of all `members` under one partition.
#[pyfunction]
pub fn joint(members: Vec<NativeLikelihood>, n_times: usize) -> NativeLikelihood {
    NativeLikelihood(Arc::new(move || {
        let mut members: Vec<_> = members.iter().map(|own| (own.0)().into_iter()).collect();
        let at_next_time = |_| {
            let own = members.iter_mut().filter_map(Iterator::next).collect();
            Box::new(Product::joint(own)) as _
        };
        (0..n_times).map(at_next_time).collect()
    }))
}

/// `hyperpriors` are those of the likeness, κ, a scale, the tails' degrees of freedom and what is
/// borrowed.
#[pyfunction]
pub fn robust(
    data: RowsArgument,
    widths: Matrix,
    quartiles: Vec<[f64; 2]>,
    correlations: Vec<Vec<f64>>,
    is_promising: Vec<bool>,
    is_favored: Vec<bool>,
    hyperpriors: [PriorArgument; 5],
) -> PyResult<NativeLikelihood> {
    let [likeness, kappa, scale, tail_dof, borrowed] = hyperpriors.map(LogPrior::new);
    let hyperpriors = Hyperpriors {
        likeness,
        kappa,
        scale,
        tail_dof,
        borrowed,
    };
    let survey = Survey {
        quartiles,
        correlations,
        is_promising,
        is_favored,
    };
    guarded(|| {
        let (rows, widths) = (to_unit_rows(&data), to_vec(&widths));
        NativeLikelihood::of(Robust::new(&rows, &widths, survey, hyperpriors))
    })
}

fn counts(
    kernels: Vec<impl Kernel>,
    is_selective: bool,
    guide: NativeLikelihood,
) -> NativeLikelihood {
    NativeLikelihood(Arc::new(move || {
        let guide = (guide.0)().remove(0);
        vec![Box::new(Counts::new(kernels.clone(), is_selective, guide))]
    }))
}

/// One column of counts: its rows, the coefficients' means and precisions, the dispersion unless
/// it is learnt, and the mean and variance of the units' own intercepts.
type Column<'py> = (
    RowsArgument<'py>,
    (Vec<f64>, Vec<f64>),
    Option<f64>,
    Option<(f64, f64)>,
);

#[pyfunction]
pub fn negative_binomial(
    columns: Vec<Column>,
    dispersion_prior: PriorArgument,
    is_selective: bool,
    guide: NativeLikelihood,
) -> PyResult<NativeLikelihood> {
    let learnt = Dispersion::Learnt(LogPrior::new(dispersion_prior));
    let kernel = |(data, prior, dispersion, intercepts): Column| {
        let dispersion = dispersion.map_or(learnt, Dispersion::Fixed);
        NegativeBinomial::new(to_unit_rows(&data), prior, dispersion, intercepts)
    };
    let kernels = guarded(|| columns.into_iter().map(kernel).collect())?;
    Ok(counts(kernels, is_selective, guide))
}

/// Each of `sets` is rows of counts with their shares. `hyperpriors` are those of the precision and
/// the spread.
#[pyfunction]
pub fn multinomial(
    sets: Vec<(RowsArgument, Vec<f64>)>,
    hyperpriors: [PriorArgument; 2],
    guide: NativeLikelihood,
) -> PyResult<NativeLikelihood> {
    let hyperpriors = hyperpriors.map(LogPrior::new);
    let kernel =
        |(data, shares): &(_, Vec<f64>)| Multinomial::new(&to_unit_rows(data), shares, hyperpriors);
    Ok(counts(
        guarded(|| sets.iter().map(kernel).collect())?,
        false,
        guide,
    ))
}

/// Each of `columns` is rows of levels with their number.
#[pyfunction]
pub fn ordinal(
    columns: Vec<(RowsArgument, usize)>,
    variances: [f64; 2],
    is_selective: bool,
    guide: NativeLikelihood,
) -> PyResult<NativeLikelihood> {
    let kernel =
        |(data, n_levels): &(_, usize)| Ordinal::new(to_unit_rows(data), *n_levels, variances);
    Ok(counts(
        guarded(|| columns.iter().map(kernel).collect())?,
        is_selective,
        guide,
    ))
}

/// Each of `columns` is rows of a cosine and a sine, with the prior of its scale.
#[pyfunction]
pub fn von_mises(
    columns: Vec<(RowsArgument, PriorArgument)>,
    guide: NativeLikelihood,
) -> PyResult<NativeLikelihood> {
    let kernel = |(data, prior): &(_, PriorArgument)| {
        VonMises::new(to_unit_rows(data), LogPrior::new(*prior))
    };
    Ok(counts(
        guarded(|| columns.iter().map(kernel).collect())?,
        true,
        guide,
    ))
}
