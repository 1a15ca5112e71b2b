"""Hyperparameters: reading those given, and setting the others from the scale of the data."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita._base.checks import listing
from partita._base.errors import warn
from partita._base.memory import require_memory
from partita._base.names import name_index
from partita._base.typing import Floats
from partita._data import Observations
from partita._data.alignment import as_floats, find_all, named_values

_RANGE = 1e200


def check(name: str, value: Any, *, positive: bool = False) -> None:
    """Check a hyperparameter that is None, a number, or numbers in any container."""
    if value is None:
        return
    named = named_values(value, name)
    values = as_floats(value, name) if named is None else named.to_numpy()
    if (
        not ((np.abs(values) < _RANGE) & ((values > 1 / _RANGE) | (not positive))).all()
        or not values.size
    ):
        raise ValueError(f"{name} must be {'positive and ' * positive}finite, not {value!r:.80}")


def check_within(name: str, value: Any, low: float, high: float) -> None:
    check(name, value, positive=low > 0)
    named = named_values(value, name)
    values = as_floats(low if value is None else value, name) if named is None else named.to_numpy()
    if values.min() < low or values.max() > high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value!r:.80}")


def draw_log_logistic(prior: Sequence[float], size: int, rng: Generator) -> Floats:
    """`prior` has the median, the width of the logarithm, and the bounds."""
    median, width, *bounds = prior
    low, high = 1 / (1 + (median / np.array(bounds)) ** (1 / width))
    chances = rng.uniform(low, high, size)
    return np.asarray(median * (chances / (1 - chances)) ** width)


def per_column(name: str, value: Any, columns: Sequence[Hashable], default: Any) -> Floats:
    """A number, or one value per column in order or by name; `default` where it is None."""
    if (named := named_values(value, name)) is not None:
        return named.to_numpy()[find_all(named.index, name_index(columns, name), name, "column")]
    values = as_floats(default if value is None else value, name)
    if values.shape not in ((), (len(columns),)):
        raise ValueError(
            f"{name} must be a number or one value for each of {listing(columns)}, "
            f"but has shape {values.shape}"
        )
    return np.broadcast_to(values, len(columns)).copy()


def covariance_matrix(name: str, value: Any, columns: Sequence[Hashable], default: Any) -> Floats:
    """A positive definite matrix, or its diagonal as `per_column` takes it."""
    require_memory(
        48.0 * len(columns) ** 2,
        f"{name}, a matrix over {len(columns):,} columns,",
        "Use fewer columns, or a likelihood that takes them as independent.",
    )
    if isinstance(value, pd.DataFrame):
        rows, across = (
            find_all(name_index(axis, name), name_index(columns, name), name, "column")
            for axis in value.axes
        )
        value = value.to_numpy()[np.ix_(rows, across)]
    if named_values(value, name) is None and np.ndim(default if value is None else value) == 2:
        matrix = as_floats(default if value is None else value, name)
    else:
        matrix = np.diag(per_column(name, value, columns, default))
    if matrix.shape != (len(columns),) * 2:
        raise ValueError(
            f"{name} must be {len(columns)} by {len(columns)}, for {listing(columns)}, "
            f"not {matrix.shape}"
        )
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    correlation = (
        matrix / np.outer(deviations, deviations) if deviations.all() else np.zeros_like(matrix)
    )
    if not np.allclose(correlation, correlation.T) or np.linalg.eigvalsh(correlation)[0] < 1e-12:
        raise ValueError(f"{name} must be symmetric and positive definite")
    return matrix


def location_and_scale(values: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation; a constant column has scale 1."""
    location = np.nanmean(values, axis=0)
    varies = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    scale = np.where(varies, np.nanstd(values - location, axis=0), 1.0)
    if (scale < 1e-100).any():
        raise ValueError("a column varies by less than 1e-100; rescale it")
    return np.where(varies, location, np.nanmax(values, axis=0)), scale


def within_share(n_columns: int) -> tuple[float, float]:
    """The share of a column's variance expected within a cluster, and the kappa that goes with it.

    Four clusters that fill the data's volume each span 4^(−1/d) of every axis. With that kappa
    a new unit has the data's variance.
    """
    share = min(4 ** (-2 / n_columns), 0.5)
    return share, share / (1 - share)


def varying_columns(layers: Sequence[Observations]) -> list[Hashable]:
    """Without the empty columns, and the constant ones, whose vanishing variance would reward
    lumping everything."""
    values = pd.DataFrame(np.concatenate([layer.numbers for layer in layers]))
    names: list[Hashable] = list(layers[0].response.columns)
    is_empty = values.isna().all().to_numpy()
    is_constant = (values.min() == values.max()).to_numpy()
    is_constant = is_constant & (not (is_constant | is_empty).all())
    for kind, chosen in {"constant": is_constant, "empty": is_empty & (not is_empty.all())}.items():
        if left_out := [
            name for name, is_one in zip(layers[0].response, chosen, strict=True) if is_one
        ]:
            warn(f"{kind} columns say nothing about clusters and are left out: {listing(left_out)}")
            names = [name for name in names if name not in left_out]
    return names


def moments(layer: Observations, location: Floats, scale: Floats) -> Floats:
    """The count, sum and sum of squares of standardised values, by unit and column."""
    values = (layer.numbers - location) / scale
    return np.stack(
        [layer.sum_by_unit(part) for part in (~np.isnan(values) * 1.0, values, values**2)], axis=2
    )
