import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from polyagamma import random_polyagamma
from scipy import stats
from scipy.special import expit

import exact
import partita
from partita import Centered, DirichletProcess, LogisticRegression, Model
from small_cases import case_control

DATA = Path(__file__).parents[1] / "data"
GROUPED = pd.read_csv(DATA / "grouped_logistic.csv")
ROLES = {"y": "y", "x": list(GROUPED.columns[3:]), "unit": "unit"}
SHORT = {"draws": 60, "warmup": 30, "seed": 1}


@pytest.mark.parametrize("z", [0, 1e-8, 0.5, -2, 5, 30, 178, -200, 1e3, 1e4])
def test_polya_gamma_moments(z):
    draws = partita.polya_gamma(np.full(400_000, z), seed=1)
    h = abs(z) / 2
    mean, variance = (
        (1 / 4, 1 / 24)
        if h < 1e-4
        else (np.tanh(h) / (4 * h), (np.tanh(h) - h * (1 - np.tanh(h) ** 2)) / (16 * h**3))
    )
    exact.assert_mean(draws, mean)
    exact.assert_mean((draws - mean) ** 2, variance)


@pytest.mark.parametrize(("count", "z"), [(1, 0), (1, 1.3), (1, -8), (1, 300), (4, 2)])
def test_polya_gamma_agrees_with_the_polyagamma_package(count, z):
    theirs = random_polyagamma(
        count,
        z,
        size=100_000,
        method="alternate" if z > 100 else "devroye",
        random_state=np.random.default_rng(1),
    )
    assert (
        stats.ks_2samp(partita.polya_gamma(np.full(100_000, z), count, seed=1), theirs).pvalue
        > 1e-3
    )


def test_polya_gamma_at_the_edge_of_the_floats():
    z = np.array([1e100, -1e300, 1.7e308])
    np.testing.assert_allclose(partita.polya_gamma(z, seed=1), 0.5 / np.abs(z), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "case"),
    json.loads((DATA / "grouped_logistic.json").read_text()).items(),
    ids=lambda v: v if isinstance(v, str) else "",
)
def test_the_reference_posteriors_from_dispersed_starts(name, case):
    fit = Model(Centered(case["center"], case["psi"]), LogisticRegression()).fit(
        GROUPED, **ROLES, warmup=100, thin=3, seed=1
    )
    assert np.abs(fit.similarity().to_numpy() - case["similarity"]).max() < 0.03


X = np.column_stack([np.linspace(-1.5, 1.5, 8), [1, 0, 0, 1, 1, 0, 1, 0]])


@pytest.mark.parametrize(
    ("likelihood", "moves"),
    [
        (LogisticRegression(trials=3, update="polya_gamma"), "gibbs"),
        (
            LogisticRegression(
                1.0,
                [[1, 0.5], [0.5, 2]],
                slope_mean=[0.5, -1],
                intercept_mean=-1,
                update="hamiltonian",
            ),
            None,
        ),
        (LogisticRegression(trials=4, common="x1"), None),
    ],
)
def test_geweke(likelihood, moves):
    partita.testing.check_likelihood(likelihood, x=X, rows_per_unit=2, moves=moves, draws=1200)


@pytest.mark.parametrize(
    "moves",
    [
        {"gibbs": 4},
        {"neal8": 4},
        {"split_merge": 6},
        {"birth_death": 10},
        {"lattice_split_merge": 8},
    ],
)
def test_each_move_with_shared_controls_against_quadrature(moves):
    data, evidence = case_control()
    fit = Model(DirichletProcess(), LogisticRegression(shared="control"), moves).fit(
        data, y="y", x="x", unit="unit", chains=1, draws=2500, thin=4, warmup=50, seed=1
    )
    exact.assert_draws_follow(fit.partitions, exact.table(exact.pitman_yor(1), 4) * evidence)


def test_threads_inside_one_chain_change_nothing():
    study = partita.datasets.simulate_birth_defects(controls=5000, exposures=25, seed=1)
    model = Model(
        Centered(partita.datasets.heart_defects()["group"], 22),
        LogisticRegression(shared="control", common="x3"),
    )
    one, two = (
        model.fit(
            study,
            y="case",
            x=list(study.columns[3:]),
            unit="defect",
            chains=1,
            draws=4,
            warmup=0,
            threads=threads,
            seed=1,
        )
        for threads in (1, 2)
    )
    assert one.posterior.equals(two.posterior)


@pytest.mark.parametrize(
    "likelihood",
    [
        LogisticRegression(),
        partita.LinearRegression(),
        partita.LinearRegression(slope_variance="g"),
    ],
    ids=repr,
)
def test_separation_degenerate_columns_and_a_unit_without_cases_stay_finite(likelihood):
    data = GROUPED.iloc[::5].assign(
        constant=1.0, twin=lambda d: d["x1"], year=lambda d: 2000 + d["x3"]
    )
    data["y"] = np.where(data["unit"] == "u03", 0, data["x1"])
    fit = Model(DirichletProcess(), likelihood).fit(
        data, y="y", x=["x1", "x2", "constant", "twin", "year"], unit="unit", **SHORT
    )
    assert np.isfinite(fit.coefficients().iloc[:, 2:].to_numpy()).all()
    assert np.isfinite(fit.waic())


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("y", 2, "'y' must be 0 or 1.*rows 7, 30"), ("x4", np.nan, "'x4' is missing in rows 7, 30")],
)
def test_bad_rows_are_named(column, value, message):
    data = GROUPED.astype({column: float})
    data.loc[[7, 30], column] = value
    with pytest.raises(ValueError, match=message):
        Model(DirichletProcess(), LogisticRegression()).fit(data, **ROLES)


def test_tables_formulas_and_predictions():
    data = GROUPED.assign(
        age=np.tile(["young", "mid", "old", "mid"], 700), band=np.arange(2800) % 3
    )
    model = Model(
        Centered(GROUPED.groupby("unit")["group"].first(), np.inf), LogisticRegression(common="age")
    )
    fit = model.fit(data, y="y", x="x1 + x2 + C(band)", unit="unit", draws=300, warmup=50, seed=1)
    table = fit.coefficients(0.9).set_index(["unit", "covariate"])
    assert list(table.loc["u01"].index) == [
        "intercept",
        "x1",
        "x2",
        "C(band)[T.1]",
        "C(band)[T.2]",
        "age[T.old]",
        "age[T.young]",
    ]
    slope = fit.posterior["slope"].sel(unit="u01", covariate="x2")
    assert table.loc[("u01", "x2"), ["mean", "lower"]].tolist() == pytest.approx(
        [slope.mean().item(), slope.quantile(0.05).item()]
    )
    assert table.loc[("u01", "x2"), "lower"] < -1.2 < table.loc[("u01", "x2"), "upper"] + 0.2
    assert table.loc[("u01", "age[T.old]"), "mean"] == table.loc[("u12", "age[T.old]"), "mean"]
    assert fit.odds_ratios().set_index(["unit", "covariate"]).loc[
        ("u01", "x2"), "mean"
    ] == pytest.approx(np.exp(slope).mean())

    new = pd.DataFrame({"x1": [0], "x2": [1], "band": [0], "age": ["mid"]})
    everyone = fit.predict(new)
    one = fit.predict(new.assign(unit="u01"))
    assert one["probability"].item() == pytest.approx(
        expit(fit.posterior["intercept"].sel(unit="u01") + slope).mean().item()
    )
    assert everyone["unit"].tolist() == fit.units.tolist()
    for change, message in (
        ({"age": "ancient"}, "'ancient'"),
        ({"band": 9}, "band|categories"),
        ({"unit": "u99"}, "'u99'"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.predict(new.assign(**change))


def test_binomial_rows_with_a_million_trials():
    x, unit = np.tile([0.0, 1.0], 4), np.repeat(range(4), 2)
    y = np.round(1e6 * expit(-2 + x * np.where(unit < 2, 1, -1)))
    fit = Model(DirichletProcess(), LogisticRegression(trials=10**6)).fit(
        y=y, x=x, unit=unit, **SHORT
    )
    np.testing.assert_allclose(
        fit.posterior["slope"].mean(["chain", "draw"]).squeeze(), [1, 1, -1, -1], atol=0.01
    )


def test_a_sweep_over_psi():
    model = Model(Centered(GROUPED.groupby("unit")["group"].first(), 0), LogisticRegression())
    sweep = partita.sweep_psi(model, [0, 40, np.inf], GROUPED, **ROLES, **SHORT)
    assert sweep.table["n_clusters"].tolist() == [3, 4, 4]
    assert sweep.table["distance_from_center"][0] > sweep.table["distance_from_center"][np.inf] == 0
    assert sweep.partitions.shape == (12, 3)


def test_the_simulated_study_has_the_real_shape():
    defects = partita.datasets.heart_defects()
    study = partita.datasets.simulate_birth_defects(seed=1)
    assert sorted(defects["group"].value_counts()) == [1, 2, 4, 4, 7, 8]
    assert study["defect"].value_counts().to_dict() == defects["cases"].to_dict()
    assert (study["control"].sum(), study.shape[1] - 3, study.attrs["simulated"]) == (
        8125,
        90,
        True,
    )


@pytest.mark.parametrize("common", [None, "x1"])
def test_geweke_with_standardised_covariates(common):
    likelihood = LogisticRegression(trials=3, common=common, standardize=True)
    partita.testing.check_likelihood(
        likelihood, x=[7, 0.1] * X + [20, -3], rows_per_unit=2, draws=600
    )


@pytest.mark.parametrize("common", [None, "x3", "learn"])
def test_standardised_covariates_may_change_their_unit_and_origin(common):
    data = GROUPED.iloc[::6]
    moved = data.assign(x1=1000 * data["x1"] - 70, x2=data["x2"] + 2000, x3=data["x3"] / 50 + 1)
    model = Model(DirichletProcess(), LogisticRegression(common=common, standardize=True))
    roles = ROLES | {"x": ["x1", "x2", "x3"]}
    fits = [model.fit(own, **roles, **SHORT) for own in (data, moved)]
    np.testing.assert_array_equal(fits[0].partitions, fits[1].partitions)
    assert len(np.unique(fits[0].partitions.reshape(-1, 12), axis=0)) > 20
    for rows in (slice(0, 40, 9), [0]):
        plain, other = (
            fit.predict(own.iloc[rows]).iloc[:, 1:]
            for fit, own in zip(fits, (data, moved), strict=True)
        )
        np.testing.assert_allclose(plain, other, rtol=1e-6)
    plain, other = (
        fit.predict(own.iloc[:3].drop(columns="unit"), distribution=True).mean()
        for fit, own in zip(fits, (data, moved), strict=True)
    )
    np.testing.assert_allclose(plain, other, rtol=1e-6)
    slopes = [fit.posterior["slope"].sel(covariate="x1") for fit in fits]
    np.testing.assert_allclose(slopes[0], 1000 * slopes[1], atol=1e-6)
