"""Every likelihood predicts, and a prediction uses all that its rows hold."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import exact
import partita
from partita import CovariateDependent, DirichletProcess, Gaussian, LogisticRegression, Model

RUN = {"draws": 200, "warmup": 60, "chains": 1, "threads": 1, "seed": 1}
ONE_CLUSTER = partita.SymmetricDirichlet(1)
RNG = np.random.default_rng(1)
GROUP = np.arange(60) % 2
DATA = pd.DataFrame(
    {
        "y": RNG.normal(10 * GROUP),
        "z": RNG.normal(-10 * GROUP),
        "x": RNG.normal(size=60),
        "years": RNG.uniform(1, 3, 60),
        "colour": np.where(GROUP, "red", RNG.choice(["blue", "green"], 60)),
        "flag": GROUP,
    }
)
DATA["count"] = RNG.poisson(DATA["years"] * np.where(GROUP, 30, 2))


class UnitNormal:
    """`KnownVarianceGaussian(1, 5, 25)`, as a plugin."""

    def statistics(self, data):
        return np.column_stack([np.ones(len(data.y)), data.y - 5])

    def log_marginal(self, statistics):
        count, total = statistics.T
        return 0.5 * (total**2 / (count + 0.04) - np.log1p(25 * count))

    def sample_posterior(self, statistics, rng):
        precision = statistics[:, :1] + 0.04
        return rng.normal(5 + statistics[:, 1:] / precision, precision**-0.5)

    def log_likelihood(self, data, parameters):
        return -0.5 * ((data.y - parameters.T) ** 2 + math.log(2 * math.pi))

    def simulate(self, parameters, x, rng):
        return rng.normal(parameters[:, 0])


MODELS = {
    "gaussian": (Gaussian(), {"y": ["y", "z"]}),
    "hyperpriors": (Gaussian(partita.Normal(5, 25), partita.Gamma(1, 10)), {"y": "y"}),
    "known": (partita.KnownVarianceGaussian(1.0), {"y": ["y", "z"]}),
    "multivariate": (partita.MultivariateGaussian(), {"y": ["y", "z"]}),
    "wishart": (partita.NormalWishart(), {"y": ["y", "z"]}),
    "hierarchical": (partita.HierarchicalGaussian(sigma_min=0.5), {"y": "y"}),
    "linear": (partita.LinearRegression(), {"y": "y", "x": "x"}),
    "poisson": (partita.Poisson(exposure="years"), {"y": "count"}),
    "plugin": (UnitNormal(), {"y": "y"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_responses_decide_membership_and_all_methods_survive_pickling(name):
    likelihood, roles = MODELS[name]
    fit = Model(DirichletProcess(), likelihood).fit(DATA, **roles, **RUN)
    new = DATA.head(2)
    prediction = pickle.loads(pickle.dumps(fit.predict(new)))
    chances = prediction.membership(GROUP)
    assert (np.diag(chances) > 0.85).all()
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    blind = fit.predict(new.drop(columns=roles["y"])).membership(GROUP)
    np.testing.assert_allclose(blind[[0, 1]], 0.5, atol=0.03)
    drawn = prediction.sample(4000, seed=1).reshape(4000, -1)
    for column, mean in zip(drawn.T, prediction.mean()["mean"], strict=True):
        # A plugin's mean is itself simulated, from 200 draws of weights that vary by 0.065.
        error = np.hypot(column.std() / 4000**0.5, 0.65 / 200**0.5 * (name == "plugin"))
        assert column.mean() == pytest.approx(mean, abs=4 * error)
    assert np.isfinite(prediction.log_score()).all()


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"plugin"}))
def test_drawn_unseen_clusters_follow_the_prior_predictive(name):
    """Bands draw them, and estimates integrate them out: the two must be one law."""
    likelihood, roles = MODELS[name]
    fit = Model(DirichletProcess(1e9), likelihood).fit(DATA.head(8), **roles, **RUN)
    mixture = fit.predict(DATA.head(1))._mixtures[0][1]
    rng, chunk = np.random.default_rng(1), slice(0, 1)
    laws = [blocks[1] for blocks in (mixture.expected(chunk), mixture.drawn(chunk))]
    first, second = (b.law.sample(b.weights.shape, rng)[0, :, 0] for b in laws)
    assert stats.ks_2samp(first, second[:: len(second) // len(first)]).pvalue > 1e-3


def test_membership_against_enumeration():
    y, new, given = np.array([-0.8, -0.2, 1.1, 1.6]), 0.9, np.array([0, 0, 1, 1])
    weights = exact.table(exact.pitman_yor(1), 5) * exact.evidence(
        exact.gaussian(0, 0.5, 2, 1), np.append(y, new)
    )

    def standing(labels):
        company = given[np.asarray(labels[:4]) == labels[4]]
        return np.bincount(company, minlength=3) / len(company) if len(company) else [0, 0, 1]

    expected = exact.normalized(weights) @ [standing(labels) for labels in exact.partitions(5)]
    model = Model(DirichletProcess(), Gaussian(0, 0.5, 2, 1))
    found = [
        model.fit(y=y, **RUN | {"seed": seed, "draws": 500}).predict([new]).membership(given)
        for seed in range(20)
    ]
    for values, mean in zip(np.concatenate(found).T, expected, strict=True):
        exact.assert_mean(values, mean, batches=20)


def test_a_partly_missing_row_uses_the_rest_and_a_far_one_is_new():
    fit = Model(DirichletProcess(), partita.MultivariateGaussian()).fit(DATA, y=["y", "z"], **RUN)
    new = pd.DataFrame({"y": [np.nan, 0, np.nan, 1e4], "z": [-10, np.nan, np.nan, 1e4]})
    chances = fit.predict(new).membership(GROUP).to_numpy()
    assert chances[0, 1] > 0.9 and chances[1, 0] > 0.9 and chances[3, 2] > 0.9
    assert chances[2, 0] == pytest.approx(0.5, abs=0.03)
    np.testing.assert_allclose(fit.predict(new[["z"]]).membership(GROUP).iloc[0], chances[0])
    np.testing.assert_allclose(
        fit.predict(new.head(1)).log_score(),
        fit.predict(new.head(1), response="z").log_score(),
        atol=1e-3,
    )
    with pytest.raises(ValueError, match="missing in row 2"):
        fit.predict(new).log_score()


def test_the_joint_score_of_one_cluster_is_a_multivariate_t():
    rows, new = DATA[["y", "z"]].to_numpy(), np.array([[2.0, -3.0]])
    marginal = exact.normal_wishart(0, 0.5, 4, np.eye(2))
    model = Model(ONE_CLUSTER, partita.MultivariateGaussian(0, 0.5, 4, 1))
    scores = [
        model.fit(y=rows, **RUN | {"seed": seed}).predict(new).log_score() for seed in range(20)
    ]
    expected = marginal(np.vstack([rows, new])) - marginal(rows)
    exact.assert_mean(np.exp(scores).ravel(), math.exp(expected), batches=20)


def test_counts_of_one_cluster_are_negative_binomial():
    counts = pd.DataFrame({"n": [3, 0, 5, 2], "years": [1.0, 0.5, 2, 1.5]})
    fit = Model(ONE_CLUSTER, partita.Poisson(2, 1, "years")).fit(
        counts, y="n", **RUN | {"draws": 4000}
    )
    prediction, law = fit.predict({"years": 3.0, "n": 4}), stats.nbinom(12, 6 / 9)
    # No probability has a standard deviation above 1/2 over the draws, which are independent.
    error = 4 * 0.5 / 4000**0.5
    grid = [-1, 0, 2.5, 4, 9]
    np.testing.assert_allclose(prediction.density(grid)["density"], law.pmf(grid), atol=error / 4)
    below = prediction.probability(below=grid)["probability"]
    np.testing.assert_allclose(below, law.cdf(grid), atol=error)
    np.testing.assert_allclose(prediction.probability(above=grid)["probability"], 1 - below)
    assert math.exp(prediction.log_score().item()) == pytest.approx(
        prediction.density(4)["density"].item()
    )
    means = 3 * fit.posterior["rate"].to_numpy()[0, :, 0]
    assert prediction.mean()["upper"].item() == pytest.approx(np.quantile(means, 0.975))
    assert prediction.quantile(0.7)["quantile"].item() == pytest.approx(
        stats.poisson.ppf(0.7, means).mean()
    )
    assert prediction.sample(5, seed=1).dtype.kind == "i"
    with pytest.raises(ValueError, match="years"):
        fit.predict().mean()
    with pytest.raises(ValueError, match="'n' must hold counts"):
        fit.predict({"years": 1.0, "n": 0.5}).log_score()


def test_categories_have_probabilities_samples_and_scores():
    fit = Model(CovariateDependent("y"), partita.Categorical()).fit(
        DATA, y=["colour", "flag"], **RUN
    )
    new = pd.DataFrame({"y": [0.0, 10.0], "colour": "red", "flag": 1})
    chances = fit.predict(new).probability()["probability"]
    np.testing.assert_allclose(chances.groupby(["point", "response"]).sum(), 1)
    assert chances[0, "colour", "red"] < 0.15 and chances[1, "colour", "red"] > 0.8
    colour, flag = (fit.predict(new[["y", name]], response=name) for name in ("colour", "flag"))
    exact.assert_mean(colour.sample(4000, seed=1)[:, 1] == "red", chances[1, "colour", "red"])
    np.testing.assert_allclose(np.exp(colour.log_score()), chances[:, "colour", "red"])
    np.testing.assert_allclose(flag.mean()["mean"], chances[:, "flag", 1])
    np.testing.assert_allclose(flag.probability(above=0.5)["probability"], chances[:, "flag", 1])
    given = fit.predict(new, response="colour")
    red = given.probability()["probability"][:, "red"]
    np.testing.assert_allclose(np.exp(given.log_score()), red)
    # The flag goes with red, so it raises that chance where the covariate speaks against it.
    assert red[0] > chances[0, "colour", "red"]
    with pytest.raises(TypeError, match="'colour' has the categories"):
        colour.quantile(0.5)
    with pytest.raises(ValueError, match="'pink' in rows 0, 1"):
        fit.predict(new.assign(colour="pink")).log_score()


def test_a_plugin_predicts_as_the_built_in_of_the_same_model():
    run = RUN | {"draws": 400}
    plugin, built_in = (
        Model(partita.SymmetricDirichlet(2), likelihood).fit(DATA, y="y", **run).predict()
        for likelihood in (UnitNormal(), partita.KnownVarianceGaussian(1, 5, 25))
    )
    for ask in (
        lambda p: p.mean(),
        lambda p: p.density([0.0, 9.0]),
        lambda p: p.quantile([0.2, 0.9]),
        lambda p: p.probability(above=4),
    ):
        found, expected = ask(plugin).to_numpy(), ask(built_in).to_numpy()
        # A 2.5% quantile of 400 draws errs by 0.034 of the band's width; here there are two.
        assert (4 * 0.048 * (expected[:, 2] - expected[:, 1]) > abs(found - expected).T).all()


def test_a_plugin_without_simulate_still_scores():
    methods = {
        name: f for name, f in vars(UnitNormal).items() if name[0] != "_" and name != "simulate"
    }
    fit = Model(DirichletProcess(), type("Mute", (), methods)()).fit(DATA, y="y", **RUN)
    assert fit.predict([0.0, 5.0]).log_score().is_monotonic_decreasing
    with pytest.raises(TypeError, match="Mute needs a method simulate"):
        fit.predict().mean()


@pytest.mark.parametrize(
    ("likelihood", "x"),
    [
        (partita.Categorical(), None),
        (LogisticRegression(), None),
        (LogisticRegression(common="age"), None),
        (LogisticRegression(), "age"),
    ],
    ids=["categorical", "no x", "common", "x"],
)
def test_the_risk_of_a_new_profile(likelihood, x):
    rng, group = np.random.default_rng(2), np.arange(120) % 2
    data = pd.DataFrame({"dose": rng.normal(8 * group), "age": rng.normal(size=120)})
    data["ill"] = np.where(np.arange(120) < 12, 1 - group, group)
    fit = Model(CovariateDependent("dose"), likelihood).fit(data, y="ill", x=x, **RUN)
    new = pd.DataFrame({"dose": [0.0, 8.0], "age": 0.0, "ill": 1}, ["low", "high"])
    table, prediction = fit.predict(new), fit.predict(new, distribution=True)
    if isinstance(likelihood, LogisticRegression):
        assert list(table) == ["unit", "probability", "lower", "upper"]
        np.testing.assert_allclose(table.iloc[:, 1:], prediction.mean())
    risk, lower, upper = prediction.mean().to_numpy().T
    # A share of 0.1 among 60 has a standard error of 0.04.
    np.testing.assert_allclose(risk, [0.1, 0.9], atol=0.08)
    assert (lower < [0.1, 0.9]).all() and (upper > [0.1, 0.9]).all()
    np.testing.assert_allclose(np.exp(prediction.log_score()), risk)


def test_a_logistic_model_without_x_passes_the_joint_test():
    partita.testing.check_likelihood(LogisticRegression(intercept_mean=0.5), draws=400)


def test_a_new_units_rows_pool_their_evidence():
    rng, unit = np.random.default_rng(1), np.repeat(np.arange(10), 12)
    x = rng.normal(size=120)
    data = pd.DataFrame({"unit": unit, "x": x, "y": rng.normal(unit + x * (unit % 2 - 0.5) * 4)})
    fit = Model(DirichletProcess(), partita.LinearRegression()).fit(
        data, y="y", x="x", unit="unit", **RUN
    )
    new = pd.DataFrame({"unit": "new", "x": [-2.0, -1, 0, 1, 2], "y": [1.0, 1, 4, 7, 7]})
    chances = fit.predict(new).membership(np.arange(10) % 2)
    assert (chances[1] > 0.9).all()
    assert fit.predict(new.drop(columns="unit")).membership(np.arange(10) % 2).loc[2, 1] < 0.7
    np.testing.assert_allclose(
        fit.predict(data.iloc[::12]).membership().drop(columns="new"), fit.membership()
    )


@pytest.mark.parametrize("years", [[1990, 2000], pd.to_datetime(["1990-01-01", "2000-01-01"])])
def test_each_row_is_predicted_at_its_own_time(years):
    data = pd.DataFrame({"firm": np.tile(np.arange(20), 2), "year": np.repeat(years, 20)})
    data["y"] = np.random.default_rng(1).normal(np.repeat([0, 20], 20))
    fit = Model(partita.Informed(None, 0.5), Gaussian()).fit(
        data, y="y", unit="firm", time="year", **RUN
    )
    new = pd.DataFrame({"firm": [3, 3, 99], "year": [years[1], years[0], years[1]]})
    means = fit.predict(new).mean()
    for row in range(3):
        alone = fit.predict(new.iloc[[row], :1], time=new["year"][row]).mean()
        np.testing.assert_allclose(means.iloc[row], alone.iloc[0])
    np.testing.assert_allclose(means["mean"], [20, 0, 20], atol=1.5)
    np.testing.assert_allclose(fit.predict(new.set_index(["firm", "year"])).mean(), means)
    np.testing.assert_allclose(fit.predict(new).membership().sum(axis=1), 1)
    with pytest.raises(ValueError, match="in row 1, but time="):
        fit.predict(new, time=years[1])
    with pytest.raises(ValueError, match="'year' has 7 in rows 0, 1, 2, but the fit's times"):
        fit.predict(new.assign(year=7))
    with pytest.raises(ValueError, match="'year' is missing in row 2"):
        fit.predict(new.assign(year=[*years, None]))


@pytest.mark.filterwarnings("ignore:an earlier row is repeated")
def test_logistic_tables_and_compound_times_follow_the_rows_too():
    data = pd.DataFrame(
        {"ward": np.tile([*"ab"], 40), "year": 2020, "month": np.repeat([1, 2], 40)}
    )
    fit = Model(partita.Informed(None, 0.5), LogisticRegression()).fit(
        data.assign(ill=data["month"] == 2), y="ill", unit="ward", time=["year", "month"], **RUN
    )
    table = fit.predict(data.iloc[[-1, 0]])
    assert list(table["unit"]) == ["b", "a"]
    np.testing.assert_allclose(table["probability"], [1, 0], atol=0.15)
