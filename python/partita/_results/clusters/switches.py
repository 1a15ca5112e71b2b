"""Columns that `Automatic` may switch off, so that one law serves all clusters.

That law says nothing of what a cluster's members have. So in the draws where a column is off, the
table of clusters takes the members' own values, with Rubin's Bayesian bootstrap for the doubt.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import stream_key
from partita._base.trace import TimeSlice
from partita._base.typing import Flags, Floats
from partita._data.columns import level_codes, to_numbers
from partita._likelihoods.automatic import measurements
from partita._likelihoods.automatic.angles import PERIODS, unwrapped
from partita._likelihoods.automatic.likelihood import chosen_kinds
from partita._results.clusters.overlap import Reference
from partita._results.run import Run
from partita._results.suitability import relevance

_OF_A_COLUMN = ("median", "spread", "rate", "direction", "circular_sd")
_OF_SHARES = ("_on_category", "_on_ordinal", "_on_dummy", "_on_zero")


class Switches:
    def __init__(self, run: Run, draws: TimeSlice, reference: Reference) -> None:
        self._table, self._time, self._reference = (
            run.table,
            draws.time - draws.first_time,
            reference,
        )
        self._rng = np.random.default_rng(stream_key(run.progress.seed, draws.time, 9))
        self._kinds = chosen_kinds(run.hyperparameters)
        #: By column, and by whether the switch is that of its shares, the draws in which it is off.
        self.columns: dict[tuple[Hashable, bool], Flags] = {}
        for name, (dims, values) in run.trace.parameters.items():
            if name.startswith("_on") and name.endswith(draws.suffix) and len(dims) == 2:
                is_on = values[:, :, draws.time - draws.first_time].reshape(len(draws.draws), -1)
                keys = [(column, name.startswith(_OF_SHARES)) for column in run.coords[dims[1]]]
                self.columns |= dict(zip(keys, ~is_on.astype(bool).T, strict=True))
        time = None if run.times is None else run.times[draws.time]
        self._relevance = relevance(run, time).to_dict() if self.columns else {}

    def _column(self, parameter: str, label: Any) -> Hashable | None:
        if parameter.startswith(_OF_A_COLUMN):
            return label if (label, False) in self.columns else None
        named = [
            name
            for name, is_share in self.columns
            if is_share and str(label).startswith(f"{name}=")
        ]
        is_share = parameter.startswith("probability")
        return max(named, key=lambda name: len(str(name))) if named and is_share else None

    def relevance(self, parameter: str, label: Any) -> float:
        return float(self._relevance.get(self._column(parameter, label), math.nan))

    def _values(self, parameter: str, label: Any, column: pd.Series[Any]) -> Floats:
        """By row: a number, or whether it has the label's category."""
        kind = self._kinds.get(column.name)
        if parameter.startswith(_OF_A_COLUMN):
            reading = measurements.read(column, is_number=True)
            values = to_numbers(column if reading is None else reading.numbers)
            return np.where((values == 0) & (kind == "zero_inflated"), np.nan, values)
        if kind in ("zero_inflated", "dummy"):
            values = self._values("median", label, column.rename(None))
            return np.where(
                np.isnan(values), np.nan, (values == 0) == (label == f"{column.name}=0")
            )
        levels = column.dropna().unique().tolist()
        spellings = [(own, int(own)) if isinstance(own, float) else (own,) for own in levels]
        has_it = [any(label == f"{column.name}={one}" for one in own) for own in spellings]
        return np.take([*has_it, math.nan], level_codes(column, levels))

    def show_members(self, parameter: str, label: Any, drawn: Floats) -> None:
        """Overwrites `drawn`, by draw and cluster, where the parameter's column is off. Directions
        are also brought round to one side of the scale's end."""
        if (name := self._column(parameter, label)) is None:
            return
        layer, period = self._table.layers[self._time], PERIODS.get(self._kinds.get(name, ""))
        is_off, codes = (
            self.columns[name, parameter.startswith("probability")],
            self._reference.codes[layer.unit],
        )
        if not (is_off.any() or period):
            return
        values = self._values(parameter, label, layer.response[name])
        for code in range(drawn.shape[1] * bool(is_off.any())):
            if len(own := np.sort(values[(codes == code) & ~np.isnan(values)])):
                size = int(is_off.sum())
                drawn[is_off, code] = (
                    self._of_angles(parameter, own, period, size)
                    if period
                    else self._bootstrap(parameter, own, size)
                )
        if period and parameter.startswith("direction"):
            drawn[:] = unwrapped(drawn, period, -period / 2 * (values < 0).any())

    def _of_angles(self, parameter: str, angles: Floats, period: float, size: int) -> Floats:
        """By a normal law with the bootstrap's mean and covariance."""
        radians = angles * (2 * np.pi / period)
        points = np.stack([np.cos(radians), np.sin(radians)])
        covariance = np.cov(points, bias=True) / (len(angles) + 1)
        x, y = self._rng.multivariate_normal(points.mean(axis=1), covariance, size).T
        is_direction = parameter.startswith("direction")
        found = np.arctan2(y, x) if is_direction else np.sqrt(-np.log(np.minimum(x**2 + y**2, 1)))
        return np.asarray(found * period / (2 * np.pi))

    def _bootstrap(self, parameter: str, ordered: Floats, size: int) -> Floats:
        rng, n = self._rng, len(ordered)
        if parameter.startswith("median"):
            return ordered[rng.binomial(n - 1, 0.5, size)]
        if parameter.startswith("spread"):
            below, within, _ = rng.multinomial(n - 1, [0.25, 0.5, 0.25], size).T
            return np.asarray((ordered[below + within] - ordered[below]) / 1.349)
        if parameter.startswith("probability"):
            # A little weight on each side keeps a share of 0 or 1 from looking certain.
            return rng.beta(ordered.sum() + 1 / 3, n - ordered.sum() + 1 / 3, size)
        # A gamma law with the bootstrap's mean and variance, which is at least a Poisson's.
        mean = max(float(ordered.mean()), 1 / (3 * n))
        variance = max(float(ordered.var()), mean) / (n + 1)
        return rng.gamma(mean**2 / variance, variance / mean, size)
