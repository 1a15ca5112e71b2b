"""How likely fitted units and new rows are to belong to each cluster of a partition."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from partita._base.trace import TimeSlice
from partita._base.typing import Flags, Floats, Integers, PartitionLike
from partita._likelihoods.laws.base import log_sum
from partita._results.clusters.overlap import Reference, seats, shares
from partita._results.prediction.functionals import log_terms
from partita._results.prediction.mixture import Mixture
from partita._results.run import Run


def of_units(run: Run, time: int, partition: PartitionLike) -> pd.DataFrame:
    from scipy import sparse

    reference = Reference.read(run, time, partition)
    draws = TimeSlice(run.trace, time, np.arange(run.n_chains * run.n_draws))
    standing = shares(draws, reference.codes)
    total = np.zeros((len(run.units), standing.shape[1]))
    for clusters, places in seats(draws):
        starts = np.arange(0, places.size + 1, len(places))
        shape = (len(total), clusters.stop - clusters.start)
        sits = sparse.csr_array((np.ones(places.size), places.T.ravel(), starts), shape)
        total += (sits @ standing[clusters]).toarray()
    total[~reference.present] = np.nan
    return pd.DataFrame(
        total[:, : len(reference.names)] / len(draws.draws), run.units, reference.names
    )


def seat_weights(
    mixture: Mixture, responses: Floats, groups: Integers, may_be_new: bool
) -> Iterator[tuple[Integers, Floats]]:
    """Some rows at a time, with their chances of each draw's clusters and then of unseen ones; NaN
    for responses that cannot occur.

    The draws are weighed by how well they predict the responses, so this is the posterior given
    them. Rows of one group are one unit: they pool their evidence, and share one row of chances.
    """
    n_occupied = mixture.draws.n_clusters.sum()
    has_evidence = np.asarray(~np.isnan(responses).all(axis=1))
    is_pooled = (np.bincount(groups)[groups] > 1) & (np.bincount(groups, has_evidence)[groups] > 0)

    def chances(logs: Floats) -> Floats:
        logs = logs if may_be_new else logs[:, :n_occupied]
        with np.errstate(invalid="ignore"):
            return np.asarray(np.exp(logs - log_sum(logs)[:, None]))

    for chunk in mixture.chunks():
        if is_pooled[chunk].all():
            continue
        if has_evidence[chunk].any():
            logs = np.hstack([log_terms(b, responses[chunk]) for b in mixture.expected(chunk)])
        else:
            with np.errstate(divide="ignore"):
                logs = np.log(np.hstack(mixture.mean_weights(chunk)))
        yield np.arange(chunk.start, chunk.stop), chances(logs)
    for group in np.unique(groups[is_pooled]):
        own = np.flatnonzero(groups == group)
        yield own, chances(_pooled_logs(mixture, own, responses))


def of_rows(
    mixture: Mixture, codes: Integers, responses: Floats, groups: Integers, may_be_new: bool
) -> Floats:
    """By row, for each of `codes` and then a new cluster."""
    standing = shares(mixture.draws, codes)
    result = np.empty((len(responses), standing.shape[1] + 1))
    for rows, weights in seat_weights(mixture, responses, groups, may_be_new):
        occupied, unseen = np.split(weights, [standing.shape[0]], axis=1)
        result[rows] = np.column_stack([occupied @ standing, unseen.sum(axis=1)])
    return result


def _pooled_logs(mixture: Mixture, own: Integers, responses: Floats) -> Floats:
    """A new unit's rows share its own effects, which are drawn once for each component."""
    occupied, unseen = mixture.mean_weights(slice(int(own[0]), int(own[0]) + 1))
    rng, parts = np.random.default_rng(0), []
    sides = (mixture.occupied, occupied), (mixture.atoms, mixture.over_atoms(unseen))
    for components, weights in sides[: 1 + bool(unseen.any())]:
        components = replace(components, effects=rng.normal(size=components.draw.shape))
        with np.errstate(divide="ignore"):
            logs = np.log(weights)
        rows = mixture.rows.take(own)
        parts.append(logs + mixture.bound.unit_log_density(components, rows, responses[own]))
    return np.hstack(parts)


def were_fitted(run: Run, times: Integers, units: Integers, responses: Floats) -> Flags:
    """Which rows repeat a fitted row of their unit and time, and so must not count again."""
    repeats = np.zeros(len(units), bool)
    for time in np.unique(times[units >= 0]).tolist():
        part = run.problem.part_at(time)
        layer = part.bound.layers[time - part.times.start]
        fitted = part.bound.encode(layer.response)
        for row in np.flatnonzero((times == time) & (units >= 0)):
            own = fitted[slice(*np.searchsorted(layer.unit, [units[row], units[row] + 1]))]
            repeats[row] = ((own == responses[row]) | np.isnan(responses[row])).all(axis=1).any()
    return repeats
