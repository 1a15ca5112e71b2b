"""The greedy search's options, the draw of highest density, and Binder with unequal costs."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, stats

import exact
import partita
from partita import Gamma, Gaussian, Model, Partition, estimate

BLOCKS = np.repeat(range(4), 3)
Y = np.array([-0.9, -0.2, 0.8, 1.4, 0.1])
RUN = {"chains": 1, "draws": 1500, "warmup": 20, "seed": 1}


def test_the_greedy_search_takes_its_steps_from_its_start():
    alone = np.arange(12)
    found = [estimate([BLOCKS], search="greedy", start=alone, steps=n) for n in range(10)]
    assert found[0].partition == Partition(alone)
    assert [own.partition.n_clusters for own in found[:4]] == [12, 11, 10, 9]
    resumed = estimate([BLOCKS], search="greedy", start=found[2], neighbors=100)
    assert resumed.partition == Partition(BLOCKS)


def test_few_neighbors_see_only_the_nearest():
    draws, start = [[0, 1, 2, 2, 2, 2]], [0, 1, 2, 2, 3, 3]
    near, far = (estimate(draws, search="greedy", start=start, neighbors=n) for n in (1, 6))
    assert (near.partition, far.partition) == (Partition(start), Partition(draws[0]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": BLOCKS}, "start serves search='greedy'"),
        ({"search": "greedy", "start": BLOCKS, "max_clusters": 2}, "start has 4 clusters"),
        ({"search": "greedy", "start": [0, 1]}, "start"),
        ({"search": "greedy", "steps": -1}, "steps"),
        ({"search": "greedy", "neighbors": 0}, "neighbors"),
        ({"loss": "map"}, "needs log_posterior"),
        ({"loss": "map", "log_posterior": [1, 2]}, "each of the 1 draws"),
        ({"loss": "map", "log_posterior": [np.nan]}, "missing or infinite for draw 0"),
        ({"log_posterior": [1]}, "serves loss='map'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        estimate([BLOCKS], **options)


CENTER, PROCESS, SITES = [0, 1, 0, 1, 1], exact.pitman_yor(1), [0, 1, 1, 0, 1]
PRIORS = {
    "hyperprior": (
        partita.DirichletProcess(Gamma(9, 1)),
        exact.table(exact.averaged(exact.pitman_yor, stats.gamma(9)), 5),
    ),
    "centered": (
        partita.Centered(pd.Series(CENTER)[::-1], 2),
        exact.table(exact.centered(CENTER, 2, PROCESS), 5),
    ),
    "informed": (
        partita.Informed(CENTER, 0.7),
        exact.table(exact.informed(CENTER, [0.7] * 5, PROCESS), 5),
    ),
    "covariates": (
        partita.CovariateDependent("site"),
        exact.table(PROCESS, 5) * exact.evidence(exact.categorical(1, 2), np.array(SITES)),
    ),
}


@pytest.mark.parametrize("name", PRIORS)
def test_the_highest_density_against_enumeration(name):
    prior, weights = PRIORS[name]
    weights = weights * exact.evidence(exact.gaussian(0, 0.5, 2, 0.3), Y)
    fit = Model(prior, Gaussian(0, 0.5, 2, 0.3)).fit({"y": Y, "site": SITES}, y="y", **RUN)
    listed = np.array(exact.partitions(5))
    found = partita._results.density.known_density(fit._run).of_rows(listed.astype(np.uint32))
    assert np.ptp(found - np.log(weights)) < 1e-3
    for cap in (5, 2):
        best = listed[np.where(listed.max(axis=1) < cap, weights, 0).argmax()]
        assert fit.estimate("map", max_clusters=cap).partition.labels.tolist() == best.tolist()


def test_a_given_density_and_models_without_one():
    draws, values = [list("aab"), list("abc"), list("aaa"), list("abb")], [1, 3, 2, 9]
    options = {"log_posterior": values, "weights": [1, 1, 2, 0]}
    assert estimate(draws, "map", **options).partition == Partition([0, 1, 2])
    assert estimate(draws, "map", max_clusters=2, **options).expected_loss == 0.5
    for likelihood in (partita.HierarchicalGaussian(), Gaussian(kappa=Gamma(1, 1))):
        fit = Model("dirichlet_process", likelihood).fit(y=Y, **RUN | {"draws": 5})
        with pytest.raises(ValueError, match="closed form"):
            fit.estimate("map")


def least_binder(draws, split, merge):
    """The integer programme over pairs, with each triangle's constraint added once it breaks."""
    together = partita.similarity(draws).to_numpy()
    n, upper = len(together), np.triu_indices(len(together), 1)
    pair = np.zeros((n, n), int)
    pair[upper] = range(len(upper[0]))
    pair += pair.T
    costs, triangles = merge - (split + merge) * together[upper], np.empty((0, 3), int)
    while True:
        starts = np.arange(0, triangles.size + 1, 3)
        entries = (np.tile([1, 1, -1], len(triangles)), triangles.ravel(), starts)
        rows = sparse.csr_array(entries, (len(triangles), len(costs)))
        solved = optimize.milp(
            costs,
            constraints=optimize.LinearConstraint(rows, ub=1),
            integrality=1,
            bounds=(0, 1),
            options={"mip_rel_gap": 0},
        )
        joined = (solved.x[pair] > 0.5) | np.eye(n, dtype=bool)
        i, j, k = np.nonzero(joined[:, :, None] & joined[:, None, :] & np.triu(~joined))
        if not len(i):
            return (solved.fun + split * together[upper].sum()) * 2 / n**2
        triangles = np.vstack([triangles, np.column_stack([pair[i, j], pair[i, k], pair[j, k]])])


def assert_optimal(draws, merge):
    found = estimate(draws, partita.Binder(1 - merge, merge)).expected_loss
    assert found == pytest.approx(least_binder(draws, 1 - merge, merge), rel=1e-7)


def test_binder_with_unequal_costs_reaches_the_optimum():
    rng = np.random.default_rng(0)
    for draws, merge in itertools.product(rng.integers(3, size=(8, 5, 16)), (0.1, 0.3, 0.7, 0.9)):
        assert_optimal(draws, merge)


@pytest.mark.parametrize(
    ("name", "merges"),
    [("galaxy", (0.1, 0.3, 0.7, 0.9)), ("four_normals_1", (0.7,)), ("four_normals_2", (0.7,))],
)
def test_it_does_on_the_published_draws(reference_data, name, merges):
    draws = np.loadtxt(reference_data / f"{name}_draws.csv.gz", delimiter=",", dtype=int)
    for merge in merges:
        assert_optimal(draws, merge)
