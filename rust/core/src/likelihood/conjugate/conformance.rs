//! What every conjugate family must satisfy.

use std::sync::Arc;

use super::*;
use crate::numeric::lanes::Lanes;
use crate::numeric::random::{normal, stream};

const N_UNITS: usize = 5;

/// For each of five units, the predictive equals the ratio of marginals, and the mean likelihood
/// under posterior draws.
pub fn conforms(mut family: impl Family) {
    let rng = &mut stream(1, 0);
    let mut statistics = vec![0.0; family.n_statistics()];
    let mut prepared = vec![0.0; family.n_prepared()];
    let mut parameters = vec![0.0; family.n_parameters()];
    assert!(family.log_marginal(&statistics).abs() < 1e-12);
    for unit in 0..N_UNITS {
        let ratio = marginal_ratio(&mut family, unit, &statistics, &mut Vec::new());
        family.prepare(&statistics, &mut prepared);
        let lanes: Vec<Lanes> = prepared.iter().map(|&value| Lanes::splat(value)).collect();
        assert!(family.is_predictable(unit));
        assert!((family.predict(unit, &lanes).0[3] - ratio).abs() < 1e-9);

        let [mut natural, mut own] = [0; 2].map(|_| vec![0.0; statistics.len()]);
        family.accumulate(unit, 1.0, &mut own);
        let (n, mut sum, mut squares) = (40_000, 0.0, 0.0);
        for _ in 0..n {
            family.draw(&statistics, &mut parameters, rng);
            family.natural_parameters(&parameters, &mut natural);
            let scaled = (natural.iter().zip(&own).map(|(a, b)| a * b).sum::<f64>() - ratio).exp();
            sum += scaled / f64::from(n);
            squares += scaled * scaled / f64::from(n);
        }
        let error = ((squares - sum * sum) / f64::from(n)).sqrt();
        assert!(
            error < 0.05 && (sum - 1.0).abs() < 4.5 * error,
            "unit {unit}: {sum} ± {error}"
        );
        family.accumulate(unit, 1.0, &mut statistics);
    }
}

fn normals(n: usize) -> Vec<f64> {
    let rng = &mut stream(2, 0);
    (0..n).map(|_| normal(rng)).collect()
}

fn moments(n_columns: usize) -> UnitStatistics {
    let values = normals(N_UNITS * n_columns)
        .into_iter()
        .flat_map(|y| [1.0, y, y * y])
        .collect();
    UnitStatistics {
        values,
        width: 3 * n_columns,
    }
}

fn regression(p: usize, d: usize, values: Vec<f64>, n_fitted: usize) -> NormalRegression {
    let rows = Rows {
        values: Arc::new(values),
        starts: (0..=N_UNITS).collect(),
        width: p + d,
    };
    let scale = (0..d)
        .flat_map(|i| (0..=i).map(move |j| if i == j { 4.0 } else { 1.0 }))
        .collect();
    let prior = RegressionPrior::new(vec![0.2; p * d], 0.8, d as f64 + 3.0, scale, d);
    NormalRegression::new(rows, n_fitted, prior, None)
}

#[test]
fn gaussian() {
    conforms(Gaussian::new(moments(5), vec![[0.3, 1.5, 2.5]; 5], 3.0));
}

#[test]
fn known_variance() {
    conforms(KnownVariance {
        units: moments(2),
        priors: Arc::new([[0.5, 2.0], [-1.0, 0.3]]),
    });
}

#[test]
fn categorical() {
    let (levels, starts) = ([0, 2, 1, 1, 4, 0, 3, 1, 2, 2], vec![0, 2, 5, 6, 7, 10]);
    conforms(Categorical::new(
        &levels,
        starts,
        &[vec![0.5, 1.0], vec![1.0, 2.0, 0.7]],
    ));
}

#[test]
fn regressions_of_every_shape() {
    for (p, d) in [(1, 1), (3, 1), (1, 3), (2, 2)] {
        conforms(regression(p, d, normals(N_UNITS * (p + d)), N_UNITS));
    }
}

#[test]
fn a_gap_in_a_predicted_row_is_integrated_out() {
    let predictive = |gap: f64| {
        let mut values = normals(N_UNITS * 4);
        values[18] = gap;
        let mut family = regression(1, 3, values, 4);
        let mut statistics = vec![0.0; family.n_statistics()];
        (0..4).for_each(|unit| family.accumulate(unit, 1.0, &mut statistics));
        family.log_predictive(4, &statistics, &mut Vec::new()).exp()
    };
    let integral: f64 = (-600..600)
        .map(|i| 0.1 * predictive(0.1 * f64::from(i)))
        .sum();
    assert!((integral / predictive(f64::NAN) - 1.0).abs() < 1e-8);
}
