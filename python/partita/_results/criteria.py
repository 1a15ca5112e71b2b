"""WAIC and LPML, from the log likelihood of each row given its cluster's parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from partita._base.checks import choice
from partita._base.errors import ConvergenceWarning, warn
from partita._base.memory import require_memory
from partita._base.typing import Floats, Integers
from partita._data.columns import is_numeric
from partita._results.run import Run

_CHUNK = 1 << 21
#: Vehtari, Gelman and Gabry's limit on a row's variance, and a floor on effective importance draws.
_MAX_VARIANCE, _MIN_EFFECTIVE_DRAWS = 0.4, 20


class Criterion(float):
    """A number, with its `pointwise` terms, `standard_error` and count of `unstable` rows."""

    pointwise: pd.Series[float]
    unstable: int

    def __new__(cls, pointwise: pd.Series[float], unstable: int) -> Self:
        self = super().__new__(cls, pointwise.sum())
        self.pointwise, self.unstable = pointwise, unstable
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Criterion, (self.pointwise, self.unstable)

    @property
    def standard_error(self) -> float:
        return _error_of_sum(self.pointwise)


def _error_of_sum(terms: pd.Series[float]) -> float:
    return math.sqrt(len(terms)) * float(terms.std(ddof=0))


def _layers(run: Run) -> Iterator[tuple[Any, int, Any]]:
    for part in run.problem.parts:
        for time, layer in zip(part.times, part.bound.layers, strict=True):
            if len(layer.unit):
                yield part, time, layer


def _chunks(run: Run, part: Any, time: int, n_rows: int) -> Iterator[Floats]:
    total = run.n_chains * run.require_draws()
    step = max(_CHUNK // (n_rows * min(part.bound.n_parameters + 4, 16)), 1)
    for first in range(0, total, step):
        yield part.bound.log_density(
            time - part.times.start,
            part.at(run.trace, time, np.arange(first, min(first + step, total))),
        )


def _numbers(run: Run) -> Integers:
    """Each observed row's position in the user's data, layer by layer. Each further view counts
    on from the end of the last."""
    return np.concatenate(
        [
            run.table.kept[layer.rows] + (time * run.table.n_given if part.suffix else 0)
            for part, time, layer in _layers(run)
        ]
    )


def observation_numbers(run: Run) -> Integers:
    """The positions of the observed rows in the user's data, in order."""
    return np.sort(_numbers(run))


def log_likelihood_matrix(run: Run) -> Floats:
    """By chain, draw and observed row, in the order of the user's data."""
    places = _numbers(run).argsort().argsort()
    require_memory(
        8.0 * run.n_chains * run.n_draws * len(places),
        "the pointwise log likelihood",
        "Pass log_likelihood=False; fit.waic() does not need it.",
    )
    matrix = np.empty((run.n_chains * run.n_draws, len(places)))
    for part, time, layer in _layers(run):
        own, places, done = places[: len(layer.unit)], places[len(layer.unit) :], 0
        for chunk in _chunks(run, part, time, len(own)):
            matrix[done : done + len(chunk), own] = chunk
            done += len(chunk)
    return matrix.reshape(run.n_chains, run.n_draws, -1)


def observed(run: Run) -> Floats:
    """The first response of each of those rows; NaN for a category."""
    columns = [layer.response.iloc[:, 0] for *_, layer in _layers(run)]
    values = [
        c.to_numpy(np.float64, na_value=np.nan) if is_numeric(c) else np.full(len(c), np.nan)
        for c in columns
    ]
    return np.concatenate(values)[_numbers(run).argsort()]


def pointwise_sums(run: Run) -> pd.DataFrame:
    """For each observed row, what both criteria need; the draws pass through a chunk at a time."""
    frames, n = [], run.n_chains * run.n_draws
    for part, time, layer in _layers(run):
        log_sums = np.full((3, len(layer.unit)), -np.inf)
        sums = np.zeros((2, len(layer.unit)))
        origin = None
        for chunk in _chunks(run, part, time, len(layer.unit)):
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
            "harmonic mean. Trust only large differences, or score held-out data.",
            ConvergenceWarning,
        )
    return Criterion(sums["log_cpo"].rename("lpml"), unstable)


def require_same_responses(runs: Mapping[Any, Run]) -> None:
    first = next(iter(runs))
    for name, run in runs.items():
        if not np.array_equal(
            np.sort(observed(run)), np.sort(observed(runs[first])), equal_nan=True
        ):
            raise ValueError(
                f"fits {first!r} and {name!r} have different responses, "
                "so their criteria cannot be compared"
            )


def comparison(
    runs: Mapping[Any, Run], scores: Mapping[Any, tuple[Criterion, Criterion]]
) -> pd.DataFrame:
    """A table of each run's (WAIC, LPML), best WAIC first."""
    best = min(scores.values(), key=lambda pair: pair[0])[0]

    def paired(terms: pd.Series[float]) -> pd.Series[float]:
        return (
            terms.reindex(best.pointwise.index)
            if terms.index.is_unique and terms.index.isin(best.pointwise.index).all()
            else terms
        )

    rows = {
        name: {
            "waic": float(own),
            "waic_difference": own - best,
            "difference_error": _error_of_sum(paired(own.pointwise) - best.pointwise.to_numpy()),
            "lpml": float(cpo),
            "unstable_waic_rows": own.unstable,
            "unstable_lpml_rows": cpo.unstable,
            "mean_clusters": runs[name].trace.n_clusters.mean(),
        }
        for name, (own, cpo) in scores.items()
    }
    if any(own.unstable or cpo.unstable for own, cpo in scores.values()):
        warn(
            "some rows make WAIC or LPML unstable (see the table's counts); "
            "trust only large differences",
            ConvergenceWarning,
        )
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), tupleize_cols=False)).sort_values(
        "waic"
    )
