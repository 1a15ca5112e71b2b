"""What users read from a fit and would publish: intervals, words, comparisons and exports."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import exact
import partita
from partita import DirichletProcess, Gaussian, Model
from small_cases import LIKELIHOODS, REALS

RUN = {"draws": 200, "warmup": 150, "chains": 2, "threads": 1, "seed": 1}
HALVES = np.arange(200) % 2


def normals(rng):
    return Gaussian(), {"y": rng.normal(3.0 * HALVES)}, "mean", [0, 3]


def rates(rng):
    return partita.Poisson(), {"y": rng.poisson(4 + 7 * HALVES)}, "rate", [4, 11]


def slopes(rng):
    x = rng.normal(size=200)
    data = {"y": rng.normal(x * (3.0 * HALVES - 1)), "x": x}
    return partita.LinearRegression(intercept="cluster"), data, "slope", [-1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("family", [normals, rates, slopes])
def test_the_intervals_of_overlapping_clusters_cover_the_truth(family):
    covered = []
    for seed in range(200):
        likelihood, data, name, truth = family(np.random.default_rng(seed))
        model = Model(partita.SymmetricDirichlet(2, 4), likelihood)
        fit = model.fit(**data, draws=300, warmup=100, thin=2, chains=1, threads=1, seed=seed)
        table = fit.clusters(fit.estimate("binder", threads=1))
        rows = table[table["parameter"] == name].nlargest(2, "size").sort_values("mean")
        covered += (
            [*((rows["lower"] <= truth) & (truth <= rows["upper"]))] if len(rows) > 1 else [0, 0]
        )
    print(f"{family.__name__}: {np.mean(covered):.1%}")
    assert 0.90 <= np.mean(covered) <= 0.99


@pytest.fixture(scope="module")
def idle_columns():
    rng, group = np.random.default_rng(0), (np.arange(100) < 20) * 1
    data = pd.DataFrame(rng.normal(size=(100, 12))).add_prefix("noise")
    data = data.assign(visits=rng.poisson(rng.gamma(2, 2, 100)), kind=rng.choice(["p", "q"], 100))
    data = data.assign(a=rng.normal(8 * group), b=rng.normal(8 * group))
    return data, group, Model(DirichletProcess()).fit(data, y=list(data), **RUN)


def test_a_column_that_is_off_shows_what_the_members_have(idle_columns):
    data, group, fit = idle_columns
    table = fit.clusters(group).set_index(["parameter", "variable", "cluster"]).sort_index()
    for key, own, tolerance in [
        (("median", "noise3"), data["noise3"].groupby(group).median(), 0.15),
        (("rate", "visits"), data["visits"].groupby(group).mean(), 0.15),
        (("probability", "kind=p"), (data["kind"] == "p").groupby(group).mean(), 0.03),
    ]:
        np.testing.assert_allclose(table.loc[key, "mean"], own, atol=tolerance)
        assert (table.loc[key, "relevance"] < 0.5).all()
    assert (table.loc[("median", "a"), "relevance"] > 0.9).all()
    assert "played little or no part in the clustering: noise0" in str(fit.summary())


def test_profiles_and_the_report_put_relevance_first(idle_columns, tmp_path):
    fit = idle_columns[2]
    figure = partita.plot.profiles(fit)
    assert [own.get_xlabel() for own in figure.axes[:2]] == ["median\na", "median\nb"]
    assert any("12 of 31 panels" in own.get_text() for own in figure.findobj(Text))
    fit.report(tmp_path / "fit.html")
    assert "Which columns matter" in (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert plt.gcf() is figure
    plt.close(figure)


def test_an_estimate_that_joins_overlapping_clusters_says_so():
    from partita._results.reporting.certainty import of_clusters

    model, rng = Model(partita.MixtureOfFiniteMixtures(), Gaussian()), np.random.default_rng(1)
    two = model.fit(y=rng.normal(5.0 * HALVES), **RUN)
    assert "very likely more" in of_clusters(two._run, 0, np.array([200]))[1]
    assert "95% of the draws have 2" in str(two.summary())
    # The verdict on convergence says what fit.groups() does with overlapping clusters.
    assert "overlap" not in str(two.summary()).replace("which joins overlapping clusters", "")


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.assign(b=data["b"] + 1),
        lambda data: data.assign(b=data["b"].to_numpy()[::-1]),
        lambda data: data.assign(kind=data["kind"].replace("p", "r")),
        lambda data: data.drop(columns="b"),
    ],
)
def test_compare_looks_at_every_response(change):
    data = pd.DataFrame(REALS, columns=["a", "b"]).assign(kind=list("ppqpq"))

    def fitted(own):
        parts = {name: partita.Categorical() if name == "kind" else Gaussian() for name in own}
        return Model(DirichletProcess(), partita.Joint(parts)).fit(own, y=list(own), **RUN)

    assert len(partita.compare([fitted(data), fitted(data.iloc[::-1, ::-1])])) == 2
    with pytest.raises(ValueError, match="different responses"):
        partita.compare([fitted(data), fitted(change(data))])


@pytest.mark.parametrize(
    ("prior", "weight"),
    [
        (partita.PitmanYor(0.5, 0.3), exact.pitman_yor(0.5, 0.3)),
        (partita.SymmetricDirichlet(3, 1.5), exact.symmetric_dirichlet(3, 1.5)),
    ],
)
@pytest.mark.parametrize("name", ["gaussian", "categorical"])
def test_loo_is_the_ratio_of_the_evidence_with_a_row_and_without(prior, weight, name):
    likelihood, data, marginal, rows = LIKELIHOODS[name]

    def evidence(own):
        return exact.table(weight, len(own)) @ exact.evidence(marginal, own)

    expected = [np.log(evidence(rows) / evidence(np.delete(rows, row, 0))) for row in range(5)]
    fits = [Model(prior, likelihood).fit(**data, draws=1000, seed=seed) for seed in range(6)]
    found = np.array([fit.loo().pointwise for fit in fits])
    errors = np.abs(found.mean(axis=0) - expected) / (found.std(axis=0, ddof=1) / 6**0.5)
    assert errors.max() < 6 and np.abs(found - expected).max() < 0.1
    assert fits[0].loo().unstable == 0


def test_loo_serves_other_priors_and_orders_a_comparison(idle_columns):
    y = np.random.default_rng(0).normal(6.0 * HALVES[:60])
    priors = {"one": partita.SymmetricDirichlet(1), "guess": partita.Centered(HALVES[:60], 5)}
    fits = {name: Model(prior, Gaussian()).fit(y=y, **RUN) for name, prior in priors.items()}
    table = partita.compare(fits, loo=True)
    assert list(table.index) == ["guess", "one"] and table["loo_difference"].iloc[1] < -10
    assert fits["one"].loo() == pytest.approx(-fits["one"].waic() / 2, abs=0.3)
    assert idle_columns[2].loo().pareto_k.notna().all()


def test_arviz_has_every_response_and_its_replicates(idle_columns, tmp_path):
    data, _, fit = idle_columns
    tree = fit.to_arviz()
    np.testing.assert_array_equal(tree["observed_data"]["visits"], data["visits"])
    np.testing.assert_array_equal(tree["observed_data"]["y"], data["noise0"])
    assert tree["observed_data"]["kind"].attrs["categories"] == ["p", "q"]
    drawn = tree["posterior_predictive"]["a"]
    assert drawn.shape == (2, 200, 100)
    assert np.corrcoef(drawn.median(["chain", "draw"]), data["a"])[0, 1] > 0.9
    assert not hasattr(fit.to_arviz(posterior_predictive=False), "posterior_predictive")
