import datetime as dt
import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import exact
import partita
import sequences
from partita import GlobalStay, Informed, Model
from partita._data.elapsed import steps_between
from sequences import (
    CALLED_BACK,
    CENTER,
    LIKELIHOOD,
    ROLES,
    SEQUENCES,
    SHORT,
    independent,
    joint,
    panel,
)

WHOLE, FRACTIONAL = (10, 12, 20), (0, 7, 9)
GAPS = {WHOLE: np.array([[1], [1], [4]]), FRACTIONAL: np.array([[1], [3.5], [1]])}


@dataclass(frozen=True)
class SharedBeta:
    def update(self, stayed, eligible, current, rng):
        return rng.beta(3 + stayed[eligible].sum(), 2 + (~stayed[eligible]).sum())


@dataclass(frozen=True)
class BetaByRow:
    def update(self, stayed, eligible, current, rng):
        counts = (stayed & eligible).sum(axis=1), (~stayed & eligible).sum(axis=1)
        return rng.beta(3 + counts[0], 1 + counts[1])[:, None]


@dataclass(frozen=True)
class LowOrHigh:
    def update(self, stayed, eligible, current, rng, gaps):
        chances = np.array([0.3, 0.9])[:, None, None] ** gaps[:, None]
        logs = np.log(np.where(stayed, chances, 1 - chances))[:, eligible].sum(axis=1)
        return 0.9 if rng.logistic() < logs[1] - logs[0] else 0.3


def elapsed(stay, center=CENTER):
    return Informed(center, stay, spacing="elapsed")


def assert_prior(prior, times, expected):
    exact.assert_draws_follow(prior.sample(8000, seed=1, times=times), expected, 3)
    found = [prior.log_prob(sequence, times=times) for sequence in SEQUENCES[::13]]
    np.testing.assert_allclose(np.exp(found), expected[::13], rtol=1e-4)


@pytest.mark.parametrize("times", GAPS)
@pytest.mark.parametrize("moves", [None, "neal3"])
def test_fixed_stays(times, moves):
    stay = np.array([[0.6, 1.0, 0.8], [0.9, 0.3, 1.0], [0.0, 0.9, 0.7]])
    stay = stay if moves is None else stay.clip(0, 0.9)
    prior, expected = elapsed(stay), joint(independent(stay ** GAPS[times]))
    assert_prior(prior, times, expected)
    sequences.assert_posterior(sequences.fit(prior, panel(times), moves), [expected], [1])
    together = expected @ (SEQUENCES[:, 2, 1] == SEQUENCES[:, 2, 2])
    assert prior.co_clustering(times=times).loc[(times[2], 1), 2] == pytest.approx(together)
    framed = pd.DataFrame(SEQUENCES[26], times)
    assert np.exp(prior.log_prob(framed)) == pytest.approx(expected[26])


@pytest.mark.parametrize(
    ("stay", "times"),
    [(GlobalStay(3, 2), WHOLE), (GlobalStay(3, 2), FRACTIONAL), (SharedBeta(), WHOLE)],
)
def test_one_learnt_stay(stay, times):
    points, weights = sequences.nodes(stats.beta(3, 2))
    priors = np.array([joint(independent(a ** GAPS[times])) for a in points])
    prior = elapsed(stay)
    fit = sequences.fit(prior, panel(times), **{} if isinstance(stay, GlobalStay) else CALLED_BACK)
    sequences.assert_posterior(fit, priors, weights, stay=points)
    if isinstance(stay, GlobalStay):
        assert_prior(prior, times, weights @ priors)
        found = fit.log_evidence(threads=1)
        expected = np.log(weights @ priors @ sequences.evidence())
        assert abs(found - expected) < 4 * found.standard_error + 0.01
    else:
        exact.assert_draws_follow(prior.sample(2000, seed=1, times=times), weights @ priors, 3)


@pytest.mark.parametrize("stay", [partita.TimeStay(3, 2), partita.UnitStay(3, 2)], ids=repr)
def test_a_stay_for_each_time_or_unit(stay):
    points, weights = sequences.nodes(stats.beta(3, 2), 8)
    grid = np.array(list(itertools.product(points, repeat=3)))
    weights = np.prod(list(itertools.product(weights, repeat=3)), axis=1)
    shape = (3, 1) if isinstance(stay, partita.TimeStay) else (1, 3)
    priors = np.array([joint(independent(a.reshape(shape) ** GAPS[WHOLE])) for a in grid])
    fit = sequences.fit(elapsed(stay), panel(WHOLE))
    sequences.assert_posterior(fit, priors, weights, stay=grid[:, -1])
    if shape == (3, 1):
        assert_prior(elapsed(stay), WHOLE, weights @ priors)


def test_a_stay_for_each_cell():
    chances = np.array([[stats.beta(3, 0.7).expect(lambda a, g=g: a**g)] for g in (1, 3.5, 1)])
    prior, expected = elapsed(partita.UnitTimeStay(3, 0.7)), joint(independent(chances))
    assert_prior(prior, FRACTIONAL, expected)
    sequences.assert_posterior(sequences.fit(prior, panel(FRACTIONAL)), [expected], [1])


def test_an_autoregressive_stay():
    points, weights = sequences.nodes(stats.norm(), 8)
    shocks = np.array(list(itertools.product(points, repeat=3)))
    weights = np.prod(list(itertools.product(weights, repeat=3)), axis=1)
    grid = expit((0.8 + shocks) @ np.triu(0.5 ** (np.arange(3) - np.arange(3)[:, None])))
    priors = np.array([joint(independent(a[:, None] ** GAPS[WHOLE])) for a in grid])
    stay = partita.AutoregressiveStay(0.5, intercept=0.8, slope=0.5, precision=1)
    fit = sequences.fit(elapsed(stay), panel(WHOLE))
    sequences.assert_posterior(fit, priors, weights, stay=grid[:, -1])


def test_a_plugin_that_varies_in_time_has_a_stay_for_each_step():
    """The product of four Beta(3, 1) draws is exp(−Gamma(4, 3))."""
    points, weights = sequences.nodes(stats.beta(3, 1), 6)
    logs, log_weights = sequences.nodes(stats.gamma(4, scale=1 / 3), 40)
    grid = np.array(list(itertools.product(points, points, np.exp(-logs))))
    weights = np.prod(list(itertools.product(weights, weights, log_weights)), axis=1)
    priors = np.array([joint(independent(a[:, None])) for a in grid])
    fit = sequences.fit(elapsed(BetaByRow()), panel(WHOLE), **CALLED_BACK)
    sequences.assert_posterior(fit, priors, weights, stay=grid[:, -1] ** 0.25)


def test_a_plugin_that_takes_the_gaps_itself():
    priors = np.array([joint(independent(a ** GAPS[FRACTIONAL])) for a in (0.3, 0.9)])
    fit = sequences.fit(elapsed(LowOrHigh()), panel(FRACTIONAL), **CALLED_BACK)
    sequences.assert_posterior(fit, priors, [0.5, 0.5], stay=[0.3, 0.9])
    with pytest.warns(partita.EstimateWarning):
        found = elapsed(LowOrHigh()).log_prob([CENTER] * 3, times=FRACTIONAL)
    assert found == pytest.approx(logsumexp(np.log(priors[:, 31] / 2)), abs=0.08)


@pytest.mark.parametrize("stay", [0.8, GlobalStay(), SharedBeta()])
def test_a_forecast_goes_on_by_single_steps(stay):
    """Under a base that leaves all alone, a pair stays together only if both of them stay."""
    prior = Informed(CENTER, stay, partita.DirichletProcess(1e9), spacing="elapsed")
    fit = sequences.fit(prior, panel(WHOLE), draws=50, thin=1)
    drawn = (
        np.full(50, 0.8) if stay == 0.8 else fit.posterior["stay"].to_numpy().reshape(50, -1)[:, -1]
    )
    run = fit._run
    run.trace.labels.setflags(write=True)
    run.trace.labels[:, :, -1] = CENTER
    coming = np.concatenate([fit.forecast(2, seed=seed).partitions for seed in range(60)])
    for step in (1, 2):
        together = coming[:, :, step - 1, 0] == coming[:, :, step - 1, 1]
        exact.assert_mean(together, (drawn ** (2 * step)).mean())


@pytest.mark.parametrize(
    ("times", "steps"),
    [
        ([1952, 1957, 1972], [1, 3]),
        ([0.1, 0.2, 0.3, 0.6], [1, 1, 3]),
        ([0, 2, 5], [1, 1.5]),
        (pd.to_datetime(["2021-01-01", "2021-02-01", "2021-03-01", "2021-06-01"]), [1, 1, 3]),
        (pd.to_datetime(["2021-01-31", "2021-02-28", "2021-04-30"]), [1, 2]),
        (pd.date_range("2021", periods=4, freq="BME"), [1, 1, 1]),
        ([dt.date(2019, 7, 1), dt.date(2020, 7, 1), dt.date(2023, 7, 1)], [1, 3]),
        (pd.to_datetime(["2021-01-04", "2021-01-11", "2021-02-01"]), [1, 3]),
        (pd.DatetimeIndex(["2021-03-27", "2021-03-28", "2021-03-30"], tz="Europe/Berlin"), [1, 2]),
        (pd.to_datetime(["2021-01-01 10:00", "2021-01-01 10:30", "2021-01-01 12:00"]), [1, 3]),
        (pd.PeriodIndex(["2020-11", "2020-12", "2021-03"], freq="M"), [1, 3]),
        (pd.to_timedelta([1, 2, 5], "h"), [1, 3]),
        ([200511, 200512, 200603], [1, 3]),
        ([20051230, 20051231, 20060103], [1, 3]),
        (["2020Q3", "2020Q4", "2021Q3"], [1, 3]),
        (["2020-12", "2021-01", "2021-03"], [1, 2]),
        (["Jan", "Feb", "Jun"], [1, 4]),
        ([(2020, 11), (2020, 12), (2021, 2)], [1, 2]),
    ],
)
def test_steps_are_read_from_any_kind_of_time(times, steps):
    assert steps_between(pd.Index(times, tupleize_cols=False)).tolist() == steps
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*unevenly")
        found, expected = (
            sequences.fit(elapsed(GlobalStay()), panel(own), **SHORT).partitions
            for own in (times, np.cumsum([0, *steps]))
        )
    np.testing.assert_array_equal(found, expected)


def test_even_times_give_the_draws_of_equal_spacing():
    data = panel(pd.date_range("2021", periods=3, freq="MS"))
    found, expected = (
        sequences.fit(Informed(CENTER, GlobalStay(), spacing=spacing), data, **SHORT)
        for spacing in ("elapsed", "equal")
    )
    assert found.posterior.equals(expected.posterior)


def test_the_warning_points_to_it_and_is_silent_under_covariates():
    with pytest.warns(UserWarning, match='unevenly.*spacing="elapsed"'):
        sequences.fit(Informed(CENTER, 0.5), panel(WHOLE), **SHORT)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*unevenly")
        prior = partita.CovariateDependent([0.1, 0.5, 0.9], elapsed(0.5))
        sequences.fit(prior, panel(WHOLE), **SHORT)


@pytest.mark.parametrize("stay", [GlobalStay(), partita.UnitTimeStay(), BetaByRow()], ids=repr)
def test_saving(stay, tmp_path):
    sequences.assert_continues(Model(elapsed(stay), LIKELIHOOD), panel(WHOLE), tmp_path / "fit.nc")
    if not isinstance(stay, BetaByRow):
        assert partita.load(tmp_path / "fit.nc").model.prior.spacing == "elapsed"


def test_a_prior_draw_that_rounds_to_one_does_not_trap_the_chain():
    y = np.array([[0, 0, 50, 50], [0, 50, 0, 50], [0, 50, 50, 0]]) + np.arange(4) / 10
    prior = Informed(None, GlobalStay(1, 1e-4), partita.SymmetricDirichlet(2), spacing="elapsed")
    model = Model(prior, partita.KnownVarianceGaussian(1, 25, 900))
    fit = model.fit(panel(WHOLE, y), **ROLES, **SHORT, init="random")
    assert fit.posterior["stay"].mean() < 0.9


def test_refusals():
    with pytest.raises(ValueError, match="spacing must be one of"):
        Informed(CENTER, 0.5, spacing="days")
    with pytest.raises(ValueError, match="no meaning under dependence"):
        Informed(CENTER, 0.5, dependence="independent", spacing="elapsed")
    with pytest.raises(ValueError, match="has Views"):
        Model(elapsed(0.5), partita.Views(LIKELIHOOD)).fit(y=sequences.Y, **SHORT)
    seasons = pd.Categorical(["wet", "dry", "cold"], ["wet", "dry", "cold"], ordered=True)
    with pytest.raises(ValueError, match="needs numbers or dates.*column 'time'"):
        sequences.fit(elapsed(0.5), panel(seasons), **SHORT)
    with pytest.raises(ValueError, match="gap of 3.5 steps.*SharedBeta.update.*`gaps`"):
        sequences.fit(elapsed(SharedBeta()), panel(FRACTIONAL), **SHORT)
    with pytest.raises(MemoryError, match="a row for each of"):
        sequences.fit(elapsed(SharedBeta()), panel([0, 1, 10**11]), **SHORT)
    for times, message in {
        (3, 1, 2): "to increase",
        (0, 1e-9, 1e9): "Round the times",
        (0, 1, np.inf): "needs numbers or dates",
        ((2020, 1), (2020, 2), (2022, 3)): "how many of the second",
    }.items():
        with pytest.raises(ValueError, match=message):
            elapsed(0.5).sample(1, times=pd.Index(times, tupleize_cols=False))
    with pytest.raises(ValueError, match="times has 2 entries for 3"):
        elapsed(0.5).log_prob([CENTER] * 3, times=[1, 2])


MONTHS = pd.to_datetime(["2021-01-01", "2021-02-01", "2021-05-01"])
#: Each with its mean of stayᵍ at the last time, by g.
CHANCES = {
    "fixed": (0.9, lambda g: 0.9**g),
    **{
        model.__name__: (model(9, 1), stats.beta(9, 1).moment)
        for model in (GlobalStay, partita.TimeStay, partita.UnitStay, partita.UnitTimeStay)
    },
    "linear": (partita.LinearTrendStay((2, 9), (2, 1)), stats.beta(9, 1).moment),
    "sigmoid": (partita.SigmoidTrendStay((2, 9), (2, 1), scale=0.01), stats.beta(9, 1).moment),
    "autoregressive": (
        partita.AutoregressiveStay(0.5, intercept=2, slope=0, precision=4),
        lambda g: stats.norm(2, 0.5).expect(lambda logit: expit(logit) ** g),
    ),
    "logistic": (
        partita.LogisticStay([0.0, 1.0], 3, -1, standardize=False),
        lambda g: expit(2) ** g,
    ),
    "plugin": (SharedBeta(), stats.beta(3, 2).moment),
}


@pytest.mark.parametrize("times", [(2001, 2002, 2005), MONTHS], ids=["numbers", "dates"])
@pytest.mark.parametrize("name", CHANCES)
def test_every_model_stays_over_a_gap_with_its_chance_to_the_power(name, times):
    """Under a flat likelihood the chain's indicators follow their prior."""
    stay, expected = CHANCES[name]
    model = Model(elapsed(stay, [0, 1]), partita.KnownVarianceGaussian(1e12, 0, 1))
    data = panel(times, sequences.Y[:, :2])
    fit = model.fit(data, **ROLES, **sequences.RUN | {"draws": 3000, "thin": 2})
    exact.assert_mean(fit.posterior["stayed"].to_numpy()[0, :, -1, -1], expected(3))
