"""Tying a conjugate plugin's `log_likelihood` to its `log_marginal`.

A sweep weighs a unit's likelihood in each cluster against its marginal in a new one, and the two
methods may leave out different constants. The difference h follows from
m(S + s) / m(S) = E[L(θ) | S] exp(−h), for a unit with statistics s and likelihood L. With S the
statistics of millions of units θ hardly varies, and a thousand draws give h to about five decimals.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from partita._base.typing import Floats, Integers
from partita._components.protocols import Data
from partita._components.returns import checked_array
from partita._likelihoods.adapters.rows import by_unit, of_units

_DRAWS, _CELLS = 1024, 1 << 21
#: The error in h that ends the search for a better S, and the largest that is put up with.
_AIM, _TOLERATED = 3e-5, 1e-3


@dataclass(frozen=True)
class Basis:
    """A few units, of whose statistics every unit's are a weighted sum. There may be none."""

    units: Integers
    data: Data
    weights: Floats
    #: h for every unit.
    offsets: Floats


def log_marginals(plain: Any, statistics: Floats) -> Floats:
    returned = plain.log_marginal(statistics)
    return checked_array(plain, "log_marginal", returned, (len(statistics),), log=True)


def sample_posterior(plain: Any, statistics: Floats, width: int | None, rng: Generator) -> Floats:
    returned = plain.sample_posterior(statistics, rng)
    return checked_array(plain, "sample_posterior", returned, (len(statistics), width))


def _spanning(statistics: Floats) -> tuple[Integers, Floats]:
    from scipy import linalg

    scales = np.abs(statistics).max(axis=0)
    scaled = statistics / np.where(scales > 0, scales, 1)
    triangle, order = linalg.qr(scaled.T, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(triangle)) > 1e-11 * abs(triangle[0, 0])).sum())
    weights = np.empty((len(statistics), rank))
    weights[order] = np.linalg.solve(triangle[:rank, :rank], triangle[:rank]).T
    increasing = np.argsort(order[:rank])
    return order[:rank][increasing], weights[:, increasing]


def _counts_up(plain: Any, mean: Floats, own: Floats) -> bool:
    """Whether the plugin loops up to its statistics, so that huge ones would hang it. Its marginal
    then moves in steps, or its posterior takes more random numbers as they grow."""

    def random_numbers(count: float) -> int:
        counter = np.random.Philox(0)
        plain.sample_posterior(count * mean[None], Generator(counter))
        return int(counter.state["state"]["counter"][0])

    logs = [log_marginals(plain, 1e4 * mean + part * own) for part in np.linspace(0, 1.2, 7)]
    bends = np.abs(np.diff(logs, 4, axis=0))
    is_stepped = (bends > 0.01 + 0.01 * np.abs(np.diff(logs, axis=0)).max(axis=0)).any()
    return bool(is_stepped) or random_numbers(1e4) > 20 * random_numbers(1e2) + 20


def _anchors(plain: Any, statistics: Floats, own: Floats) -> Iterator[Floats]:
    """Values of S to try: many copies of all the data, or of one unit that is unlike the rest."""
    total, counts = statistics.sum(axis=0), [1e4]
    with suppress(Exception):
        if not _counts_up(plain, total / len(statistics), own[:16]):
            counts = [1e8, 1e6, 1e4]
    for count in counts:
        yield total * math.ceil(count / len(statistics))
    for count in counts[1:]:
        yield from count * own[:16]


def _estimate(
    plain: Any, data: Data, own: Floats, anchor: Floats, rng: Generator
) -> tuple[Floats, Floats]:
    """h for the units of `data`, whose statistics are `own`, and its error."""
    parameters = sample_posterior(plain, np.tile(anchor, (_DRAWS, 1)), None, rng)
    parts = np.array_split(parameters, min(_DRAWS, _DRAWS * len(data.y) // _CELLS + 1))
    first = by_unit(plain, "log_likelihood", data, 1, parameters[:1])
    # The means of the likelihood's square root, itself and its square, over the first draw's.
    moments = np.zeros((3, len(own)))
    for part in parts:
        ratios = np.exp(by_unit(plain, "log_likelihood", data, len(part), part) - first)
        moments += [(ratios**power).sum(axis=1) / _DRAWS for power in (0.5, 1, 2)]
    base, half, *steps = (log_marginals(plain, anchor + k * own) for k in (0, 0.5, 1, 2, 3))
    gain = steps[0] - base
    offsets = first[:, 0] + np.log(moments[1]) - gain
    chance = np.sqrt(np.maximum(moments[2] / moments[1] ** 2 - 1, 0) / _DRAWS)
    rounding = np.abs(np.diff([base, *steps], 3, axis=0)[0]) + 2e-16 * np.abs(base)
    # A power on the likelihood needs the marginal to hold for fractions of a unit too.
    misfit = np.abs(np.log(moments[0]) + (gain - np.log(moments[1])) / 2 - (half - base))
    return offsets, chance + rounding + misfit


def _offsets(
    plain: Any, data: Data, own: Floats, statistics: Floats, rng: Generator
) -> Floats | None:
    best, least = np.zeros(len(own)), np.full(len(own), np.inf)
    for anchor in _anchors(plain, statistics, own):
        # The plugin was not written for statistics this large, and may fail on them in any way.
        with suppress(Exception):
            offsets, errors = _estimate(plain, data, own, anchor, rng)
            is_better = errors < least
            best[is_better], least[is_better] = offsets[is_better], errors[is_better]
        if least.max() < _AIM:
            break
    if least.max() > _TOLERATED:
        return None
    # Most plugins keep the same constants in both methods.
    return best if (np.abs(best) > 5 * least + 1e-9).any() else np.zeros(len(own))


def find_basis(plain: Any, data: Data, statistics: Floats, are_fixed: bool) -> Basis | None:
    """For statistics by unit, which may change with the fields. None if h cannot be found."""
    rng, n_units = np.random.default_rng(0), len(statistics)
    nobody = np.empty(0, int)
    if not n_units:
        return Basis(nobody, data, np.empty((0, 0)), np.empty(0))
    given = np.vstack([statistics.sum(axis=0), statistics[rng.integers(n_units, size=6)]])
    parameters = sample_posterior(plain, given, None, rng)
    logs = by_unit(plain, "log_likelihood", data, len(parameters), parameters)
    with np.errstate(all="ignore"):
        if are_fixed and statistics.any() and np.isfinite(logs).all():
            units, weights = _spanning(statistics)
            few = of_units(data, units)
            if _is_linear(plain, few, weights, parameters, logs):
                if (offsets := _offsets(plain, few, statistics[units], statistics, rng)) is None:
                    return None
                everyone = logs[:, 0] - weights @ (logs[units, 0] - offsets)
                return Basis(units, few, weights, everyone)
        offsets = _offsets(plain, data, statistics, statistics, rng)
    return None if offsets is None else Basis(nobody, data, np.empty((n_units, 0)), offsets)


def _is_linear(plain: Any, few: Data, weights: Floats, parameters: Floats, logs: Floats) -> bool:
    """Whether the log likelihoods of the `few` give everyone's, less a constant for each unit."""
    try:
        theirs = by_unit(plain, "log_likelihood", few, len(parameters), parameters)
    # It may hold something for each row of the whole data.
    except Exception:
        return False
    gaps = logs - weights @ theirs
    return bool((np.abs(gaps - gaps[:, :1]) < 1e-7 + 1e-11 * np.abs(logs).max(axis=0)).all())
