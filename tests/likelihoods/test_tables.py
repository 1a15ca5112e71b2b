"""Ordinary tables: mixed kinds, stray codes, useless columns and overdispersed counts."""

import functools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import partita
from partita import (
    Automatic,
    Binomial,
    Categorical,
    DirichletProcess,
    Gaussian,
    Joint,
    Model,
    Multinomial,
    NegativeBinomial,
    adjusted_rand_index,
)

SHORT = {"draws": 100, "warmup": 300, "chains": 2, "seed": 1}
TINY = {"draws": 5, "warmup": 5, "chains": 1, "seed": 1}
GROUPS = np.arange(120) % 3


def fitted(likelihood, data=None, prior=None, **given):
    return Model(prior or DirichletProcess(), likelihood).fit(data, **(SHORT | given))


def agreement(fit, groups, time=None):
    labels = fit.estimate(time=time).partition.to_series().sort_index()
    return adjusted_rand_index(labels.to_numpy()[: len(groups)], groups)


def table(seed=0):
    rng, n = np.random.default_rng(seed), len(GROUPS)
    years, trials = rng.uniform(1, 3, n), rng.integers(20, 40, n)
    shares = np.array([[6, 2, 1], [1, 6, 2], [2, 1, 6]])[GROUPS]
    parts = np.array([rng.multinomial(200, rng.dirichlet(10 * own)) for own in shares])
    dose = rng.normal(size=n)
    return pd.DataFrame(
        {
            "height": 160 + 12 * GROUPS + 2 * rng.normal(size=n),
            "weight": np.exp(4 + 0.6 * (GROUPS == 1) + 0.08 * rng.normal(size=n)),
            "noise": rng.normal(size=n),
            "visits": rng.negative_binomial(8, 8 / (8 + years * np.array([0.5, 8, 60])[GROUPS])),
            "cured": rng.binomial(trials, np.array([0.1, 0.5, 0.9])[GROUPS]),
            "colour": np.where(rng.random(n) < 0.9, np.array(list("rgb"))[GROUPS], "r"),
            "coin": rng.integers(2, size=n),
            "cases": rng.poisson(np.exp(1.5 * GROUPS + 1 + 0.3 * dose)),
            **dict(zip("abc", parts.T, strict=True)),
            "years": years,
            "trials": trials,
            "dose": dose,
        }
    )


MIXED = ["height", "weight", "noise", "visits", "colour", "coin"]
CASES = {
    "automatic": (Automatic(), {"y": MIXED}),
    "joint": (
        Joint(
            {
                ("height", "weight"): Gaussian(),
                "colour": Categorical(),
                "cured": Binomial("trials"),
                "visits": NegativeBinomial("years"),
            }
        ),
        {"y": ["height", "colour", "weight", "cured", "visits"]},
    ),
    "binomial": (Binomial(trials="trials"), {"y": ["cured"]}),
    "negative binomial": (NegativeBinomial(exposure="years"), {"y": ["visits"]}),
    "count regression": (NegativeBinomial(), {"y": ["cases"], "x": "dose"}),
    "multinomial": (Multinomial(), {"y": ["a", "b", "c"]}),
}


def with_gaps(data, columns):
    data = data.copy()
    for place, name in enumerate(columns):
        data[name] = data[name].mask(np.arange(len(data)) % 29 == place)
    return data


@functools.cache
def fit_of(name):
    likelihood, columns = CASES[name]
    return fitted(likelihood, with_gaps(table(), columns["y"]), **columns)


@pytest.mark.parametrize("name", CASES)
class TestEachLikelihood:
    def test_reports_its_clusters(self, name, tmp_path):
        fit = fit_of(name)
        assert agreement(fit, GROUPS) > 0.75
        clusters = fit.clusters()
        assert (clusters["lower"] <= clusters["upper"]).all() and clusters["mean"].notna().all()
        np.testing.assert_allclose(fit.membership().sum(axis=1), 1)
        assert "convergence" in str(fit.summary())
        fit.report(tmp_path / "report.html")
        assert (tmp_path / "report.html").stat().st_size > 10_000

    def test_predicts_new_rows(self, name):
        fit, new = fit_of(name), table(seed=1).head(60)
        prediction = pickle.loads(pickle.dumps(fit.predict(new)))
        assert adjusted_rand_index(prediction.membership().idxmax(axis=1), GROUPS[:60]) > 0.7
        assert np.isfinite(prediction.log_score()).all()
        assert len(prediction.sample(7, seed=1)) == 7

    def test_replicates_resemble_the_data(self, name):
        fit, column = fit_of(name), CASES[name][1]["y"][0]
        copies = fit.replicate(60, seed=1).reshape(60, len(GROUPS), -1)[..., 0].astype(float)
        means, observed = np.nanmean(copies, axis=1), with_gaps(table(), [column])[column].mean()
        assert abs(means.mean() - observed) < 3 * means.std()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            assert np.isfinite(float(fit.waic()))

    def test_is_saved_and_extended(self, name, tmp_path):
        fit = fit_of(name)
        fit.save(tmp_path / "fit.nc")
        loaded = partita.load(tmp_path / "fit.nc")
        assert loaded.model.to_dict() == fit.model.to_dict()
        assert loaded.posterior.equals(fit.posterior)
        likelihood, columns = CASES[name]
        whole = fitted(likelihood, with_gaps(table(), columns["y"]), **columns, draws=110)
        np.testing.assert_array_equal(loaded.extend(10).partitions, whole.partitions)

    def test_follows_units_over_time(self, name):
        likelihood, columns = CASES[name]
        panel = pd.concat([table(year).head(45).assign(year=year) for year in range(3)])
        panel = panel.rename_axis("person").reset_index().drop(index=[4, 50])
        prior = partita.Informed(GROUPS[:45], partita.GlobalStay(4, 1))
        run = {"unit": "person", "time": "year", "draws": 40, "warmup": 100, "chains": 1}
        fit = fitted(likelihood, panel, prior, **columns, **run)
        assert agreement(fit, GROUPS[:45], time=2) > 0.8
        assert fit.predict(table(5).head(3).assign(year=2)).membership().shape[0] == 3


def test_a_model_is_automatic_by_default_and_says_what_it_chose():
    assert Model(DirichletProcess()).likelihood == Automatic()
    lines = str(fit_of("automatic"))
    assert "numbers (skewed Student t): height, weight, noise" in lines
    assert "counts (negative binomial): visits" in lines and "categories: colour, coin" in lines


def test_relevance_tells_the_useless_columns():
    relevance = fit_of("automatic").relevance()
    assert list(relevance.index) == MIXED
    assert relevance[["height", "weight", "visits", "colour"]].min() > 0.9
    assert relevance[["noise", "coin"]].max() < 0.5
    with pytest.raises(TypeError, match="Automatic"):
        fit_of("binomial").relevance()


def test_kinds_come_from_the_values():
    rng, n = np.random.default_rng(0), 80
    gap = np.where(np.arange(n) == 3, np.nan, 1)
    columns = {
        "flag with a gap": (gap * rng.integers(2, size=n), "category"),
        "truth": (rng.random(n) < 0.5, "category"),
        "code": (rng.choice([10, 20, 30], n), "category"),
        "text": (rng.choice(["low", "high"], n), "category"),
        "count with a gap": (gap * rng.negative_binomial(1, 0.2, n), "count"),
        "grams": (rng.normal(3500, 400, n).round().astype(int), "number"),
        "objects": (rng.normal(size=n).astype(object), "number"),
    }
    data = pd.DataFrame({name: values for name, (values, _) in columns.items()})
    kinds = fitted(Automatic(), data, y=list(data), **TINY).hyperparameters["kinds"]
    assert kinds == {name: kind for name, (_, kind) in columns.items()}
    chosen = fitted(Automatic({"code": "number"}), data, y=list(data), **TINY)
    assert chosen.hyperparameters["kinds"]["code"] == "number"


@pytest.mark.parametrize(
    ("column", "reason"),
    [
        (lambda data: 1.0, "constant"),
        (lambda data: [f"id{row}" for row in data.index], "a name for each row"),
        (lambda data: data["height"] + 2 * data["noise"], "given by other columns"),
    ],
)
def test_columns_that_cannot_help_are_left_out_aloud(column, reason):
    data = table()[MIXED].assign(extra=column)
    with pytest.warns(UserWarning, match=f"'extra': {reason}"):
        fit = fitted(Automatic(), data, y=list(data), **TINY)
    assert fit.relevance()["extra"] == 0


def test_a_change_of_unit_changes_no_draw():
    data = table()
    other = data.assign(height=data["height"] / 2.54, noise=1e6 * data["noise"] - 40)
    first, second = (fitted(Automatic(), own, y=MIXED, draws=30) for own in (data, other))
    np.testing.assert_array_equal(first.partitions, second.partitions)


def test_a_stray_code_merges_no_clusters():
    y = np.append(10 + 10 * GROUPS + np.random.default_rng(0).normal(size=120), 9999)
    fit = fitted(Automatic(), y=y)
    assert agreement(fit, GROUPS) > 0.95
    # An average over the first cluster's members could be off by 9999 / 41.
    medians = fit.clusters([*GROUPS, 0]).query("parameter == 'median'")
    np.testing.assert_allclose(medians[["lower", "upper"]].T, [[10, 20, 30]] * 2, atol=2)
    with pytest.warns(UserWarning, match=r"scale of column 'y' \(9999\).*Automatic"):
        fitted(Gaussian(), y=y, **TINY)


def test_a_few_columns_among_many_are_found():
    rng, groups = np.random.default_rng(0), np.arange(200) % 4
    y = rng.normal(size=(200, 90))
    y[:, 40:43] += 9 * np.eye(4)[groups, :3]
    fit = fitted(Automatic(), y=y)
    assert agreement(fit, groups) > 0.95
    assert list(np.flatnonzero(fit.relevance() > 0.5)) == [40, 41, 42]


@pytest.mark.parametrize("shape", ["normal", "lognormal", "gamma", "student"])
def test_one_blob_is_one_cluster(shape):
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(300, 3)) @ [[1, 0.5, 0], [0, 0.9, 0.4], [0, 0, 0.9]]
    y = {
        "normal": normal,
        "lognormal": np.exp(normal),
        "gamma": rng.gamma(2, size=(300, 3)),
        "student": normal / np.sqrt(rng.chisquare(3, (300, 1)) / 3),
    }[shape]
    assert fitted(Automatic(), y=y, draws=400).estimate().partition.n_clusters == 1


def test_two_valued_columns_are_warned_of_under_a_gaussian():
    with pytest.warns(UserWarning, match="'coin' has only two or three values.*Automatic"):
        fitted(Gaussian(), table(), y=["height", "coin"], **TINY)


def test_overdispersed_counts_need_their_own_likelihood():
    rng, groups = np.random.default_rng(0), np.arange(45) % 3
    profiles, depths = rng.dirichlet(np.ones(20), 3), rng.integers(2000, 20000, 45)
    y = np.array(
        [
            rng.multinomial(depth, rng.dirichlet(100 * profiles[group]))
            for depth, group in zip(depths, groups, strict=True)
        ]
    )
    with pytest.warns(UserWarning, match="end up alone.*NegativeBinomial.*Multinomial"):
        fit = fitted(partita.Poisson(exposure=depths), y=y)
    assert "units are alone" in str(fit)
    assert agreement(fitted(Multinomial(), y=y), groups) == 1
    assert agreement(fitted(NegativeBinomial(depths), y=y, chains=4), groups) == 1


def test_a_covariance_too_wide_for_the_rows_is_warned_of():
    y = np.random.default_rng(0).normal(size=(60, 25))
    with pytest.warns(UserWarning, match="25 columns.*60 rows cannot support.*Automatic"):
        fitted(partita.MultivariateGaussian(), y=y, **TINY)


def test_levels_that_go_unclustered_are_warned_of():
    rng = np.random.default_rng(0)
    unit, day = np.divmod(np.arange(150), 5)
    columns = {"y": 6 * (unit % 3) - 0.2 * day + rng.normal(size=150), "x": day, "unit": unit}
    with pytest.warns(UserWarning, match="intercept='cluster'"):
        fitted(partita.LinearRegression(), **columns, **TINY)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*intercept.*")
        fitted(partita.LinearRegression(intercept="unit"), **columns, **TINY)


def test_suitable_data_draw_no_such_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", partita.ConvergenceWarning)
        for likelihood in (Gaussian(), partita.MultivariateGaussian()):
            fitted(likelihood, table(), y=["height", "weight", "noise"])


def test_the_errors_of_a_bare_dict_point_to_joint():
    views = {"height": Gaussian(), "colour": Categorical()}
    with pytest.raises(ValueError, match="use Joint"):
        fitted(views, table(), y=["height", "colour"], **TINY).estimate()
    with pytest.raises(ValueError, match="use Joint"):
        fitted(views, table(), y=["height", "colour", "weight"])
    with pytest.raises(ValueError, match="use Joint"):
        fitted({("height", "weight"): Gaussian()}, table(), y=["height", "weight"])


@pytest.mark.parametrize(
    ("likelihood", "change", "y", "message"),
    [
        (Binomial("trials"), {"cured": 99}, "cured", "'cured'.*row 7"),
        (Binomial("trials"), {"trials": np.nan}, "cured", "'trials'.*row 7"),
        (Binomial(), {}, "cured", "trials"),
        (Binomial("tries"), {}, "cured", "'tries'"),
        (NegativeBinomial("years"), {"visits": -1}, "visits", "'visits'.*row 7"),
        (NegativeBinomial("years"), {"visits": 1.5}, "visits", "'visits'.*row 7"),
        (NegativeBinomial("years"), {"years": 0}, "visits", "'years'.*row 7"),
        (Multinomial(), {"b": -2}, ["a", "b"], "'b'.*row 7"),
        (Multinomial(), {}, "a", "a column of counts for each category"),
        (Automatic(), {"height": np.inf}, MIXED, "'height'.*row 7"),
        (Automatic(), {"height": "ND"}, MIXED, "'height'.*row 7"),
        (Automatic({"hieght": "number"}), {}, MIXED, "'hieght'"),
        (Automatic({"colour": "number"}), {}, MIXED, "'colour'"),
        (Joint({"height": Gaussian()}), {}, ["height", "coin"], "no likelihood for 'coin'"),
        (Joint({"a": Gaussian(), ("a", "b"): Gaussian()}), {}, ["a", "b"], "'a' more than once"),
    ],
)
def test_bad_input_is_named(likelihood, change, y, message):
    data = table()
    for name, value in change.items():
        data[name] = data[name].astype(object if isinstance(value, str) else float)
        data.loc[7, name] = value
    with pytest.raises((ValueError, KeyError), match=message):
        fitted(likelihood, data, y=y, **TINY)
