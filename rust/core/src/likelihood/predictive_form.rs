//! Likelihoods whose predictive densities a move can work out for itself.

use super::conjugate::UnitStatistics;
use crate::memory;
use crate::numeric::special::ln_rising;

/// Beyond these a Student density would lose too many of its digits in single precision.
const LARGEST_FACTOR: f64 = 1e4;
const SMALLEST_KAPPA: f64 = 1e-3;
const LARGEST_SHAPE: f64 = 1e3;

pub enum PredictiveForm<'a> {
    Student(&'a StudentColumns),
    Normal(NormalClusters<'a>),
}

/// One column, in which a cluster has a σ of its own and a mean that is N(θ, τ²).
pub struct NormalClusters<'a> {
    /// By unit: count, sum and sum of squares.
    pub moments: &'a [[f64; 3]],
    pub theta: f64,
    pub tau: f64,
    /// That of σ's uniform prior.
    pub sigma_range: (f64, f64),
    /// By slot. [`super::Likelihood::reset`] must follow a change.
    pub sigmas: &'a mut Vec<f64>,
}

/// Normal columns under normal-inverse-gamma priors, scaled to a prior mean of 0 and a rate of 1.
///
/// With b a column's posterior rate, m its mean and p = `scale` / b, a value's log predictive is
/// `constant` − ½ Σ ln b − `exponent` Σ ln (1 + p (y − m)²). That of a member, were it left out,
/// has the same form: `own_one` takes the place of the 1, and the exponent is 1 − `exponent`.
pub struct StudentColumns {
    pub n_columns: usize,
    /// By unit and column; NaN for a unit with no data.
    pub values: Vec<f32>,
    pub by_size: Vec<BySize>,
    /// So many columns' factors can be multiplied without overflow.
    pub n_together: usize,
}

/// What depends only on the number of values in a cluster.
pub struct BySize {
    /// 1 / (kappa + n).
    pub spread: f64,
    pub scale: f64,
    pub constant: f64,
    pub exponent: f32,
    pub own_one: f32,
    /// What a member adds to `constant`.
    pub own_shift: f32,
    /// The log marginal likelihood is this less (`exponent` − ½) Σ ln b.
    pub marginal: f64,
}

impl BySize {
    fn new(n: f64, n_columns: f64, prior_kappa: f64, shape: f64) -> Self {
        let (kappa, exponent) = (prior_kappa + n, shape + 0.5 * (n + 1.0));
        let constant = |n: f64, kappa: f64| {
            n_columns * (ln_rising(shape + 0.5 * n, 0.5) + 0.5 * (kappa / (kappa + 1.0)).ln())
        };
        let ratio = (kappa - 1.0) / (kappa + 1.0);
        let own = || constant(n - 1.0, kappa - 1.0) - n_columns * (exponent - 1.0) * ratio.ln();
        Self {
            spread: 1.0 / kappa,
            scale: 0.5 * kappa / (kappa + 1.0),
            constant: constant(n, kappa),
            exponent: exponent as f32,
            own_one: -ratio as f32,
            own_shift: if n > 0.0 {
                (own() - constant(n, kappa)) as f32
            } else {
                0.0
            },
            marginal: n_columns * (ln_rising(shape, 0.5 * n) + 0.5 * (prior_kappa / kappa).ln()),
        }
    }
}

impl StudentColumns {
    /// `priors` has (mean, kappa, rate) by column. Each unit needs one whole row or none, and the
    /// columns one kappa.
    pub fn new(units: &UnitStatistics, priors: &[[f64; 3]], shape: f64) -> Option<Self> {
        let kappa = priors.first()?[1];
        if priors.iter().any(|prior| prior[1] != kappa)
            || !(SMALLEST_KAPPA..1.0 / SMALLEST_KAPPA).contains(&kappa)
            || shape > LARGEST_SHAPE
        {
            return None;
        }
        let (mut values, mut ranges) = (Vec::new(), vec![(0.0f64, 0.0f64); priors.len()]);
        memory::reserve(&mut values, units.values.len() / 3);
        for row in units.values.chunks(units.width) {
            let columns = row.as_chunks::<3>().0.iter().zip(priors).zip(&mut ranges);
            for ((&[count, sum, _], &[mean, _, rate]), (low, high)) in columns {
                if count != row[0] || count > 1.0 {
                    return None;
                }
                let value = if count == 0.0 {
                    f64::NAN
                } else {
                    (sum - mean) / rate.sqrt()
                };
                (*low, *high) = (low.min(value), high.max(value));
                values.push(value as f32);
            }
        }
        let widest = ranges
            .iter()
            .map(|(low, high)| high - low)
            .fold(1.0, f64::max);
        let factor = 1.0 + 0.5 * widest * widest;
        let sizes = 0..values.len() / priors.len() + 1;
        let by_size = |n| BySize::new(n as f64, priors.len() as f64, kappa, shape);
        (factor <= LARGEST_FACTOR).then(|| Self {
            n_columns: priors.len(),
            values,
            by_size: memory::collect(sizes.map(by_size)),
            n_together: (85.0 / (factor * (1.0 + 2.0 / kappa)).ln()) as usize,
        })
    }
}
