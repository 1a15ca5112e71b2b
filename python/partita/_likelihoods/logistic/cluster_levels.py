"""The level of risk in each cluster of a logistic model whose units have their own intercepts.

That model does not tie an intercept to a cluster, so a new unit would have the same risk in all of
them. Prediction centres its intercept on what the cluster's members show instead.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from partita._base.typing import Floats, Integers

_NEWTON_STEPS = 8
_LOGISTIC_VARIANCE = np.pi**2 / 3


def draw_shifts(
    outcomes: Floats,
    unit: Integers,
    logits: Floats,
    seats: tuple[Integers, int],
    variance: float,
    rng: Generator,
) -> Floats:
    """For each cluster, a draw of the mean of its intercepts less their prior mean.

    `outcomes` has each row's successes and trials, and `seats` the cluster by draw and row with the
    number of clusters. `logits` leave out the units' own parts, which have `variance`: they flatten
    the curve, and make a unit's trials count for less. The draw is from Laplace's approximation,
    under a normal prior of twice that variance.
    """
    (successes, trials), (cluster, n_clusters) = outcomes.T, seats
    flattening = np.sqrt(1 + 0.346 * variance)
    correlation = variance / (variance + _LOGISTIC_VARIANCE)
    worth = 1 / (1 + correlation * np.maximum(np.bincount(unit, trials)[unit] - 1, 0))
    shifts = np.zeros(n_clusters)
    for _ in range(_NEWTON_STEPS):
        chances = 0.5 + 0.5 * np.tanh((logits + shifts[cluster]) / (2 * flattening))
        score, information = (
            np.bincount(cluster.ravel(), (worth * terms).ravel(), n_clusters)
            for terms in (successes - trials * chances, trials * chances * (1 - chances))
        )
        precision = information / flattening**2 + 0.5 / variance
        step = (score / flattening - 0.5 * shifts / variance) / precision
        shifts += np.clip(step, -2 * flattening, 2 * flattening)
    return rng.normal(shifts, precision**-0.5)
