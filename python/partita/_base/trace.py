"""What the chains drew, stored compactly: cluster parameters once per cluster, not per unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from partita._base.typing import Integers
from partita._base.variables import Variable


class ClusterVariable(NamedTuple):
    """A row for each cluster of each draw at `times`, ordered by chain, time and draw."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    times: range


@dataclass(frozen=True)
class Trace:
    #: By chain, draw, time and unit. There is a time axis even without times.
    labels: Integers
    n_clusters: Integers
    #: Their leading axes are chain and draw. Names that start with "_" are internal.
    parameters: dict[str, Variable] = field(default_factory=dict)
    clusters: dict[str, ClusterVariable] = field(default_factory=dict)

    @classmethod
    def empty(cls, n_chains: int, n_times: int, n_units: int) -> Trace:
        shape = (n_chains, 0, n_times)
        return cls(np.empty((*shape, n_units), np.uint8), np.empty(shape, np.int32))

    @property
    def n_draws(self) -> int:
        return int(self.labels.shape[1])

    @property
    def judged_labels(self) -> Integers:
        """What convergence is judged by: the groups if there are any, or else the clusters."""
        groups = self.parameters.get("_groups")
        return self.labels if groups is None else groups.values[:, :, None]

    @cached_property
    def _offsets(self) -> dict[range, Integers]:
        return {}

    def offsets(self, times: range) -> Integers:
        """Where each partition's clusters start, by chain, draw and time within `times`."""
        if times not in self._offsets:
            counts = (
                self.n_clusters[:, :, times.start : times.stop].transpose(0, 2, 1).astype(np.int64)
            )
            self._offsets[times] = (counts.cumsum().reshape(counts.shape) - counts).transpose(
                0, 2, 1
            )
        return self._offsets[times]

    def _blocks(self, name: str) -> list[NDArray[Any]]:
        """The variable's rows for each chain and time."""
        variable = self.clusters[name]
        return np.split(variable.values, self.offsets(variable.times)[:, 0].ravel()[1:])

    def followed_by(self, *later: Trace) -> Trace:
        parts = [trace for trace in (self, *later) if trace.n_draws]
        if len(parts) < 2:
            return parts[0] if parts else self

        def interleaved(name: str) -> NDArray[Any]:
            blocks = zip(*(part._blocks(name) for part in parts), strict=True)
            return np.concatenate([block for same_place in blocks for block in same_place])

        def joined(name: str) -> NDArray[Any]:
            return np.concatenate([part.parameters[name].values for part in parts], axis=1)

        return Trace(
            np.concatenate([part.labels for part in parts], axis=1),
            np.concatenate([part.n_clusters for part in parts], axis=1),
            {name: v._replace(values=joined(name)) for name, v in parts[0].parameters.items()},
            {name: v._replace(values=interleaved(name)) for name, v in parts[0].clusters.items()},
        )

    def select(self, draws: Sequence[int]) -> Trace:
        """Some of each chain's draws, in order, copied so that the rest can be freed."""
        is_kept = np.zeros(self.n_draws, bool)
        is_kept[list(draws)] = True
        if not is_kept.any():
            return Trace.empty(len(self.labels), *self.labels.shape[2:])
        if is_kept.all():
            return self

        def rows(variable: ClusterVariable) -> NDArray[Any]:
            times = slice(variable.times.start, variable.times.stop)
            counts = self.n_clusters[:, :, times].transpose(0, 2, 1)
            flags = np.repeat(np.broadcast_to(is_kept, counts.shape), counts.ravel())
            return np.asarray(variable.values[flags])

        return Trace(
            self.labels.compress(is_kept, axis=1),
            self.n_clusters.compress(is_kept, axis=1),
            {
                name: v._replace(values=v.values.compress(is_kept, axis=1))
                for name, v in self.parameters.items()
            },
            {name: v._replace(values=rows(v)) for name, v in self.clusters.items()},
        )

    @staticmethod
    def of_chains(chains: Sequence[Trace]) -> Trace:
        first = chains[0]
        return Trace(
            np.concatenate([chain.labels for chain in chains]),
            np.concatenate([chain.n_clusters for chain in chains]),
            {
                name: v._replace(
                    values=np.concatenate([chain.parameters[name].values for chain in chains])
                )
                for name, v in first.parameters.items()
            },
            {
                name: v._replace(
                    values=np.concatenate([chain.clusters[name].values for chain in chains])
                )
                for name, v in first.clusters.items()
            },
        )


@dataclass(frozen=True)
class TimeSlice:
    """Some draws at one time, as one likelihood sees them. `draws` count on through the chains."""

    trace: Trace
    time: int
    draws: Integers
    #: The likelihood's first time, and what its variables' names end with.
    first_time: int = 0
    suffix: str = ""

    @cached_property
    def _place(self) -> tuple[Integers, Integers]:
        return np.divmod(self.draws, self.trace.n_draws)

    @cached_property
    def labels(self) -> Integers:
        whole = self.trace.labels[:, :, self.time]
        if np.array_equal(self.draws, np.arange(whole.shape[0] * whole.shape[1])):
            return whole.reshape(len(self.draws), -1)
        return np.asarray(whole[self._place])

    @cached_property
    def n_clusters(self) -> Integers:
        return np.asarray(self.trace.n_clusters[*self._place, self.time], np.int64)

    def has(self, name: str) -> bool:
        return name + self.suffix in self.trace.parameters

    def parameter(self, name: str) -> NDArray[Any]:
        """By draw."""
        dims, values = self.trace.parameters[name + self.suffix]
        return (
            values[*self._place, self.time - self.first_time]
            if dims[:1] == ("time",)
            else values[self._place]
        )

    def _rows(self, name: str) -> tuple[NDArray[Any], Integers]:
        variable = self.trace.clusters[name + self.suffix]
        return variable.values, self.trace.offsets(variable.times)[
            *self._place, self.time - variable.times.start
        ]

    def per_unit(self, name: str, units: Any = slice(None)) -> NDArray[Any]:
        """A cluster parameter by draw and unit."""
        values, starts = self._rows(name)
        return np.asarray(values[starts[:, None] + self.labels[:, units]])

    def per_cluster(self, name: str) -> NDArray[Any]:
        """A cluster parameter for the clusters of each draw, end to end."""
        (values, starts), counts = self._rows(name), self.n_clusters
        shifts = np.repeat(starts - (counts.cumsum() - counts), counts)
        return np.asarray(values[shifts + np.arange(counts.sum())])
