"""Plugin priors with hyperpriors, cohesions by members, zero weights and no normaliser."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import copies
import exact
import partita
from partita import Beta, Centered, Gamma, Gaussian, Informed, Model, Normal, PluginError

Y = np.array([-0.8, -0.2, 1.1, 1.6, 0.5])
CENTER, PRIOR = [0, 0, 1, 1, 1], (0.2, 0.5, 2.0, 1.0)
EVIDENCE = exact.evidence(exact.gaussian(*PRIOR), Y)
LEVELS = (np.arange(200) + 0.5) / 200
COMPACT = copies.Compact(np.array([[0, 0], [2, 1], [0, 1], [1, 1], [2, 0]], float), 0.7)


def fit(prior, draws=2000, moves=None):
    model = Model(prior, Gaussian(*PRIOR), moves or {"gibbs": 2, "split_merge": 1})
    return model.fit(y=Y, chains=1, draws=draws, thin=3, warmup=20, seed=1)


@dataclass(frozen=True)
class LogEwens:
    log_theta: float

    def log_prob(self, sizes):
        return copies.GeneralPitmanYor(math.exp(self.log_theta), 0).log_prob(sizes)


def in_context(context, base):
    if context == "centered":
        return exact.centered(CENTER, 2, base)
    return exact.informed(CENTER, [0.6] * 5, base) if context == "informed" else base


@pytest.mark.parametrize(
    ("context", "name"),
    [
        ("alone", "concentration"),
        ("alone", "discount"),
        ("alone", "log_theta"),
        ("centered", "discount"),
        ("centered", "log_theta"),
        ("informed", "discount"),
    ],
)
def test_a_hyperprior_in_an_eppf_gives_the_exact_posterior(context, name):
    plugin, law, given = {
        "concentration": (
            copies.PitmanYor(Gamma(2, 2), 0.3),
            stats.gamma(2, scale=0.5),
            lambda value: exact.pitman_yor(value, 0.3),
        ),
        "discount": (
            copies.PitmanYor(0.1, Beta(1, 2)),
            stats.beta(1, 2),
            lambda value: exact.pitman_yor(0.1, value),
        ),
        "log_theta": (
            LogEwens(Normal(-1, 2)),
            stats.norm(-1, 2**0.5),
            lambda value: exact.pitman_yor(math.exp(value)),
        ),
    }[name]
    values = law.ppf(LEVELS if context == "alone" else (np.arange(40) + 0.5) / 40)
    tables = [exact.normalized(exact.table(in_context(context, given(v)), 5)) for v in values]
    joint = np.array(tables) * EVIDENCE
    prior = {"centered": Centered(CENTER, 2, plugin), "informed": Informed(CENTER, 0.6, plugin)}
    found = fit(prior.get(context, plugin), 700 if name == "log_theta" else 3000)
    exact.assert_draws_follow(found.partitions, joint.sum(axis=0))
    draws = found.posterior[name].to_numpy().ravel()
    exact.assert_mean(draws, joint.sum(axis=1) @ values / joint.sum(), slack=0.005)
    # Given the partition too, or a sampler that ignored it would pass.
    counts = np.array([max(c) + 1 for c in exact.partitions(5)])
    products = draws * found.posterior["n_clusters"].to_numpy().ravel()
    exact.assert_mean(products, values @ joint @ counts / joint.sum(), slack=0.02)


def test_an_eppf_with_hyperpriors_answers_as_the_built_in_does(tmp_path):
    arguments = Gamma(2, 2), Beta(2, 5)
    plugin, own = partita.as_prior(copies.PitmanYor(*arguments)), partita.PitmanYor(*arguments)
    assert plugin.log_prob(CENTER) == pytest.approx(own.log_prob(CENTER))
    exact.assert_draws_follow(
        plugin.sample(600, 3, seed=1), np.exp([own.log_prob(c) for c in exact.partitions(3)])
    )
    found, native = fit(plugin.plugin, 100), fit(own, 100)
    np.testing.assert_allclose(found.posterior["discount"], native.posterior["discount"], rtol=1e-4)
    np.testing.assert_allclose(*(own.predict().mean()["mean"] for own in (found, native)), 1e-3)
    found.save(tmp_path / "fit.nc")
    for copy in (
        partita.load(tmp_path / "fit.nc", model=found.model),
        pickle.loads(pickle.dumps(found)),
    ):
        assert copy.extend(20).posterior.equals(found.extend(20).posterior)


@dataclass(frozen=True)
class Bounded:
    """Dirichlet process weights within bounds, and so without their normaliser."""

    sizes: range = range(1, 10**9)
    counts: range = range(1, 10**9)
    theta: float = 1.0

    def log_v(self, n, k):
        return copies.PitmanYor(self.theta, 0).log_v(n, k) if k in self.counts else -math.inf

    def log_cohesion(self, size):
        return math.lgamma(size) if size in self.sizes else -math.inf

    def weight(self, labels):
        sizes = np.bincount(labels)
        return math.exp(
            self.log_v(len(labels), len(sizes)) + sum(map(self.log_cohesion, sizes.tolist()))
        )


@dataclass(frozen=True)
class Unbroken:
    """Clusters are runs of units, so taking one out can leave a cluster that is ruled out."""

    def log_cohesion(self, members):
        return 0.3 * len(members) ** 2 if np.ptp(members) < len(members) else -math.inf


def by_cohesion(plugin):
    def weight(labels):
        return math.exp(sum(plugin.log_cohesion(np.array(own)) for own in exact.blocks(labels)))

    return weight


CAP, FLOOR, FEW = Bounded(range(1, 3)), Bounded(range(2, 9)), Bounded(counts=range(2, 4))
PRIORS = {
    "cap": (CAP, CAP.weight),
    "least_size": (FLOOR, FLOOR.weight),
    "counts": (FEW, FEW.weight),
    "centered_cap": (Centered(CENTER, 2, CAP), exact.centered(CENTER, 2, CAP.weight)),
    "cohesion": (COMPACT, by_cohesion(COMPACT)),
    "runs": (Unbroken(), by_cohesion(Unbroken())),
    "centered_cohesion": (
        Centered(CENTER, 2, COMPACT),
        exact.centered(CENTER, 2, by_cohesion(COMPACT)),
    ),
}


@pytest.mark.parametrize("name", PRIORS)
def test_cohesions_and_zero_weights_give_the_exact_posterior(name):
    prior, weights = PRIORS[name][0], exact.normalized(exact.table(PRIORS[name][1], 5))
    moves = {"neal2": 2, "gibbs": 1, "split_merge": 10 if name == "least_size" else 2}
    exact.assert_draws_follow(fit(prior, moves=moves).partitions, weights * EVIDENCE)
    adapted = partita.as_prior(prior)
    np.testing.assert_allclose(np.exp([adapted.log_prob(c) for c in exact.partitions(5)]), weights)
    exact.assert_draws_follow(adapted.sample(2000, 5, seed=1), weights)


@pytest.mark.parametrize("move", ["gibbs", "split_merge", "birth_death", "path"])
def test_a_cohesion_under_each_move_alone(move):
    weights = exact.table(by_cohesion(COMPACT), 5) * EVIDENCE
    exact.assert_draws_follow(fit(COMPACT, moves={move: 10}).partitions, weights)


class Misleading:
    """Its pairs say nothing of its larger clusters, so a sweep's guesses are bad."""

    def log_cohesion(self, members):
        return [0.0, -2.0 * members[0] - 1, 1.5, 0.0, 1.0][len(members) - 1]


@pytest.mark.parametrize("move", ["gibbs", "neal8"])
def test_a_sweep_that_weighs_only_some_clusters_is_exact(move):
    weights = exact.table(by_cohesion(Misleading()), 5) * EVIDENCE
    exact.assert_posterior(fit(Misleading(), 5000, {move: 15}).partitions, weights)


def test_a_cluster_is_asked_about_once():
    asked = []

    class Counting:
        def log_cohesion(self, members):
            asked.append(tuple(members))
            return 0.0

    fit(Counting(), 500)
    # The start is checked, and single units and pairs weighed, before the chain remembers anything.
    assert len(set(asked)) == 31 and len(asked) <= 31 + 5 + 15
    assert all(list(members) == sorted(members) for members in asked)


def test_a_cap_holds_in_a_default_fit_of_many_units():
    y = np.random.default_rng(1).normal(size=60)
    found = Model(Bounded(range(1, 11)), Gaussian()).fit(y=y, draws=100, warmup=100, seed=1)
    assert max(np.bincount(row).max() for row in found.partitions.reshape(-1, 60)) == 10


def test_what_needs_a_normaliser_or_consistency_is_refused_without_it():
    capped = partita.as_prior(Bounded(range(1, 101)))
    with pytest.raises(ValueError, match="not normalised.*normalized=False"):
        capped.log_prob(np.arange(1000) % 20)
    with pytest.raises(ValueError, match="consistent"):
        Informed(CENTER, 0.5, capped)
    with pytest.raises(PluginError, match="'theta', so it must be normalised"):
        fit(Bounded(range(1, 3), theta=Gamma(1, 1)))
    with pytest.raises(ValueError, match="hyperprior for 'penalty'.*normaliser"):
        fit(copies.Compact(COMPACT.places, Gamma(1, 1)))
    with pytest.raises(TypeError, match="base only of Centered"):
        Informed(CENTER, 0.5, COMPACT)
    with pytest.raises(ValueError, match="psi must be a number"):
        Centered(CENTER, Gamma(1, 1), COMPACT)
    with pytest.raises(ValueError, match="rules out the center"):
        fit(Centered(CENTER, math.inf, CAP))
