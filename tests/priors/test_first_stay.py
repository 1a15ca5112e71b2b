"""A stay probability of its own for the step from the centre."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import exact
import partita
import sequences
from partita import Beta, GlobalStay, Informed, Model
from sequences import CENTER, independent, joint, nodes


@pytest.mark.parametrize("moves", [None, "gibbs"])
def test_both_learnt(moves):
    (firsts, first_weights), (laters, weights) = (
        nodes(stats.beta(1, 3), 8),
        nodes(stats.beta(4, 1), 8),
    )
    pairs = np.array(list(itertools.product(firsts, laters)))
    priors = np.array([joint(independent([[first], [later], [later]])) for first, later in pairs])
    fit = sequences.fit(Informed(CENTER, GlobalStay(4, 1), first_stay=Beta(1, 3)), moves=moves)
    weights = np.outer(first_weights, weights).ravel()
    sequences.assert_posterior(fit, priors, weights, first_stay=pairs[:, 0], stay=pairs[:, 1])


@pytest.mark.parametrize("learnt", ["first_stay", "stay"])
def test_one_learnt(learnt):
    points, weights = nodes(stats.beta(2, 2), 8)
    is_first = learnt == "first_stay"
    prior = Informed(
        CENTER, 0.8 if is_first else GlobalStay(2, 2), first_stay=Beta(2, 2) if is_first else 0.8
    )
    chances = ([[own], [0.8], [0.8]] if is_first else [[0.8], [own], [own]] for own in points)
    priors = np.array([joint(independent(own)) for own in chances])
    sequences.assert_posterior(sequences.fit(prior), priors, weights, **{learnt: points})
    exact.assert_draws_follow(prior.sample(4000, times=3, seed=1)[None], weights @ priors, 3)


def test_both_known():
    prior, rows = Informed(CENTER, 0.8, first_stay=0.1), [[0, 0, 1], [0, 1, 1]]
    expected = Informed(CENTER, np.array([[0.1] * 3, [0.8] * 3])).log_prob(rows)
    assert prior.log_prob(rows) == pytest.approx(expected)


@pytest.mark.parametrize("stay", [GlobalStay(), partita.AutoregressiveStay(), partita.UnitStay()])
def test_it_is_saved_and_forecasts(stay, tmp_path):
    model = Model(Informed(CENTER, stay, first_stay=Beta(1, 1)), sequences.LIKELIHOOD)
    sequences.assert_continues(model, sequences.panel(), tmp_path / "fit.nc")
    assert partita.load(tmp_path / "fit.nc").forecast(2, seed=1).steps == 2


def test_a_shuffled_guess_gets_no_credit_for_persistence():
    rng, (time, unit) = np.random.default_rng(0), np.divmod(np.arange(6 * 45), 45)
    data = pd.DataFrame({"time": time, "unit": unit, "y": rng.normal(8.0 * (unit % 3))})
    guess, run = rng.permutation(45) % 3, {"draws": 300, "warmup": 300, "seed": 1}
    apart, shared = (
        Model(Informed(guess, GlobalStay(), first_stay=own), "gaussian").fit(
            data, y="y", unit="unit", time="time", **run
        )
        for own in (Beta(1, 1), None)
    )
    means = apart.diagnostics.table["mean"]
    assert means["first_stay"] < 0.3 and means["stay"] > 0.9
    assert "Trust in the guess" in str(apart.summary()) and "Persistence" in str(apart.summary())
    assert "no measure of support for the guess" in str(shared.summary())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"center": None}, "center is None"),
        ({"dependence": "independent"}, "no meaning"),
        ({"first_stay": 2}, "first_stay must be at most 1"),
        ({"stay": 1}, "must be below 1"),
    ],
)
def test_what_makes_no_sense_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sequences.fit(
            Informed(**{"center": CENTER, "stay": 0.5, "first_stay": Beta(1, 1)} | arguments)
        )
