import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import exact
import partita
import sequences
from partita import Informed, LogisticStay, Model, Normal
from sequences import CENTER, LIKELIHOOD, SHORT, independent, joint, panel

UNITS = [*"abc"]
TABLE = pd.DataFrame({"height": [900.0, 100.0, 200.0]}, [*"cab"])
CHANGING = np.array([[0.0, 1.0, 2.0], [1.0, -1.0, 0.0], [2.0, 2.0, -1.0]])


def mixture(x, gaps, intercept, slope):
    (a, a_weights), (b, b_weights) = sequences.nodes(intercept, 14), sequences.nodes(slope, 14)
    grid = np.array(list(itertools.product(a, b)))
    priors = np.array([joint(independent(expit(a + b * x) ** gaps)) for a, b in grid])
    return grid, priors, np.outer(a_weights, b_weights).ravel()


def test_a_table_by_unit_against_enumeration():
    x = TABLE["height"][UNITS].to_numpy()
    grid, priors, weights = mixture(stats.zscore(x), 1, stats.norm(0, 1.5), stats.norm(0, 1))
    prior = Informed(dict(zip(UNITS, CENTER, strict=True)), LogisticStay(TABLE))
    fit = sequences.fit(prior, panel(units=UNITS))
    sequences.assert_posterior(
        fit,
        priors,
        weights,
        stay_coefficient_height=grid[:, 1] / x.std(),
        stay_intercept=grid @ [1, -x.mean() / x.std()],
        stay=expit(grid @ [1, stats.zscore(x)[-1]]),
    )
    assert fit.posterior["stay"].dims == ("chain", "draw", "unit")
    exact.assert_draws_follow(prior.sample(6000, seed=1, times=3), weights @ priors, 3)


def test_changing_covariates_over_gaps_against_enumeration():
    gaps = np.array([[1], [2.5], [1]])
    grid, priors, weights = mixture(CHANGING, gaps, stats.norm(1, 1), stats.norm(0.5, 0.8))
    stay = LogisticStay("x", Normal(1, 1), Normal({"x": 0.5}, 0.64), standardize=False)
    data = panel((0, 5, 7)).assign(x=CHANGING.ravel())
    fit = sequences.fit(Informed(CENTER, stay, spacing="elapsed"), data)
    sequences.assert_posterior(
        fit, priors, weights, stay_intercept=grid[:, 0], stay_coefficient_x=grid[:, 1]
    )
    assert fit.posterior["stay"].dims == ("chain", "draw", "time", "unit")


def test_known_coefficients_give_an_exact_log_prob():
    stay = LogisticStay(TABLE, 1.0, [-0.002], standardize=False)
    chances = expit(1 - 0.002 * TABLE["height"].to_numpy())
    expected = joint(independent(chances), [None] * 3)[38]
    assert np.exp(Informed(None, stay).log_prob(sequences.SEQUENCES[38])) == pytest.approx(expected)


def test_geweke_with_two_covariates():
    stay = LogisticStay([[0.0, 1.0], [1.0, 3.0], [4.0, 2.0], [2.0, -2.0]])
    partita.testing.check_reallocation_model(stay, draws=6000)


def test_it_finds_who_stays_and_forecasts_that():
    rng = np.random.default_rng(1)
    is_restless = np.arange(40) % 2 == 1
    groups = np.where(is_restless, rng.integers(2, size=(8, 40)), np.arange(40) // 20)
    data = panel(range(8), rng.normal(8.0 * groups))
    data["kind"] = np.where(is_restless, "restless", "settled")[data["unit"]]
    data["noise"] = rng.lognormal(size=40)[data["unit"]]
    prior = Informed(None, LogisticStay("kind + log(noise)"))
    model = Model(prior, partita.KnownVarianceGaussian(1))
    fit = model.fit(data, **sequences.ROLES, **SHORT | {"draws": 200, "warmup": 200})
    assert fit.posterior["stay_coefficient_kind[T.settled]"].quantile(0.01) > 2
    assert abs(fit.posterior["stay_coefficient_log(noise)"].mean()) < 0.7
    assert fit.forecast(seed=1).similarity().loc[0, 2] > 0.85


@pytest.mark.parametrize("covariates", [TABLE, ["x"]], ids=["table", "columns"])
def test_saving(covariates, tmp_path):
    prior = partita.CovariateDependent("x", Informed(None, LogisticStay(covariates)))
    data = panel(units=UNITS).assign(x=CHANGING.ravel() + 0.5)
    fit = sequences.assert_continues(Model(prior, LIKELIHOOD), data, tmp_path / "fit.nc")
    assert "stay_intercept" in fit.summary().table.index
    assert isinstance(partita.load(tmp_path / "fit.nc").model.prior.base.stay, LogisticStay)
    fit.report(tmp_path / "report.html")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["weight"], "weight"),
        (["y"], "both the response"),
        ([TABLE[:2]], "no value for the units 'b'"),
        ([TABLE.assign(height=[1, np.nan, 2])], "'height'.*missing for 'a'"),
        ([TABLE.assign(height=[1, np.inf, 2])], "height"),
        (["x"], "'x'.*missing for 'b' at 1"),
        ([TABLE.assign(one=1)], "'one' is the same for every unit"),
        ([np.ones((2, 2))], "2 entries but there are 3 units"),
        ([TABLE, 0, [1, 2]], "one for each of 'height'"),
        ([TABLE, 0, {"weight": 1}], "no value for the covariates 'height'"),
        ([TABLE, partita.Gamma(1, 1)], "intercept must be a number"),
        ([TABLE, 0, np.nan], "coefficients must be from"),
        ([[]], "covariates is empty"),
    ],
)
def test_bad_input_is_named(arguments, message):
    data = panel(units=UNITS).assign(x=np.where(CHANGING == -1, np.nan, CHANGING).ravel())
    with pytest.raises((TypeError, ValueError), match=message):
        sequences.fit(Informed(None, LogisticStay(*arguments)), data, **SHORT)
