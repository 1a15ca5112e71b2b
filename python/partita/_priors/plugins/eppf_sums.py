"""Sums over partitions for a plugin EPPF with plain numbers: its normaliser and consistency."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from partita import _core
from partita._base.typing import Floats
from partita._components.returns import call_for_number

#: The most units summed over always, and if need be: for a product form, and for any other.
_SUMMED = {True: (60, 500), False: (12, 40)}
#: For how many units, and up to what size, a product form is tried for a cap or a kink.
_MANY_UNITS, _LARGEST_SIZE = 40, 2**13


def is_product(plugin: Any) -> bool:
    return hasattr(plugin, "log_cohesion") and hasattr(plugin, "log_v")


def log_cohesions(plugin: Any, largest: int) -> Floats:
    sizes = range(1, largest + 1)
    return np.array([call_for_number(plugin, "log_cohesion", size, log=True) for size in sizes])


def log_weight(plugin: Any, sizes: Sequence[int]) -> float:
    """What the plugin gives a partition with these sizes; zeros are skipped."""
    sizes = sorted(filter(None, sizes), reverse=True)
    if not is_product(plugin):
        return call_for_number(plugin, "log_prob", np.array(sizes), log=True)
    cohesion = sum(call_for_number(plugin, "log_cohesion", size, log=True) for size in sizes)
    return call_for_number(plugin, "log_v", sum(sizes), len(sizes), log=True) + cohesion


def _adds_up(plugin: Any, sizes: list[int], tolerance: float) -> bool:
    """Whether the ways of adding one more unit have the probability that the others had."""
    ways = {size: sizes.count(size) for size in sizes} | {0: 1}
    padded, terms = [*sizes, 0], []
    for size, count in ways.items():
        grown = padded.copy()
        grown[padded.index(size)] += 1
        terms.append(math.log(count) + log_weight(plugin, grown))
    return math.isclose(np.logaddexp.reduce(terms), log_weight(plugin, sizes), abs_tol=tolerance)


def _lopsided(n_units: int, n_clusters: int) -> list[int]:
    return [n_units - n_clusters + 1] + [1] * (n_clusters - 1)


def obeys_addition_rule(plugin: Any) -> bool:
    few = (sizes.tolist() for n in range(1, 6) for sizes in _core.Listing.configurations(n))
    if not all(_adds_up(plugin, sizes, 1e-8) for sizes in few):
        return False
    # It may not have been written for so many units, and then a fit will not have them either.
    with suppress(Exception), np.errstate(all="ignore"):
        shapes = [_lopsided(_MANY_UNITS, k) for k in range(1, _MANY_UNITS + 1)]
        if not all(_adds_up(plugin, sizes, 1e-5) for sizes in shapes):
            return False
        if any(log_weight(plugin, [size]) == -math.inf for size in (_MANY_UNITS, 2 * _MANY_UNITS)):
            return False
        if is_product(plugin):
            # Gnedin and Pitman: the weight of joining a cluster must be linear in its size.
            def join(size: int) -> float:
                return math.exp(plugin.log_cohesion(size + 1) - plugin.log_cohesion(size))

            first, slope = join(1), join(2) - join(1)
            for size in np.geomspace(4, _LARGEST_SIZE, 12).astype(int).tolist():
                if not math.isclose(join(size), first + (size - 1) * slope, rel_tol=1e-5):
                    return False
    return True


def by_clusters(plugin: Any, n_units: int) -> Floats | None:
    """The log weight of all partitions with 0, 1, … clusters; None if that is out of reach."""
    from scipy.special import gammaln

    if n_units > _SUMMED[is_product(plugin)][1]:
        return None
    totals, log_factorials = np.full(n_units + 1, -np.inf), gammaln(np.arange(n_units + 1) + 1)
    if not is_product(plugin):
        for sizes in _core.Listing.configurations(n_units):
            repeats = log_factorials[sizes].sum() + log_factorials[np.bincount(sizes)].sum()
            term = log_factorials[-1] - repeats + log_weight(plugin, sizes.tolist())
            totals[len(sizes)] = np.logaddexp(totals[len(sizes)], term)
        return totals
    # The k-th power of Σ c(size) xˢⁱᶻᵉ / size! counts the ways of making k ordered clusters.
    series = np.append(-np.inf, log_cohesions(plugin, n_units)) - log_factorials
    gaps = np.subtract.outer(np.arange(n_units + 1), np.arange(n_units + 1)).clip(0)
    factors, power = series[gaps], series
    for k in range(1, n_units + 1):
        log_v = call_for_number(plugin, "log_v", n_units, k, log=True)
        totals[k] = log_v + power[-1] + log_factorials[-1] - log_factorials[k]
        terms = factors[k:, k:] + power[k:]
        highest = terms.max(axis=1).clip(-1e300)
        power = np.full(n_units + 1, -np.inf)
        with np.errstate(divide="ignore"):
            power[k:] = highest + np.log(np.exp(terms - highest[:, None]).sum(axis=1))
    return totals


def log_total(plugin: Any, n_units: int, is_consistent: bool) -> float | None:
    """ln of the sum over all partitions; None if it is out of reach and does not seem to be 0."""
    always, at_most = _SUMMED[is_product(plugin)]
    if n_units > always:
        extremes = [_lopsided(n_units, k) for k in (1, 2, n_units)]
        is_capped = any(log_weight(plugin, sizes) == -math.inf for sizes in extremes)
        if is_consistent and (not is_capped or n_units > at_most):
            most = _MANY_UNITS + 1
            # A cap on the number of clusters is consistent if it was met in that check.
            if not is_capped or log_weight(plugin, [1] * most) == -math.inf:
                return _rounded(log_weight(plugin, [1]))
        if n_units > at_most:
            is_normalized = all(log_total(plugin, n, False) == 0 for n in (3, always))
            return 0.0 if is_normalized and not is_capped else None
    totals = by_clusters(plugin, n_units)
    return None if totals is None else _rounded(float(np.logaddexp.reduce(totals)))


def _rounded(log_total: float) -> float:
    return 0.0 if abs(log_total) < 1e-7 else log_total
