"""The law of measurements that are Student t once each column has been warped."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random import Generator

from partita._base.typing import Flags, Floats, Integers
from partita._likelihoods.laws.base import JointLaw, Law, Shape, positive_gamma, root_of
from partita._likelihoods.laws.conditioning import Conditioned, precisions_of

#: The share of stray rows, and the degrees of freedom of their t. Rust has the same.
STRAY_SHARE, STRAY_DOF = 0.002, 0.5
#: A value further than this many robust scales from its column's median counts as this far.
FARTHEST = 1e6
_CELLS = 1 << 21
#: Standard scores at which a mean is summed.
_NODES = np.sinh(np.linspace(-6, 6, 61))


@dataclass(frozen=True)
class Warps:
    """Increasing maps from the data's units. All fields end with an axis for the columns."""

    median: Floats
    scale: Floats
    #: Of the standardised values.
    quartiles: Floats
    knee: Floats
    softness: Floats
    power: Floats
    #: Samples and means are held within these, since a warped t may have no mean.
    bounds: Floats
    #: A value beyond the lower or the upper one is censored, and is recorded as that bound.
    limits: Floats

    def take(self, index: Any) -> Warps:
        return Warps(*(own[..., index] for own in vars(self).values()))

    def _bent(self, x: Any) -> Floats:
        return np.asarray(np.sinh(self.power * np.arcsinh((x - self.knee) / self.softness)))

    @property
    def _gain(self) -> Floats:
        low, high = self.quartiles
        return np.asarray((high - low) / (self._bent(high) - self._bent(low)))

    def apply(self, y: Floats) -> tuple[Floats, Floats]:
        """The images, and the log slopes. A censored value has the image of its limit."""
        x = np.clip((np.clip(y, *self.limits) - self.median) / self.scale, -FARTHEST, FARTHEST)
        bent, gain = self._bent(x), self._gain
        slopes = np.hypot(1, bent) / np.hypot(self.softness, x - self.knee)
        return (bent - self._bent(0)) * gain, np.log(slopes * (gain * self.power / self.scale))

    def invert(self, z: Floats) -> Floats:
        turned = np.clip(np.arcsinh(z / self._gain + self._bent(0)) / self.power, -100, 100)
        y = self.median + self.scale * (self.knee + self.softness * np.sinh(turned))
        (low, high), sides = self.bounds, self.sides(y)
        return np.where(sides < 0, low, np.where(sides > 0, high, np.clip(y, low, high)))

    def sides(self, y: Floats) -> Integers:
        """-1 for a value below its lower limit, 1 for one above its upper limit, and else 0."""
        return np.asarray((y > self.limits[1]) * 1 - (y < self.limits[0]))

    def patterns(self, values: Floats) -> Iterator[tuple[Integers, Integers, Integers]]:
        """Rows that are alike; their columns with values, the censored ones last; and the sides of
        those."""
        kinds = np.where(np.isnan(values), 2, self.sides(values)).astype(np.int8)
        patterns, pattern_of = np.unique(kinds, axis=0, return_inverse=True)
        for index, own in enumerate(patterns):
            censored = np.flatnonzero(np.abs(own) == 1)
            if len(columns := np.append(np.flatnonzero(own == 0), censored)):
                yield np.flatnonzero(pattern_of.ravel() == index), columns, own[censored]


def _log_terms(squares: Any, n_values: Any, tail_dof: Floats) -> tuple[Floats, Floats]:
    """The parts of `log_kernel` for an ordinary row and for a stray one."""
    from scipy.special import gammaln

    def student(dof: Any) -> Any:
        constant = gammaln((dof + n_values) / 2) - gammaln(dof / 2)
        return constant - 0.5 * (
            n_values * np.log(np.pi * dof) + (dof + n_values) * np.log1p(squares / dof)
        )

    return np.log1p(-STRAY_SHARE) + student(tail_dof), np.log(STRAY_SHARE) + student(STRAY_DOF)


def log_kernel(squares: Floats, n_values: Any, tail_dof: Floats) -> Floats:
    """The log density of `n_values` standardised values with this sum of squares."""
    return np.asarray(np.logaddexp(*_log_terms(squares, n_values, tail_dof)))


@dataclass(frozen=True)
class Tails:
    """The law of a row's further standard scores, given the sum of `squares` of `n_seen`."""

    dof: Floats
    squares: Any = 0.0
    n_seen: Any = 0

    @cached_property
    def _stray_chance(self) -> Floats:
        ordinary, stray = _log_terms(self.squares, self.n_seen, self.dof)
        return np.asarray(np.exp(stray - np.logaddexp(ordinary, stray)))

    @cached_property
    def _students(self) -> list[tuple[Floats, Any, Any]]:
        """For an ordinary row and a stray one: its density at 0, dof, and dof × scale²."""
        terms = _log_terms(self.squares, self.n_seen + 1, self.dof)
        of_seen = log_kernel(self.squares, self.n_seen, self.dof)
        pairs = zip(terms, (self.dof, STRAY_DOF), strict=True)
        return [(term - of_seen, dof + self.n_seen, dof + self.squares) for term, dof in pairs]

    def log_density(self, scores: Any) -> Floats:
        ordinary, stray = (
            peak - (dof + 1) / 2 * np.log1p(scores**2 / total)
            for peak, dof, total in self._students
        )
        return np.asarray(np.logaddexp(ordinary, stray))

    def below(self, scores: Floats) -> Floats:
        from scipy.special import stdtr

        ordinary, stray = (
            stdtr(dof, scores * np.sqrt(dof / total)) for _, dof, total in self._students
        )
        return np.asarray(ordinary + self._stray_chance * (stray - ordinary))

    def stretches(self, shape: Shape, rng: Generator) -> Floats:
        """What standard normals are multiplied by."""
        dof = np.where(rng.random(shape) < self._stray_chance, STRAY_DOF, self.dof)
        halves = positive_gamma((dof + self.n_seen) / 2, shape, rng)
        return np.asarray(np.sqrt((dof + self.squares) / 2 / halves))


def log_whitened(whitened: Floats, is_on: Flags, tail_dof: Floats) -> Floats:
    """Along the last axis. The columns that are off are normal."""
    squares = whitened**2
    off = np.where(is_on, 0, squares + np.log(2 * np.pi)).sum(axis=-1)
    on = log_kernel((squares * is_on).sum(axis=-1), is_on.sum(axis=-1), tail_dof)
    return np.asarray(on - 0.5 * off)


def entry_of(matrices: Floats, chosen: Any, row: int, column: int) -> Floats:
    return np.asarray(matrices[chosen, row, column])


def log_rows(
    whitened: Floats,
    log_slopes: Floats,
    inverse: Callable[[int, int], Floats],
    sides: Integers,
    is_on: Flags,
    tail_dof: Floats,
) -> Floats:
    """The log density of rows whose last values are censored on these `sides`. `inverse` gives an
    entry of the inverse root.

    Each censored value counts by its chance given the exact ones, and given that those before it
    are at their means beyond their limits. That is Mendell and Elston's approximation.
    """
    from scipy.special import log_ndtr, stdtr

    n_exact = whitened.shape[-1] - len(sides)
    exact, on = whitened[..., :n_exact], is_on[..., :n_exact]
    total = log_whitened(exact, on, tail_dof) + log_slopes[..., :n_exact].sum(axis=-1)
    total = total + sum(np.log(inverse(j, j)) for j in range(n_exact))
    shifts: dict[int, Floats] = {}
    for j, side in enumerate(sides, n_exact):
        dof = tail_dof + on.sum(axis=-1)
        stretch = np.where(
            is_on[..., j], np.sqrt((tail_dof + (exact**2 * on).sum(axis=-1)) / dof), 1
        )
        limit = whitened[..., j] + sum(inverse(j, k) * own for k, own in shifts.items())
        score = np.clip(-side * limit / stretch, -1e3, 1e3)
        log_normal = log_ndtr(score)
        total = total + np.where(is_on[..., j], np.log(stdtr(dof, score) + 1e-300), log_normal)
        mean = side * stretch * np.exp(-0.5 * score**2 - log_normal) / np.sqrt(2 * np.pi)
        shifts[j] = (mean - limit) / inverse(j, j)
    return np.asarray(total)


@dataclass(frozen=True)
class WarpedColumn(Law):
    warps: Warps
    center: Floats
    deviation: Floats
    is_on: Flags
    tails: Tails

    def _scores(self, y: Floats) -> tuple[Floats, Floats]:
        z, log_slope = self.warps.apply(y)
        return (z - self.center) / self.deviation, log_slope - np.log(self.deviation)

    def _log_standard(self, scores: Floats) -> Floats:
        normal = -0.5 * (scores**2 + np.log(2 * np.pi))
        return np.where(self.is_on, self.tails.log_density(scores), normal)

    def _standard_below(self, scores: Floats) -> Floats:
        from scipy.special import ndtr

        return np.where(self.is_on, self.tails.below(scores), ndtr(scores))

    def log_density(self, y: Floats) -> Floats:
        """At a pile it is the log of the pile's probability."""
        (scores, log_slope), sides = self._scores(y), self.warps.sides(y)
        density = self._log_standard(scores) + log_slope
        if not sides.any():
            return density
        is_pile = (y == self.warps.bounds[0]) | (y == self.warps.bounds[1])
        with np.errstate(divide="ignore"):
            return np.where(
                sides == 0, density, np.log(is_pile * self._standard_below(-sides * scores))
            )

    def _within_bounds(self, y: Floats, chances: Floats, before: float) -> Floats:
        low, high = self.warps.bounds
        return np.where(y < low, before, np.where(y >= high, 1 - before, chances))

    def below(self, y: Floats) -> Floats:
        return self._within_bounds(y, self._standard_below(self._scores(y)[0]), 0.0)

    def above(self, y: Floats) -> Floats:
        return self._within_bounds(y, self._standard_below(-self._scores(y)[0]), 1.0)

    def mean(self) -> Floats:
        total, mass = np.zeros(1), np.zeros(1)
        for node in _NODES:
            weight = np.hypot(1, node) * np.exp(self._log_standard(np.full((1, 1), node)))
            total = total + weight * self.warps.invert(self.center + self.deviation * node)
            mass = mass + weight
        return total / mass

    def span(self) -> tuple[float, float]:
        return float(self.warps.bounds[0]), float(self.warps.bounds[1])


@dataclass(frozen=True)
class WarpedStudent(JointLaw):
    """`root` is the lower-triangular root of the scale matrix, packed row by row."""

    warps: Warps
    center: Floats
    root: Floats
    is_on: Flags
    tail_dof: Floats
    #: Inverse roots by pattern of missing values, kept for the next rows.
    kept: dict[Any, Any] = field(default_factory=dict)

    def _row(self, index: int) -> Floats:
        first = index * (index + 1) // 2
        return self.root[..., first : first + index + 1]

    def inverse_root(self, columns: Integers) -> Floats:
        """Of the scale matrix of these columns, by component."""
        if (key := columns.tobytes()) not in self.kept:
            d = self.center.shape[-1]
            roots = np.zeros((self.root.shape[1], d, d))
            roots[:, *np.tril_indices(d)] = self.root[0]
            if not np.array_equal(columns, np.arange(d)):
                roots = root_of(roots[:, columns] @ roots[:, columns].transpose(0, 2, 1))
            self.kept.clear()
            self.kept[key] = np.linalg.inv(roots)
        return np.asarray(self.kept[key])

    def log_density(self, values: Floats) -> Floats:
        """All rows must meet the same components."""
        densities = np.zeros((len(values), self.center.shape[1]))
        for rows, columns, sides in self.warps.patterns(values):
            inverse, warps = self.inverse_root(columns), self.warps.take(columns)
            for some in np.array_split(rows, -(-len(rows) * self.center[0].size // _CELLS)):
                z, log_slopes = warps.apply(values[some][:, None, columns])
                gaps = (z - self.center[..., columns]).transpose(1, 2, 0)
                whitened = (inverse @ gaps).transpose(2, 0, 1)
                entries = partial(entry_of, inverse, slice(None))
                densities[some] = log_rows(
                    whitened, log_slopes, entries, sides, self.is_on[..., columns], self.tail_dof
                )
        return densities

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        normals = rng.normal(size=(*shape, self.center.shape[-1]))
        normals *= np.where(self.is_on, Tails(self.tail_dof).stretches(shape, rng)[..., None], 1)
        gaps = [(self._row(j) * normals[..., : j + 1]).sum(-1) for j in range(normals.shape[-1])]
        return self.warps.invert(self.center + np.stack(gaps, axis=-1))

    def column(self, index: int) -> Law:
        return WarpedColumn(
            self.warps.take(index),
            self.center[..., index],
            np.sqrt((self._row(index) ** 2).sum(axis=-1)),
            self.is_on[..., index],
            Tails(self.tail_dof),
        )

    def given(self, values: Floats) -> JointLaw:
        """A censored value is taken to lie at its limit."""
        if not (seen := ~np.isnan(values)).any():
            return self
        if "precision" not in self.kept:
            roots = np.zeros((*self.center.shape, self.center.shape[-1]))
            roots[..., *np.tril_indices(roots.shape[-1])] = self.root
            self.kept["precision"] = precisions_of(roots)
        z = self.warps.apply(np.where(seen, values, self.warps.median)[:, None])[0]
        rest = Conditioned.of(self.center, self.kept["precision"], z, seen)
        squares = np.maximum((rest.squares * self.is_on).sum(axis=-1), 0)
        tails = Tails(self.tail_dof, squares, (seen[:, None] & self.is_on).sum(axis=-1))
        return _WarpedGiven(self.warps, rest, self.is_on, tails)


@dataclass(frozen=True)
class _WarpedGiven(JointLaw):
    warps: Warps
    rest: Conditioned
    is_on: Flags
    tails: Tails

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        stretches = np.where(self.is_on, self.tails.stretches(shape, rng)[..., None], 1)
        return self.warps.invert(self.rest.sample(stretches, rng))

    def column(self, index: int) -> Law:
        center, deviation = self.rest.center[..., index], self.rest.deviation[..., index]
        warps, is_on = self.warps.take(index), self.is_on[..., index]
        return WarpedColumn(warps, center, deviation, is_on, self.tails)
