//! The table of likelihoods.

mod conjugate;
mod hierarchical;
mod logistic;
mod plugin;

use partita_core::likelihood::{self, Likelihood};
use partita_core::numeric::random::{Rng, below, normal, stream};
use partita_core::record::Record;

pub use self::conjugate::Gaussian;
use self::conjugate::{Categorical, KnownVariance, Poisson, Regression};
pub use self::hierarchical::Hierarchical;
use self::logistic::Logistic;
use self::plugin::Plugin;

/// A likelihood of the library, and its density by other means.
pub trait Reference {
    fn build(&self) -> Box<dyn Likelihood>;

    /// The log density of the data of one cluster, given what the likelihood has `saved`, in
    /// which it is number `cluster`. Factors that belong to one unit alone may be left out.
    fn log_density(&self, members: &[usize], cluster: usize, saved: &Record) -> f64;

    /// For the parameters that a cluster keeps: ln prior − ln proposal, where a regrouping draws
    /// them for these members. `is_carried` says that they are mapped from the cluster's old ones.
    fn log_prior_over_proposal(
        &self,
        _members: &[usize],
        _cluster: usize,
        _saved: &Record,
        _is_carried: bool,
    ) -> f64 {
        0.0
    }

    /// For a conjugate model: draws the parameters of each block in turn, as the library would
    /// from `rng`, and gives every unit's log likelihood under each.
    fn log_likelihoods(
        &self,
        _blocks: &[Vec<usize>],
        _saved: &Record,
        _rng: &mut Rng,
    ) -> Vec<Vec<f64>> {
        unimplemented!("it keeps its parameters")
    }
}

/// The ways of weighing a unit that a likelihood has beside the usual one.
#[derive(Clone, Copy, PartialEq)]
pub enum Route {
    /// Under drawn parameters, one unit at a time.
    Regimes,
    /// Under drawn parameters, many units at a time.
    Columns,
}

pub struct Case {
    pub name: &'static str,
    pub routes: &'static [Route],
    pub reference: Box<dyn Reference>,
}

/// Rows by unit; NaN is a missing value.
#[derive(Clone)]
pub struct Data(pub Vec<Vec<Vec<f64>>>);

impl Data {
    /// Each unit gets from 1 to `most_rows` rows.
    pub fn random(
        n_units: usize,
        most_rows: usize,
        seed: u64,
        mut row: impl FnMut(&mut Rng) -> Vec<f64>,
    ) -> Self {
        let rng = &mut stream(seed, 0);
        let unit = |_| (0..=below(most_rows, rng)).map(|_| row(rng)).collect();
        Self((0..n_units).map(unit).collect())
    }

    pub fn normals(n_units: usize, most_rows: usize, width: usize, seed: u64) -> Self {
        Self::random(n_units, most_rows, seed, |rng| {
            (0..width).map(|_| 0.3 + normal(rng)).collect()
        })
    }

    /// Takes every fifth value out of the columns from `first` on.
    fn with_gaps(mut self, first: usize) -> Self {
        let values = self
            .0
            .iter_mut()
            .flatten()
            .flat_map(|row| &mut row[first..]);
        values.step_by(5).for_each(|value| *value = f64::NAN);
        self
    }

    fn width(&self) -> usize {
        self.0[0][0].len()
    }

    fn rows<'a>(&'a self, members: &'a [usize]) -> impl Iterator<Item = &'a Vec<f64>> {
        members.iter().flat_map(|&unit| &self.0[unit])
    }

    /// The members' observed values in one column.
    fn values(&self, members: &[usize], column: usize) -> Vec<f64> {
        let values = self.rows(members).map(|row| row[column]);
        values.filter(|value| !value.is_nan()).collect()
    }

    /// For each unit, `summarize` of each column's values, end to end.
    fn statistics<const N: usize>(
        &self,
        summarize: impl Fn(&[f64]) -> [f64; N],
    ) -> likelihood::conjugate::UnitStatistics {
        let cells = (0..self.0.len()).flat_map(|unit| (0..self.width()).map(move |j| (unit, j)));
        likelihood::conjugate::UnitStatistics {
            values: cells
                .flat_map(|(unit, j)| summarize(&self.values(&[unit], j)))
                .collect(),
            width: N * self.width(),
        }
    }

    fn packed(&self) -> likelihood::conjugate::Rows {
        let starts = (0..=self.0.len()).map(|unit| self.0[..unit].iter().map(Vec::len).sum());
        likelihood::conjugate::Rows {
            values: self.0.concat().concat().into(),
            starts: starts.collect(),
            width: self.width(),
        }
    }
}

fn moments(values: &[f64]) -> [f64; 3] {
    [0, 1, 2].map(|power| values.iter().map(|y| y.powi(power)).sum())
}

/// A response and its covariate models.
struct Product(Vec<Box<dyn Reference>>);

impl Product {
    fn sum(&self, saved: &Record, term: impl Fn(&dyn Reference, &Record) -> f64) -> f64 {
        let factors = self.0.iter().enumerate();
        factors
            .map(|(index, factor)| term(&**factor, saved.child(index)))
            .sum()
    }
}

impl Reference for Product {
    fn build(&self) -> Box<dyn Likelihood> {
        Box::new(likelihood::Product::with_covariates(
            self.0.iter().map(|factor| factor.build()).collect(),
        ))
    }

    fn log_density(&self, members: &[usize], cluster: usize, saved: &Record) -> f64 {
        self.sum(saved, |factor, saved| {
            factor.log_density(members, cluster, saved)
        })
    }

    fn log_prior_over_proposal(
        &self,
        members: &[usize],
        cluster: usize,
        saved: &Record,
        is_carried: bool,
    ) -> f64 {
        self.sum(saved, |factor, saved| {
            factor.log_prior_over_proposal(members, cluster, saved, is_carried)
        })
    }

    fn log_likelihoods(
        &self,
        blocks: &[Vec<usize>],
        saved: &Record,
        rng: &mut Rng,
    ) -> Vec<Vec<f64>> {
        let mut total = self.0[0].log_likelihoods(blocks, saved.child(0), rng);
        for (index, factor) in self.0.iter().enumerate().skip(1) {
            let terms = factor.log_likelihoods(blocks, saved.child(index), rng);
            for (sum, term) in total.iter_mut().flatten().zip(terms.concat()) {
                *sum += term;
            }
        }
        total
    }
}

fn case(name: &'static str, routes: &'static [Route], reference: impl Reference + 'static) -> Case {
    Case {
        name,
        routes,
        reference: Box::new(reference),
    }
}

#[rustfmt::skip]
pub fn cases(n_units: usize) -> Vec<Case> {
    const ALL: &[Route] = &[Route::Regimes, Route::Columns];
    let normals = |most_rows, width| Data::normals(n_units, most_rows, width, 1);
    let counts = |most_rows, below_this| Data::random(n_units, most_rows, 2, |rng| {
        (0..2).map(|_| below(below_this, rng) as f64).collect()
    });
    let linear = |data| Regression::new(data, 2);
    let multivariate = |most_rows, d: usize| Regression::new(Data::random(n_units, most_rows, 3, |rng| {
        [1.0].into_iter().chain((0..d).map(|_| normal(rng))).collect()
    }), 1);
    let wishart = || Regression { precision_grid: vec![0.25, 0.5, 0.75, 1.0], ..multivariate(1, 2) };
    let imputed = Regression { data: multivariate(3, 3).data.with_gaps(1), ..multivariate(3, 3) };
    vec![
        case("Gaussian", ALL, Gaussian(normals(1, 1))),
        case("Gaussian, six columns", ALL, Gaussian(normals(1, 6))),
        case("Gaussian, by matrix products", ALL, Gaussian(normals(1, 11))),
        case("Gaussian, several rows", ALL, Gaussian(normals(3, 2))),
        case("Gaussian, gaps", ALL, Gaussian(normals(2, 2).with_gaps(0))),
        case("known variance", ALL, KnownVariance(normals(3, 2).with_gaps(0))),
        case("Poisson", ALL, Poisson(counts(3, 12).with_gaps(0))),
        case("categorical", ALL, Categorical(counts(7, 3).with_gaps(0))),
        case("linear regression", ALL, linear(normals(4, 3))),
        case("linear regression, random prior", ALL, Regression { has_random_location: true, ..linear(normals(1, 3)) }),
        case("two responses on two predictors", ALL, linear(normals(2, 4))),
        case("multivariate Gaussian", ALL, multivariate(1, 3)),
        case("multivariate Gaussian, imputed", ALL, imputed),
        case("multivariate Gaussian, by factors", ALL, multivariate(1, 10)),
        case("multivariate Gaussian, in strips and panels", ALL, multivariate(1, 27)),
        case("multivariate Gaussian, factors of several rows", ALL, multivariate(3, 9)),
        case("ten predictors", ALL, Regression::new(normals(1, 12), 10)),
        case("normal-Wishart, random precision", ALL, wishart()),
        case("hierarchical Gaussian", &[], Hierarchical(normals(1, 1))),
        case("hierarchical Gaussian, rows and gaps", &[], Hierarchical(normals(3, 1).with_gaps(0))),
        case("logistic", &[], Logistic::new(n_units, 1, 0, 0)),
        case("logistic, trials, shared rows and a common effect", &[], Logistic::new(n_units, 4, 11, 1)),
        case("compiled plugin", &[], Plugin(normals(3, 1))),
        case("covariates", &[Route::Columns], Product(vec![
            Box::new(Gaussian(normals(2, 1))), Box::new(wishart()), Box::new(Categorical(counts(1, 3))),
        ])),
        case("covariates beside kept parameters", &[], Product(vec![
            Box::new(Hierarchical(normals(2, 1))), Box::new(Poisson(counts(1, 5))),
        ])),
    ]
}
