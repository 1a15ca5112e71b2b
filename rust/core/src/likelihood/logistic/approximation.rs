//! Normal approximations to the posterior of a block's slopes.
//!
//! Each depends on the block's members alone, never on a chain's state or on what the caches
//! hold, so Metropolis-Hastings ratios built on them are exact and chains can share them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use nalgebra::{DMatrix, DVector};

use super::block::Predictor;
use super::gaussian::{Gaussian, Quadratic};
use super::study::{InterceptTerms, Point, Study, UnitFit};

use crate::interrupt;

const CACHE_BYTES: usize = 32 << 20;

/// One unit's likelihood, expanded once at a point between its own best fit and the pooled one.
pub struct Reference {
    pub quadratic: Quadratic,
    pub terms: InterceptTerms,
    coefficients: DVector<f64>,
    intercept: f64,
}

/// Values by sorted members, forgotten all at once when they outgrow their share of memory.
struct Cache<T>(Mutex<(HashMap<Vec<u32>, T>, usize)>);

impl<T: Clone> Cache<T> {
    fn get(&self, members: &[u32], bytes: usize, compute: impl FnOnce(&[u32]) -> T) -> T {
        let mut sorted = members.to_vec();
        sorted.sort_unstable();
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = lock().0.get(&sorted).cloned();
        known.unwrap_or_else(|| {
            let (value, (table, used)) = (compute(&sorted), &mut *lock());
            *used += bytes + 4 * sorted.len() + 100;
            if *used > CACHE_BYTES {
                table.clear();
                *used = 0;
            }
            table.insert(sorted, value.clone());
            value
        })
    }
}

/// One cache for single units, which are asked for most, and one for larger blocks.
struct BlockCache<T>([Cache<T>; 2]);

impl<T: Clone> BlockCache<T> {
    fn new() -> Self {
        Self([(); 2].map(|()| Cache(Mutex::default())))
    }

    /// For values that hold a square matrix over `width` coefficients.
    fn get(&self, members: &[u32], width: usize, compute: impl FnOnce(&[u32]) -> T) -> T {
        self.0[usize::from(members.len() > 1)].get(members, 8 * width * width + 400, compute)
    }
}

pub struct Approximations {
    pub study: Arc<Study>,
    /// The places of the coefficients that vary by cluster, and of the common effects.
    pub slopes: Vec<usize>,
    pub commons: Vec<usize>,
    /// The coefficients' log prior, normalised in the slopes but for powers of 2π.
    pub prior: Quadratic,
    pub prior_law: Gaussian,
    pub references: Arc<[Reference]>,
    /// The best fit of one cluster to all units, where the common effects are held for fitting.
    pub pooled: DVector<f64>,
    /// The law of the common effects given everything else.
    pub common: Option<Gaussian>,
    /// The posterior of one cluster of all units.
    everyone: Arc<Quadratic>,
    /// For a choice of common effects, the model without any, whose expansions it uses.
    whole: Option<Arc<Self>>,
    expansions: BlockCache<Arc<Quadratic>>,
    laplace: BlockCache<(Arc<Gaussian>, f64)>,
    estimates: Cache<f64>,
}

/// Damped Newton steps in the intercepts and the first `n_free` coefficients, until a step is
/// within the posterior's own spread. Returns the likelihood's last expansion.
fn climb(
    study: &Study,
    prior: &Quadratic,
    n_free: usize,
    point: &mut Point,
) -> (Quadratic, Vec<InterceptTerms>) {
    let free: Vec<usize> = (0..n_free).collect();
    let height = |point: &Point| study.gradient(point, true).0 + prior.value(&point.coefficients);
    for remaining in (0..60).rev() {
        let (likelihood, members) = study.quadratic(point, None);
        let mut posterior = likelihood.clone();
        posterior += prior;
        let law = posterior.conditional(&free);
        let offset = law.standardize(&point.coefficients);
        let unfitted: f64 = members
            .iter()
            .map(|m| m.slope * m.slope / m.curvature)
            .sum();
        if offset.dot(&offset) + unfitted < 0.3 || remaining == 0 {
            return (likelihood, members);
        }
        let (step, start, level) = (law.step(-offset), point.clone(), height(point));
        for halvings in 0..40 {
            let length = 0.5f64.powi(halvings);
            point.coefficients = &start.coefficients + &step * length;
            for (i, terms) in members.iter().enumerate() {
                point.intercepts[i] = start.intercepts[i]
                    + length * (terms.slope / terms.curvature + terms.shift(&step));
            }
            if height(point) > level {
                break;
            }
        }
    }
    unreachable!("the last round returns")
}

impl Approximations {
    pub fn new(study: Study, mean: &[f64], precision: &[f64]) -> Self {
        let (width, n_slopes, n_units) = (study.width, study.n_slopes, study.n_units());
        let mean = DVector::from_fn(width, |i, _| mean[i]);
        let precision = DMatrix::from_fn(width, width, |i, j| precision[i * width + j]);
        let mut prior = Quadratic::around(&mean, 0.0, DVector::zeros(width), precision);
        let (slopes, commons): (Vec<_>, Vec<_>) = (0..width).partition(|&j| j < n_slopes);
        let prior_law = prior.conditional(&slopes);
        prior.constant += prior_law.log_determinant;

        let mut pooled = Point {
            members: (0..n_units as u32).collect(),
            intercepts: (0..n_units)
                .map(|unit| study.crude_intercept(unit))
                .collect(),
            coefficients: DVector::zeros(width),
        };
        let (everyone, _) = climb(&study, &prior, width, &mut pooled);
        // An average unit's worth of information holds each unit near the pooled fit.
        let share = &everyone.precision * (1.0 / n_units as f64) + &prior.precision;
        let anchor = Quadratic::around(&pooled.coefficients, 0.0, DVector::zeros(width), share);
        let references = study.map(n_units, |unit| {
            interrupt::check();
            let (members, intercepts) = (vec![unit as u32], vec![pooled.intercepts[unit]]);
            let mut point = Point {
                members,
                intercepts,
                coefficients: pooled.coefficients.clone(),
            };
            let (quadratic, mut terms) = climb(&study, &anchor, n_slopes, &mut point);
            Reference {
                quadratic,
                terms: terms.remove(0),
                coefficients: point.coefficients,
                intercept: point.intercepts[0],
            }
        });
        let mut posterior = everyone;
        posterior += &prior;
        Self {
            common: (n_slopes < width).then(|| posterior.conditional(&commons)),
            study: Arc::new(study),
            slopes,
            commons,
            prior,
            prior_law,
            references: references.into(),
            pooled: pooled.coefficients,
            everyone: Arc::new(posterior),
            whole: None,
            expansions: BlockCache::new(),
            laplace: BlockCache::new(),
            estimates: Cache(Mutex::default()),
        }
    }

    /// The same study with the marked coefficients common to all clusters. It visits no row.
    pub fn with_common(self: &Arc<Self>, is_common: &[bool]) -> Arc<Self> {
        let (commons, slopes): (Vec<_>, Vec<_>) = (0..is_common.len()).partition(|&j| is_common[j]);
        Arc::new(Self {
            common: (!commons.is_empty()).then(|| self.everyone.conditional(&commons)),
            study: self.study.clone(),
            prior: self.prior.clone(),
            prior_law: self.prior.conditional(&slopes),
            slopes,
            commons,
            references: self.references.clone(),
            pooled: self.pooled.clone(),
            everyone: self.everyone.clone(),
            whole: Some(self.whole.as_ref().unwrap_or(self).clone()),
            expansions: BlockCache::new(),
            laplace: BlockCache::new(),
            estimates: Cache(Mutex::default()),
        })
    }

    /// The log prior of the slopes alone, without powers of 2π.
    pub fn log_slope_prior(&self, coefficients: &DVector<f64>) -> f64 {
        self.prior_law
            .log_density(&self.prior_law.standardize(coefficients))
    }

    /// The unit under these coefficients, and the origin from which its intercept is measured.
    pub fn fit<'a>(
        &'a self,
        unit: usize,
        coefficients: &DVector<f64>,
        shared: &'a [Predictor],
    ) -> (UnitFit<'a>, f64) {
        let (fit, reference) = (
            self.study.unit(unit, coefficients, shared),
            &self.references[unit],
        );
        let origin = fit.best_intercept(
            reference.intercept
                + reference
                    .terms
                    .shift(&(coefficients - &reference.coefficients)),
        );
        (fit, origin)
    }

    /// The law of the slopes under `posterior`, and the log marginal likelihood that it implies.
    pub fn integrate(&self, posterior: &Quadratic) -> (Arc<Gaussian>, f64) {
        let law = posterior.conditional(&self.slopes);
        let log_marginal = posterior.log_integral(&law, &self.pooled)
            - self.prior.value(&self.pooled)
            + self.log_slope_prior(&self.pooled);
        (Arc::new(law), log_marginal)
    }

    fn sum_of_references(&self, members: &[u32]) -> (Arc<Gaussian>, f64) {
        let mut sorted = members.to_vec();
        sorted.sort_unstable();
        let mut posterior = self.prior.clone();
        sorted
            .iter()
            .for_each(|&unit| posterior += &self.references[unit as usize].quadratic);
        self.integrate(&posterior)
    }

    /// The block's log posterior to second order, about its mode.
    fn expand(&self, members: &[u32]) -> Quadratic {
        let coefficients = self.sum_of_references(members).0.mean(&self.pooled);
        let shared = self.study.shared_predictors(&coefficients);
        let intercepts = members
            .iter()
            .map(|&unit| self.fit(unit as usize, &coefficients, &shared).1)
            .collect();
        let mut point = Point {
            members: members.to_vec(),
            intercepts,
            coefficients,
        };
        let (mut posterior, _) = climb(&self.study, &self.prior, self.study.n_slopes, &mut point);
        posterior += &self.prior;
        posterior
    }

    /// The same, kept for every choice of common effects.
    pub fn expansion(&self, members: &[u32]) -> Arc<Quadratic> {
        let whole = self.whole.as_deref().unwrap_or(self);
        let expand = |members: &[u32]| Arc::new(whole.expand(members));
        whole.expansions.get(members, self.study.width, expand)
    }

    /// The Laplace approximation: accurate enough to draw from afresh, but it visits every row.
    pub fn laplace(&self, members: &[u32]) -> (Arc<Gaussian>, f64) {
        let integrate = |members: &[u32]| match self.whole {
            Some(_) => self.integrate(&self.expansion(members)),
            None => self.integrate(&self.expand(members)),
        };
        self.laplace.get(members, self.study.width, integrate)
    }

    /// An approximation that visits no row, good for scaling steps and for small changes.
    pub fn quick(&self, members: &[u32]) -> Arc<Gaussian> {
        if members.len() == 1 {
            self.laplace(members).0
        } else {
            self.sum_of_references(members).0
        }
    }

    /// The log marginal likelihood that goes with [`Self::quick`].
    pub fn estimate(&self, members: &[u32]) -> f64 {
        self.estimates.get(members, 8, |members| match members {
            [_] => self.laplace(members).1,
            _ => self.sum_of_references(members).1,
        })
    }
}
