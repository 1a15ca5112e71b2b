"""Signs that a likelihood does not suit the data, each with a better choice."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from partita._base.checks import listing
from partita._base.typing import Floats
from partita._data import Observations
from partita._data.design import Design

TOO_TIGHT = (
    "The prior may expect far tighter clusters than the data has: widen it, or use Automatic(), "
    "which learns their scale."
)
#: Fewer rows than this say too little.
FEWEST_ROWS = 20
#: A few values set a scale if it is this many times that of the others, and they stand this many
#: times further out than the next.
_INFLATION, _ISOLATION = 2.0, 3.0
_SHARE_STRAY = 0.02
#: With fewer, a second full covariance seldom pays for itself.
_ROWS_PER_PARAMETER = 1.5
#: Levels stand out if the units' own vary this many times as much as chance would have them.
_LEVEL_RATIO = 4.0


def _strays(values: Floats) -> Floats:
    """The few values, if any, without which the standard deviation would be far smaller."""
    ordered = values[np.argsort(-np.abs(values - np.median(values)))]
    gaps = np.abs(ordered - np.median(values))
    # A code for a missing value may stand in many rows.
    most = max(
        int(_SHARE_STRAY * len(values)), 1, min((ordered == ordered[0]).sum(), len(gaps) // 4)
    )
    for count in range(most, 0, -1):
        is_apart = gaps[count - 1] > _ISOLATION * gaps[count] > 0
        if is_apart and values.std() > _INFLATION * ordered[count:].std():
            return ordered[:count]
    return ordered[:0]


def _stray_scales(likelihood: str, columns: Sequence[Hashable], values: Floats) -> Iterator[str]:
    found = []
    for name, own in zip(columns, values.T, strict=True):
        seen = own[~np.isnan(own)]
        if len(seen) >= FEWEST_ROWS and len(strays := _strays(seen)):
            more = f" and {len(strays) - 1} more" * (len(strays) > 1)
            found.append(f"{name!r} ({strays[0]:g}{more})")
    if found:
        yield (
            f"outlying values set the scale of column {', '.join(found[:5])}"
            f"{', …' * (len(found) > 5)}, so {likelihood}'s default prior may merge real clusters. "
            "Replace a code for a missing value with NaN, or use Automatic(), which copes with "
            "outliers."
        )


def _few_values(likelihood: str, columns: Sequence[Hashable], values: Floats) -> Iterator[str]:
    seen = [own[~np.isnan(own)] for own in values.T]
    pairs = zip(columns, seen, strict=True)
    if names := [n for n, own in pairs if len(own) >= FEWEST_ROWS and 1 < len(np.unique(own)) <= 3]:
        yield (
            f"column {listing(names)} has only two or three values, which {likelihood} takes for "
            "clusters of no width, whatever the other columns say. Use Automatic(), or give it "
            "Categorical() in a Joint."
        )


def of_normals(
    likelihood: str, columns: Sequence[Hashable], values: Floats, follows_scale: bool
) -> Iterator[str]:
    """`follows_scale` says that the prior's scale comes from the columns' standard deviations."""
    if follows_scale:
        yield from _stray_scales(likelihood, columns, values)
    yield from _few_values(likelihood, columns, values)


def too_wide(likelihood: str, n_columns: int, n_rows: float) -> Iterator[str]:
    n_parameters = n_columns * (n_columns + 3) // 2
    if n_columns > 3 and n_rows < _ROWS_PER_PARAMETER * n_parameters:
        yield (
            f"{likelihood} gives each cluster a full covariance of {n_columns} columns, "
            f"{n_parameters:,} parameters with its mean, which {n_rows:,.0f} rows cannot support; "
            "real clusters will merge. Use Automatic(), which learns how much the clusters share "
            "and which columns matter, or use fewer columns."
        )


def unclustered_levels(
    likelihood: str, layers: Sequence[Observations], responses: Sequence[Floats], design: Design
) -> Iterator[str]:
    """For a regression that chose by itself to give each unit an intercept."""
    between = within = n_units = n_rows = 0.0
    for layer, y in zip(layers, responses, strict=True):
        counts = np.diff(layer.starts)
        if (counts > 0).sum() < 2:
            continue
        both = np.column_stack([y, layer.covariates(design)])
        means = layer.sum_by_unit(both) / np.maximum(counts, 1)[:, None]
        gaps = both - means[layer.unit]
        line = np.append(1, -np.linalg.lstsq(gaps[:, 1:], gaps[:, 0])[0])
        levels = means @ line
        between += counts @ (levels - np.average(levels, weights=counts)) ** 2
        within += ((gaps @ line) ** 2).sum()
        n_units, n_rows = n_units + (counts > 0).sum() - 1, n_rows + len(y) - (counts > 0).sum()
    if n_units and n_rows and between / n_units > _LEVEL_RATIO * within / n_rows:
        yield (
            f"units have several rows, so {likelihood} gives each its own intercept and clusters "
            "only the slopes; but their levels differ widely. Pass intercept='cluster' to cluster "
            "the levels too, or intercept='unit' if slopes are all that you want."
        )
