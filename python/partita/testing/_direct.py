"""Checks of a plugin likelihood's methods against one another, with no chain in between."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.random import Generator

from partita._base.typing import Floats
from partita._components.returns import checked_array, title
from partita._likelihoods.adapters.basis import log_marginals, sample_posterior
from partita._likelihoods.adapters.bound import BoundPlugin
from partita._likelihoods.adapters.rows import as_units, by_unit
from partita._likelihoods.adapters.summed import BoundSummed
from partita._likelihoods.adapters.vectorized import BoundVectorized
from partita.testing._exact import require

_DRAWS = 40_000
#: Weights that amount to fewer draws than this say too little, and have no reliable error.
_FEWEST_EFFECTIVE = 200
_MAX_Z = 5.5


def _weights(logs: Floats) -> tuple[Floats, float, float] | None:
    """The normalised weights, the log of their mean and its standard error."""
    if not np.isfinite(highest := logs.max()):
        return None
    weights = np.exp(logs - highest)
    log_mean, weights = highest + np.log(weights.mean()), weights / weights.sum()
    if 1 / (squares := (weights**2).sum()) < _FEWEST_EFFECTIVE:
        return None
    return weights, float(log_mean), float(np.sqrt(max(squares - 1 / len(logs), 0)))


def _shift(draws: Floats, weights: Floats, reference: Floats) -> float:
    """By how many standard errors the ranks of weighted draws among others are off, at most."""
    worst = 0.0
    for own, others in zip(draws.T, np.sort(reference, axis=0).T, strict=True):
        ranks = [
            (np.searchsorted(others, v, "left") + np.searchsorted(others, v, "right")) / len(others)
            - 1
            for v in (own, others)
        ]
        for found, expected in (ranks, np.square(ranks)):
            mean = weights @ found
            variance = weights**2 @ (found - mean) ** 2 + expected.var() / len(expected)
            worst = max(worst, abs(mean - expected.mean()) / np.sqrt(variance + 1e-12))
    return worst


def _check_marginal_alone(bound: BoundSummed, plain: Any, own: Floats) -> None:
    data, name = bound.fullest.data, title(plain, "log_marginal")
    by_row = [by_unit(plain, "statistics", as_units(data, [i]), None) for i in range(len(data.y))]
    require(
        np.allclose(data.sum_by_unit(np.vstack(by_row)), own),
        f"{title(plain, 'statistics')} does not add up over rows: a row's depend on the others",
    )
    points = np.vstack([0 * own[:1], own[:6], own.sum(axis=0)])
    a, b = map(np.array, zip(*itertools.combinations(points, 2), strict=True))
    together = log_marginals(plain, a + b)
    require(
        np.allclose([log_marginals(plain, row[None])[0] for row in a + b], together),
        f"{name} gives a row of statistics different values beside different rows",
    )
    # Cauchy and Schwarz: E[LₐLᵦ]² ≤ E[Lₐ²] E[Lᵦ²], with equality only if the prior is a point.
    with np.errstate(invalid="ignore"):
        slack = log_marginals(plain, 2 * a) + log_marginals(plain, 2 * b) - 2 * together
    require(
        not (slack < -1e-6).any(),
        f"{name} is not convex in the statistics, as the log of a likelihood averaged over any "
        "prior is",
    )
    require(
        not (np.abs(slack) < 1e-9).all(),
        f"{name} gives every partition the same likelihood, so a fit would ignore the data",
    )


def _check_conjugacy(bound: BoundSummed, plain: Any, own: Floats, rng: Generator) -> None:
    """Given any data, E[a unit's likelihood] is the ratio of marginals, up to that unit's constant,
    and weighing posterior draws by the likelihood gives the posterior with the unit added."""
    total, shifts, gaps = own.sum(axis=0), [], []
    for given in (0 * total, own[0], own[-1], total, 30 * total):
        draws = sample_posterior(plain, np.tile(given, (_DRAWS, 1)), bound.width, rng)
        logs = by_unit(plain, "log_likelihood", bound.fullest.data, _DRAWS, draws)
        gains = log_marginals(plain, given + own) - log_marginals(plain, given[None])
        for unit in range(min(len(own), 4)):
            if (found := _weights(logs[unit])) is not None:
                gaps.append((unit, found[1] - gains[unit], found[2]))
                added = np.tile(given + own[unit], (_DRAWS, 1))
                after = sample_posterior(plain, added, bound.width, rng)
                shifts.append(_shift(draws, found[0], after))
    require(
        max(shifts, default=0) < _MAX_Z,
        f"{title(plain, 'sample_posterior')} disagrees with log_likelihood: adding a unit's "
        f"statistics moves the draws {max(shifts, default=0):.3g} standard errors from where its "
        "likelihood puts them",
    )
    for (unit, a, a_error), (other, b, b_error) in itertools.combinations(gaps, 2):
        require(
            unit != other or abs(a - b) <= _MAX_Z * np.hypot(a_error, b_error) + 1e-6,
            f"{title(plain, 'log_marginal')} disagrees with log_likelihood and sample_posterior: "
            f"the log predictive density of unit {unit} is off by {abs(a - b):.3g}. "
            "Do all three have the same prior?",
        )


def _check_update_moves(bound: BoundVectorized, plain: Any, rng: Generator) -> None:
    data, prior = bound.fullest.data, bound.draw_prior(plain, 200, rng)
    is_still = np.ptp(prior, axis=0) > 0
    for start in np.array_split(prior[: 10 * data.n_units], min(10, 200 // data.n_units) or 1):
        labels = np.arange(data.n_units) % len(start)
        current = start = start[: labels.max() + 1]
        for _ in range(100):
            returned = plain.update(data, labels, current.copy(), rng)
            current = checked_array(plain, "update", returned, start.shape)
            is_still &= (current == start).all(axis=0)
            if not is_still.any():
                return
    place = int(is_still.argmax())
    name = repr(bound.names[place]) if bound.names else f"parameter {place}"
    raise AssertionError(f"{title(plain, 'update')} never moves {name}")


def _log_priors(plain: Any, draws: Floats) -> Floats:
    with np.errstate(all="ignore"):
        logs = np.nan_to_num(plain.log_prior(draws), nan=-np.inf, neginf=-np.inf, posinf=np.inf)
    return checked_array(plain, "log_prior", logs, (len(draws),), log=True)


def _check_log_prior(bound: BoundVectorized, plain: Any, rng: Generator) -> None:
    """Metropolis steps by the density must leave draws from the prior as they are."""
    draws, name = bound.draw_prior(plain, _DRAWS, rng), title(plain, "log_prior")
    logs = _log_priors(plain, draws)
    require(np.isfinite(logs).all(), f"{name} rules out some of what sample_prior draws")
    # Its constant matters only where it changes with a field: E[p′ / p] is at most 1.
    if plain is not bound.plain and (found := _weights(_log_priors(bound.plain, draws) - logs)):
        there = bound.draw_prior(bound.plain, _DRAWS, rng)
        back = _weights(_log_priors(plain, there) - _log_priors(bound.plain, there))
        require(
            all(own is None or own[1] <= _MAX_Z * own[2] + 1e-6 for own in (found, back)),
            f"{name} lacks a normalising term that depends on a field with a hyperprior",
        )
    for _ in range(15):
        gaps = draws[rng.permutation(_DRAWS)] - bound.draw_prior(plain, _DRAWS, rng)
        proposed = draws + gaps * bound.freedom[0] * rng.uniform(-1, 1, (_DRAWS, 1))
        theirs = _log_priors(plain, proposed)
        is_taken = theirs - logs > -rng.exponential(size=_DRAWS)
        draws, logs = np.where(is_taken[:, None], proposed, draws), np.where(is_taken, theirs, logs)
    shift = _shift(draws, np.full(_DRAWS, 1 / _DRAWS), bound.draw_prior(plain, _DRAWS, rng))
    require(shift < _MAX_Z, f"{name} is not the density of sample_prior's draws")


def check_methods(bound: BoundPlugin, rng: Generator) -> None:
    first, second = (bound.draw_prior(bound.plain, 8, np.random.default_rng(0)) for _ in range(2))
    require(
        np.array_equal(first, second),
        f"{title(bound.plain, '')} draws from something other than the rng that it is given",
    )
    for plain in (bound.plain, *map(bound.at, bound.fields.probes()[:2])):
        if isinstance(bound, BoundSummed):
            own = by_unit(plain, "statistics", bound.fullest.data, bound.n_statistics)
            _check_marginal_alone(bound, plain, own)
            if bound.has_likelihood:
                _check_conjugacy(bound, plain, own, rng)
        elif isinstance(bound, BoundVectorized):
            if bound.has_update:
                _check_update_moves(bound, plain, rng)
            if bound.uses_log_prior:
                _check_log_prior(bound, plain, rng)
