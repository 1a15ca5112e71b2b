import itertools
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import betaln, expit

import exact
import partita
import sequences
from partita import Beta, Gamma, Informed, Model, Normal
from sequences import CALLED_BACK, CENTER, LIKELIHOOD, SHORT, independent, joint, panel


@dataclass(frozen=True)
class Shared:
    a: float = 2.0
    b: float = 2.0

    def update(self, stayed, eligible, current, rng):
        return rng.beta(self.a + stayed[eligible].sum(), self.b + (~stayed[eligible]).sum())


class SharedWithDensity(Shared):
    def log_prior(self, current):
        stay = current[0, 0]
        return (self.a - 1) * np.log(stay) + (self.b - 1) * np.log1p(-stay) - betaln(self.a, self.b)


@dataclass(frozen=True)
class ByCovariate:
    x: pd.Series
    slope: float = 1.0
    most: float = 1.0

    def for_units(self, units):
        return replace(self, x=self.x[units])

    def update(self, stayed, eligible, current, rng):
        return self.most * expit(self.slope * self.x.to_numpy())[None]


@dataclass(frozen=True)
class Walk:
    """A logit with a normal prior, moved by Metropolis steps from where it was."""

    sd: float = 1.5

    def log_prior(self, current):
        return -0.5 * (current["logit"] / self.sd) ** 2 - np.log(self.sd)

    def update(self, stayed, eligible, current, rng):
        def target(logit):
            fit = stayed[eligible].sum() * logit - eligible.sum() * np.logaddexp(0, logit)
            return fit + self.log_prior({"logit": logit})

        logit = rng.normal(0, self.sd) if current is None else current["logit"]
        if current is not None:
            proposed = logit + rng.normal(0, 1.5)
            logit = proposed if target(proposed) - target(logit) > -rng.exponential() else logit
        return {"stay": expit(logit), "logit": logit, "moves": (eligible & ~stayed).sum(axis=0)}


@dataclass(frozen=True)
class Returns:
    first: object
    later: object = None
    a: float = 1.0

    def update(self, stayed, eligible, current, rng):
        return self.first if current is None or self.later is None else self.later


X = pd.Series({"c": 2.0, "a": -1.0, "b": 0.5})


@pytest.mark.parametrize(("kind", "times"), [(Shared, (0, 1, 4)), (SharedWithDensity, (0, 1, 2))])
def test_a_hyperprior_against_enumeration(kind, times):
    shapes, outer = sequences.nodes(stats.gamma(4, scale=0.7), 40)
    quantiles, inner = sequences.nodes(stats.uniform(), 20)
    stays = stats.beta.ppf(quantiles, shapes[:, None], 2).ravel()
    gaps = np.diff(times, prepend=-1)[:, None]
    priors = np.array([joint(independent(stay**gaps)) for stay in stays])
    weights = np.outer(outer, inner).ravel()
    prior = Informed(CENTER, kind(Gamma(4, 1 / 0.7)), spacing="elapsed")
    fit = sequences.fit(prior, panel(times), **CALLED_BACK)
    sequences.assert_posterior(fit, priors, weights, a=shapes.repeat(20), stay=stays)
    exact.assert_draws_follow(prior.sample(1500, seed=1, times=times), weights @ priors, 3)


def test_hyperpriors_that_set_the_probabilities_of_named_units():
    (slopes, outer), (mosts, inner) = (
        sequences.nodes(law, 12) for law in (stats.norm(0.5, 1.5), stats.beta(3, 1))
    )
    grid = np.array(list(itertools.product(slopes, mosts)))
    priors = np.array([joint(independent(m * expit(s * X[[*"abc"]].to_numpy()))) for s, m in grid])
    prior = Informed(CENTER, ByCovariate(X, Normal(0.5, 2.25), Beta(3, 1)))
    fit = sequences.fit(prior, panel(units=[*"abc"]), **CALLED_BACK)
    weights = np.outer(outer, inner).ravel()
    sequences.assert_posterior(fit, priors, weights, slope=grid[:, 0], most=grid[:, 1])


def test_a_kept_state_against_enumeration():
    logits, weights = sequences.nodes(stats.norm(0, 1.5))
    priors = np.array([joint(independent(expit(logit))) for logit in logits])
    fit = sequences.fit(Informed(CENTER, Walk()), **CALLED_BACK)
    sequences.assert_posterior(fit, priors, weights, logit=logits, stay=expit(logits))
    assert fit.posterior["moves"].dims == ("chain", "draw", "unit")
    assert (fit.posterior["moves"] == (~fit.posterior["stayed"]).sum("time")).all()


def test_the_kit_checks_a_state_with_a_hyperprior():
    partita.testing.check_reallocation_model(Walk(Gamma(4, 3)), draws=1500)


@pytest.mark.parametrize("stay", [ByCovariate(X), Returns(expit(X))], ids=["hook", "series"])
def test_the_order_of_the_rows_does_not_matter(stay):
    data = panel(units=[*"abc"])
    for rows in (data, data[::-1]):
        found = sequences.fit(Informed(None, stay), rows, **SHORT).posterior["stay"]
        np.testing.assert_allclose(found.sel(unit=X.index)[0, 0, 0], expit(X))


@pytest.mark.parametrize("stay", [Walk(Gamma(4, 3)), Shared(Gamma(2, 1))], ids=["state", "field"])
def test_each_chain_keeps_its_own_state_through_a_file(stay, tmp_path):
    model = pickle.loads(pickle.dumps(Model(Informed(CENTER, stay), LIKELIHOOD)))
    fit = sequences.assert_continues(model, panel(), tmp_path / "fit.nc")
    assert ("sd" if isinstance(stay, Walk) else "a") in fit.summary().table.index
    assert fit.forecast().partitions.shape == (2, 40, 1, 3)


@pytest.mark.parametrize(
    ("stay", "message"),
    [
        (Returns({"level": 0.5}), "must return a dict with 'stay'"),
        (Returns({"stay": 0.5, "stayed": 1}), "cannot record 'stayed'"),
        (Returns({"stay": 0.5, "a": 1}, a=Gamma(1, 1)), "cannot record 'a'"),
        (Returns({"stay": 0.5, "concentration": 1}), "both call a parameter 'concentration'"),
        (Returns({"stay": 0.5, "z": 1}, 0.5), "always return the same entries"),
        (Returns({"stay": 0.5, "z": 1}, {"stay": 0.5, "z": [1, 2]}), r"update\['z'\].*shape"),
        (Returns({"stay": 0.5, "z": np.nan}), r"update\['z'\] returned NaN"),
        (Returns({"stay": 0.5, "z": "text"}), "array of numbers"),
        (Returns({"stay": 1.5}), "outside 0 to 1"),
        (Returns(pd.Series({0: 0.5, 1: 0.5})), "no value for the units 2"),
    ],
)
def test_what_cannot_be_kept_is_named(stay, message):
    with pytest.raises(ValueError, match=message):
        sequences.fit(Informed(CENTER, stay, partita.DirichletProcess(Gamma(1, 1))), **SHORT)


def test_many_probabilities_call_for_a_density():
    @dataclass(frozen=True)
    class ByCell:
        a: float

        def update(self, stayed, eligible, current, rng):
            return rng.beta(self.a + (stayed & eligible), 1 + (~stayed & eligible))

    with pytest.warns(UserWarning, match="'a' may hardly move.*log_prior"):
        sequences.fit(Informed(CENTER, ByCell(Gamma(2, 1))), **SHORT)
