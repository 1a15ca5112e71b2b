"""Stay probabilities that depend on the units' covariates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita import _core
from partita._base.checks import listing, number
from partita._base.typing import Floats
from partita._base.variables import Variable
from partita._components.hyperpriors import Normal
from partita._data import Domain
from partita._data.alignment import Groups, as_floats, find_all, named_values, require_within
from partita._data.design import Design
from partita._data.table import covariate_columns
from partita._priors.stay.reallocation import FixedStay, StayModel
from partita._priors.unit_covariates import UnitCovariates


@dataclass(frozen=True, repr=False, eq=False)
class LogisticStay(StayModel):
    """logit(stay) = intercept + Σ coefficient × covariate.

    `covariates` is column names of the data or a formula, which may change over time; a DataFrame
    indexed by unit; or an array with a row per unit. Categories get an indicator for each level
    but the first.

    `intercept` and `coefficients` are `Normal` priors or known values; the coefficients' means may
    be given one by one. With `standardize` they are for covariates of mean 0 and variance 1. The
    draws, `stay_intercept` and `stay_coefficient_<name>`, are always for the covariates as given.
    """

    covariates: Any
    intercept: float | Normal = Normal(0.0, 2.25)  # noqa: RUF009
    coefficients: Any = Normal(0.0, 1.0)  # noqa: RUF009
    standardize: bool = True

    def __post_init__(self) -> None:
        UnitCovariates(self.covariates).check()
        number("intercept", _moments(self.intercept)[0], at_least=-1e6, at_most=1e6)
        means = _moments(self.coefficients)[0]
        named = named_values(means, "coefficients")
        values = as_floats(means, "coefficients") if named is None else named.to_numpy()
        require_within(values, "coefficients", -1e6, 1e6)
        if not isinstance(self.standardize, bool | np.bool_):
            raise TypeError(f"standardize must be True or False, not {self.standardize!r}")

    def _columns(self) -> list[tuple[str, Any]]:
        names = UnitCovariates(self.covariates).names()
        if names is None:
            return []
        return [("covariates", self.covariates if isinstance(self.covariates, str) else names)]

    def _own_domain(self, n_units: int | None) -> Domain | None:
        return UnitCovariates(self.covariates).domain(n_units)

    def _over(self, domain: Domain, gaps: Floats) -> StayModel:
        given, formula = self.covariates, None
        if isinstance(given, str) and domain.table is not None:
            given, formula = covariate_columns(given, domain.table.frame, "covariates")
        frames = UnitCovariates(given).frames(domain)
        is_constant = all(frame.equals(frames[0]) for frame in frames[1:])
        frames = frames[:1] if is_constant else frames
        _require_complete(frames, domain)
        rows = pd.concat(frames, ignore_index=True)
        is_trusted = domain.table is None or domain.table.is_trusted
        design = Design(rows, tuple(rows.columns), formula, "covariates", is_trusted=is_trusted)
        x = design.matrix_at(rows, np.arange(len(rows)))
        if constant := [n for n, v in zip(design.names, x.T, strict=True) if not np.ptp(v)]:
            raise ValueError(
                f"covariates: {listing(constant)} is the same for every unit, so it cannot be told "
                "from the intercept; leave it out"
            )
        if not design.names:
            raise ValueError("covariates has no column that differs between units")
        return _BoundLogistic(self, design.names, x.reshape(len(frames), domain.n_units, -1))


def _moments(value: Any) -> tuple[Any, float]:
    """The mean and variance of a prior or of a known value."""
    return (value.mean, value.variance) if isinstance(value, Normal) else (value, 0.0)


def _require_complete(frames: list[pd.DataFrame], domain: Domain) -> None:
    for time, frame in enumerate(frames):
        for name, column in frame.items():
            if (missing := column.isna().to_numpy()).any():
                when = (
                    "" if len(frames) == 1 or domain.times is None else f" at {domain.times[time]}"
                )
                raise ValueError(
                    f"covariates: LogisticStay needs column {name!r} for every unit, but it is "
                    f"missing for {listing(domain.units[missing])}{when}"
                )


class _BoundLogistic(StayModel):
    """`x` runs by time, unit and covariate, with one time if it never changes."""

    def __init__(self, model: LogisticStay, names: list[Any], x: Floats) -> None:
        self._model, self._names = model, names
        self._location = x.mean(axis=(0, 1)) if model.standardize else np.zeros(len(names))
        self._scale = x.std(axis=(0, 1)) if model.standardize else np.ones(len(names))
        self._x = (x - self._location) / self._scale

    def _varies_by(self) -> tuple[str, ...]:
        return ("unit",) if len(self._x) == 1 else ("time", "unit")

    def _priors(self) -> list[tuple[float, float]]:
        given, variance = _moments(self._model.coefficients)
        if (named := named_values(given, "coefficients")) is not None:
            places = find_all(named.index, pd.Index(self._names), "coefficients", "covariate")
            given = named.to_numpy()[places]
        if np.shape(given) not in ((), (len(self._names),)):
            raise ValueError(
                f"coefficients must have one value, or one for each of {listing(self._names)}"
            )
        means = np.broadcast_to(as_floats(given, "coefficients"), len(self._names))
        return [_moments(self._model.intercept), *((mean, variance) for mean in means.tolist())]

    def _can_integrate(self, n_times: int) -> bool:
        return not any(variance for _, variance in self._priors())

    def _integrated(
        self, domain: Domain, center: Groups | None, gaps: Floats
    ) -> tuple[StayModel, None]:
        return FixedStay(self._stays(np.transpose(self._priors())[:1])[0] ** gaps[:, None]), None

    def _stays(self, coefficients: Floats) -> Floats:
        """By draw, time and unit."""
        from scipy.special import expit

        logits = np.tensordot(coefficients[:, 1:], self._x, (1, 2)) + coefficients[:, :1, None]
        return np.minimum(expit(logits), 1 - np.finfo(float).eps)

    def _native(self, domain: Domain, center: Groups | None, gaps: Floats) -> _core.Stay:
        rows, groups = np.unique(self._x.reshape(-1, len(self._names)), axis=0, return_inverse=True)
        cells = np.broadcast_to(groups.reshape(self._x.shape[:2]), (len(gaps), domain.n_units))
        columns = np.vstack([np.ones(len(rows)), rows.T])
        return _core.Stay.logistic(
            (cells.astype(np.uint32).ravel(), gaps), columns.ravel(), self._priors()
        )

    def _n_recorded(self, domain: Domain) -> int:
        return super()._n_recorded(domain) + 1 + len(self._names)

    def _decode(self, columns: Mapping[str, Floats], domain: Domain) -> dict[str, Variable]:
        drawn = columns["stay_coefficients"]
        slopes = drawn[:, 1:] / self._scale
        found = super()._decode({"stay": self._stays(drawn)}, domain)
        found["stay_intercept"] = Variable((), drawn[:, 0] - (slopes * self._location).sum(axis=1))
        for name, values in zip(self._names, slopes.T, strict=True):
            found[f"stay_coefficient_{name}"] = Variable((), values)
        return found
