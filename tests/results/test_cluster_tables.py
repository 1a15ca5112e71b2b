"""`clusters`, `membership`, `replicate` and the marks on gaps, against the raw draws."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import exact
import partita
from partita import DirichletProcess, Gaussian, Model

RUN = {"draws": 100, "warmup": 40, "chains": 2, "threads": 1, "seed": 1}
RNG = np.random.default_rng(1)
GROUP = np.arange(24) % 2
DATA = pd.DataFrame(
    {"a": RNG.normal(3 * GROUP), "b": RNG.normal(size=24), "kind": np.where(GROUP, "p", "q")},
    [f"u{i}" for i in range(24)],
)


@pytest.fixture(scope="module")
def fit():
    return Model(DirichletProcess(), partita.MultivariateGaussian()).fit(DATA, y=["a", "b"], **RUN)


@pytest.fixture(scope="module")
def panel():
    """Firm 0 starts late, and firm 5 has a row without a value."""
    data = pd.DataFrame({"firm": np.tile(range(6), 3), "year": np.repeat([1, 2, 3], 6)})
    data["y"] = np.random.default_rng(1).normal(20 * (data["firm"] % 2))
    data.loc[11, "y"] = np.nan
    model = Model(partita.Informed(None, 0.8), partita.KnownVarianceGaussian(1.0))
    return model.fit(data.iloc[:0:-1], y="y", unit="firm", time="year", **RUN)


def test_clusters_take_the_parameters_of_each_draws_counterpart():
    data = DATA.assign(a=DATA["a"] + 30 * GROUP)
    model = Model(partita.SymmetricDirichlet(2), partita.MultivariateGaussian())
    fit = model.fit(data, y=["a", "b"], **RUN)
    table = fit.clusters(DATA["kind"][::-1], level=0.8)
    assert list(table) == ["cluster", "size", "parameter", "variable", "mean", "lower", "upper"]
    table = table.set_index(["cluster", "parameter", "variable"])
    members = fit.posterior.sel(unit=DATA.index[GROUP == 1]).median("unit")
    for key, draws in {
        ("mean", "b"): members["mean"].sel(response="b"),
        ("covariance", "a, b"): members["covariance"].sel(response="a", other_response="b"),
    }.items():
        expected = [12, draws.mean(), *np.quantile(draws, [0.1, 0.9])]
        np.testing.assert_allclose(table.loc["p", *key], expected)
    assert len(table) == 2 * 5


def test_the_summary_shows_the_estimates_clusters(fit):
    summary = fit.summary()
    pd.testing.assert_frame_equal(summary.clusters, fit.clusters(fit.estimate()))
    assert "covariance" in str(summary) and "covariance" in summary._repr_html_()


def test_membership_is_the_share_of_a_units_company(fit):
    labels = fit.partitions.reshape(-1, 24)
    together = labels[:, :, None] == labels[:, None, :]
    expected = (together @ np.eye(2)[GROUP] / together.sum(axis=2, keepdims=True)).mean(axis=0)
    table = fit.membership(DATA["kind"])
    np.testing.assert_allclose(table[["q", "p"]], expected)
    assert table.index.equals(DATA.index)
    with pytest.raises(ValueError, match="partition"):
        fit.membership([0, 1])
    with pytest.raises(ValueError, match="partition"):
        fit.clusters(DATA["kind"].mask(GROUP == 0))


def test_clusters_does_not_spread_the_draws_over_the_units():
    y = np.random.default_rng(1).normal(8 * (np.arange(3000) % 2)[:, None], size=(3000, 20))
    large = Model(DirichletProcess(), Gaussian()).fit(y=y, **RUN | {"chains": 1, "warmup": 5})
    large.clusters(np.arange(3000) % 2)
    tracemalloc.start()
    large.clusters(np.arange(3000) % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * large.posterior["mean"].size * 8


def test_clusters_of_views_and_of_a_priors_covariates():
    likelihoods = {"a": Gaussian(), "kind": partita.Categorical()}
    views = Model(partita.Informed(None, 0.5), likelihoods).fit(DATA, y=["a", "kind"], **RUN)
    assert set(views.clusters(time="kind")["variable"]) == {"p", "q"}
    assert set(views.clusters(time="a")["parameter"]) == {"mean", "variance"}
    assert set(views.replicate(5, seed=1)[..., 1].ravel()) == {"p", "q"}
    prior = partita.CovariateDependent("kind", partita.Centered(GROUP, np.inf))
    table = Model(prior, Gaussian()).fit(DATA, y="a", **RUN).clusters(GROUP)
    found = table.set_index(["cluster", "parameter", "variable"]).loc[
        1, "covariate probability", "p"
    ]
    # Beta(13, 1) has a standard deviation of 0.066.
    assert found["mean"] == pytest.approx(13 / 14, abs=4 * 0.066 / 200**0.5)


def test_gaps_are_marked(panel):
    labels, filled = panel.matched_labels(), panel.matched_labels(mark_gaps=False)
    assert sorted(labels.isna().stack().loc[lambda gap: gap].index) == [(0, 1), (5, 2)]
    assert filled.notna().all(axis=None) and labels.loc[1].nunique() == 1
    assert panel.clusters(labels[1], time=1).groupby("cluster")["size"].first().sum() == 5
    assert list(panel.membership(time=2).isna().all(axis=1).loc[lambda gap: gap].index) == [5]


def test_replicates_keep_the_rows_order_and_gaps(panel):
    drawn, y = panel.replicate(400, seed=1), panel._run.table.frame["y"].to_numpy()
    assert (np.isnan(drawn) == np.isnan(y)).all()
    np.testing.assert_allclose(drawn.mean(axis=0), y, atol=3)
    np.testing.assert_array_equal(drawn, panel.replicate(400, seed=1))


def test_a_replicate_comes_from_one_draw():
    """Rows covary by the posterior variance of their common mean: 1 / (2 + 1)."""
    model = Model(partita.SymmetricDirichlet(1), partita.KnownVarianceGaussian(1.0, 0.0, 1.0))
    drawn = model.fit(y=[1.0, -1.0], **RUN | {"draws": 2000}).replicate(4000, seed=1)
    exact.assert_mean(drawn[:, 0] * drawn[:, 1], 1 / 3)
    exact.assert_mean(drawn[:, 0] ** 2, 4 / 3)


@pytest.mark.parametrize("name", ["exposure", "trials"])
def test_replicates_use_each_rows_exposure_or_trials(name):
    sizes = np.tile([10, 1000], 6)
    family = partita.Poisson if name == "exposure" else partita.LogisticRegression
    fit = Model(DirichletProcess(), family(**{name: sizes})).fit(y=0.3 * sizes, **RUN)
    drawn = fit.replicate(200, seed=1)
    assert drawn.dtype.kind == "i"
    np.testing.assert_allclose(drawn.mean(axis=0) / sizes, 0.3, atol=4 * (0.3 / 2000) ** 0.5)
