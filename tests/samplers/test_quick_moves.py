"""The moves that work on a copy of the state. Rust's tests apply each alone to exact draws."""

import functools

import numpy as np
import pytest

import copies
import exact
import partita
from partita import DirichletProcess, Gaussian, Informed, Model, PitmanYor
from small_cases import (
    HIERARCHICAL,
    LEVELS,
    LIKELIHOODS,
    evidence,
    hierarchical_evidence,
    tempered_draws,
)

STAY = np.array([[0.0, 0.6, 0.95, 0.8], [0.9, 0.9, 0.3, 0.99], [0.5, 0.0, 0.8, 0.7]])
PANEL = np.array([[-0.9, -0.2, 0.8, 1.4], [0.1, np.nan, 1.1, -0.7], [0.4, 0.6, -1.0, 1.5]])
PROCESS = exact.table(exact.pitman_yor(0.3, 0.4), 5)


@pytest.mark.parametrize("power", [0.0, 0.4, 1.0])
@pytest.mark.parametrize("moves", [{"quick": 1}, {"melt": 3}], ids=str)
@pytest.mark.parametrize("name", LIKELIHOODS)
def test_each_likelihood_at_each_power(name, moves, power):
    likelihood, data, *_ = LIKELIHOODS[name]
    found = tempered_draws(Model(PitmanYor(0.3, 0.4), likelihood, moves), power, 4, **data)
    exact.assert_posterior(found, PROCESS * evidence(name) ** power)


@pytest.mark.parametrize("power", [0.2, 1.0])
@pytest.mark.parametrize("moves", [{"quick": 1}, {"melt": 3}], ids=str)
def test_kept_sigmas(moves, power):
    found = tempered_draws(Model(PitmanYor(0.3, 0.4), HIERARCHICAL, moves), power, 8, y=LEVELS)
    exact.assert_posterior(found, PROCESS * hierarchical_evidence(power))


def test_a_collapsed_plugin_in_a_joint():
    both = {"a": copies.ConjugateGaussian(0, 0.5, 2, 1), "b": Gaussian(0, 0.5, 2, 1)}
    data = {"a": LEVELS, "b": PANEL.ravel()[:5]}
    model = Model(PitmanYor(0.3, 0.4), partita.Joint(both), {"melt": 3})
    a, b = (exact.evidence(exact.gaussian(0, 0.5, 2, 1), y) for y in data.values())
    exact.assert_posterior(tempered_draws(model, 1.0, 4, data=data, y=["a", "b"]), PROCESS * a * b)


@pytest.mark.parametrize("power", [0.4, 1.0])
@pytest.mark.parametrize("dependence", ["markov", "independent"])
@pytest.mark.parametrize(
    "moves",
    # A sweep must be listed, but all but never runs, so it can hide nothing.
    [{"quick": 1}, {"retie": 6, "path": 1e-9}, {"melt": 8, "path": 1e-9}],
    ids=lambda moves: next(iter(moves)),
)
def test_sequences(moves, dependence, power):
    center, (time, unit) = [0, 1, 1, 0], np.indices(PANEL.shape).reshape(2, -1)
    prior = Informed(center, STAY, PitmanYor(0.3, 0.4), dependence)
    model = Model(prior, Gaussian(0, 0.5, 2, 1), moves)
    found = tempered_draws(model, power, 4, 3000, y=PANEL.ravel(), unit=unit, time=time)
    by_time = [exact.evidence(exact.gaussian(0, 0.5, 2, 1), row) ** power for row in PANEL]
    law = exact.informed_sequences(center, STAY, exact.pitman_yor(0.3, 0.4), dependence == "markov")
    weights = law.reshape(15, 15, 15) * functools.reduce(np.multiply.outer, by_time)
    exact.assert_draws_follow(found, weights, 3)


@pytest.mark.parametrize("extra", [{}, {"retie": 1, "melt": 1, "mode_jump": 1}], ids=str)
def test_a_unit_that_is_all_but_sure_to_stay(extra):
    center, (time, unit) = [0, 1, 1, 0], np.indices(PANEL.shape).reshape(2, -1)
    stay = np.where(STAY == 0.99, 1 - 1e-12, STAY)
    model = Model(Informed(center, stay), Gaussian(0, 0.5, 2, 1), {"quick": 1} | extra)
    found = tempered_draws(model, 1.0, 4, 3000, y=PANEL.ravel(), unit=unit, time=time)
    by_time = [exact.evidence(exact.gaussian(0, 0.5, 2, 1), row) for row in PANEL]
    law = exact.informed_sequences(center, stay, exact.pitman_yor(1), True)
    weights = law.reshape(15, 15, 15) * functools.reduce(np.multiply.outer, by_time)
    exact.assert_draws_follow(found, weights, 3)


def test_a_unit_whose_data_pull_as_hard_as_it_is_held():
    """Its chance of moving is capped in quick moves, whose draws must then often be refused."""
    y = np.array([[0.0, 0.0, 3.0], [0.0, 0.72, 3.0]])
    stay = np.array([[1 - 1e-8] * 2 + [0.5]] * 2)
    (time, unit), settings = np.indices(y.shape).reshape(2, -1), (0.5, 1e-3, 60, 0.3)
    model = Model(Informed([0, 0, 1], stay), Gaussian(*settings), {"quick": 1, "retie": 1})
    found = tempered_draws(model, 1.0, 4, 3000, y=y.ravel(), unit=unit, time=time)
    by_time = [exact.evidence(exact.gaussian(*settings), row) for row in y]
    law = exact.informed_sequences([0, 0, 1], stay, exact.pitman_yor(1), True)
    weights = law.reshape(5, 5) * np.multiply.outer(*by_time)
    exact.assert_draws_follow(found, weights, 2)


def assert_same_means(prior, likelihood, moves, **data):
    """Beyond enumeration: the counts of clusters and of pairs, against the plain sweep."""
    means, variances = [], []
    for own in (moves, {"path": 3}):
        model = Model(prior, likelihood, own)
        fit = model.fit(**data, draws=6000, warmup=50, chains=1, seed=1)
        labels = fit.partitions.reshape(40, 150, -1, len(fit.units))
        pairs = (labels[..., None] == labels[..., None, :]).sum(axis=(3, 4))
        batches = np.concatenate([labels.max(axis=3) + 1, pairs], axis=2).mean(axis=1)
        means.append(batches.mean(axis=0))
        variances.append(batches.var(axis=0, ddof=1) / 40)
    assert (np.abs(means[0] - means[1]) < 4.5 * np.sqrt(sum(variances))).all()
    return labels.max(axis=3) + 1


@pytest.mark.parametrize("n_columns", [1, 2, 41])
def test_many_clusters_and_columns(n_columns):
    y = np.random.default_rng(0).normal(size=(30, n_columns))
    likelihood = Gaussian(0, 30 if n_columns > 2 else 1, 20, 20)
    counts = assert_same_means(DirichletProcess(12), likelihood, "quick", y=y)
    # The copy has to widen as it goes.
    assert counts.min() < 15 and counts.max() > 16


@pytest.mark.parametrize("likelihood", [Gaussian(rate=1), HIERARCHICAL], ids=["student", "normal"])
@pytest.mark.parametrize("extra", [{}, {"retie": 1}, {"melt": 0.1}], ids=str)
def test_many_clusters_over_time(likelihood, extra):
    time, unit = np.indices((4, 18)).reshape(2, -1)
    y = np.random.default_rng(0).normal(unit / 9, 0.7)
    prior = Informed(np.arange(18) % 9, partita.GlobalStay(3, 3), DirichletProcess(4))
    counts = assert_same_means(prior, likelihood, {"quick": 1} | extra, y=y, unit=unit, time=time)
    assert counts.min() < 7 and counts.max() > 8


def test_the_default_sweep_is_quick_only_where_it_can_be():
    time, unit = np.indices(PANEL.shape).reshape(2, -1)
    run = {"y": PANEL.ravel(), "unit": unit, "time": time, "draws": 5, "warmup": 0}
    stay = partita.GlobalStay(1, 1)
    for prior, likelihood, sweep in [
        (Informed(None, stay), Gaussian(), "quick"),
        (Informed(None, stay), partita.HierarchicalGaussian(), "quick"),
        (Informed(None, stay), Gaussian(rate=1e-6), "path"),
        (Informed(None, 1.0), Gaussian(), "path"),
        (Informed(None, stay, partita.SymmetricDirichlet(3, 1)), Gaussian(), "path"),
    ]:
        assert Model(prior, likelihood).fit(**run).moves[sweep] == 1


@pytest.mark.parametrize(
    ("prior", "likelihood", "move", "message"),
    [
        (DirichletProcess(), Gaussian(), "retie", "needs an Informed prior"),
        (DirichletProcess(), HIERARCHICAL, "mode_jump", "needs a conjugate likelihood"),
    ],
)
def test_a_move_that_cannot_run_is_refused(prior, likelihood, move, message):
    with pytest.raises(ValueError, match=message):
        Model(prior, likelihood, ["gibbs", move]).fit(y=LEVELS)
