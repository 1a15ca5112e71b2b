"""Credible balls."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import number
from partita._base.display import Display, shorten
from partita._base.partition import Partition
from partita._base.typing import Flags, PartitionLike
from partita._distances import native_distance
from partita._summary.draws import as_draws
from partita._summary.estimate import Estimate, loss_name

_ROUNDING = 1e-10


@dataclass(frozen=True)
class Bound:
    """The distinct draws that tie for one bound of a ball, and their distance from its centre."""

    partitions: tuple[Partition, ...]
    distance: float

    @property
    def n_clusters(self) -> tuple[int, ...]:
        return tuple(partition.n_clusters for partition in self.partitions)


@dataclass(frozen=True, repr=False)
class CredibleBall(Display):
    """The smallest ball around `center` that holds `level` of the draws; it holds `probability`.

    Of the draws inside, `upper` has the farthest among those with the fewest clusters, `lower`
    the farthest among those with the most, and `horizontal` the farthest of all.
    """

    center: Partition
    level: float
    radius: float
    probability: float
    upper: Bound
    lower: Bound
    horizontal: Bound
    distance: str

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        bounds = {"upper": self.upper, "lower": self.lower, "horizontal": self.horizontal}
        rows = {
            name: (
                shorten(sorted(set(b.n_clusters))),
                b.distance,
                len(b.partitions),
                shorten(b.partitions[0].sizes, 8),
            )
            for name, b in bounds.items()
        }
        table = pd.DataFrame.from_dict(
            rows, orient="index", columns=["clusters", "distance", "ties", "sizes"]
        ).rename_axis("bound")
        line = (
            f"radius {self.radius:.4g} ({self.distance}) around {self.center.n_clusters} "
            f"clusters of sizes {shorten(self.center.sizes, 8)}"
        )
        return f"{100 * self.level:g}% credible ball", [line], table


def credible_ball(
    draws: Any,
    center: PartitionLike,
    level: float = 0.95,
    distance: Any = "vi",
    *,
    weights: Any = None,
    threads: int | None = None,
) -> CredibleBall:
    """Wade and Ghahramani's credible ball around `center`, a partition or an estimate."""
    sample = as_draws(draws, weights, threads)
    level = number("level", level, above=0, at_most=1)
    center = sample.aligned(center.partition if isinstance(center, Estimate) else center, "center")
    distances = sample.native.distances(center._native(), native_distance(distance, sample.n_units))
    distances[np.abs(distances) < 1e-13] = 0
    order = np.argsort(distances)
    probabilities = sample.probabilities
    n_clusters = sample.native.n_clusters
    radius = distances[
        order[
            min(
                int(np.searchsorted(probabilities[order].cumsum(), level - _ROUNDING)),
                len(order) - 1,
            )
        ]
    ]
    tolerance = _ROUNDING * abs(radius)
    inside = distances <= radius + tolerance

    def farthest(among: Flags) -> Bound:
        reach = distances[among].max()
        tied = np.flatnonzero(among & (distances >= reach - tolerance)).tolist()
        return Bound(
            tuple(
                Partition._from_canonical(sample.native.row(draw), center._names) for draw in tied
            ),
            float(reach),
        )

    upper, lower = (
        farthest(inside & (n_clusters == extreme(n_clusters[inside])))
        for extreme in (np.min, np.max)
    )
    return CredibleBall(
        center,
        level,
        float(radius),
        min(float(probabilities[inside].sum()), 1.0),
        upper,
        lower,
        farthest(inside),
        loss_name(distance),
    )
