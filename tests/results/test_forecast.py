import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import exact
import partita
from partita import Gaussian, Informed, Model

DATA = pd.DataFrame(
    {"unit": [*"abcd"] * 2, "time": np.repeat([1, 2], 4), "y": [0, 0, 9, 9, 0, 9, 9, 0.0]}
)
RUN = {
    "y": "y",
    "unit": "unit",
    "time": "time",
    "draws": 1500,
    "warmup": 50,
    "chains": 1,
    "seed": 1,
}
CENTER = [0, 0, 1, 1]


def fitted(*arguments, **options):
    return Model(Informed(*arguments, **options), Gaussian()).fit(DATA, **RUN)


def transition(reference, stay):
    return exact.table(exact.informed(list(reference), stay, exact.pitman_yor(1)), 4)


@pytest.mark.parametrize("dependence", ["markov", "independent"])
def test_each_step_against_enumeration(dependence):
    stay = [0.9, 0.7, 0.5, 0.8]
    fit = fitted(CENTER, stay, dependence=dependence)
    forecast, everything = fit.forecast(2, seed=1), exact.partitions(4)
    assert forecast.partitions.shape == (1, 1500, 2, 4)
    kernel = np.array(
        [transition(c if dependence == "markov" else CENTER, stay) for c in everything]
    )
    law = np.array([(fit.partitions[0, :, -1] == c).all(axis=1).mean() for c in everything])
    for step in range(2):
        law = law @ kernel
        exact.assert_draws_follow(forecast.partitions[:, :, step], law)
    together = forecast.partitions[0, :, 0, 0] == forecast.partitions[0, :, 0, 3]
    assert forecast.similarity(1).loc["a", "d"] == pytest.approx(together.mean())


@pytest.mark.parametrize(
    "stay",
    [
        partita.GlobalStay(),
        partita.UnitStay(),
        partita.TimeStay(9, 1),
        partita.UnitTimeStay(9, 1),
        partita.LinearTrendStay((1, 9), (9, 1)),
        partita.SigmoidTrendStay((1, 9), (9, 1), scale=1.0),
        partita.AutoregressiveStay(intercept=1.0, slope=0.5, precision=1e10),
    ],
    ids=lambda stay: type(stay).__name__,
)
def test_the_coming_stay_follows_the_reallocation_model(stay):
    """Under a base that leaves all alone, a pair is together only if both of them stay."""
    fit = fitted(CENTER, stay, partita.DirichletProcess(1e9), "independent")
    drawn = fit.posterior["stay"].to_numpy()[0]
    a = 1 + 8 * np.tanh(1.5)
    both = {
        partita.GlobalStay: lambda: (drawn**2).mean(),
        partita.UnitStay: lambda: (drawn[:, 0] * drawn[:, 1]).mean(),
        partita.UnitTimeStay: lambda: 0.81,
        partita.SigmoidTrendStay: lambda: a * (a + 1) / 110,
        partita.AutoregressiveStay: lambda: (expit(1 + 0.5 * logit(drawn[:, -1])) ** 2).mean(),
    }.get(type(stay), lambda: 9 / 11)()
    found = fit.forecast(seed=1).similarity().loc["a", "b"]
    assert found == pytest.approx(both, abs=4 * (both * (1 - both) / 1500) ** 0.5)


def test_a_given_stay_a_random_base_and_refusals():
    fit = fitted(None, 0.5, partita.DirichletProcess(partita.Gamma(2, 2)))
    frozen = fit.forecast(3, stay=1.0)
    np.testing.assert_array_equal(frozen.partitions[:, :, 2], fit.partitions[:, :, -1])
    assert frozen.estimate().partition == fit.estimate(time=2).partition
    assert "Forecast of 4 units" in str(frozen)
    expected = float((1 / (1 + fit.posterior["concentration"])).mean())
    found = fit.forecast(seed=1, stay=0.0).similarity().loc["a", "b"]
    assert found == pytest.approx(expected, abs=4 * 0.5 / 1500**0.5)
    with pytest.raises(ValueError, match="step must be at most 3"):
        frozen.similarity(4)
    with pytest.raises(TypeError, match="needs an Informed prior"):
        Model("dirichlet_process", Gaussian()).fit(DATA, **RUN).forecast()


@pytest.mark.parametrize("after", ["y", "z", None])
def test_a_coming_view_follows_on_from_the_one_named(after):
    wide = pd.DataFrame({"y": [0, 0, 9, 9.0], "z": [0, 9, 9, 0.0]})
    tree = "markov" if after is None else {"z": "y"}
    model = Model(Informed(None, 0.7, dependence=tree), partita.Views(Gaussian()))
    fit = model.fit(wide, y=["y", "z"], draws=1500, warmup=50, chains=1, seed=1)
    references = fit.partitions[0, :, 0 if after == "y" else 1]
    distinct, counts = np.unique(references, axis=0, return_counts=True)
    law = counts / 1500 @ np.array([transition(own, [0.7] * 4) for own in distinct])
    exact.assert_draws_follow(fit.forecast(seed=1, after=after).partitions[:, :, 0], law)
