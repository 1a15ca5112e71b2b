//! With rows of more than one vector, what is kept up step by step equals what is worked out afresh.

use std::sync::Arc;

use super::*;
use crate::numeric::log_prior::LogPrior;
use crate::numeric::random::{normal, stream};

const N_ROWS: usize = 30;
const N_COLUMNS: usize = 11;

fn settled(rng: &mut Rng) -> (Robust, Clustering) {
    let data = conjugate::Rows {
        values: Arc::new((0..N_ROWS * N_COLUMNS).map(|_| normal(rng)).collect()),
        starts: (0..=N_ROWS).collect(),
        width: N_COLUMNS,
    };
    let correlation = |i: usize, j: usize| 0.6f64.powi(i.abs_diff(j) as i32);
    let survey = Survey {
        quartiles: vec![[-0.7, 0.7]; N_COLUMNS],
        correlations: (0..N_COLUMNS)
            .map(|i| (0..N_COLUMNS).map(|j| correlation(i, j)).collect())
            .collect(),
        is_promising: (0..N_COLUMNS).map(|j| j != 4).collect(),
        is_favored: vec![false; N_COLUMNS],
    };
    let near = |median: f64| LogPrior::new([median, 0.3, 0.5 * median, 2.0 * median]);
    let hyperpriors = Hyperpriors {
        likeness: near(5.0),
        kappa: near(0.3),
        scale: near(0.6),
        tail_dof: near(6.0),
        borrowed: near(2.0),
    };
    let mut model = Robust::new(&data, &[0.0; N_ROWS * N_COLUMNS], survey, hyperpriors);
    let partition = Clustering::new((0..N_ROWS as u32).map(|row| row % 3).collect());
    model.initialize(&partition, rng);
    (0..5).for_each(|_| model.update(&partition, rng));
    (model, partition)
}

#[test]
fn seating_keeps_the_clusters_right() {
    let rng = &mut stream(1, 0);
    let (mut model, mut partition) = settled(rng);
    for unit in 0..N_ROWS {
        model.remove(unit, partition.remove(unit));
        model.add(unit, unit % 4, rng);
        partition.add(unit, unit % 4);
    }
    let kept = model.log_likelihood(&partition);
    model.rebuild(&partition);
    assert!((kept - model.log_likelihood(&partition)).abs() < 1e-8);
}

#[test]
fn a_columns_regression_is_what_it_adds_to_the_likelihood() {
    let (on, partition) = settled(&mut stream(2, 0));
    for &j in &on.prior.on {
        let (mut model, mut off) = (on.clone(), on.clone());
        off.relevance.is_on[j] = false;
        off.prior.turn_on_only(&off.relevance.is_on);
        off.rebuild(&partition);
        let expected = model.log_likelihood(&partition) - off.log_likelihood(&partition);

        let (mut others, mut fit) = (model.clusters[..=3].to_vec(), Regression::default());
        model.take_column(j, &mut others);
        fit.fit(&model, j, &others, |row| model.rows.cell(row, j));
        let gain = fit.log_kernel(&model.prior, &others, model.prior.log_scales[j])
            + model.prior.log_regression_constant(&others)
            + 0.5 * model.log_weights
            - model.rows.pooled(j).log_marginal();
        assert!((gain - expected).abs() < 1e-8, "column {j}");

        let from_rows = fit.log_kernel(&model.prior, &others, 0.0);
        fit.fit_scatters(&model.prior, j, &others, &model.scatters);
        assert!((fit.log_kernel(&model.prior, &others, 0.0) - from_rows).abs() < 1e-8);
    }
}
