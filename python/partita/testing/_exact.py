"""Checks that list every partition of a few units."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from partita._base.checks import integer
from partita._base.partition import Partition
from partita._distances import native_distance
from partita._priors.plugins.whole import as_eppf, as_prior
from partita._priors.unnormalized import all_partitions
from partita.lattice import configuration_count, configurations

_ROUNDING = 1e-8


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def check_eppf(eppf: Any, *, max_units: int = 8, consistent: bool | None = None) -> None:
    """Probabilities sum to one for up to `max_units` units, at a few draws from any hyperpriors.

    Pass `consistent=True` to also require the addition rule, which `Informed` needs.
    """
    prior = as_eppf(eppf, "eppf")
    counts = range(1, integer("max_units", max_units, at_least=1, at_most=40) + 1)
    rng, hyperpriors = np.random.default_rng(0), prior._random().values()
    points = [[own._draw(rng) for own in hyperpriors] for _ in range(5 * bool(hyperpriors))]
    for fixed, n in itertools.product(list(map(prior._at, points)) or [prior], counts):
        total = sum(
            configuration_count(sizes)
            * math.exp(fixed.log_prob(np.repeat(np.arange(len(sizes)), sizes), normalized=False))
            for sizes in configurations(n)
        )
        require(
            abs(total - 1) < 1e-6,
            f"{prior!r}: the probabilities of the partitions of {n} units sum to {total:.8g}, "
            "not 1",
        )
    require(
        consistent in (None, prior.consistent),
        f"{prior!r} is {'not ' * (not prior.consistent)}consistent across sample sizes",
    )


def check_prior(prior: Any, n_units: int = 5, *, draws: int = 20_000, seed: int = 0) -> None:
    """The density is repeatable, its probabilities sum to one, and draws follow them."""
    from scipy.stats import binom

    adapted = as_prior(prior)
    rows = all_partitions(integer("n_units", n_units, at_least=1, at_most=8))
    first, second = (
        np.array([adapted.log_prob(row, normalized=False) for row in rows]) for _ in range(2)
    )
    require(
        np.array_equal(first, second),
        f"{adapted!r} gives a partition different densities on different calls",
    )
    require(np.isfinite(first).any(), f"{adapted!r} rules out every partition of {n_units} units")
    chances = np.exp([adapted.log_prob(row) for row in rows])
    require(
        abs(chances.sum() - 1) < 1e-6,
        f"{adapted!r}: the probabilities sum to {chances.sum():.8g}, not 1",
    )
    codes = n_units ** np.arange(n_units)[::-1]
    counts = np.bincount(
        np.searchsorted(rows @ codes, adapted.sample(draws, n_units, seed) @ codes),
        minlength=len(rows),
    )
    chances = chances.clip(0, 1)
    tails = np.minimum(binom.cdf(counts, draws, chances), binom.sf(counts - 1, draws, chances))
    worst = tails.argmin()
    require(
        tails[worst] > 1e-5 / len(rows),
        f"{adapted!r} drew {Partition(rows[worst])} {counts[worst]} times in {draws}, "
        f"where {draws * chances[worst]:.1f} were expected",
    )


def check_distance(distance: Any, n_units: int = 5, *, metric: bool = True) -> None:
    """Zero between equal partitions and positive between others, whatever the order of the units.

    For a `metric` it is also symmetric and obeys the triangle inequality.
    """
    rows = all_partitions(integer("n_units", n_units, at_least=2, at_most=6))
    between = native_distance(distance, n_units).between
    names = [str(Partition(row)) for row in rows]

    def require_all(holds: Any, axiom: str) -> None:
        culprits = np.argwhere(~holds)
        require(
            not len(culprits),
            f"{distance!r} breaks {axiom} at {', '.join(names[i] for i in culprits[:1].ravel())}",
        )

    matrix = np.array([[between(a, b) for b in rows] for a in rows])
    require_all(np.abs(np.diag(matrix)) < _ROUNDING, "d(a, a) = 0")
    require_all((matrix > _ROUNDING) | np.eye(len(rows), dtype=bool), "d(a, b) > 0 for a ≠ b")
    for order in (np.roll(np.arange(n_units), 1), np.array([1, 0, *range(2, n_units)])):
        shuffled = [Partition(row[order])._native() for row in rows]
        require_all(
            np.isclose(matrix, [[between(a, b) for b in shuffled] for a in shuffled]),
            "invariance to the order of the units",
        )
    if metric:
        require_all(np.isclose(matrix, matrix.T), "symmetry")
        require_all(
            matrix[:, None] <= matrix[:, :, None] + matrix[None] + _ROUNDING,
            "the triangle inequality",
        )
