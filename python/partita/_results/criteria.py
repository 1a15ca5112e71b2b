"""WAIC and LPML, from the log likelihood of each row given its cluster's parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from partita._base.checks import choice
from partita._base.errors import ConvergenceWarning, warn
from partita._base.memory import require_memory
from partita._base.typing import Floats, Integers
from partita._results.run import Run

_CHUNK = 1 << 21
#: Vehtari, Gelman and Gabry's limit on a row's variance, and a floor on effective importance draws.
_MAX_VARIANCE, _MIN_EFFECTIVE_DRAWS = 0.4, 20


class Criterion(float):
    """A number, with its `pointwise` terms, `standard_error` and count of `unstable` rows."""

    pointwise: pd.Series[float]
    unstable: int
    #: For leave-one-out, each row's Pareto shape.
    pareto_k: pd.Series[float] | None

    def __new__(
        cls, pointwise: pd.Series[float], unstable: int, pareto_k: pd.Series[float] | None = None
    ) -> Self:
        self = super().__new__(cls, pointwise.sum())
        self.pointwise, self.unstable, self.pareto_k = pointwise, unstable, pareto_k
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Criterion, (self.pointwise, self.unstable, self.pareto_k)

    @property
    def standard_error(self) -> float:
        return error_of_sum(self.pointwise)


def error_of_sum(terms: pd.Series[float]) -> float:
    return math.sqrt(len(terms)) * float(terms.std(ddof=0))


def layers(run: Run) -> Iterator[tuple[Any, int, Any]]:
    for part in run.problem.parts:
        for time, layer in zip(part.times, part.bound.layers, strict=True):
            if len(layer.unit):
                yield part, time, layer


def chunks(run: Run, part: Any, time: int, n_rows: int) -> Iterator[Floats]:
    total = run.n_chains * run.require_draws()
    step = max(_CHUNK // (n_rows * min(part.bound.n_parameters + 4, 16)), 1)
    for first in range(0, total, step):
        yield part.bound.log_density(
            time - part.times.start,
            part.at(run.trace, time, np.arange(first, min(first + step, total))),
        )


def positions(run: Run) -> Integers:
    """Each observed row's position in the user's data, layer by layer. Each further view counts
    on from the end of the last."""
    return np.concatenate(
        [
            run.table.kept[layer.rows] + (time * run.table.n_given if part.suffix else 0)
            for part, time, layer in layers(run)
        ]
    )


def observation_numbers(run: Run) -> Integers:
    """The positions of the observed rows in the user's data, in order."""
    return np.sort(positions(run))


def log_likelihood_matrix(run: Run) -> Floats:
    """By chain, draw and observed row, in the order of the user's data."""
    places = positions(run).argsort().argsort()
    require_memory(
        8.0 * run.n_chains * run.n_draws * len(places),
        "the pointwise log likelihood",
        "Pass log_likelihood=False; fit.waic() does not need it.",
    )
    matrix = np.empty((run.n_chains * run.n_draws, len(places)))
    for part, time, layer in layers(run):
        own, places, done = places[: len(layer.unit)], places[len(layer.unit) :], 0
        for chunk in chunks(run, part, time, len(own)):
            matrix[done : done + len(chunk), own] = chunk
            done += len(chunk)
    return matrix.reshape(run.n_chains, run.n_draws, -1)


def pointwise_sums(run: Run) -> pd.DataFrame:
    """For each observed row, what both criteria need; the draws pass through a chunk at a time."""
    frames, n = [], run.n_chains * run.n_draws
    for part, time, layer in layers(run):
        log_sums = np.full((3, len(layer.unit)), -np.inf)
        sums = np.zeros((2, len(layer.unit)))
        origin = None
        for chunk in chunks(run, part, time, len(layer.unit)):
            origin = chunk[0] if origin is None else origin
            sums += [(chunk - origin).sum(axis=0), ((chunk - origin) ** 2).sum(axis=0)]
            for row, terms in enumerate((chunk, -chunk, -2 * chunk)):
                top = terms.max(axis=0)
                log_sums[row] = np.logaddexp(
                    log_sums[row], top + np.log(np.exp(terms - top).sum(axis=0))
                )
        columns = {
            "log_mean": log_sums[0] - math.log(n),
            "mean_log": origin + sums[0] / n,
            "variance": (sums[1] - sums[0] ** 2 / n) / max(n - 1, 1),
            "log_cpo": math.log(n) - log_sums[1],
            "effective_draws": np.exp(2 * log_sums[1] - log_sums[2]),
            "view": time if part.suffix else 0,
            "position": layer.rows,
        }
        frames.append(pd.DataFrame(columns, layer.response.index))
    return pd.concat(frames).sort_values(["view", "position"])


def waic(sums: pd.DataFrame, penalty: str) -> Criterion:
    is_variance = choice("penalty", penalty, ["variance", "mean"]) == "variance"
    effective = sums["variance"] if is_variance else 2 * (sums["log_mean"] - sums["mean_log"])
    if unstable := int((sums["variance"] > _MAX_VARIANCE).sum()):
        warn(
            f"WAIC is unstable: the log likelihood of {unstable} of {len(sums)} rows has a "
            f"posterior variance above {_MAX_VARIANCE}. Trust only large differences, "
            "or score held-out data.",
            ConvergenceWarning,
        )
    return Criterion((-2 * (sums["log_mean"] - effective)).rename("waic"), unstable)


def lpml(sums: pd.DataFrame) -> Criterion:
    if unstable := int((sums["effective_draws"] < _MIN_EFFECTIVE_DRAWS).sum()):
        warn(
            f"LPML is unstable: for {unstable} of {len(sums)} rows a few draws dominate the "
            "harmonic mean. fit.loo() estimates the same more soundly.",
            ConvergenceWarning,
        )
    return Criterion(sums["log_cpo"].rename("lpml"), unstable)
