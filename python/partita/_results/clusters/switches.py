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
from partita._results.clusters.overlap import Reference
from partita._results.run import Run
from partita._results.suitability import relevance

_OF_A_COLUMN = ("median", "spread", "rate")


class Switches:
    def __init__(self, run: Run, draws: TimeSlice, reference: Reference) -> None:
        self._table, self._time, self._reference = (
            run.table,
            draws.time - draws.first_time,
            reference,
        )
        self._rng = np.random.default_rng(stream_key(run.progress.seed, draws.time, 9))
        #: By column, the draws in which it is off.
        self.columns: dict[Hashable, Flags] = {}
        for name, (dims, values) in run.trace.parameters.items():
            if name.startswith("_on") and name.endswith(draws.suffix) and len(dims) == 2:
                is_on = values[:, :, draws.time - draws.first_time].reshape(len(draws.draws), -1)
                self.columns |= dict(zip(run.coords[dims[1]], ~is_on.astype(bool).T, strict=True))
        time = None if run.times is None else run.times[draws.time]
        self._relevance = relevance(run, time).to_dict() if self.columns else {}

    def _column(self, parameter: str, label: Any) -> Hashable | None:
        if parameter.startswith(_OF_A_COLUMN):
            return label if label in self.columns else None
        named = [name for name in self.columns if str(label).startswith(f"{name}=")]
        is_share = parameter.startswith("probability")
        return max(named, key=lambda name: len(str(name))) if named and is_share else None

    def relevance(self, parameter: str, label: Any) -> float:
        return float(self._relevance.get(self._column(parameter, label), math.nan))

    def _values(self, parameter: str, label: Any, column: pd.Series[Any]) -> Floats:
        """By row: a number, or whether it has the label's category."""
        if parameter.startswith(_OF_A_COLUMN):
            reading = measurements.read(column, is_number=True)
            return to_numbers(column if reading is None else reading.numbers)
        levels = column.dropna().unique().tolist()
        spellings = [(own, int(own)) if isinstance(own, float) else (own,) for own in levels]
        has_it = [any(label == f"{column.name}={one}" for one in own) for own in spellings]
        return np.take([*has_it, math.nan], level_codes(column, levels))

    def show_members(self, parameter: str, label: Any, drawn: Floats) -> None:
        """Overwrites `drawn`, by draw and cluster, where the parameter's column is off."""
        if (name := self._column(parameter, label)) is None or not self.columns[name].any():
            return
        layer = self._table.layers[self._time]
        is_off, codes = self.columns[name], self._reference.codes[layer.unit]
        values = self._values(parameter, label, layer.response[name])
        for code in range(drawn.shape[1]):
            if len(own := np.sort(values[(codes == code) & ~np.isnan(values)])):
                drawn[is_off, code] = self._bootstrap(parameter, own, int(is_off.sum()))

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
