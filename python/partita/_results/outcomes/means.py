"""The mean of any variable in each cluster, when membership is uncertain.

A unit's expected value is the sum of the clusters' means, each times the unit's chance of being in
that cluster. So regressing on those chances estimates the means with no pull towards each other,
and assumes no law for the variable. This is the correction of Bolck, Croon and Hagenaars, for
proportional assignment. Intervals come from Rubin's Bayesian bootstrap.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._results.clusters.overlap import counterparts, overlaps
from partita._summary import tallies

_N_REPLICATES = 4000
#: With more units than this, random bundles of them share a bootstrap weight.
_MOST_BUNDLES = 500
_STRATA_A_SIDE, _FEWEST_DRAWS = 4, 100


def matched_places(draws: TimeSlice, codes: Integers) -> Integers:
    """By draw and cluster, the one of `codes` that it stands for."""
    counts, starts = draws.n_clusters, draws.n_clusters.cumsum() - draws.n_clusters
    shared = overlaps(draws, codes)
    best = np.asarray(shared.argmax(axis=1)).ravel()
    found = counterparts(draws, codes)
    is_own = np.bincount(found.ravel(), minlength=len(best))[found] == 1
    best[found[is_own]] = np.nonzero(is_own)[1]
    return np.asarray(
        best[starts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)]
    )


def strata(labels: Integers, places: Integers, codes: Integers) -> list[Integers]:
    """Sets of draws that are alike in the largest cluster's size, and in how far they agree with
    the estimate. Chances differ between them as the clusters' own uncertainty has it."""
    largest, sizes, agreements = np.bincount(codes[codes >= 0]).argmax(), [], []
    for own, row in zip(places, labels, strict=True):
        named = own.take(row)
        sizes.append((named == largest).sum())
        agreements.append((named == codes).sum())
    side = int(np.clip(np.sqrt(len(labels) / _FEWEST_DRAWS), 1, _STRATA_A_SIDE))
    return [
        own
        for part in np.array_split(np.argsort(sizes, kind="stable"), side)
        for own in np.array_split(part[np.argsort(np.take(agreements, part), kind="stable")], side)
    ]


def chances_in(labels: Integers, places: Integers, chosen: Integers, width: int) -> Floats:
    return tallies.shares(labels[chosen], places[chosen], width)


@dataclass(frozen=True)
class Means:
    """By cluster and column, and the same for each bootstrap replicate."""

    estimate: Floats
    replicates: Floats


def _solved(sums: Floats, n_clusters: int) -> Floats:
    """`sums` has the products of (chances, covariates) with (chances, covariates, variables).

    The variables have one slope on the covariates in all clusters, and are given at the mean of
    those over all units.
    """
    width = sums.shape[-2]
    gram, rest = sums[..., :n_clusters, :n_clusters], sums[..., :n_clusters, n_clusters:]
    sizes, n_covariates = gram.sum(axis=-1, keepdims=True), width - n_clusters
    means = np.linalg.pinv(gram, 1e-12, hermitian=True) @ rest
    x, y = means[..., :n_covariates], means[..., n_covariates:]
    if not n_covariates:
        return np.asarray(y)
    within = sums[..., n_clusters:, n_clusters:] - x.swapaxes(-1, -2) @ (sizes * means)
    slopes = np.linalg.pinv(within[..., :n_covariates], 1e-10) @ within[..., n_covariates:]
    overall = (sizes * x).sum(axis=-2, keepdims=True) / sizes.sum(axis=-2, keepdims=True)
    return np.asarray(y - (x - overall) @ slopes)


def of_clusters(
    chances: Sequence[Floats], covariates: Floats, values: Floats, imagined: Floats, rng: Generator
) -> Means:
    """`chances` has one matrix for each stratum of the draws.

    In a replicate each cluster has one more unit, with a row of `imagined` for its values. That
    keeps a small cluster, or one with no event, from seeming certain.
    """
    spread = covariates.std(axis=0)
    x = (covariates - covariates.mean(axis=0))[:, spread > 0] / spread[spread > 0]
    (n_units, n_clusters), origin = chances[0].shape, values.mean(axis=0)
    y, count, replicates = values - origin, _N_REPLICATES // len(chances), []
    bundles = np.array_split(rng.permutation(n_units), min(n_units, _MOST_BUNDLES))
    estimates, sizes = [], []
    for own in chances:
        left, right = np.hstack([own, x]), np.hstack([own, x, y])
        terms = np.array([left[units].T @ right[units] for units in bundles])
        sizes.append(own.sum(axis=0)[:, None])
        estimates.append(sizes[-1] * _solved(terms.sum(axis=0), n_clusters))
        sums = np.tensordot(rng.exponential(size=(count, len(bundles))), terms, 1)
        # Two halves, as in Jeffreys's prior for a risk.
        for half in np.array_split(rng.permutation(len(imagined)), 2):
            weights = rng.gamma(0.5, size=(count, n_clusters))
            rows = imagined[rng.choice(half, weights.shape)] - origin
            sums[:, range(n_clusters), range(n_clusters)] += weights
            sums[:, :n_clusters, left.shape[1] :] += weights[..., None] * rows
        replicates.append(_solved(sums, n_clusters))
    estimate = np.sum(estimates, axis=0) / np.maximum(np.sum(sizes, axis=0), 1e-300)
    return Means(origin + estimate, origin + np.concatenate(replicates))
