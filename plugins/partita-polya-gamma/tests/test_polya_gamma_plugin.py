import numpy as np
import pytest
from partita_polya_gamma import Logistic, NegativeBinomial, draw_polya_gamma

import partita

X = np.linspace(-1.5, 1.5, 8)


def test_the_entry_point_registers_both():
    sources = partita.registered("likelihood").set_index("name")["source"]
    assert (
        sources["polya_gamma_logistic"]
        == sources["negative_binomial"]
        == "partita-polya-gamma 0.1.0"
    )


@pytest.mark.parametrize(
    "likelihood", [Logistic(trials=3), NegativeBinomial(1.0, 0.5, 2.5)], ids=repr
)
def test_geweke(likelihood):
    partita.testing.check_likelihood(likelihood, x=X, rows_per_unit=2, draws=800)


@pytest.mark.parametrize("shape", [1, 2.5, 80])
@pytest.mark.parametrize("z", [0.01, 5, 99, 200, 1e4])
def test_draws_have_the_right_mean_where_the_default_sampler_fails(shape, z):
    draws = draw_polya_gamma(
        np.full(20_000, float(shape)), np.full(20_000, float(z)), np.random.default_rng(1)
    )
    assert (
        abs(draws.mean() - shape * np.tanh(z / 2) / (2 * z)) < 4 * draws.std() / len(draws) ** 0.5
    )


@pytest.mark.slow
def test_it_matches_the_native_model_once_the_intercepts_are_pinned():
    rng = np.random.default_rng(1)
    unit, x = np.repeat(np.arange(5), 12), rng.normal(size=(60, 2))
    y = rng.random(60) < 1 / (1 + np.exp(-x[:, 0] * np.where(unit < 2, 1.5, -1)))
    runs = [
        partita.Model(partita.DirichletProcess(), likelihood)
        .fit(y=y, x=x, unit=unit, draws=4000, warmup=100, seed=1)
        .partitions
        for likelihood in (Logistic(1e-8), partita.LogisticRegression(1e-8))
    ]
    batches = [
        np.array([partita.similarity(batch) for batch in draws.reshape(40, -1, 5)])
        for draws in runs
    ]
    error = np.sqrt(sum(batch.var(axis=0, ddof=1) / 40 for batch in batches))
    assert error.max() < 0.015
    assert (np.abs(batches[0].mean(axis=0) - batches[1].mean(axis=0)) <= 4 * error).all()


def test_a_response_out_of_range_is_refused():
    with pytest.raises(ValueError, match="counts"):
        partita.Model("dirichlet_process", "polya_gamma_logistic").fit(y=[0, 2], x=[1.0, 2.0])
