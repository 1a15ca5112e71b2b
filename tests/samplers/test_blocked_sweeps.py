"""The blocked sweeps, and the ways of keeping many columns, against exact posteriors."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import exact
import partita
from partita import Centered, DirichletProcess, Gaussian, Model, MultivariateGaussian
from small_cases import COUNTS, LIKELIHOODS, REALS, draws, evidence, tempered_draws

PROCESS = exact.table(exact.pitman_yor(0.7), 5)
BLOCKED = [{"blocked": 8}, {"blocked_birth_death": 3}]
CENTER = [0, 0, 1, 1, 1]


@pytest.mark.parametrize("moves", BLOCKED, ids=str)
@pytest.mark.parametrize("name", LIKELIHOODS)
def test_each_family(name, moves):
    likelihood, columns = LIKELIHOODS[name][:2]
    found = draws(DirichletProcess(0.7), likelihood, moves, 5, 2500, **columns)
    exact.assert_posterior(found, PROCESS * evidence(name))


@pytest.mark.parametrize("moves", BLOCKED, ids=str)
@pytest.mark.parametrize(
    ("prior", "weight"),
    [
        (
            DirichletProcess(partita.Gamma(3, 2)),
            exact.averaged(exact.pitman_yor, stats.gamma(3, scale=0.5)),
        ),
        (DirichletProcess(6.0), exact.pitman_yor(6.0)),
        (partita.PitmanYor(0.5, 0.3), exact.pitman_yor(0.5, 0.3)),
        (Centered(CENTER, 1.5), exact.centered(CENTER, 1.5, exact.pitman_yor(1))),
    ],
    ids=["random", "high", "pitman_yor", "centered"],
)
def test_other_priors(prior, weight, moves):
    found = draws(prior, LIKELIHOODS["gaussian"][0], moves, 5, 2500, y=REALS)
    exact.assert_posterior(found, exact.table(weight, 5) * evidence("gaussian"))


@pytest.mark.parametrize("moves", BLOCKED, ids=str)
def test_times_gaps_and_units_with_several_rows(moves):
    likelihood, _, marginal, rows = LIKELIHOODS["gaussian"]
    y, unit = np.vstack([rows, rows[::-1][:3]]), [0, 1, 2, 3, 4, 0, 2, 0]
    y[1, 0] = y[3] = y[5, 1] = np.nan
    columns = {"y": np.vstack([y, -y]), "unit": unit * 2, "time": np.repeat([1, 2], 8)}
    found = draws(DirichletProcess(0.7), likelihood, moves, 5, 2500, **columns)
    for time, sign in enumerate([1, -1]):
        weights = PROCESS * exact.evidence(marginal, sign * y, unit)
        exact.assert_posterior(found[:, :, time], weights)


@functools.cache
def wide(name):
    """A likelihood, its rows, and the evidence. Firm priors leave partitions in doubt."""
    kind, d = name.split()
    d, rng = int(d), np.random.default_rng(1)
    y = rng.normal(size=(5, d))
    if kind == "full":
        settings = (np.full(d, 0.1), d / 2, 12.0 * d, 11 * d * (0.8 * np.eye(d) + 0.2))
        likelihood, marginal = MultivariateGaussian(*settings), exact.normal_wishart(*settings)
    elif kind == "diagonal":
        likelihood, marginal = Gaussian(0.1, 4, 9, 8), exact.gaussian(0.1, 4, 9, 8)
    else:
        y = rng.integers(3, size=(5, d))
        likelihood, marginal = partita.Categorical(3.0, [0, 1, 2]), exact.categorical(3.0, 3)
    return likelihood, y, exact.evidence(marginal, y)


WIDE = ["full 7", "full 10", "full 26", "diagonal 12", "categories 12"]
MOVES = [{"gibbs": 2}, {"neal2": 4}, {"split_merge": 12}, {"refined_split_merge": 15}]


@pytest.mark.parametrize("moves", [*MOVES, {"blocked": 8}, {"blocked_birth_death": 1}], ids=str)
@pytest.mark.parametrize("name", WIDE)
def test_many_columns(name, moves):
    likelihood, y, weights = wide(name)
    found = draws(DirichletProcess(0.7), likelihood, moves, 4, 1500, y=y)
    exact.assert_posterior(found, PROCESS * weights)


def test_many_columns_at_a_power():
    likelihood, y, weights = wide("full 10")
    found = tempered_draws(Model(DirichletProcess(0.7), likelihood), 0.5, 4, y=y)
    exact.assert_posterior(found, PROCESS * weights**0.5)


@pytest.mark.parametrize("prior", ["centered", "informed"])
def test_many_columns_under_informed_priors(prior):
    likelihood, y, weights = wide("full 10")
    base = exact.pitman_yor(1)
    prior, weight, moves = {
        "centered": (Centered(CENTER, 1.5), exact.centered(CENTER, 1.5, base), {"blocked": 4}),
        "informed": (partita.Informed(CENTER, 0.5), exact.informed(CENTER, [0.5] * 5, base), None),
    }[prior]
    found = draws(prior, likelihood, moves, 5, 2500, y=y)
    exact.assert_posterior(found, exact.table(weight, 5) * weights)


@pytest.mark.parametrize("moves", [{"gibbs": 1}, {"blocked": 3}], ids=str)
def test_many_columns_with_gaps_and_several_rows(moves):
    likelihood, y, _ = wide("full 10")
    y, unit = np.vstack([y, 0.5 * y[:2, ::-1]]), [0, 1, 2, 3, 4, 0, 0]
    y[:, 9] = np.where(np.arange(7) == 6, 0.3, np.nan)
    # One value says nearly the same of every partition, so the exact answer drops its column.
    firm = likelihood.scale.copy()
    firm[9, :9] = firm[:9, 9] = 0
    firm[9, 9] = 1e12
    model = MultivariateGaussian(likelihood.mean, likelihood.kappa, likelihood.dof, firm)
    marginal = exact.normal_wishart(model.mean[:9], model.kappa, model.dof - 1, firm[:9, :9])
    found = draws(DirichletProcess(0.7), model, moves, 12, 1500, y=y, unit=unit)
    exact.assert_posterior(found, PROCESS * exact.evidence(marginal, y[:, :9], unit))


@pytest.mark.parametrize("moves", [*BLOCKED, {"neal2": 4}], ids=str)
def test_joint_responses_and_covariates(moves):
    likelihood, y, weights = wide("full 7")
    data = pd.DataFrame(y).add_prefix("y").assign(n=2 * COUNTS[:, 0])
    joint = partita.Joint({tuple(data.columns[:7]): likelihood, "n": partita.Poisson(1.5, 0.8)})
    weights = weights * exact.evidence(exact.poisson(1.5, 0.8), 2 * COUNTS[:, :1])
    prior = partita.CovariateDependent(
        pd.DataFrame({"x": REALS[:, 0]}), DirichletProcess(0.7), {"x": Gaussian(0.2, 0.5, 2, 1)}
    )
    weights = weights * exact.evidence(exact.gaussian(0.2, 0.5, 2, 1), REALS[:, :1])
    found = draws(prior, joint, moves, 6, 1500, data=data, y=list(data))
    exact.assert_posterior(found, PROCESS * weights)


def clusters_by_size(ones, zeros, shape):
    """For coin flips under DP(1), the posterior's expected number of clusters of each size."""
    i, j = np.mgrid[: ones + 1, : zeros + 1]
    chances = stats.betabinom.pmf(i, i + j, shape, shape) * (i + j > 0)
    # The coefficients of exp(Σ chance / size), by the recursion that its derivative gives.
    totals = np.zeros(chances.shape)
    totals[0, 0] = 1
    for a, b in itertools.islice(np.ndindex(totals.shape), 1, None):
        totals[a, b] = (chances[: a + 1, : b + 1] * totals[a::-1, b::-1]).sum() / (a + b)
    expected = chances / np.maximum(i + j, 1) * totals[::-1, ::-1] / totals[-1, -1]
    return np.bincount((i + j).ravel(), expected.ravel())


@pytest.mark.parametrize(
    ("ones", "zeros", "moves", "thin"),
    [
        (60, 240, {"blocked": 1}, 30),
        (60, 240, {"blocked_birth_death": 1}, 5),
        (3, 4300, None, 10),
    ],
)
def test_cluster_sizes_among_many_units(ones, zeros, moves, thin):
    y = np.random.default_rng(0).permutation(np.repeat([1, 0], [ones, zeros]))
    found = draws(DirichletProcess(1.0), partita.Categorical(0.3), moves, thin, 2000, y=y)[0]
    sizes = np.array([np.bincount(row, minlength=40) for row in found])
    expected = clusters_by_size(ones, zeros, 0.3)
    for low, high in itertools.pairwise([1, 2, 6, 30, 100, len(y) + 1]):
        counts = ((low <= sizes) & (sizes < high)).sum(axis=1)
        exact.assert_mean(counts, expected[low:high].sum(), batches=20)


def overlapping(n, d, gap=3.0):
    rng = np.random.default_rng(0)
    groups = rng.integers(3, size=n)
    return rng.normal(size=(n, d)) + np.array([0, gap, 30])[groups, None] / np.sqrt(d), groups


@pytest.mark.parametrize("is_centered", [False, True])
def test_blocks_of_many_units_agree_with_the_collapsed_sweep(is_centered):
    y, groups = overlapping(4500, 8)
    prior = DirichletProcess(1e-6)
    prior = Centered(groups, 50.0, prior) if is_centered else prior
    anchor, shares = (y - y[groups == 0].mean(axis=0)).sum(axis=1).argmin(), []
    for moves in ("blocked", "gibbs"):
        model = Model(prior, MultivariateGaussian(), moves)
        fit = model.fit(y=y, draws=400, warmup=30, chains=1, seed=1, init=partita.Partition(groups))
        shares.append((fit.partitions[0] == fit.partitions[0][:, [anchor]]).mean(axis=0))
    both = np.mean(shares, axis=0)
    in_doubt = (both > 0.1) & (both < 0.9)
    scores = (shares[0] - shares[1])[in_doubt] / np.sqrt(2 * both * (1 - both) / 400)[in_doubt]
    assert in_doubt.sum() > 500
    # The parameters' own slow drift adds a little to the variance of independent draws.
    assert np.abs(scores).max() < 5.5 and scores.std() < 1.25
    assert np.abs(shares[0] - shares[1])[~in_doubt].max() < 0.12


@pytest.mark.parametrize(
    ("likelihood", "d"), [(Gaussian(), 2), (Gaussian(), 12), (MultivariateGaussian(), 10)]
)
@pytest.mark.parametrize("is_centered", [False, True])
def test_draws_depend_on_the_seed_alone(likelihood, d, is_centered, tmp_path):
    y, groups = overlapping(9000, d)
    model = Model(Centered(groups, 5.0) if is_centered else DirichletProcess(), likelihood)
    run = {"y": y, "warmup": 100, "chains": 1, "seed": 3}
    whole = model.fit(**run, draws=20, threads=1)
    assert ("neal2" if is_centered else "blocked") in whole.diagnostics.moves.index
    model.fit(**run, draws=8, threads=3).save(tmp_path / "fit.nc")
    resumed = partita.load(tmp_path / "fit.nc").extend(12, threads=2)
    np.testing.assert_array_equal(resumed.partitions, whole.partitions)


@pytest.mark.parametrize("init", ["one", "dispersed"])
def test_a_short_warm_up_finds_the_groups_of_many_units(init):
    rng = np.random.default_rng(0)
    groups = rng.integers(7, size=6000)
    y = rng.normal(size=(6000, 12)) + 3 * rng.normal(size=(7, 12))[groups]
    model = Model(DirichletProcess(), MultivariateGaussian())
    fit = model.fit(y=y, draws=20, warmup=300, chains=2, seed=1, init=init)
    assert partita.adjusted_rand_index(fit.estimate().partition, groups) > 0.999


def test_sweeps_count_the_units_that_they_move():
    y, groups = overlapping(2000, 10, gap=4)
    model = Model(DirichletProcess(), MultivariateGaussian())
    fit = model.fit(y=y, draws=200, warmup=200, chains=1, seed=1, init=partita.Partition(groups))
    changes = (fit.partitions[0, 1:] != fit.partitions[0, :-1]).sum(axis=1)
    for name in ("blocked", "gibbs"):
        tally = fit._run.progress.tallies[name]
        assert tally.accepted / tally.applied == pytest.approx(np.median(changes), rel=0.2)
    assert fit.diagnostics.moves["rate"]["blocked"] == 1


@pytest.mark.parametrize("moves", ["blocked", ["reallocation", "gibbs"]], ids=str)
def test_blocked_moves_need_a_likelihood_that_weighs_many_units(moves):
    with pytest.raises(ValueError, match="needs .* can weigh many units at once"):
        Model(DirichletProcess(), partita.HierarchicalGaussian(), moves).fit(y=REALS[:, 0])


def test_a_checkpoint_with_the_full_warm_up_goes_on_by_default(tmp_path):
    run = {
        "y": overlapping(2000, 2, gap=12)[0],
        "chains": 1,
        "seed": 1,
        "checkpoint": tmp_path / "f",
    }
    model = Model(DirichletProcess(), Gaussian())
    begun = model.fit(**run, draws=10)
    resumed = model.fit(**run, effort=1e-6)
    assert resumed.warmup == begun.warmup == 1000
    np.testing.assert_array_equal(resumed.partitions[:, :10], begun.partitions)


def test_a_stand_in_for_a_blocked_sweep_is_named():
    with pytest.warns(UserWarning, match="'blocked' needs a DirichletProcess.*'neal2' runs"):
        Model(Centered(CENTER, 1.5), Gaussian(), "blocked").fit(y=REALS, draws=5, warmup=5)
