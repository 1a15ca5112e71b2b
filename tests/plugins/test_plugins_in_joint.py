"""Plugin likelihoods inside `Joint`, beside built-ins and one another."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import betaln

import copies
import exact
import partita
from likelihood_forms import BetaBinomial, NormalizedMarginal, Walking
from partita import DirichletProcess, Gamma, Gaussian, Joint, Model, Poisson

DATA = pd.DataFrame(
    {
        "visits": [0, 3, 7, np.nan],
        "hits": [1, np.nan, 4, 0],
        "n": [2, np.nan, 5, 6],
        "height": [-0.8, -0.2, np.nan, 1.6],
    }
)
NORMAL, Y = (0, 1, 2, 1), ["visits", "hits", "height"]


def beta_binomial(rows):
    hits, n = rows[~np.isnan(rows[:, 0])].T
    return betaln(1 + hits.sum(), 1 + (n - hits).sum()) + sum(
        math.log(math.comb(int(a), int(b))) for a, b in zip(n, hits, strict=True)
    )


def weights(data, rate):
    """The joint density of the data and each partition."""
    return (
        exact.table(exact.pitman_yor(1), len(data))
        * exact.evidence(exact.poisson(2, rate), data["visits"].to_numpy())
        * exact.evidence(beta_binomial, data[["hits", "n"]].to_numpy())
        * exact.evidence(exact.gaussian(*NORMAL), data["height"].to_numpy())
    )


def fit(visits, moves=None, draws=800, thin=3):
    joint = Joint({"visits": visits, "hits": BetaBinomial("n"), "height": Gaussian(*NORMAL)})
    return Model(DirichletProcess(), joint, moves).fit(
        DATA, y=Y, chains=1, draws=draws, thin=thin, warmup=20, seed=1
    )


@pytest.mark.parametrize(
    ("form", "moves"),
    [
        (copies.Poisson, None),
        (copies.Poisson, "neal3"),
        (copies.Poisson, "neal8"),
        (copies.Poisson, {"refined_split_merge": 5}),
        (copies.compiled_poisson, {"tempered_transition": 0.05, "neal2": 1}),
        (NormalizedMarginal, "neal2"),
        (Walking, None),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_the_posterior_is_exact(form, moves):
    exact.assert_posterior(fit(form(2, 0.5), moves).partitions, weights(DATA, 0.5))


@pytest.mark.parametrize("form", [copies.Poisson, Walking])
def test_a_hyperprior_and_predictions_are_exact(form):
    rates = stats.gamma(2, scale=0.5).ppf((np.arange(40) + 0.5) / 40)
    joint = np.array([weights(DATA, rate) for rate in rates])
    found = fit(form(2, Gamma(2, 2)), draws=500, thin=2)
    exact.assert_posterior(found.partitions, joint.sum(axis=0))
    expected = joint.sum(axis=1) @ rates / joint.sum()
    exact.assert_mean(found.posterior["rate_visits"].to_numpy(), expected, 0.005, batches=20)

    new = pd.DataFrame({"visits": [2, 5], "hits": [1, np.nan], "n": [4, 4], "height": [0.1, 1]})
    for place, score in enumerate(found.predict(new).log_score()):
        longer = pd.concat([DATA, new.iloc[[place]]])
        total = sum(weights(longer, rate).sum() for rate in rates[2::5]) * 5
        assert score == pytest.approx(math.log(total / joint.sum()), abs=0.15)


@pytest.mark.parametrize("form", [copies.Poisson, NormalizedMarginal, Walking])
def test_results_work_and_a_saved_fit_goes_on(form, tmp_path):
    found = fit(form(2, Gamma(2, 2)), draws=30, thin=1)
    assert {"chance_hits", "mean_height"} <= set(found.clusters()["parameter"])
    assert np.isfinite(found.lpml())
    assert np.isfinite(found.predict(response="height").mean()["mean"]).all()
    if form is not NormalizedMarginal:
        copies_of_data = found.replicate(50, seed=1)
        np.testing.assert_array_equal(np.isnan(copies_of_data[0]), DATA[Y].isna())
        assert not (copies_of_data[..., 1] > DATA["n"].to_numpy()).any()
        few, many = found.predict({"n": [10, 1000]}, response="hits").mean()["mean"]
        assert many == pytest.approx(100 * few, rel=0.05)
    found.save(tmp_path / "fit.nc")
    longer = partita.load(tmp_path / "fit.nc", model=found.model).extend(10)
    assert longer.posterior.equals(fit(form(2, Gamma(2, 2)), draws=40, thin=1).posterior)


def test_the_evidence_has_every_members_constants():
    found = fit(copies.Poisson(2, 0.5), draws=5).log_evidence(seed=1, effort=0.2, threads=1)
    assert abs(found - math.log(weights(DATA, 0.5).sum())) < 4 * found.standard_error < 0.8


def test_a_field_may_not_share_its_name_with_the_priors():
    @dataclass
    class Clashes:
        rate_visits: float

        def log_prob(self, sizes):
            return copies.GeneralPitmanYor(self.rate_visits, 0).log_prob(sizes)

    joint = Joint({"visits": copies.Poisson(2, Gamma(2, 2)), "hits": Poisson()})
    with pytest.raises(ValueError, match="both call a parameter 'rate_visits'"):
        Model(Clashes(Gamma(1, 1)), joint).fit(DATA, y=Y[:2], warmup=10**8)
