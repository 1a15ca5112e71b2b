"""Lining up a centre, or any values given per unit or time, with the data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.errors import warn
from partita._base.names import name_index, positions
from partita._base.partition import encode_labels, read_labels
from partita._base.typing import Floats, Integers, NativeLabels, PartitionLike
from partita._data.table import Domain

_UNLABELLED = "unlabelled unit"


def by_position(length: int, domain: Domain, what: str) -> Integers:
    """Which of `length` unnamed values each unit takes; dropped empty rows had one too."""
    table = domain.table
    if table is not None and table.roles.unit is None and length == table.n_given:
        return table.kept
    if length != domain.n_units:
        raise ValueError(
            f"{what} has {length} entries but there are {domain.n_units} units; give one per "
            "unit, or name the units with a dict or Series"
        )
    return np.arange(length)


@dataclass(frozen=True)
class Groups:
    """A centre over some units: a code for each, -1 if it is unlabelled, and each code's label."""

    codes: Integers
    names: list[Any]
    #: Each unit's place in the centre as the user gave it.
    places: Integers

    @property
    def native(self) -> NativeLabels:
        return self.codes.astype(np.uint32)

    @property
    def n_labelled(self) -> int:
        return int((self.codes >= 0).sum())


class Center:
    """A partition that may leave units out or unlabelled."""

    def __init__(self, center: PartitionLike, what: str = "center") -> None:
        labels, self.is_named = read_labels(center, what)
        if labels.dtype.kind == "O":
            labels = labels.mask(
                np.array([isinstance(v, str) and not v.strip() for v in labels], bool)
            )
        self.codes, self.names = encode_labels(labels, what)
        self.units, self._what = labels.index, what
        self._is_series = isinstance(center, pd.Series)
        if not self.names:
            raise ValueError(f"{what} labels no unit")

    def domain(self, n_units: int | None) -> Domain:
        """The centre's own units, followed by unlabelled ones up to `n_units`."""
        if n_units is None or n_units == len(self.units):
            return Domain(self.units)
        if n_units < len(self.units):
            raise ValueError(f"n_units is {n_units}, but {self._what} has {len(self.units)} units")
        extra = [(_UNLABELLED, i) for i in range(n_units - len(self.units))]
        return Domain(name_index([*self.units, *extra], self._what))

    def _by_position(self, domain: Domain) -> Integers:
        """It may also have an entry for each row but the empty ones."""
        if (table := domain.table) is not None and table.roles.unit is None:
            is_filled = table.frame.notna().to_numpy().any(axis=1)
            if len(self.units) == is_filled.sum():
                return np.where(is_filled, is_filled.cumsum() - 1, -1)
        return by_position(len(self.units), domain, self._what)

    def _warn_of_lost_index(self, domain: Domain) -> None:
        table = domain.table
        if table is None or table.has_index or table.roles.unit is not None:
            return
        is_whole = self._is_series and len(self.units) == table.n_given
        if is_whole and not self.units.equals(pd.RangeIndex(table.n_given)):
            warn(
                f"{self._what} has an index of its own, but the data has none, so that index is "
                f"taken as the rows' positions. If {self._what} is already in the order of the "
                f"rows, pass {self._what}.to_numpy()."
            )

    def over(self, domain: Domain) -> Groups:
        is_extended = isinstance(last := domain.units[-1], tuple) and last[:1] == (_UNLABELLED,)
        if self.is_named or is_extended:
            places = positions(self.units, domain.units, self._what)
            self._warn_of_lost_index(domain)
        else:
            places = self._by_position(domain)
        codes = np.where(places >= 0, self.codes[places], -1)
        if (codes < 0).all():
            raise ValueError(
                f"{self._what} labels none of the units: it has {listing(self.units, 3)} and they "
                f"are {listing(domain.units, 3)}. Index it by unit, "
                "as .groupby(unit)[column].first() does."
            )
        unused = np.setdiff1d(np.flatnonzero(self.codes >= 0), places)
        if self.is_named and len(unused):
            warn(
                f"{self._what} has units that are not in the data, and are left out: "
                f"{listing(self.units[unused])}"
            )
        renumbered, kept = pd.factorize(codes[codes >= 0])
        codes[codes >= 0] = renumbered
        return Groups(codes, [self.names[code] for code in kept], places)


def without_marks(
    center: PartitionLike, unlabelled: Any, advice: str = "", what: str = "center"
) -> PartitionLike:
    """With None in place of each label that `unlabelled` lists. If that is None, nothing changes,
    but a label of -1, which often means no label, draws a warning."""
    names = Center(center, what).names
    if unlabelled is None:
        if any(str(name) in ("-1", "-1.0") for name in names):
            warn(
                f"{what} has the label -1, which is taken as a group like any other. "
                + (
                    advice
                    or "If it means no label, as in scikit-learn, pass unlabelled=-1; "
                    "if it is a group, pass unlabelled=[]."
                )
            )
        return center
    marks = list(unlabelled) if pd.api.types.is_list_like(unlabelled) else [unlabelled]
    labels, is_named = read_labels(center, what)
    if not (is_marked := labels.astype(object).isin([*marks, *map(str, marks)])).any():
        return center
    labels = labels.astype(object).where(~is_marked, None)
    if what == "center":
        Center(labels)
    return labels if is_named else labels.tolist()


def as_floats(value: Any, what: str) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO" or (
            array.dtype == object and any(isinstance(v, str) for v in array.flat)
        ):
            raise TypeError
        floats = array.astype(np.float64, copy=False)
        # What lies under a mask is no value.
        return np.where(np.ma.getmask(value), np.nan, floats) if np.ma.is_masked(value) else floats
    except (TypeError, ValueError):
        raise TypeError(f"{what} must hold numbers, not {value!r:.80}") from None


def named_values(value: Any, what: str) -> pd.Series[Any] | None:
    """A dict or Series as floats under a flat index; None for anything else."""
    if isinstance(value, Mapping):
        return pd.Series(as_floats(list(value.values()), what), name_index(value, what))
    if isinstance(value, pd.Series):
        return pd.Series(
            as_floats(value.to_numpy(object, na_value=np.nan), what), name_index(value.index, what)
        )
    return None


def find_all(names: pd.Index[Any], wanted: pd.Index[Any], what: str, kind: str) -> Integers:
    found = positions(names, wanted, what)
    if (found < 0).any():
        raise ValueError(f"{what} has no value for the {kind}s {listing(wanted[found < 0])}")
    return found


def spread(
    value: Any,
    domain: Domain,
    groups: Groups | None,
    what: str,
    axes: tuple[str, ...],
    by: str | None = None,
) -> Floats:
    """`value` for every time and unit.

    It is a number; values along one of `axes` ("unit", "cluster", "time"), in order or by name;
    or a matrix of times by units. `by` picks the axis where more than one would fit.
    """
    indexes = {
        "unit": domain.units,
        "cluster": name_index(groups.names, "center") if groups is not None else None,
        "time": domain.times,
    }
    if by is not None and (by not in axes or indexes[by] is None):
        raise ValueError(f"{what} cannot be given by {by} here")
    candidates = {
        axis: index for axis in axes if (index := indexes[axis]) is not None and by in (None, axis)
    }
    shape = (domain.n_times, domain.n_units)
    if isinstance(value, pd.DataFrame) and "time" in candidates and "unit" in axes:
        rows = find_all(
            name_index(value.index, what), candidates["time"], f"{what} (rows are times)", "time"
        )
        columns = find_all(
            name_index(value.columns, what), domain.units, f"{what} (columns are units)", "unit"
        )
        return as_floats(value.to_numpy(), what).take(rows, axis=0).take(columns, axis=1)
    if (named := named_values(value, what)) is not None:
        fits = {
            axis: index
            for axis, index in candidates.items()
            if index.astype(object).isin(named.index).all()
        }
        exact = {axis: index for axis, index in fits.items() if len(index) == len(named)}
        nearest = sorted(
            candidates.items(), key=lambda item: -item[1].astype(object).isin(named.index).sum()
        )
        readings = {
            axis: named.to_numpy()[find_all(named.index, index, what, axis)]
            for axis, index in (exact or fits or dict(nearest[:1])).items()
        }
    elif (array := as_floats(value, what)).ndim == 0 or (
        array.shape == shape and {"unit", "time"} <= set(axes)
    ):
        return np.broadcast_to(array, shape).copy()
    else:
        # Unnamed values mean units where those are allowed; clusters have no evident order.
        readings = {
            axis: array
            for axis, index in candidates.items()
            if array.shape == (len(index),) and (axis != "cluster" or by)
        }
        readings = dict(list(readings.items())[:1])
    if not readings:
        allowed = [
            f"one per {axis} ({len(index)}{', by name' * (axis == 'cluster')})"
            for axis, index in candidates.items()
        ]
        matrix = [f"a matrix of times by units {shape}"] * ({"unit", "time"} <= set(axes))
        raise ValueError(f"{what} must be {' or '.join(['a number', *allowed, *matrix])}")
    grids = [_along(axis, values, groups, shape, what) for axis, values in readings.items()]
    if any(not np.array_equal(grid, grids[0]) for grid in grids):
        raise ValueError(
            f"the names in {what} could mean {' or '.join(f'{axis}s' for axis in readings)}; "
            "say which with by="
        )
    return grids[0]


def _along(
    axis: str, values: Floats, groups: Groups | None, shape: tuple[int, int], what: str
) -> Floats:
    if axis == "cluster" and groups is not None:
        if (groups.codes < 0).any():
            raise ValueError(
                f"{what} is given per cluster, but the center leaves units unlabelled; "
                "give it per unit"
            )
        values = values[groups.codes]
    return np.broadcast_to(values[:, None] if axis == "time" else values, shape).copy()


def require_within(
    values: Floats, what: str, low: float, high: float, domain: Domain | None = None
) -> Floats:
    if (wrong := ~((values >= low) & (values <= high))).any():
        where = ""
        if domain is not None and not wrong.all():
            where = f" (units {listing(domain.units[np.flatnonzero(wrong.any(axis=0))])})"
        raise ValueError(
            f"{what} must be from {low:g} to {high:g}, not {values[wrong].flat[0]:g}{where}"
        )
    return values
