"""Measurements whose clusters may be skewed, heavy-tailed and correlated, with a learnt prior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.trace import TimeSlice
from partita._base.typing import Floats
from partita._base.variables import Variable
from partita._data import Observations
from partita._likelihoods.automatic.piles import censoring
from partita._likelihoods.automatic.survey import correlations
from partita._likelihoods.base import BoundLikelihood, Parameters
from partita._likelihoods.laws.base import JointLaw, positive_gamma
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.laws.warped import FARTHEST, WarpedStudent, Warps, entry_of, log_rows

#: Each is (median, width, lowest, highest) of a law whose logarithm is logistic.
HYPERPRIORS = {
    "likeness": (10.0, 0.8, 1.0, 1e4),
    "kappa": (0.1, 1.0, 1e-8, 1.0),
    "scale": (0.5, 0.5, 1e-4, 1e3),
    "tail_dof": (15.0, 0.6, 1.5, 300.0),
    "borrowed": (0.1, 1.5, 1e-10, 1.0),
}
#: Beyond so many rows, κ is held under (this / rows)^1.5.
_ROWS_FOR_ANY_KAPPA = 25
#: A value is taken as rounded when so many rows share it, and a share of them: the first if the
#: column's step is coarse, in robust scales, and otherwise the second.
_FEWEST_TIES, _SHARES_TIED, _COARSE = 3, (0.005, 0.05), 0.1
#: Standardised values are rounded to this, so that a change of unit gives the very same draws.
_DECIMALS = 8


def hyperpriors(n_rows: float) -> dict[str, tuple[float, ...]]:
    """No real group is exactly Student t, and ever more rows would cut it into ever more pieces. A
    vaguer prior for the clusters' means asks more evidence of each further cluster."""
    median, width, low, high = HYPERPRIORS["kappa"]
    high = max(high * min(_ROWS_FOR_ANY_KAPPA / n_rows, 1) ** 1.5, 100 * low)
    return {**HYPERPRIORS, "kappa": (min(median, high), width, low, high)}


def robust_scale(values: Floats) -> tuple[float, float, Floats]:
    """The median, the scale, and the quartiles that give it. Where those coincide, quantiles
    further out stand in for them."""
    for tail in (0.25, 0.1, 0.01, 0.0):
        low, median, high = np.quantile(values, [tail, 0.5, 1 - tail])
        if high > low:
            return float(median), float(high - low) / 1.349, np.array([low, high])
    return float(median), 1.0, median + np.array([-0.6745, 0.6745])


def _rounding(values: Floats) -> tuple[Floats, float]:
    """The values that many rows share, and the step to within which those are known. Taken as
    exact, each could be a cluster of no width."""
    distinct, counts = np.unique(values, return_counts=True)
    step = float(np.median(np.diff(distinct))) if len(distinct) > 1 else 1.0
    fewest = max(_FEWEST_TIES, _SHARES_TIED[step < _COARSE] * len(values))
    return distinct[counts >= fewest], step


class BoundRobust(BoundLikelihood):
    """Rust sees each column less its median, over its robust scale."""

    def __init__(
        self,
        layers: Sequence[Observations],
        is_promising: Sequence[bool],
        is_favored: Sequence[bool],
        kinds: Sequence[str],
    ) -> None:
        super().__init__(layers)
        self._is_promising, self._is_favored = is_promising, is_favored
        columns = [values[~np.isnan(values)] for values in self.pooled().T]
        piles, self._limits = np.tile([[-np.inf], [np.inf]], (2, 1, len(columns)))
        for j in (j for j, kind in enumerate(kinds) if kind == "censored"):
            piles[:, j], self._limits[:, j] = censoring(columns[j])
            columns[j] = columns[j][~np.isin(columns[j], piles[:, j])]
        self.median, self.scale, ends = map(np.array, zip(*map(robust_scale, columns), strict=True))
        for name, scale in zip(self.columns, self.scale, strict=True):
            if scale < 1e-100:
                raise ValueError(f"column {name!r} varies by less than 1e-100; rescale it")
        self._quartiles = self._standardized(ends.T)
        low, high = np.array([[values.min(), values.max()] for values in columns]).T
        self._bounds = np.stack([low - (high - low), high + (high - low)])
        is_amount = (np.array(kinds) == "zero_inflated") & (low > 0)
        self._bounds[0, is_amount] = low[is_amount] / 2
        self._bounds = np.where(np.isfinite(piles), piles, self._bounds)
        standard = self._standardized(self.pooled()).T
        exact = np.where(self._sides(self.pooled()).T == 0, standard, np.nan)
        self._rounding = [_rounding(values[~np.isnan(values)]) for values in exact]
        self._correlations = correlations(standard.T)
        self.extra_bytes = 8 * (6 * len(columns) + 4)

    def _standardized(self, values: Floats) -> Floats:
        scores = np.clip((values - self.median) / self.scale, -FARTHEST, FARTHEST)
        return np.asarray(scores.round(_DECIMALS))

    def _sides(self, values: Floats) -> Floats:
        return np.where(
            values < self._limits[0], -np.inf, np.where(values > self._limits[1], np.inf, 0)
        )

    @property
    def features(self) -> frozenset[str]:
        return frozenset({"blocks"})

    @property
    def n_parameters(self) -> int:
        d = len(self.columns)
        return 3 * d + d * (d + 1) // 2

    def coordinates(self) -> Floats:
        """By unit, the mean of each promising column, with stray values drawn in."""
        layer = self.layers[0]
        values = np.clip(self._standardized(layer.numbers), -5, 5)[:, self._is_promising]
        return layer.sum_by_unit(values) / np.maximum(layer.sum_by_unit(~np.isnan(values) * 1.0), 1)

    def _native_at(self, layer: Observations) -> _core.Likelihood:
        values = self._standardized(np.clip(layer.numbers, *self._limits))
        pairs = zip(values.T, self._rounding, strict=True)
        widths = np.column_stack([step * np.isin(own, tied) for own, (tied, step) in pairs])
        return _core.robust(
            (values, layer.starts),
            widths + self._sides(layer.numbers),
            self._quartiles.T.tolist(),
            self._correlations.tolist(),
            self._is_promising,
            self._is_favored,
            list(hyperpriors(max(len(values), 1)).values()),
        )

    def native(self, threads: int) -> _core.Likelihood:
        return _core.Likelihood.sequence(list(map(self._native_at, self.layers)))

    def log_constant(self) -> float:
        n_censored = np.isinf(self._sides(self.pooled())).sum(axis=0)
        return -float((self.value_counts() - n_censored) @ np.log(self.scale))

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        d = len(self.columns)
        return {
            "median": Variable(("response",), self.median + self.scale * raw[:, :d]),
            "spread": Variable(("response",), self.scale * raw[:, d : 2 * d]),
            "_center": Variable(("response",), raw[:, 2 * d : 3 * d].copy()),
            "_root": Variable(("_packed",), raw[:, 3 * d :].copy()),
        }

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        by_column = ("time", "response")
        knee, log_softness, power = (columns["warps"][..., place::3].copy() for place in range(3))
        shared = np.moveaxis(np.exp(columns["logs"]), -1, 0)
        names = ("likeness", "kappa", "tail_dof", "_borrowed")
        return {
            **{name: Variable(("time",), own) for name, own in zip(names, shared, strict=True)},
            "_relevant": Variable(by_column, columns["relevant"] > 0),
            "_on": Variable(by_column, columns["on"] > 0),
            "_scale": Variable(by_column, np.exp(columns["log_scales"])),
            "_knee": Variable(by_column, knee),
            "_softness": Variable(by_column, np.exp(log_softness)),
            "_power": Variable(by_column, power),
        }

    def _warps(self, knee: Floats, softness: Floats, power: Floats) -> Warps:
        return Warps(
            self.median,
            self.scale,
            self._quartiles,
            knee,
            softness,
            power,
            self._bounds,
            self._limits,
        )

    def _law(self, components: Components) -> WarpedStudent:
        return WarpedStudent(
            self._warps(*map(components.parameter, ("_knee", "_softness", "_power"))),
            components["_center"],
            components["_root"],
            components.parameter("_on") > 0,
            components.parameter("tail_dof"),
            components.cache.setdefault(self, {}),
        )

    def law(self, components: Components, rows: Rows) -> JointLaw:
        return self._law(components)

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        layer, counts = self.layers[time], draws.n_clusters
        law = self._law(Components.listed(draws, counts, self.fitted_clusters(draws)))
        shapes = (draws.parameter(name)[:, None] for name in ("_knee", "_softness", "_power"))
        z, log_slopes = self._warps(*shapes).apply(layer.numbers)
        cluster = (counts.cumsum() - counts)[:, None] + draws.labels[:, layer.unit]
        gaps, densities = z - law.center[0][cluster], np.zeros(cluster.shape)
        is_on, tail_dof = (draws.parameter(name)[:, None] for name in ("_on", "tail_dof"))
        for rows, columns, sides in law.warps.patterns(layer.numbers):
            inverse, own = law.inverse_root(columns), cluster[:, rows]
            seen, slopes = (part[:, rows][..., columns] for part in (gaps, log_slopes))
            whitened = np.stack(
                [(inverse[own, j] * seen).sum(axis=-1) for j in range(len(columns))], axis=-1
            )
            entries = partial(entry_of, inverse, own)
            densities[:, rows] = log_rows(
                whitened, slopes, entries, sides, is_on[..., columns], tail_dof
            )
        return densities

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        """By Bartlett's decomposition. A column that is off keeps the law that the draw has."""
        size, d = len(components), len(self.columns)
        is_on, scale = (components.parameter(name)[0] for name in ("_on", "_scale"))
        likeness, kappa = (components.parameter(name).T for name in ("likeness", "kappa"))
        pairs = is_on[:, :, None] & is_on[:, None, :]
        bartlett = np.tril(rng.normal(size=(size, d, d)), -1) * pairs
        dof = likeness + np.maximum(is_on.cumsum(axis=1) - 1, 0)
        bartlett[:, range(d), range(d)] = np.sqrt(2 * positive_gamma(dof / 2, (size, d), rng))
        borrowed = components.parameter("_borrowed").T[..., None] * self._correlations * pairs
        scales = borrowed + (likeness * scale**2)[..., None] * np.eye(d)
        roots = np.linalg.cholesky(scales) @ np.linalg.inv(bartlett)
        center = (roots @ rng.normal(size=(size, d, 1)))[..., 0] / np.sqrt(kappa)
        rows, columns = np.tril_indices(d)
        shared_center, shared_root = (
            components.draws.per_unit(name, [0])[components.draw[0], 0]
            for name in ("_center", "_root")
        )
        return {
            "_center": np.where(is_on, center, shared_center),
            "_root": np.where(is_on[:, rows], roots[:, rows, columns], shared_root),
        }

    def default_grid(self, column: int) -> Floats:
        """It leaves out stray values."""
        values = self.pooled()[:, column]
        low, high = np.nanquantile(values, [0.02, 0.98])
        near = values[np.abs(values - (low + high) / 2) <= 2 * (high - low)]
        margin = 0.25 * np.ptp(near) or 3.0
        low, high = np.clip([near.min() - margin, near.max() + margin], *self._limits[:, column])
        return np.linspace(low, high, 101)
