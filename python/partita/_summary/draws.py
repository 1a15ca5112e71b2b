"""Reading draws of a partition, whatever their labels and layout."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from partita import _core
from partita._base.checks import thread_count
from partita._base.memory import require_memory
from partita._base.names import loose_form, name_index
from partita._base.partition import Partition, as_partition
from partita._base.typing import Floats, Integers, NativeLabels, PartitionLike
from partita._data.alignment import as_floats, find_all
from partita._data.frames import as_frame, is_table
from partita._distances import native_distance

#: Labels converted at a time, so that the draws are never copied whole.
_CHUNK = 1 << 18


def _read(draws: Any) -> tuple[NDArray[Any], pd.Index[Any] | None]:
    if is_table(draws):
        frame = as_frame(draws, "draws")
        return frame.to_numpy(), None if frame.columns.equals(
            pd.RangeIndex(frame.shape[1])
        ) else name_index(frame.columns, "draws")
    if isinstance(draws, np.ma.MaskedArray):
        draws = np.where(np.ma.getmaskarray(draws), np.array(None), draws.data)
    if not hasattr(draws, "__array__"):
        if isinstance(draws, str) or not isinstance(draws, Iterable):
            raise TypeError(
                "draws must be an array or a table with a draw in each row, "
                f"not {type(draws).__name__}"
            )
        rows = list(draws)
        if rows and all(isinstance(row, Partition | Mapping | pd.Series) for row in rows):
            first = as_partition(rows[0], "draw 0")
            ordered = [
                as_partition(row, f"draw {i}")._ordered_as(first.units, f"draw {i}", "draw 0")
                for i, row in enumerate(rows)
            ]
            return np.array([row.labels for row in ordered]), first._names
        if len({np.shape(row) for row in rows}) > 1:
            raise ValueError("draws must all have the same number of units")
        draws = (
            np.array(rows)
            if all(isinstance(row, np.ndarray) for row in rows)
            else np.array(rows, dtype=object)
        )
    array = np.asarray(draws)
    if array.ndim not in (2, 3):
        hint = "; pick one time first" if array.ndim == 4 else ""
        raise ValueError(
            "draws must be a matrix with a draw in each row, or (chain, draw, unit), "
            f"not of shape {array.shape}{hint}"
        )
    return array, None


class Draws:
    """Weighted draws of one partition; Rust holds each distinct one once."""

    def __init__(
        self,
        draws: Any,
        weights: Any = None,
        *,
        units: pd.Index[Any] | None = None,
        threads: int | None = None,
        is_frozen: bool = False,
    ) -> None:
        """Draws that are frozen, as a fit's are, need not be copied."""
        array, names = _read(draws)
        self._is_frozen = is_frozen
        if not array.size:
            raise ValueError(f"draws is empty: its shape is {array.shape}")
        self._chains = array if array.ndim == 3 else array[None]
        self.names = names if units is None else units
        self.n_units = array.shape[-1]
        self._threads = thread_count(threads)
        self.units = pd.RangeIndex(self.n_units) if self.names is None else self.names
        self._weights = (
            np.ones(array.shape[:-1]) if weights is None else as_floats(weights, "weights")
        )
        if self._weights.shape not in (array.shape[:-1], (array.size // self.n_units,)):
            raise ValueError(
                f"weights must have one value per draw, {array.shape[:-1]}, "
                f"not shape {self._weights.shape}"
            )
        if not (np.isfinite(self._weights) & (self._weights >= 0)).all() or not self._weights.any():
            raise ValueError("weights must be finite, not negative and not all zero")
        self._weights = (self._weights / self._weights.max()).reshape(self._chains.shape[:2])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "native"}

    def _codes(self, rows: NDArray[Any], first: int) -> tuple[NativeLabels, int]:
        """Small labels for the rows, and a bound above them."""

        def refuse(wrong: Any, cause: str) -> None:
            if wrong.any():
                row, unit = np.argwhere(wrong)[0]
                raise ValueError(
                    f"draws has {cause} in row {first + row}, "
                    f"for unit {self.units[unit : unit + 1].tolist()[0]!r}"
                )

        if rows.dtype.kind == "f":
            refuse(np.isnan(rows), "a missing label")
            refuse(np.isinf(rows) | (rows != np.round(rows)), "a label that is not a whole number")
        if (
            rows.dtype.kind in "biuf"
            and rows.min() >= 0
            and (top := int(rows.max())) < 4 * self.n_units + 1024
        ):
            return rows.astype(np.uint32, order="C"), top + 1
        codes, labels = pd.factorize(rows.astype(object).ravel())
        refuse(codes.reshape(rows.shape) < 0, "a missing label")
        is_text = np.array([isinstance(label, str) for label in labels])
        if is_text.any() and (
            twins := {loose_form(label) for label in labels[is_text]}
            & {loose_form(label) for label in labels[~is_text]}
        ):
            raise ValueError(
                f"draws has the label {twins.pop()} both as a number and as text; "
                "give all columns one type"
            )
        return codes.astype(np.uint32).reshape(rows.shape), len(labels)

    @cached_property
    def native(self) -> _core.Sample:
        labels = self._chains
        if self._is_frozen and labels.dtype == np.uint8 and labels.flags.c_contiguous:
            arguments = (self.n_units, self._weights.ravel(), self._threads)
            if (lent := _core.Sample.borrowing(labels.ravel(), *arguments)) is not None:
                return lent
        sample = _core.Sample(self.n_units, self._threads)
        step = max(_CHUNK // self.n_units, 1)
        for rows, weights in zip(self._chains, self._weights, strict=True):
            for first in range(0, len(rows), step):
                sample.extend(
                    *self._codes(rows[first : first + step], first), weights[first : first + step]
                )
        return sample

    @property
    def probabilities(self) -> Floats:
        """Of each distinct draw."""
        return (weights := self.native.weights) / float(weights.sum())

    def partition(self, labels: Integers) -> Partition:
        return Partition._from_canonical(labels, self.names)

    def aligned(self, partition: PartitionLike, what: str) -> Partition:
        """`partition` in the order of the draws' columns: by name if both have names."""
        partition = as_partition(partition, what)
        if self.names is None and not partition.units.isin(self.units).all():
            return Partition._from_canonical(
                Partition(partition.labels)._ordered_as(self.units, what, "draws").labels,
                partition._names,
            )
        return self.partition(partition._ordered_as(self.units, what, "draws").labels)

    def native_loss(self, loss: Any) -> _core.Distance | None:
        """None stands for VI_LB."""
        return (
            None
            if isinstance(loss, str) and loss.lower() == "vi_lb"
            else native_distance(loss, self.n_units, "loss")
        )

    def require_matrix(self, n_units: int, copies: float = 1) -> None:
        require_memory(
            8.0 * copies * n_units**2,
            f"the similarity matrix of {n_units:,} units",
            "Pass a subset of units, as in similarity(units=...); "
            "estimate and credible_ball need no such matrix by default.",
        )

    def similarity(self, units: Any = None) -> pd.DataFrame:
        if units is not None and (
            isinstance(units, str)
            or not isinstance(units, Iterable)
            or not len(units := list(units))
        ):
            raise TypeError("units must be a list of one or more units")
        names = self.units if units is None else name_index(units, "units")
        self.require_matrix(len(names))
        matrix = self.native.similarity(
            find_all(self.units, names, "draws", "unit").astype(np.uintp)
        )
        return pd.DataFrame(matrix.reshape(len(names), -1), names, names, copy=False)

    def expected_loss(self, partition: PartitionLike, loss: Any) -> float:
        labels = self.aligned(partition, "partition")._native()
        if is_zero_one(loss):
            apart = self.native.distances(labels, native_distance("hamming", self.n_units))
            return float(self.probabilities[apart > 0].sum())
        return float(self.native.expected_losses(labels[None], self.native_loss(loss))[0])


def is_zero_one(loss: Any) -> bool:
    return isinstance(loss, str) and loss in ("mode", "zero_one", "map")


def as_draws(draws: Any, weights: Any = None, threads: int | None = None) -> Draws:
    if hasattr(draws, "_draws_at"):
        draws = draws._draws_at(None)
    if not isinstance(draws, Draws):
        return Draws(draws, weights, threads=threads)
    if weights is None and (threads is None or thread_count(threads) == draws._threads):
        return draws
    return Draws(
        draws._chains,
        draws._weights if weights is None else weights,
        units=draws.names,
        threads=draws._threads if threads is None else threads,
    )
