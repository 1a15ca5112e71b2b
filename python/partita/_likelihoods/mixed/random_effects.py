"""The covariance of the random effects, and integrals over them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from partita._base.typing import Floats
from partita._base.variables import Variable

#: Each is (median, width, lowest, highest) of a law whose logarithm is logistic. The second is for
#: (1 + r) / (1 − r), and makes a partial correlation r uniform.
VARIANCE_PRIOR, CORRELATION_PRIOR = (0.1, 1.0, 1e-6, 100.0), (1.0, 1.0, 1e-4, 1e4)
_NEWTON_STEPS = 8


def hyperpriors(n_terms: int) -> list[tuple[float, ...]]:
    """In the order of a lower triangle, row by row."""
    pairs = zip(*np.tril_indices(n_terms), strict=True)
    return [VARIANCE_PRIOR if i == j else CORRELATION_PRIOR for i, j in pairs]


def pair_names(terms: Sequence[Any]) -> list[str]:
    return [f"{other}, {term}" for place, term in enumerate(terms) for other in terms[:place]]


def _roots(logs: Floats, order: int) -> Floats:
    roots = np.zeros((len(logs), order, order))
    roots[:, *np.tril_indices(order)] = logs
    for i in range(order):
        left = np.exp(roots[:, i, i] / 2)
        for j in range(i):
            correlation = np.tanh(roots[:, i, j] / 2)
            roots[:, i, j], left = left * correlation, left * np.sqrt(1 - correlation**2)
        roots[:, i, i] = left
    return roots


def decode(logs: Floats, effects: Floats, basis: Floats) -> dict[str, Variable]:
    """`basis` turns Rust's effects, which run by draw and time, into the data's units."""
    order = len(basis)
    roots = basis @ _roots(logs, order)
    deviations = np.linalg.norm(roots, axis=2)
    by_unit = effects.reshape(*effects.shape[:2], -1, order) @ basis.T
    variables = {
        "random_sd": Variable(("random_term",), deviations),
        "random_effect": Variable(("time", "unit", "random_term"), by_unit),
        "_random_root": Variable(("random_term", "_score"), roots),
    }
    if order > 1:
        directions, (i, j) = roots / deviations[..., None], np.tril_indices(order, -1)
        correlations = (directions[:, i] * directions[:, j]).sum(axis=2)
        variables["random_correlation"] = Variable(("random_pair",), correlations)
    return variables


def integrate(
    log_densities: Callable[[Floats], Floats],
    predictors: Floats,
    roots: Floats,
    scale: float,
    is_quadratic: bool,
) -> Floats:
    """By component, the log density of one unit's rows, by Laplace's method.

    `log_densities` is by row and component, given what the effects add to the linear predictor.
    """
    loadings, gap = predictors @ roots, 0.01 * scale
    scores = np.zeros(roots.shape[:2])

    def shifts() -> Floats:
        return np.asarray(np.einsum("crq,cq->rc", loadings, scores))

    for _ in range(1 if is_quadratic else _NEWTON_STEPS):
        low, middle, high = (log_densities(shifts() + own) for own in (-gap, 0, gap))
        bends = np.maximum(2 * middle - low - high, 0).T[..., None] / gap**2
        precisions = np.eye(roots.shape[1]) + loadings.swapaxes(1, 2) @ (bends * loadings)
        slopes = np.einsum("crq,rc->cq", loadings, (high - low) / (2 * gap)) - scores
        step = np.linalg.solve(precisions, slopes[..., None])
        reach = np.abs(loadings @ step).max(axis=1)
        scores += step[..., 0] / (1 if is_quadratic else np.maximum(reach / 2, 1))
    penalty = (scores**2).sum(axis=1) + np.linalg.slogdet(precisions)[1]
    return np.asarray(log_densities(shifts()).sum(axis=0) - 0.5 * penalty)
