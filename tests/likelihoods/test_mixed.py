"""Mixed models and survival, as their users meet them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import partita
from partita import (
    Gaussian,
    Joint,
    LinearRegression,
    LogisticRegression,
    Model,
    NegativeBinomial,
    Poisson,
    Survival,
)

ROLES = {"x": "age", "unit": "child"}
RUN = {"draws": 300, "warmup": 300, "chains": 2, "seed": 1}
MODELS = {
    "y": LinearRegression(random="1 + age", common="dose"),
    "count": Poisson(exposure="n", random="1", common="dose"),
    "spread": NegativeBinomial("n", random="1", common="dose"),
    "hits": LogisticRegression(trials="n", random="1", common="dose"),
}


def children(slopes, n=60, slope_sd=0.4, seed=0):
    """Each has 3 to 9 visits, at ages of its own."""
    rng = np.random.default_rng(seed)
    child = np.repeat(range(n), rng.integers(3, 10, n))
    age, dose, kind = (
        rng.uniform(0, 7, len(child)),
        rng.normal(3, 1, len(child)),
        child % len(slopes),
    )
    level, slope = rng.normal(0, 2, n)[child], np.array(slopes)[kind]
    mean = 10 + level + (slope + rng.normal(0, slope_sd, n)[child]) * age + 0.7 * dose
    linear = level / 4 + slope * age / 5 + 0.3 * dose - 2
    columns = {
        "y": rng.normal(mean, 0.5),
        "count": rng.poisson(20 * np.exp(linear)),
        "spread": rng.poisson(20 * np.exp(linear) * rng.gamma(20, 0.05, len(child))),
        "hits": rng.binomial(20, 1 / (1 + np.exp(-linear))),
    }
    return pd.DataFrame({"child": child, "age": age, "dose": dose, "n": 20, "kind": kind} | columns)


TWO = children([-1.0, 2.0], seed=1)


def fitted(likelihood, data=TWO, y="y", **options):
    return Model("dirichlet_process", likelihood).fit(data, y=y, **ROLES | RUN | options)


@pytest.fixture(scope="module", params=list(MODELS))
def fit(request):
    return fitted(MODELS[request.param], y=request.param)


def covers(fit, name, truth):
    row = fit.diagnostics.table.loc[name]
    return abs(row["mean"] - truth) < 3.5 * row["sd"]


def test_it_recovers_the_classes_and_the_shared_effects(fit):
    is_normal = "residual_sd" in fit.posterior
    labels = fit.estimate().labels
    assert pd.crosstab(labels, labels.index % 2).max().sum() >= 56
    assert covers(fit, "common[dose]", 0.7 if is_normal else 0.3)
    assert covers(fit, "random_sd[intercept]", 2 if is_normal else 0.5)
    assert not is_normal or (covers(fit, "random_sd[age]", 0.4) and covers(fit, "residual_sd", 0.5))


def test_the_coefficients_give_the_fitted_means(fit):
    table = fit.coefficients().pivot(index="unit", columns="covariate", values="mean")
    own = table.loc[TWO["child"]].reset_index(drop=True)
    linear = own["intercept"] + own["age"] * TWO["age"] + own["dose"] * TWO["dose"]
    found = fit.predict(TWO[["child", "age", "dose", "n"]], distribution=True).mean()["mean"]
    name = fit._run.table.roles.y[0]
    if name != "y":
        found = np.log(found / (20 - found if name == "hits" else 20))
    assert np.abs(found - linear).max() < 0.2


def test_it_is_saved_extended_and_shown(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = partita.load(tmp_path / "fit.nc").extend(5)
    assert again.posterior.equals(fit.extend(5).posterior)
    assert np.isfinite(float(again.waic())) and again.replicate(2).shape == (2, len(TWO))
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "normal random effects" in page and "cluster&#x27;s curve" in page


def test_new_units_have_calibrated_predictions_and_find_their_class(fit):
    new = children([-1.0, 2.0], n=40, seed=5).assign(child=lambda t: t["child"] + 1000)
    name = fit._run.table.roles.y[0]
    drawn = fit.predict(new.drop(columns=name), distribution=True).sample(400, seed=1)
    low, high = np.quantile(drawn, [0.025, 0.975], axis=0)
    assert ((low <= new[name]) & (new[name] <= high)).mean() > 0.88
    some = new[new["child"] < 1008]
    chances = fit.predict(some, distribution=True).membership(fit.units % 2)
    assert (chances.to_numpy().argmax(axis=1) == some["kind"]).mean() > 0.8


def test_a_new_unit_s_rows_are_jointly_normal():
    fit, new = fitted(MODELS["y"], draws=3), TWO.head(3).assign(child=-1)
    mixture = fit.predict(new)._mixtures[0][1]
    found = mixture.bound.unit_log_density(mixture.occupied, mixture.rows, new[["y"]].to_numpy())
    first, z = fit.posterior.isel(chain=0, draw=0, unit=0), np.vander(new["age"], 2, True)
    sd, r = first["random_sd"].values, first["random_correlation"].item()
    mean = first["intercept"].item() + first["slope"].item() * new["age"]
    covariance = z @ (np.outer(sd, sd) * [[1, r], [r, 1]]) @ z.T
    covariance += first["residual_sd"].item() ** 2 * np.eye(3)
    law = stats.multivariate_normal(mean + first["common"].item() * new["dose"], covariance)
    assert found[0, 0] == pytest.approx(law.logpdf(new["y"]), abs=1e-5)


def test_every_chain_leaves_one_wide_cluster():
    fit = fitted(MODELS["y"], children([-0.7, 1.7], n=300), init="one", draws=50, chains=4)
    assert (fit.posterior["random_sd"].sel(random_term="age") < 0.6).all()


def test_units_of_measurement_do_not_matter():
    other = TWO.assign(y=1000 * TWO["y"] - 7, age=12 * TWO["age"] + 2000)
    first, second = (fitted(MODELS["y"], own, draws=20, warmup=20) for own in (TWO, other))
    np.testing.assert_array_equal(first.partitions, second.partitions)


def test_risks_are_predicted_for_old_and_new_units():
    fit = fitted(MODELS["hits"], y="hits")
    table = fit.predict({"child": [0, 1, 999], "age": 6.0, "dose": 3.0})
    assert (
        table["probability"].iloc[0] < table["probability"].iloc[2] < table["probability"].iloc[1]
    )
    assert fit.odds_ratios().query("covariate == 'dose'")["mean"].between(1.2, 1.5).all()


@pytest.mark.parametrize(
    ("likelihood", "y"), [(LinearRegression("cluster"), "y"), (NegativeBinomial("n"), "count")]
)
def test_slices_of_one_population_are_told_from_classes(likelihood, y):
    def is_said(data):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fitted(likelihood, data, y)
        return any('random="1 + age"' in str(own.message) for own in caught)

    rng, child, age = np.random.default_rng(0), np.repeat(range(80), 8), np.tile(range(8), 80)
    for slopes, is_sliced in ((rng.normal(0, 1, 80), True), (np.arange(80) % 3 - 1.0, False)):
        data = pd.DataFrame({"child": child, "age": age, "n": 20})
        linear = slopes[child] * age
        data = data.assign(y=rng.normal(linear, 0.5), count=rng.poisson(200 * np.exp(linear / 5)))
        assert is_said(data) == is_sliced


def test_trajectories_pass_through_their_members():
    fit = fitted(LinearRegression(random="1 + age"), x="bs(age, df=4)")
    ax = partita.plot.trajectories(fit, partition=fit.units % 2)
    bands = ax.collections[2::3]
    for line, band, slope in zip(ax.lines, bands, (-1, 2), strict=True):
        (x, y), outline = line.get_data(), band.get_paths()[0].vertices
        widths = np.array([np.ptp(outline[outline[:, 0] == own, 1]) for own in x])
        # A 95% band is about four standard errors wide.
        assert (np.abs(y - (12.1 + slope * x)) < widths).all() and widths.max() < 4
    with pytest.raises(ValueError, match="x must be one of 'age'"):
        partita.plot.trajectories(fit, "dose")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LinearRegression("unit", random="1"), "intercept cannot be given with random="),
        (
            lambda: Poisson(persistent=True, common="dose"),
            "persistent cannot be given with common=",
        ),
        (lambda: LinearRegression(random=True), "random must be a formula"),
        (lambda: LogisticRegression(random="1", common="learn"), "cannot be combined"),
        (lambda: fitted(LinearRegression(random="1 + agee")), "random.*'agee'"),
        (lambda: fitted(LogisticRegression(random="1"), y="hits"), "must be 0 or 1"),
        (lambda: fitted(Survival("kind"), x=None), "one time and one event|above 0"),
        (lambda: fitted(Survival("n"), x=None, y="age", unit=None), "'n' must be 1 or True"),
    ],
)
def test_what_is_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_random_effects_need_several_rows():
    with pytest.warns(UserWarning, match="no unit has two rows"):
        fitted(LinearRegression(random="1"), unit=None, draws=5, warmup=5)


def patients(n=200):
    rng, kind = np.random.default_rng(0), np.arange(n) % 2
    age, end = rng.normal(size=n), rng.uniform(5, 40, n)
    life = np.array([3, 20])[kind] * (rng.exponential(size=n) / np.exp(0.5 * age)) ** (1 / 1.5)
    columns = {"marker": rng.normal(4 * kind), "t": np.minimum(life, end), "died": life < end}
    return pd.DataFrame(columns | {"age": age, "id": range(n)})


def test_survival_shapes_the_clusters_and_predicts(tmp_path):
    model = Model(
        "dirichlet_process", Joint({"marker": Gaussian(), "t": Survival("died", common="age")})
    )
    fit = model.fit(patients(), y=["marker", "t"], **RUN)
    assert covers(fit, "weibull_shape_t", 1.5) and covers(fit, "log_hazard_ratio_t[age]", 0.5)
    medians = fit.clusters(fit.units % 2).query("parameter == 'median_t'")["mean"]
    np.testing.assert_allclose(medians, np.log(2) ** (1 / 1.5) * np.array([3, 20]), rtol=0.25)
    new = pd.DataFrame({"marker": [0.0, 4.0], "age": 0.0})
    alive = fit.predict(new, response="t").probability(above=8)["probability"]
    np.testing.assert_allclose(alive, np.exp(-((8 / np.array([3, 20])) ** 1.5)), atol=0.12)
    censored = fit.predict(new.assign(t=8.0, died=0), response="t").log_score()
    np.testing.assert_allclose(np.exp(censored), alive, rtol=1e-6)
    fit.report(tmp_path / "report.html")


def test_a_time_on_several_rows_counts_once():
    model, data = Model("dirichlet_process", Survival("died")), patients(30)
    repeated = data.loc[data.index.repeat(3)].assign(visit=range(90))
    fits = (model.fit(own, y="t", unit="id", **RUN | {"draws": 20}) for own in (data, repeated))
    np.testing.assert_array_equal(*(own.partitions for own in fits))
