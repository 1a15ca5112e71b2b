"""The draws of the groups: as partitions, and under the names of an estimate."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import choice, number
from partita._base.trace import Trace
from partita._base.typing import Floats, Integers
from partita._results.groups.hills import VALLEY, has_hills, hill_labels
from partita._results.run import Run, once
from partita._summary import tallies
from partita._summary.estimate import estimate

#: The estimate that unnamed groups are matched to is made from so many draws.
_DRAWS_FOR_THE_ESTIMATE = 500


def has_groups(run: Run) -> bool:
    return "_groups" in run.trace.parameters


def has_two_levels(run: Run) -> bool:
    """Whether a group may be made of several clusters."""
    return has_groups(run) or has_hills(run)


def is_of_groups(level: object) -> bool:
    return choice("level", level, ["clusters", "groups"]) == "groups"


def read_level(level: object, credibility: object) -> tuple[bool, float]:
    """`level` is "clusters" or "groups", or else the credibility of an interval over clusters."""
    if isinstance(level, str):
        return is_of_groups(level), number(
            "credibility", 0.95 if credibility is None else credibility, above=0, below=1
        )
    name, value = ("level", level) if credibility is None else ("credibility", credibility)
    return False, number(name, value, above=0, below=1)


def _relabelled(run: Run, labels: Integers) -> Run:
    if labels is run.trace.labels:
        return run
    numbers = {name: own for name, own in run.trace.parameters.items() if not own.dims}
    trace = Trace(labels, labels.max(axis=3).astype(np.int32) + 1, numbers)
    earlier = run.origin.get("earlier", {})
    origin = {"earlier": earlier | {"clusters": earlier["groups"]}} if "groups" in earlier else {}
    return replace(run, trace=trace, origin=origin)


@once
def grouped(run: Run) -> Run:
    """The run with its groups in the place of its clusters, and no parameters but plain numbers."""
    if not has_groups(run):
        return _relabelled(run, hill_labels(run, VALLEY)) if has_hills(run) else run
    raw = run.trace.judged_labels
    rows = raw.reshape(-1, raw.shape[-1])
    labels = np.empty_like(rows)
    for out, row in zip(labels, rows, strict=True):
        seen = pd.unique(row)
        names = np.zeros(int(seen.max()) + 1, raw.dtype)
        names[seen] = np.arange(len(seen))
        names.take(row, out=out)
    return _relabelled(run, labels.reshape(raw.shape))


@dataclass(frozen=True)
class Matched:
    """Named groups keep their places. Each draw's others are matched to those of an estimate."""

    names: pd.Index[Any]
    #: By draw and unit, the sampler's groups.
    raw: Integers
    #: By draw, the place of each of the sampler's groups.
    places: Integers

    @classmethod
    def of(cls, run: Run, time: int) -> Matched:
        from scipy.optimize import linear_sum_assignment

        raw = run.trace.judged_labels[:, :, time].reshape(-1, len(run.units))
        named = list(run.coords["group"]) if has_groups(run) else []
        n_unnamed = len(run.coords["_unnamed_group"]) if has_groups(run) else int(raw.max()) + 1
        units, codes = _unnamed_estimate(run, time, raw, len(named))
        # One more place takes the groups that match none, and new rows that join none.
        width = (
            min(int(codes.max(initial=-1)) + 2, n_unnamed) if has_groups(run) else codes.max() + 2
        )
        places = np.tile(
            np.minimum(np.arange(len(named) + n_unnamed), len(named) + width - 1), (len(raw), 1)
        )
        estimated = np.full(raw.shape[1], -1)
        estimated[units] = codes
        tables = itertools.chain.from_iterable(
            tallies.overlaps(raw, estimated, places.shape[1], width)
        )
        for table, own in zip(tables, places, strict=True) if len(units) else ():
            counts = table[len(named) :]
            groups, matches = linear_sum_assignment(counts, maximize=True)
            is_match = (counts[groups, matches] > 0) | (width == n_unnamed)
            # A hill that matches none is a piece of the one that has most of its units.
            own[len(named) :] = len(named) + width - 1 if has_groups(run) else counts.argmax(axis=1)
            own[len(named) + groups[is_match]] = len(named) + matches[is_match]
        fresh = (name for count in itertools.count(1) if (name := f"new {count}") not in named)
        names = (
            [*named, *itertools.islice(fresh, width)]
            if has_groups(run)
            else [*sorted(run.estimate_at(time).names.tolist()), "new"]
        )
        places = places.astype(np.min_scalar_type(len(names)))
        index = pd.Index(names, name="group", dtype=object, tupleize_cols=False)
        return cls(index, raw, places)

    def of_draws(self, chosen: Any) -> Integers:
        """By chosen draw and unit, places among `names`."""
        rows = zip(self.places[chosen], self.raw[chosen], strict=True)
        return np.array([places.take(row) for places, row in rows])

    @cached_property
    def probabilities(self) -> Floats:
        """By unit and name."""
        return tallies.shares(self.raw, self.places, len(self.names))


@once
def _matches(run: Run) -> dict[tuple[int, float], Matched]:
    return {}


def matched_groups(run: Run, time: int = 0, valley: float = VALLEY) -> Matched:
    if (key := (time, valley)) not in (known := _matches(run)):
        own = _relabelled(run, hill_labels(run, valley)) if has_hills(run) else run
        known[key] = Matched.of(own, time)
    return known[key]


def joins_clusters(run: Run) -> bool:
    """Whether the hills are not the clusters of the estimate over again."""
    if not has_hills(run) or np.array_equal(grouped(run).trace.n_clusters, run.trace.n_clusters):
        return False
    n_groups = len(np.unique(matched_groups(run).probabilities.argmax(axis=1)))
    return n_groups < run.estimate_at(0).partition.n_clusters


def _unnamed_estimate(
    run: Run, time: int, raw: Integers, n_named: int
) -> tuple[Integers, Integers]:
    """The units that are likelier to be in unnamed groups than in any named one, and their VI
    estimate, with the largest group first."""
    if not has_groups(run):
        found = run.estimate_at(time)
        return np.arange(raw.shape[1]), found.names.argsort().argsort()[found.partition.labels]
    some = raw[:: -(-len(raw) // _DRAWS_FOR_THE_ESTIMATE)]
    places = np.tile(np.minimum(np.arange(int(some.max()) + 1), n_named), (len(some), 1))
    units = np.flatnonzero(tallies.shares(some, places, n_named + 1).argmax(axis=1) == n_named)
    if not len(units):
        return units, units
    labels = estimate(
        some[:, units], max_clusters=len(run.coords["_unnamed_group"])
    ).partition.labels
    return units, np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]
