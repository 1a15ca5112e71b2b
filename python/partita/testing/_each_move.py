"""Each move alone, against the posterior that a plugin's own methods give for a few units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.checks import stream_key
from partita._base.errors import silenced
from partita._base.typing import Floats, NativeLabels
from partita._engine.problem import Problem
from partita._likelihoods.adapters.basis import log_marginals
from partita._likelihoods.adapters.bound import BoundPlugin
from partita._likelihoods.adapters.rows import by_unit
from partita._likelihoods.adapters.summed import BoundSummed
from partita._priors.unnormalized import all_partitions
from partita.testing._exact import require

MOST_UNITS = 6
_BATCHES, _PRIOR_DRAWS, _FIELD_DRAWS, _MAX_Z = 40, 2000, 25, 5.5


def _features(labels: NativeLabels) -> Floats:
    """The number of clusters, and whether each pair of units is together."""
    first, second = np.triu_indices(labels.shape[1], 1)
    return np.column_stack([labels.max(axis=1) + 1.0, labels[:, first] == labels[:, second]])


def _log_evidences(bound: BoundPlugin, subsets: Floats, count: int, rng: Generator) -> Floats:
    """Of each subset of the units as a cluster, at one draw of the fields."""
    plain, data = bound.at(bound.fields.draw(rng)), bound.fullest.data
    if isinstance(bound, BoundSummed):
        logs = log_marginals(plain, subsets @ by_unit(plain, "statistics", data, None))
        return np.asarray(logs - logs[0])
    logs = by_unit(plain, "log_likelihood", data, count, bound.draw_prior(plain, count, rng))
    return np.asarray(np.logaddexp.reduce(subsets @ logs.clip(-1e300), axis=1) - np.log(count))


def _posterior_means(problem: Problem, bound: BoundPlugin, rng: Generator) -> tuple[Floats, Floats]:
    """Of the features, by listing the partitions; and the error that comes of drawing priors."""
    n_units = problem.domain.n_units
    rows, bits = all_partitions(n_units), 1 << np.arange(n_units)
    subsets = (np.arange(2**n_units)[:, None] & bits > 0) * 1.0
    blocks = (rows[:, None] == np.arange(n_units)[:, None]) @ bits
    repeats = _FIELD_DRAWS if bound.fields else 1
    logs = np.array(
        [
            _log_evidences(bound, subsets, _PRIOR_DRAWS // repeats, rng)[blocks].sum(axis=1)
            for _ in range(_BATCHES * repeats)
        ]
    ) + [problem.recipe.prior.log_prob(row) for row in rows]
    weights = np.exp(logs - logs.max()).reshape(_BATCHES, repeats, -1).sum(axis=1)
    sums, totals = weights @ _features(rows), weights.sum(axis=1)
    means = sums.sum(axis=0) / totals.sum()
    errors = np.sqrt(((sums - totals[:, None] * means) ** 2).sum(axis=0)) / totals.sum()
    # Where one or two batches have all the weight, their spread says nothing.
    return means, errors + (totals.sum() ** 2 < 10 * (totals**2).sum())


def check_each_move(problem: Problem, bound: BoundPlugin, draws: int, seed: int) -> None:
    expected, errors = _posterior_means(problem, bound, np.random.default_rng(seed))
    recipe, n_units = problem.recipe, problem.domain.n_units
    for move in dict(recipe.chosen_moves() or ()) or problem.catalogue.elementary:
        with silenced():
            alone = Problem(replace(recipe, given_moves=move), problem.table)
        start = (stream_key(seed, 1), np.zeros((1, n_units), np.uint32), None)
        mix = alone.mix(alone.rates())
        sampler = _core.Sampler(alone.prior.native, alone.native_likelihood(1), mix, [start], 1)
        sampler.advance(100 + 2 * draws, 100, 1)
        features = _features(sampler.take()[0][0].reshape(-1, n_units))
        batches = np.array([own.mean(axis=0) for own in np.array_split(features, _BATCHES)])
        # The floor is for a pair that is so seldom together that no batch saw it.
        variances = batches.var(axis=0, ddof=1) / _BATCHES + errors**2 + (5 / len(features)) ** 2
        worst = (np.abs(features.mean(axis=0) - expected) / np.sqrt(variances)).max()
        require(
            worst < _MAX_Z,
            f"{recipe.likelihood!r} under the move {move!r} alone misses the posterior that its "
            f"methods define, by {worst:.3g} standard errors",
        )
