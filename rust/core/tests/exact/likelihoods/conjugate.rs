//! Conjugate models. Marginals come from the rows themselves, never from sufficient statistics:
//! as one multivariate density with a dense covariance, or one value after another.

use std::f64::consts::{PI, TAU};

use libm::lgamma;
use nalgebra::DMatrix;
use partita_core::likelihood::Likelihood;
use partita_core::likelihood::conjugate::{self, Conjugate, Family};
use partita_core::numeric::random::Rng;
use partita_core::partition::Clustering;
use partita_core::record::Record;

use super::{Data, Reference, moments};
use crate::support::{column, value_or};

type Matrix = DMatrix<f64>;

pub trait Model {
    fn data(&self) -> &Data;

    fn family(&self) -> impl Family;

    fn log_marginal(&self, members: &[usize], saved: &Record) -> f64;

    /// It leaves out the same factors as `log_marginal`.
    fn log_likelihood(&self, unit: usize, parameters: &[f64], saved: &Record) -> f64;
}

impl<M: Model> Reference for M {
    fn build(&self) -> Box<dyn Likelihood> {
        Box::new(Conjugate::new(self.family(), self.data().0.len()))
    }

    fn log_density(&self, members: &[usize], _cluster: usize, saved: &Record) -> f64 {
        self.log_marginal(members, saved)
    }

    /// A sweep's parameters are private, but a recorded draw takes the same random numbers.
    fn log_likelihoods(
        &self,
        blocks: &[Vec<usize>],
        saved: &Record,
        rng: &mut Rng,
    ) -> Vec<Vec<f64>> {
        let n_units = self.data().0.len();
        let under = |block: &Vec<usize>| {
            let labels = (0..n_units).map(|unit| u32::from(!block.contains(&unit)));
            let (mut likelihood, mut drawn) = (self.build(), Record::default());
            likelihood.restore(&Clustering::new(labels.collect()), saved);
            likelihood.record(&Clustering::new(vec![0; n_units]), &mut drawn, rng);
            let parameters = column(&drawn, "clusters").expect("the parameters of slot 0");
            (0..n_units)
                .map(|unit| self.log_likelihood(unit, parameters, saved))
                .collect()
        };
        blocks.iter().map(under).collect()
    }
}

/// ln |`covariance`|, and `gaps`ᵀ `covariance`⁻¹ `gaps`.
fn solved(covariance: Matrix, gaps: &Matrix) -> (f64, Matrix) {
    let factor = covariance.cholesky().expect("a covariance");
    (
        factor.ln_determinant(),
        gaps.transpose() * factor.solve(gaps),
    )
}

/// Of values about `mean`, each pair with covariance `shared` and each with `own` besides.
fn exchangeable(values: &[f64], mean: f64, shared: f64, own: f64) -> (f64, f64) {
    let n = values.len();
    let covariance = Matrix::from_fn(n, n, |i, j| shared + own * f64::from(i == j));
    let (log_determinant, squares) =
        solved(covariance, &Matrix::from_fn(n, 1, |i, _| values[i] - mean));
    (log_determinant, squares[0])
}

pub fn log_normal(values: &[f64], mean: f64, shared: f64, own: f64) -> f64 {
    let (log_determinant, squares) = exchangeable(values, mean, shared, own);
    -0.5 * (values.len() as f64 * TAU.ln() + log_determinant + squares)
}

fn over_columns(data: &Data, members: &[usize], term: impl Fn(usize, &[f64]) -> f64) -> f64 {
    (0..data.width())
        .map(|j| term(j, &data.values(members, j)))
        .sum()
}

pub struct Gaussian(pub Data);

impl Gaussian {
    const SHAPE: f64 = 2.5;

    /// The mean, kappa and rate.
    fn prior(column: usize) -> [f64; 3] {
        let j = column as f64;
        [0.2 - 0.1 * j, 0.5 + 0.3 * j, 1.2 + 0.2 * j]
    }
}

impl Model for Gaussian {
    fn data(&self) -> &Data {
        &self.0
    }

    fn family(&self) -> impl Family {
        let priors = (0..self.0.width()).map(Self::prior).collect();
        conjugate::Gaussian::new(self.0.statistics(moments), priors, Self::SHAPE)
    }

    fn log_marginal(&self, members: &[usize], _saved: &Record) -> f64 {
        over_columns(&self.0, members, |j, values| {
            let ([mean, kappa, rate], half) = (Self::prior(j), 0.5 * values.len() as f64);
            let (log_determinant, squares) = exchangeable(values, mean, 1.0 / kappa, 1.0);
            lgamma(Self::SHAPE + half)
                - lgamma(Self::SHAPE)
                - half * (TAU * rate).ln()
                - 0.5 * log_determinant
                - (Self::SHAPE + half) * (0.5 * squares / rate).ln_1p()
        })
    }

    fn log_likelihood(&self, unit: usize, parameters: &[f64], _saved: &Record) -> f64 {
        over_columns(&self.0, &[unit], |j, values| {
            log_normal(values, parameters[2 * j], 0.0, parameters[2 * j + 1])
        })
    }
}

pub struct KnownVariance(pub Data);

impl KnownVariance {
    /// The mean and variance of the clusters' means.
    const PRIORS: [[f64; 2]; 2] = [[0.5, 2.0], [-1.0, 0.3]];
}

impl Model for KnownVariance {
    fn data(&self) -> &Data {
        &self.0
    }

    fn family(&self) -> impl Family {
        let units = self.0.statistics(|values| {
            let [n, sum, _] = moments(values);
            [n, sum, sum * sum / n.max(1.0)]
        });
        conjugate::KnownVariance {
            units,
            priors: Self::PRIORS[..self.0.width()].into(),
        }
    }

    fn log_marginal(&self, members: &[usize], _saved: &Record) -> f64 {
        over_columns(&self.0, members, |j, values| {
            log_normal(values, Self::PRIORS[j][0], Self::PRIORS[j][1], 1.0)
        })
    }

    fn log_likelihood(&self, unit: usize, means: &[f64], _saved: &Record) -> f64 {
        over_columns(&self.0, &[unit], |j, values| {
            log_normal(values, means[j], 0.0, 1.0)
        })
    }
}

pub struct Poisson(pub Data);

impl Poisson {
    /// The shape and rate.
    const PRIORS: [[f64; 2]; 2] = [[0.7, 0.4], [3.0, 1.5]];
    /// That of every row.
    const EXPOSURE: f64 = 1.3;
}

impl Model for Poisson {
    fn data(&self) -> &Data {
        &self.0
    }

    fn family(&self) -> impl Family {
        let units = self
            .0
            .statistics(|counts| [Self::EXPOSURE * counts.len() as f64, counts.iter().sum()]);
        conjugate::Poisson {
            units,
            priors: Self::PRIORS.into(),
        }
    }

    fn log_marginal(&self, members: &[usize], _saved: &Record) -> f64 {
        over_columns(&self.0, members, |j, counts| {
            let ([mut shape, mut rate], mut total) = (Self::PRIORS[j], 0.0);
            for &count in counts {
                let chance = rate / (rate + Self::EXPOSURE);
                total += lgamma(shape + count) - lgamma(shape) - lgamma(count + 1.0)
                    + shape * chance.ln()
                    + count * (1.0 - chance).ln();
                (shape, rate) = (shape + count, rate + Self::EXPOSURE);
            }
            total
        })
    }

    fn log_likelihood(&self, unit: usize, rates: &[f64], _saved: &Record) -> f64 {
        over_columns(&self.0, &[unit], |j, counts| {
            let mean = Self::EXPOSURE * rates[j];
            counts
                .iter()
                .map(|y| y * mean.ln() - mean - lgamma(y + 1.0))
                .sum()
        })
    }
}

pub struct Categorical(pub Data);

impl Categorical {
    const CONCENTRATIONS: [[f64; 3]; 2] = [[0.5, 1.0, 0.4], [1.0, 2.0, 0.7]];
}

impl Model for Categorical {
    fn data(&self) -> &Data {
        &self.0
    }

    fn family(&self) -> impl Family {
        let (mut levels, mut starts) = (Vec::new(), vec![0]);
        for unit in 0..self.0.0.len() {
            for j in 0..2 {
                let values = self.0.values(&[unit], j);
                levels.extend(values.iter().map(|&level| 3 * j as u32 + level as u32));
            }
            starts.push(levels.len());
        }
        conjugate::Categorical::new(&levels, starts, &Self::CONCENTRATIONS.map(Vec::from))
    }

    fn log_marginal(&self, members: &[usize], _saved: &Record) -> f64 {
        over_columns(&self.0, members, |j, levels| {
            let (mut balls, mut total) = (Self::CONCENTRATIONS[j], 0.0);
            for &level in levels {
                total += (balls[level as usize] / balls.iter().sum::<f64>()).ln();
                balls[level as usize] += 1.0;
            }
            total
        })
    }

    fn log_likelihood(&self, unit: usize, log_chances: &[f64], _saved: &Record) -> f64 {
        over_columns(&self.0, &[unit], |j, levels| {
            levels
                .iter()
                .map(|&level| log_chances[3 * j + level as usize])
                .sum()
        })
    }
}

/// Rows are `p` predictors and then the responses.
pub struct Regression {
    pub data: Data,
    pub p: usize,
    pub precision_grid: Vec<f64>,
    pub has_random_location: bool,
}

impl Regression {
    const KAPPA: f64 = 0.8;

    pub fn new(data: Data, p: usize) -> Self {
        Self {
            data,
            p,
            precision_grid: Vec::new(),
            has_random_location: false,
        }
    }

    fn d(&self) -> usize {
        self.data.width() - self.p
    }

    fn dof(&self) -> f64 {
        5.5 + 3.0 * self.d().saturating_sub(3) as f64
    }

    /// By predictor and response.
    fn mean(&self) -> Matrix {
        Matrix::from_fn(self.p, self.d(), |i, j| {
            0.2 + 0.3 * i as f64 - 0.4 * j as f64
        })
    }

    fn scale(i: usize, j: usize) -> f64 {
        if i == j { 3.0 + i as f64 } else { 0.8 }
    }

    /// The members' predictors and responses, with the values imputed for the gaps.
    fn matrices(&self, members: &[usize], saved: &Record) -> (Matrix, Matrix) {
        let mut data = std::borrow::Cow::Borrowed(&self.data);
        if let Some(imputed) = column(saved, "imputed") {
            let values = data.to_mut().0.iter_mut().flatten().flatten();
            values
                .filter(|y| y.is_nan())
                .zip(imputed)
                .for_each(|(gap, &y)| *gap = y);
        }
        let rows: Vec<_> = data.rows(members).collect();
        let part = |first, width| Matrix::from_fn(rows.len(), width, |i, j| rows[i][first + j]);
        (part(0, self.p), part(self.p, self.d()))
    }
}

impl Model for Regression {
    fn data(&self) -> &Data {
        &self.data
    }

    fn family(&self) -> impl Family {
        let scale = (0..self.d()).flat_map(|i| (0..=i).map(move |j| Self::scale(i, j)));
        let (mean, is_random) = (self.mean().as_slice().to_vec(), self.has_random_location);
        let prior = conjugate::RegressionPrior::new(
            mean,
            Self::KAPPA,
            self.dof(),
            scale.collect(),
            self.d(),
        )
        .with_hyperpriors(
            is_random.then_some(1.5),
            is_random.then_some((3.0, 2.0)),
            self.precision_grid.clone(),
        );
        conjugate::NormalRegression::new(self.data.packed(), self.data.0.len(), prior, None)
    }

    /// The matrix t density.
    fn log_marginal(&self, members: &[usize], saved: &Record) -> f64 {
        let ((x, y), d) = (self.matrices(members, saved), self.d());
        let precision = value_or(saved, "precision", 1.0);
        let spread = precision / value_or(saved, "kappa", Self::KAPPA);
        let mean = column(saved, "prior_mean").map_or(self.mean(), |mean| {
            Matrix::from_column_slice(self.p, d, mean)
        });
        let covariance = Matrix::identity(x.nrows(), x.nrows()) + &x * x.transpose() * spread;
        let (log_determinant, scatter) = solved(covariance, &(y - &x * mean));
        let scale = Matrix::from_fn(d, d, Self::scale) / precision;
        let log_wishart_constant = |dof: f64, scale: &Matrix| {
            let gammas: f64 = (0..d).map(|j| lgamma(0.5 * (dof - j as f64))).sum();
            gammas - 0.5 * dof * scale.determinant().ln()
        };
        let n = x.nrows() as f64;
        log_wishart_constant(self.dof() + n, &(&scale + scatter))
            - log_wishart_constant(self.dof(), &scale)
            - 0.5 * d as f64 * (log_determinant + n * PI.ln())
    }

    fn log_likelihood(&self, unit: usize, parameters: &[f64], saved: &Record) -> f64 {
        let ((x, y), d) = (self.matrices(&[unit], saved), self.d());
        let (coefficients, packed) = parameters.split_at(self.p * d);
        let root = Matrix::from_fn(d, d, |i, j| {
            if j > i {
                0.0
            } else {
                packed[i * (i + 1) / 2 + j]
            }
        });
        let residuals = y - &x * Matrix::from_column_slice(self.p, d, coefficients);
        let (log_determinant, squares) = solved(&root * root.transpose(), &residuals.transpose());
        -0.5 * (x.nrows() as f64 * (d as f64 * TAU.ln() + log_determinant) + squares.trace())
    }
}
