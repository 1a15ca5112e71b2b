"""`persistent=True` against simple Monte Carlo over its documented prior, and its forecasts."""

import functools
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import exact
import partita
from automatic_reference import log_logistic
from partita import Binomial, Gaussian, Informed, Model, NegativeBinomial, Poisson
from partita._likelihoods import persistent
from partita._likelihoods.discrete.negative_binomial import DISPERSION_PRIOR

#: Tighter steps and far more renewal than by default, so that an error in either shows.
DRIFT, RENEWAL, N_DRAWS = (0.05, 0.5, 1e-10, 10.0), (2.0, 5.0), 40_000
NAN = np.nan
#: By time and unit. One unit starts late, and one skips a time.
COUNTS = np.array([[0, 4, NAN], [1, NAN, 5], [3, 6, 4]])
SIZES = np.array([[6, 8, 7], [9, 6, 6], [7, 7, 9]])
DATA = pd.DataFrame(
    {"time": np.repeat(range(3), 3), "unit": [0, 1, 2] * 3, "y": COUNTS.ravel(), "n": SIZES.ravel()}
)
MODELS = {
    "normal": Gaussian(persistent=True),
    "poisson": Poisson(exposure="n", persistent=True),
    "binomial": Binomial("n", persistent=True),
    "negative binomial": NegativeBinomial("n", persistent=True),
}
ROLES = {"y": "y", "unit": "unit", "time": "time"}
PRIOR = exact.informed_sequences([None] * 3, [[0.5] * 3] * 3, exact.pitman_yor(1), True)


@pytest.fixture(autouse=True)
def testing_priors(monkeypatch, request):
    if "exact" in request.node.name:
        monkeypatch.setattr(persistent, "DRIFT_PRIOR", DRIFT)
        monkeypatch.setattr(persistent, "RENEWAL_PRIOR", RENEWAL)


def observed(name):
    """Each cell's level, and its variance apart from the noise."""
    if name == "normal":
        return COUNTS, 0 * COUNTS
    if name == "binomial":
        failures = SIZES - COUNTS + 0.5
        return np.log((COUNTS + 0.5) / failures), 1 / (COUNTS + 0.5) + 1 / failures
    return np.log((COUNTS + 0.5) / SIZES), 1 / (COUNTS + 0.5)


@functools.cache
def reference(name):
    """The likelihood by draw of the hyperparameters and by sequence, and those draws."""
    rng, (levels, errors) = np.random.default_rng(0), observed(name)
    mean, spread = np.nanmean(levels), np.nanvar(levels)
    fresh = {"normal": 2 * spread, "negative binomial": 2 + spread}.get(name, 2 * spread + 1)
    drift = fresh * log_logistic(DRIFT, N_DRAWS, rng)
    trend, renewal = rng.normal(0, (fresh / 10) ** 0.5, N_DRAWS), rng.beta(*RENEWAL, N_DRAWS)
    noise = np.zeros(N_DRAWS)
    if name == "normal":
        unit = Model(Informed(None, 0.5), Gaussian())._problem(DATA, "y", None, "unit", "time")
        scale = unit.parts[0].bound.scale[0] ** 2
        noise = scale * log_logistic(
            (max(0.05, 1 / 12 / scale), 2, 1 / 12 / scale, 100), N_DRAWS, rng
        )
    elif name == "negative binomial":
        noise = log_logistic(DISPERSION_PRIOR, N_DRAWS, rng)
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)

    def marginal(y, n, center, variance):
        if name == "normal" and len(y):
            total, gaps = noise + len(y) * variance, y - np.reshape(center, (-1, 1))
            squares = ((gaps**2).sum(axis=1) - variance * gaps.sum(axis=1) ** 2 / total) / noise
            return np.exp(-squares / 2) / np.sqrt((2 * np.pi * noise) ** len(y) * total / noise)
        level, result = (
            np.reshape(center, (-1, 1)) + np.reshape(variance, (-1, 1)) ** 0.5 * nodes,
            1,
        )
        for count, size in zip(y, n, strict=True):
            if name == "binomial":
                result *= stats.binom.pmf(count, size, expit(level))
            elif name == "poisson":
                result *= stats.poisson.pmf(count, size * np.exp(level))
            else:
                odds = noise[:, None] * size * np.exp(level)
                result = result * stats.nbinom.pmf(count, 1 / noise[:, None], 1 / (1 + odds))
        return (result * weights).sum(axis=-1) / weights.sum()

    @functools.cache
    def of_block(time, members):
        seen = [unit for unit in members if not np.isnan(COUNTS[time, unit])]
        y, n = COUNTS[time, seen], SIZES[time, seen]
        last = (max((t for t in range(time) if COUNTS[t, u] >= 0), default=None) for u in members)
        pasts = sorted(
            (levels[t, u], u, time - t, errors[t, u])
            for t, u in zip(last, members, strict=True)
            if t is not None
        )
        afresh = marginal(y, n, mean, fresh) * np.ones(N_DRAWS)
        if not pasts:
            return afresh
        level, _, steps, error = np.mean([pasts[(len(pasts) - 1) // 2], pasts[len(pasts) // 2]], 0)
        variance = steps * drift + (error + noise) * min(np.pi / 2 / len(pasts), 1)
        return renewal * afresh + (1 - renewal) * marginal(y, n, level + steps * trend, variance)

    by_time = [
        [math.prod(of_block(time, tuple(b)) for b in exact.blocks(c)) for c in exact.partitions(3)]
        for time in range(3)
    ]
    likelihoods = np.column_stack([math.prod(own) for own in itertools.product(*by_time)])
    return likelihoods, {"trend": trend, "drift": drift**0.5, "renewal": renewal}


@pytest.mark.parametrize("name", MODELS)
class TestExact:
    @pytest.mark.parametrize(
        "moves",
        [
            None,
            {"neal8": 1},
            {"gibbs": 0.3, "split_merge": 4},
            {"path": 0.3, "lineage_split_merge": 8},
        ],
        ids=str,
    )
    def test_exact_posterior(self, name, moves):
        model = Model(Informed(None, 0.5), MODELS[name], moves)
        fit = model.fit(DATA, **ROLES, draws=3000, warmup=100, thin=20, chains=1, seed=1)
        likelihoods, drawn = reference(name)
        exact.assert_draws_follow(fit.partitions, PRIOR * likelihoods.mean(axis=0), 3)
        weights = exact.normalized(likelihoods @ PRIOR)
        for key, values in drawn.items():
            error = np.sqrt(weights**2 @ (values - weights @ values) ** 2)
            exact.assert_mean(fit._run.trace.parameters[key].values[0], weights @ values, 4 * error)

    def test_exact_evidence(self, name):
        found = Model(Informed(None, 0.5), MODELS[name]).log_evidence(DATA, **ROLES, seed=1)
        terms = reference(name)[0] @ PRIOR
        error = terms.std() / terms.mean() / math.sqrt(N_DRAWS)
        assert abs(found - math.log(terms.mean())) < 4 * math.hypot(found.standard_error, error)


def panel():
    """Three levels that grow by a tenth a year, and a year to come."""
    rng, (time, unit) = np.random.default_rng(0), np.divmod(np.arange(7 * 24), 24)
    rate = np.array([20.0, 80, 300])[unit % 3] * 1.1**time
    y = np.where(time < 6, rng.poisson(rate), np.nan)
    return pd.DataFrame({"time": time, "unit": unit, "y": y, "z": y // 2, "n": 5000}), rate[
        time == 6
    ]


SHORT = {"draws": 200, "warmup": 400, "chains": 2, "seed": 1}


@pytest.mark.parametrize("name", MODELS)
def test_a_forecast_carries_the_levels_and_their_trend(name, recwarn):
    data, rates = panel()
    data = data.assign(y=np.log(data["y"])) if name == "normal" else data
    fit = Model(Informed(None, partita.GlobalStay()), MODELS[name]).fit(data, **ROLES, **SHORT)
    drawn = fit.predict(data.query("time == 6").drop(columns="y")).sample(2000, seed=1)
    low, median, high = np.quantile(
        np.exp(drawn) if name == "normal" else drawn, [0.1, 0.5, 0.9], 0
    )
    assert np.abs(np.log(median / rates)).mean() < 0.08 and (high < 2 * low).all()
    assert fit.diagnostics.table.loc["trend", "mean"] == pytest.approx(0.095, abs=0.03)
    assert not [own for own in recwarn if "those of the prior" in str(own.message)]


def test_a_forecast_without_persistence_warns():
    fit = Model(Informed(None, 0.9), Poisson()).fit(panel()[0], **ROLES, draws=20, warmup=20)
    with pytest.warns(UserWarning, match="time 6 has no responses.*prior.*persistent=True"):
        fit.predict({"unit": [0], "time": [6]})


@pytest.mark.parametrize("name", MODELS)
def test_several_columns_are_saved_and_shown(name, tmp_path):
    model, roles = Model(Informed(None, 0.9), MODELS[name]), ROLES | {"y": ["y", "z"]}
    run = {"data": panel()[0].query("time > 3"), "warmup": 20, "chains": 1, "seed": 1} | roles
    model.fit(**run, draws=8).save(tmp_path / "fit.nc")
    fit = partita.load(tmp_path / "fit.nc").extend(12)
    np.testing.assert_array_equal(fit.partitions, model.fit(**run, draws=20).partitions)
    assert np.isfinite(fit.predict({"time": [5], "n": [5000]}).sample(5, seed=1)).all()
    assert np.isfinite(float(fit.lpml()))
    fit.report(tmp_path / "report.html")
    assert "carries over" in (tmp_path / "report.html").read_text()


def test_what_cannot_persist_is_refused():
    with pytest.raises(ValueError, match="persistent=True.*pass time"):
        Model("dirichlet_process", Poisson(persistent=True)).fit(y=[1, 2, 3])
    with pytest.raises(ValueError, match="shape has no meaning with persistent=True"):
        Poisson(shape=2, persistent=True)
    with pytest.raises(TypeError, match="persistent must be True or False"):
        Gaussian(persistent="yes")
