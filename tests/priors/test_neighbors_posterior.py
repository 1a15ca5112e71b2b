"""`Neighbors` against the enumeration of the law that the manual states."""

import functools
import math

import numpy as np
import pytest
from scipy import stats

import exact
import partita
import sequences
from partita import Centered, DirichletProcess, Gamma, Informed, Model, Neighbors
from small_cases import LIKELIHOODS, REALS, draws, evidence

pytestmark = pytest.mark.filterwarnings("ignore:edges gives no neighbour")
#: A triangle with a tail, and an island.
EDGES = [(0, 1, 1.0), (1, 2, 3.0), (0, 2, 1.0), (2, 3, 0.5)]
PATH = [(0, 1, 1.0), (1, 2, 1.0)]
GAUSSIAN, CENTER = LIKELIHOODS["gaussian"][0], [0, 0, 1, 1, 1]
STRENGTHS, CHANCES = sequences.nodes(stats.gamma(2, scale=1))


def is_connected(block, edges):
    reached = {block[0]}
    for _ in block:
        reached |= {u for e in edges if reached & set(e[:2]) for u in e[:2] if u in block}
    return len(reached) == len(block)


def factor(labels, strength, edges=EDGES, contiguous=False):
    """Each unit's chance of naming each neighbour, to the power of that neighbour's share."""
    if contiguous and not all(is_connected(list(own), edges) for own in exact.blocks(labels)):
        return 0.0
    result = 1.0
    for unit, label in enumerate(labels):
        near = {a + b - unit: weight for a, b, weight in edges if unit in (a, b)}
        odds = {j: math.exp(strength * (own == label)) for j, own in enumerate(labels) if j != unit}
        for other, weight in near.items():
            share = weight / max(sum(near.values()), 2 * max(near.values()))
            result *= (odds[other] / np.mean(list(odds.values()))) ** share
    return result


def factors(strength, n=5, **options):
    return exact.table(functools.partial(factor, strength=strength, **options), n)


PROCESS = exact.table(exact.pitman_yor(0.7), 5)
MOVES = [None, "gibbs", "neal2", "neal8", {"patch_flip": 8}, {"split_merge": 8}, "lattice_walk"]
MOVES += [{"neighbor_split_merge": 8}, {"reallocation": 3, "split_merge": 1}, {"melt": 0.3}]


@pytest.mark.parametrize("contiguous", [False, True])
@pytest.mark.parametrize("moves", MOVES, ids=str)
def test_each_move(moves, contiguous):
    prior = Neighbors(EDGES, 3.0, DirichletProcess(0.7), contiguous)
    found = draws(prior, GAUSSIAN, moves, 15, 3000, y=REALS)
    weights = PROCESS * factors(3.0, contiguous=contiguous) * evidence("gaussian")
    exact.assert_posterior(found, weights)


def test_a_plain_potts_factor_is_told_apart():
    found = draws(Neighbors(EDGES, 3.0, DirichletProcess(0.7)), GAUSSIAN, None, 8, 3000, y=REALS)
    potts = exact.table(lambda c: math.exp(sum(w * (c[a] == c[b]) for a, b, w in EDGES)), 5)
    assert exact.p_value(found, PROCESS * potts * evidence("gaussian")) < exact.LEVEL


@pytest.mark.parametrize("contiguous", [False, True])
@pytest.mark.parametrize(
    ("base", "weight"),
    [
        (DirichletProcess(0.7), exact.pitman_yor(0.7)),
        (
            DirichletProcess(Gamma(3, 2)),
            exact.averaged(exact.pitman_yor, stats.gamma(3, scale=0.5)),
        ),
        (partita.PitmanYor(0.5, 0.3), exact.pitman_yor(0.5, 0.3)),
        (Centered(CENTER, 1.5), exact.centered(CENTER, 1.5, exact.pitman_yor(1))),
        (Informed(CENTER, 0.5), exact.informed(CENTER, [0.5] * 5, exact.pitman_yor(1))),
    ],
    ids=["dirichlet", "random", "pitman_yor", "centered", "informed"],
)
def test_each_base_with_a_learnt_strength(base, weight, contiguous):
    model = Model(Neighbors(EDGES, Gamma(2, 1), base, contiguous), GAUSSIAN)
    fit = model.fit(y=REALS, draws=4000, warmup=50, thin=8, chains=1, seed=1)
    joint = np.array([factors(own, contiguous=contiguous) for own in STRENGTHS])
    joint = exact.normalized(
        CHANCES[:, None] * joint * exact.table(weight, 5) * evidence("gaussian")
    )
    exact.assert_posterior(fit.partitions, joint.sum(axis=0))
    exact.assert_mean(
        fit._run.trace.parameters["strength"].values[0], STRENGTHS @ joint.sum(axis=1)
    )


@pytest.mark.parametrize("contiguous", [False, True])
@pytest.mark.parametrize(
    "moves",
    [None, {"gibbs": 1, "patch_flip": 4}, {"path": 0.3, "lineage_split_merge": 12}],
    ids=str,
)
def test_over_times(moves, contiguous):
    prior = Neighbors(PATH, Gamma(2, 1), Informed(sequences.CENTER, 0.5), contiguous)
    informed = sequences.joint(sequences.independent(0.5))
    each = (factors(own, 3, edges=PATH, contiguous=contiguous) for own in STRENGTHS)
    priors = [
        informed * functools.reduce(np.multiply.outer, [own ** (1 / 3)] * 3).ravel() for own in each
    ]
    fit = sequences.fit(prior, moves=moves, thin=15)
    sequences.assert_posterior(fit, np.array(priors), CHANCES, strength=STRENGTHS)


def test_a_guided_base_is_reweighted_by_the_graph():
    """`Guided` has its own exact test, so its draws are weighted here."""
    base, run = partita.Guided(["a", None, "b", "b", None], error=0.2), (GAUSSIAN, None, 8)
    plain = draws(base, *run, 30_000, y=REALS)[0]
    found = draws(Neighbors(EDGES, 3.0, base), *run, 1500, y=REALS)
    counts = [(plain == labels).all(axis=1).sum() + 0.1 for labels in exact.partitions(5)]
    exact.assert_posterior(found, counts * factors(3.0))


def test_the_density_and_the_draws_of_the_prior():
    prior = Neighbors([*EDGES, (4, 4, 0)], Gamma(2, 1), DirichletProcess(0.7))
    expected = exact.normalized(PROCESS * (CHANCES @ [factors(own) for own in STRENGTHS]))
    found = [prior.log_prob(labels) for labels in exact.partitions(5)]
    np.testing.assert_allclose(np.exp(found), expected, rtol=1e-4)
    exact.assert_draws_follow(prior.sample(4000, seed=1), expected)


def test_the_evidence():
    model = Model(Neighbors(EDGES, 3.0, DirichletProcess(0.7)), GAUSSIAN)
    found = model.log_evidence(y=REALS, seed=1, threads=1)
    expected = math.log(exact.normalized(PROCESS * factors(3.0)) @ evidence("gaussian"))
    assert abs(found - expected) < 4 * found.standard_error + 1e-3


@pytest.mark.parametrize("kind", ["neighbors", "contiguous", "covariates"])
def test_a_forecast_is_weighted_as_a_fitted_time_is(kind):
    base, x = Informed(sequences.CENTER, 0.5), np.array([[0.0], [2.0], [0.2]])
    if kind == "covariates":
        prior = partita.CovariateDependent(x, base, partita.Gaussian(0, 0.1, 2, 0.3))
        weights = exact.evidence(exact.gaussian(0, 0.1, 2, 0.3), x)
    else:
        prior = Neighbors(PATH, 8.0, base, kind == "contiguous")
        weights = factors(8.0, 3, edges=PATH, contiguous=kind == "contiguous") ** (1 / 3)
    fit = sequences.fit(prior, draws=2000)
    coming, listed = fit.forecast(2, seed=1).partitions.reshape(-1, 2, 3), exact.partitions(3)
    steps = (exact.informed(own, [0.5] * 3, exact.pitman_yor(1)) for own in listed)
    kernel = np.array([exact.normalized(exact.table(step, 3) * weights) for step in steps])
    last = [(fit.partitions[:, :, -1] == own).all(axis=-1).mean() for own in listed]
    exact.assert_draws_follow(coming[None], ((last @ kernel)[:, None] * kernel).ravel(), 2)
