"""Reallocation models: priors on the probabilities (α) with which units stay."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from partita import _core
from partita._base.checks import choice, number
from partita._base.names import name_index
from partita._base.typing import Floats, NativeLabels
from partita._base.variables import Variable
from partita._components.base import Component
from partita._components.hyperpriors import Gamma, Normal
from partita._data import Domain
from partita._data.alignment import Groups, as_floats, named_values, require_within, spread

_ALL_AXES = ("unit", "cluster", "time")
_SHAPE_RANGE = (1e-6, 1e12)


def _check_values(value: Any, name: str, low: float, high: float) -> None:
    named = named_values(value, name)
    require_within(as_floats(value, name) if named is None else named.to_numpy(), name, low, high)


def _check_by(by: str | None) -> None:
    if by is not None:
        choice("by", by, _ALL_AXES)


#: The Beta parameters of one probability for all times, or of one for each.
SharedShapes: TypeAlias = tuple[Floats, Floats]


class StayModel(Component):
    _kind = "reallocation"
    #: The axes along which the probabilities differ.
    _dims: ClassVar[tuple[str, ...]] = ("time", "unit")

    def _native(self, domain: Domain, center: Groups | None, gaps: Floats) -> _core.Stay:
        """`gaps` has the number of steps from each time's reference to it."""
        raise NotImplementedError

    def _varies_by(self) -> tuple[str, ...]:
        return self._dims

    def _known(self, domain: Domain, center: Groups | None) -> Floats | None:
        """The probabilities by time and unit, unless they are random."""
        return None

    def _own_times(self) -> pd.Index[Any] | None:
        """The times that its values imply."""
        return None

    def _n_recorded(self, domain: Domain) -> int:
        """How many probabilities each draw keeps."""
        return math.prod(self._shape(domain))

    def _can_integrate(self, n_times: int) -> bool:
        """Whether the probabilities can be integrated out exactly."""
        return False

    def _integrated(
        self, domain: Domain, center: Groups | None, gaps: Floats
    ) -> tuple[StayModel, SharedShapes | None]:
        """Fixed chances over the `gaps` that give the same prior, where it `_can_integrate`.

        Units that share a probability have no such equivalent. They get ½, under which all sets
        of stayers weigh alike, and the shapes by which to weigh each number of stayers.
        """
        raise NotImplementedError

    def _shape(self, domain: Domain) -> tuple[int, int]:
        """The distinct probabilities, as a matrix that broadcasts to times by units."""
        dims = self._varies_by()
        return (domain.n_times if "time" in dims else 1, domain.n_units if "unit" in dims else 1)

    def _groups(self, domain: Domain) -> NativeLabels:
        shape = self._shape(domain)
        numbers = np.arange(shape[0] * shape[1], dtype=np.uint32).reshape(shape)
        return np.broadcast_to(numbers, (domain.n_times, domain.n_units)).ravel()

    def _columns(self) -> list[tuple[str, Any]]:
        """The (argument, column names or formula) that it reads from the data."""
        return []

    def _own_domain(self, n_units: int | None) -> Domain | None:
        """The units that its values imply."""
        return None

    def _own_names(self) -> list[str]:
        """What it records under names that do not start with "stay"."""
        return []

    def _over(self, domain: Domain, gaps: Floats) -> StayModel:
        """The model to use for these units and times."""
        return self

    def _decode(self, columns: Mapping[str, Floats], domain: Domain) -> dict[str, Variable]:
        dims = self._varies_by()
        lengths = {"time": domain.n_times, "unit": domain.n_units}
        return {
            name: Variable(axes, values.reshape(-1, *(lengths[axis] for axis in axes)))
            for name, values in columns.items()
            for axes in [dims if name == "stay" else tuple(dim for dim in dims if dim != "time")]
        }


@dataclass(frozen=True, repr=False)
class FixedStay(StayModel):
    """Known probabilities: a number; one per unit, centre cluster or time; or times by units.

    Values in a dict, Series or DataFrame are matched by name, and `by` ("unit", "cluster" or
    "time") settles which axis is meant where several would fit.
    """

    probability: Any
    by: str | None = None

    def __post_init__(self) -> None:
        _check_values(self.probability, "stay", 0, 1)
        _check_by(self.by)

    def _known(self, domain: Domain, center: Groups | None) -> Floats:
        return spread(self.probability, domain, center, "stay", _ALL_AXES, self.by)

    def _native(self, domain: Domain, center: Groups | None, gaps: Floats) -> _core.Stay:
        return _core.Stay.fixed(self._known(domain, center).ravel())

    def _own_times(self) -> pd.Index[Any] | None:
        if isinstance(self.probability, pd.DataFrame):
            return name_index(self.probability.index, "stay")
        return pd.RangeIndex(len(self.probability)) if np.ndim(self.probability) == 2 else None

    def _n_recorded(self, domain: Domain) -> int:
        return 0

    def _can_integrate(self, n_times: int) -> bool:
        return True

    def _integrated(
        self, domain: Domain, center: Groups | None, gaps: Floats
    ) -> tuple[StayModel, None]:
        return FixedStay(self._known(domain, center) ** gaps[:, None]), None


class BetaStayModel(StayModel):
    def _shapes(self, domain: Domain, center: Groups | None) -> tuple[Floats, Floats]:
        """The Beta parameters of each distinct probability."""
        raise NotImplementedError

    def _native(self, domain: Domain, center: Groups | None, gaps: Floats) -> _core.Stay:
        a, b = self._shapes(domain, center)
        return _core.Stay.beta((self._groups(domain), gaps), a.ravel(), b.ravel())

    def _can_integrate(self, n_times: int) -> bool:
        """A unit's own probability ties its times together."""
        return n_times == 1 or self._varies_by() != ("unit",)

    def _integrated(
        self, domain: Domain, center: Groups | None, gaps: Floats
    ) -> tuple[StayModel, SharedShapes | None]:
        from scipy.special import betaln

        a, b = self._shapes(domain, center)
        if "unit" in self._varies_by():
            steps = gaps[:, None]
            moments = np.exp(np.minimum(betaln(a + steps, b) - betaln(a, b), 0))
            return FixedStay(np.where(steps == 1, a / (a + b), moments)), None
        return FixedStay(0.5), (a[:, 0], b[:, 0])


@dataclass(frozen=True, repr=False)
class _Conjugate(BetaStayModel):
    a: Any = 1.0
    b: Any = 1.0
    by: str | None = None

    def __post_init__(self) -> None:
        _check_values(self.a, "a", *_SHAPE_RANGE)
        _check_values(self.b, "b", *_SHAPE_RANGE)
        _check_by(self.by)

    def _shapes(self, domain: Domain, center: Groups | None) -> tuple[Floats, Floats]:
        axes = tuple(axis for axis in _ALL_AXES if axis.replace("cluster", "unit") in self._dims)
        rows, columns = self._shape(domain)
        a, b = (
            spread(value, domain, center, f"{name} of {type(self).__name__}", axes, self.by)[
                :rows, :columns
            ]
            for name, value in (("a", self.a), ("b", self.b))
        )
        return a, b


class GlobalStay(_Conjugate):
    """One Beta(a, b) probability for all units and times."""

    _dims = ()


class TimeStay(_Conjugate):
    """A Beta(a, b) probability for each time; `a` and `b` may be given per time."""

    _dims = ("time",)


class UnitStay(_Conjugate):
    """A Beta(a, b) probability for each unit; `a` and `b` may be per unit or centre cluster."""

    _dims = ("unit",)


class UnitTimeStay(_Conjugate):
    """A Beta(a, b) probability for each unit and time; `a` and `b` are given as for `FixedStay`."""


@dataclass(frozen=True, repr=False)
class _Trend(BetaStayModel):
    a: tuple[Any, Any] = (1.0, 1.0)
    b: tuple[Any, Any] = (1.0, 1.0)
    _: KW_ONLY
    per: str = "time"
    by: str | None = None

    def __post_init__(self) -> None:
        for name, ends in (("a", self.a), ("b", self.b)):
            if not isinstance(ends, tuple | list) or len(ends) != 2:
                raise TypeError(f"{name} must be a pair (start, end), not {ends!r}")
            for end in ends:
                _check_values(end, name, *_SHAPE_RANGE)
        choice("per", self.per, ["time", "unit_time"])
        _check_by(self.by)

    def _varies_by(self) -> tuple[str, ...]:
        return ("time",) if self.per == "time" else ("time", "unit")

    def _progress(self, steps: Floats) -> Floats:
        """How far from the start to the end the trend is at times 1, …, T."""
        raise NotImplementedError

    def _shapes(self, domain: Domain, center: Groups | None) -> tuple[Floats, Floats]:
        progress = self._progress(np.arange(1.0, domain.n_times + 1))[:, None]
        axes = () if self.per == "time" else ("unit", "cluster")

        def trend(name: str, ends: tuple[Any, Any]) -> Floats:
            start, end = (
                spread(value, domain, center, f"{name} (per={self.per!r})", axes, self.by)
                for value in ends
            )
            return (start + (end - start) * progress)[:, : self._shape(domain)[1]]

        return trend("a", self.a), trend("b", self.b)


class LinearTrendStay(_Trend):
    """Beta priors whose `a` and `b`, each a pair (start, end), move in a line from time 0 to T.

    `per` is "time" for one probability a time, or "unit_time" for one a unit and time; then
    each end may be given per unit or centre cluster.
    """

    def _progress(self, steps: Floats) -> Floats:
        return np.asarray(steps / steps[-1])


@dataclass(frozen=True, repr=False)
class SigmoidTrendStay(_Trend):
    """As `LinearTrendStay`, but nearing the ends as 2 / (1 + exp(−t / `scale`)) − 1."""

    scale: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        number("scale", self.scale, at_least=1e-100)

    def _progress(self, steps: Floats) -> Floats:
        return np.tanh(steps / (2 * self.scale))


@dataclass(frozen=True, repr=False)
class AutoregressiveStay(StayModel):
    """logit(stayₜ) = `intercept` + `slope` × logit(stayₜ₋₁) + N(0, 1 / `precision`).

    `initial` is the probability at time 0. `per` is "time" for one series, or "unit_time" for
    one a unit, each with its own coefficients; then `initial` may be per unit or centre cluster.
    `intercept` and `slope` are numbers or `Normal` priors, and `precision` a number or a `Gamma`.
    """

    initial: Any = 0.5
    per: str = "time"
    intercept: float | Normal = Normal(0.0, 1.0)  # noqa: RUF009
    slope: float | Normal = Normal(0.5, 0.25)  # noqa: RUF009
    precision: float | Gamma = Gamma(2.0, 1.0)  # noqa: RUF009
    by: str | None = None

    def __post_init__(self) -> None:
        _check_values(self.initial, "initial", 1e-12, 1 - 1e-12)
        choice("per", self.per, ["time", "unit_time"])
        _check_by(self.by)
        self._coefficients()

    def _coefficients(self) -> list[tuple[float, float]]:
        pairs = [
            (number(name, value.mean), value.variance)
            if isinstance(value, Normal)
            else (number(name, value), 0.0)
            for name, value in (("intercept", self.intercept), ("slope", self.slope))
        ]
        if isinstance(self.precision, Gamma):
            return [*pairs, (self.precision.shape, self.precision.rate)]
        return [
            *pairs,
            (0.0, 1 / number("precision", self.precision, at_least=1e-12, at_most=1e12)),
        ]

    def _varies_by(self) -> tuple[str, ...]:
        return ("time",) if self.per == "time" else ("time", "unit")

    def _native(self, domain: Domain, center: Groups | None, gaps: Floats) -> _core.Stay:
        axes = () if self.per == "time" else ("unit", "cluster")
        initial = spread(
            self.initial, domain, center, f"initial (per={self.per!r})", axes, self.by
        )[0, : self._shape(domain)[1]]
        return _core.Stay.autoregressive(
            (self._groups(domain), gaps), np.log(initial / (1 - initial)), *self._coefficients()
        )
