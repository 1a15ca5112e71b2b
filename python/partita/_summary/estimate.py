"""Similarities, expected losses and point estimates."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import choice, integer, stream_key
from partita._base.display import Display, shorten
from partita._base.errors import warn
from partita._base.names import positions
from partita._base.partition import Partition, aligned, encode_labels, read_labels
from partita._base.typing import Integers, PartitionLike, Seed
from partita._distances import Distance, LatticeDistance, RankDistance, as_distance
from partita._summary import searches
from partita._summary.draws import Draws, as_draws, is_zero_one
from partita._summary.highest_density import highest_density, is_highest_density

_SEARCHES = ("default", "local", "draws", "average", "complete", "greedy")


def loss_name(loss: Any) -> str:
    return (
        loss
        if isinstance(loss, str)
        else repr(loss)
        if isinstance(loss, Distance)
        else getattr(loss, "__name__", type(loss).__name__)
    )


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Display):
    """The partition of least posterior expected loss that the search found."""

    partition: Partition
    expected_loss: float
    loss: str
    _draws: Draws = field(kw_only=True)
    _names: Integers | None = field(default=None, kw_only=True)

    @property
    def names(self) -> Integers:
        """The name of each block of `partition`: its place, or after an update its lasting name."""
        return np.arange(self.partition.n_clusters) if self._names is None else self._names

    @property
    def labels(self) -> pd.Series[int]:
        """Each unit's cluster, under the names that a fit's tables use."""
        places = self.partition.to_series()
        return pd.Series(self.names[places.to_numpy()], places.index, name=places.name)

    @cached_property
    def certainty(self) -> pd.Series[float]:
        """See `partita.certainty`."""
        return certainty(self._draws, self.partition)

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        blocks = self.partition.blocks
        table = pd.DataFrame(
            {"size": self.partition.sizes, "units": [shorten(block, 6) for block in blocks]},
            self.names,
        ).rename_axis("cluster")
        return (
            f"Estimate: {len(blocks)} cluster{'s' * (len(blocks) > 1)} of {len(self.partition):,} "
            "units",
            [f"expected loss ({self.loss}) {self.expected_loss:.4g}"],
            table,
        )


def similarity(
    draws: Any, *, units: Any = None, weights: Any = None, threads: int | None = None
) -> pd.DataFrame:
    """The share of `draws`, one a row, in which two units are together; `units` picks some."""
    return as_draws(draws, weights, threads).similarity(units)


def expected_loss(
    draws: Any,
    partition: PartitionLike,
    loss: Any = "vi",
    *,
    weights: Any = None,
    threads: int | None = None,
) -> float:
    """The mean distance of `partition` from the draws. `loss` is a distance, "vi_lb" or "mode"."""
    return as_draws(draws, weights, threads).expected_loss(partition, loss)


def estimate(
    draws: Any,
    loss: Any = "vi",
    seed: Seed = None,
    *,
    search: str = "default",
    max_clusters: int | None = None,
    weights: Any = None,
    restarts: int | None = None,
    threads: int | None = None,
    start: PartitionLike = None,
    steps: int | None = None,
    neighbors: int | None = None,
    log_posterior: Any = None,
) -> Estimate:
    """The partition of least expected loss, from the draws of any sampler.

    Parameters
    ----------
    draws : array, DataFrame or Fit
        A draw in each row, and a unit in each column.
    loss : str or distance
        A distance, "vi_lb", "mode" for the most frequent draw, or "map" for the draw of highest
        posterior density.
    seed : int, optional
        Without it, the result is the same every time.
    search : str
        The default tries every partition if they are few, and otherwise is "local": `restarts`
        local searches in parallel. The others are "draws" (the best draw), "average" and "complete"
        (the best cut of a linkage tree), and "greedy" (Wade and Ghahramani's, from one start unless
        `restarts` asks for more).
    max_clusters : int, optional
        The most that the estimate may have.
    weights : array, optional
        One for each draw.
    restarts, threads : int, optional
        See `search`.
    start, steps, neighbors : optional
        The greedy search begins at `start` (by default the best average-linkage cut), takes at most
        `steps` steps, and in each compares the `neighbors` nearest merges and as many splits (by
        default twice the number of units).
    log_posterior : array, optional
        For "map", each draw's log density up to a constant. `Fit.estimate` works it out where it
        has a closed form.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import partita
    >>> partita.estimate([[0, 0, 1], [0, 0, 1], [0, 1, 1]]).labels.tolist()
    [0, 0, 1]
    """
    sample = as_draws(draws, weights, threads)
    key = stream_key(0 if seed is None else seed)
    cap = (
        sample.n_units
        if max_clusters is None
        else min(integer("max_clusters", max_clusters, at_least=1), sample.n_units)
    )
    choice("search", search, _SEARCHES)
    if restarts is not None:
        restarts = integer("restarts", restarts, at_least=1, at_most=10**5)
    walk = _greedy_options(sample, cap, search, start, steps, neighbors)
    _warn_of_unused(loss, search, restarts)
    if is_highest_density(loss):
        found = sample.partition(highest_density(sample, log_posterior, cap))
        return Estimate(found, sample.expected_loss(found, loss), loss, _draws=sample)
    if log_posterior is not None:
        raise ValueError(f"log_posterior serves loss='map', not loss={loss!r}")
    if is_zero_one(loss):
        allowed = searches.within_cap(sample, cap)
        mode = allowed[sample.probabilities[allowed].argmax()]
        return Estimate(
            sample.partition(sample.native.row(mode)),
            float(1 - sample.probabilities[mode]),
            loss,
            _draws=sample,
        )
    native = sample.native_loss(loss)
    if search in ("average", "complete"):
        labels, value = searches.linkage(sample, native, cap, search)
    elif search == "draws":
        labels, value = searches.best_draw(sample, native, cap)
    elif search == "greedy":
        labels, value = searches.greedy(sample, native, cap, restarts or 1, key, **walk)
    else:
        if native is None:
            sample.require_matrix(sample.n_units)
        restarts = restarts or _default_restarts(
            sample, None if native is None else as_distance(loss)
        )
        labels, value = sample.native.estimate(native, cap, restarts, key, search == "default")
    return Estimate(sample.partition(labels), value, loss_name(loss), _draws=sample)


def _greedy_options(
    sample: Draws, cap: int, search: str, start: Any, steps: int | None, neighbors: int | None
) -> dict[str, Any]:
    options = {"start": start, "steps": steps, "neighbors": neighbors}
    if search != "greedy" and (given := [name for name in options if options[name] is not None]):
        raise ValueError(f"{given[0]} serves search='greedy', not search={search!r}")
    if start is not None:
        first = sample.aligned(start.partition if isinstance(start, Estimate) else start, "start")
        if first.n_clusters > cap:
            raise ValueError(f"start has {first.n_clusters} clusters, over max_clusters={cap}")
        options["start"] = first._native()
    if steps is not None:
        options["steps"] = integer("steps", steps)
    if neighbors is not None:
        options["neighbors"] = integer("neighbors", neighbors, at_least=1, at_most=10**9)
    return options


def _warn_of_unused(loss: Any, search: str, restarts: int | None) -> None:
    if is_zero_one(loss) and search not in ("default", "draws"):
        warn(f"search={search!r} has no effect: loss={loss!r} takes one of the draws")
    if restarts is not None and (is_zero_one(loss) or search in ("draws", "average", "complete")):
        cause = f"loss={loss!r}" if is_zero_one(loss) else f"search={search!r}"
        warn(f"restarts has no effect: {cause} finds the same partition every time")


def _default_restarts(sample: Draws, distance: Any) -> int:
    is_tabulated = (
        distance is None
        or hasattr(distance, "block")
        or (
            isinstance(distance, Distance)
            and not isinstance(distance, RankDistance | LatticeDistance)
        )
    )
    if not is_tabulated:
        return 8 if sample.n_units <= 20 else 2
    # Few draws leave a rougher landscape, and time to search it.
    return (
        4
        if sample.n_units > 5000
        else 32
        if len(sample.probabilities) * sample.n_units <= 100_000
        else 8
    )


def certainty(draws: Any, partition: PartitionLike, *, weights: Any = None) -> pd.Series[float]:
    """How sure each unit is of its cluster in `partition`.

    That is its mean similarity to the cluster's other units or, for a unit that is alone, the
    probability that it is alone.
    """
    sample = as_draws(draws, weights)
    partition = sample.aligned(partition, "partition")
    others = np.array(partition.sizes)[partition.labels] - 1
    values = (sample.native.companions(partition._native())[1] - 1) / np.maximum(others, 1)
    if len(alone := np.flatnonzero(others == 0)):
        rows = map(sample.native.row, range(len(sample.probabilities)))
        values[alone] = sum(
            weight * (np.bincount(row)[row[alone]] == 1)
            for row, weight in zip(rows, sample.probabilities, strict=True)
        )
    return pd.Series(values.clip(0, 1), partition.units, name="certainty")


def crosstab(a: PartitionLike, b: PartitionLike) -> pd.DataFrame:
    """Units by cluster of `a` (rows) and of `b` (columns), under their own labels.

    One of them may leave units out, and either may leave some unlabelled. Those are not counted.
    """
    (first, is_a_named), (second, is_b_named) = read_labels(a, "a"), read_labels(b, "b")
    if is_a_named and is_b_named and len(first) != len(second):
        fewer, more = sorted((first, second), key=len)
        places = positions(more.index, fewer.index, "the longer partition", "the shorter")
        if (places >= 0).all():
            first, second = (own if own is fewer else more.iloc[places] for own in (first, second))
    # Each unit alone in a cluster lines the two up, or says why they cannot be.
    order = aligned(
        *(
            pd.Series(range(len(own)), own.index) if is_named else range(len(own))
            for own, is_named in ((first, is_a_named), (second, is_b_named))
        )
    )[1].units
    second = second.iloc[second.index.get_indexer(order)] if is_b_named else second
    (rows, row_names), (columns, column_names) = (
        encode_labels(first, "a"),
        encode_labels(second, "b"),
    )
    counts, both = (
        np.zeros((len(row_names), len(column_names)), np.int64),
        (rows >= 0) & (columns >= 0),
    )
    np.add.at(counts, (rows[both], columns[both]), 1)
    axes = (
        pd.Index(names, name=own.name if isinstance(own, pd.Series) else None, tupleize_cols=False)
        for names, own in ((row_names, a), (column_names, b))
    )
    return pd.DataFrame(counts, *axes)
