"""What is sure of a fit's clusters, and what is not, in words."""

from __future__ import annotations

import numpy as np

from partita._base.display import shorten
from partita._base.typing import Integers
from partita._results.run import Run
from partita._results.suitability import has_relevance, relevance
from partita._results.temporal import has_data

#: A cluster is large if it has this share of the units.
_LARGE = 0.05
_DRAWS_LOOKED_AT = 100


def of_clusters(run: Run, time: int, sizes: Integers) -> list[str]:
    """How the draws' numbers of clusters stand to those of an estimate with these `sizes`."""
    present = has_data(run)[:, time]
    labels = run.trace.labels[:, :: -(-run.n_draws // _DRAWS_LOOKED_AT), time]
    drawn = [np.bincount(row[present]) for row in labels.reshape(-1, len(present))]
    counts = (
        run.trace.n_clusters[:, :, time] if present.all() else list(map(np.count_nonzero, drawn))
    )
    low, high = map(int, np.quantile(counts, [0.025, 0.975], method="inverted_cdf"))
    span = f"{low} to {high} clusters" if high > low else f"{low} cluster{'s' * (low != 1)}"
    lines, least = [f"At least 95% of the draws have {span}."], _LARGE * present.sum()
    large = np.array([(own >= least).sum() for own in drawn])
    if (share := np.mean(large > (n_large := (sizes >= least).sum()))) > 0.5:
        lines.append(
            f"{share:.0%} of the draws have more large clusters than the estimate's {n_large}, so "
            f"there are {'very likely' if share >= 0.95 else 'probably'} more. They overlap, so it "
            "is not sure which unit is in which, and the estimate joins them. "
            "estimate('binder') tends to keep them apart."
        )
    elif low > len(sizes):
        lines.append(
            "The further clusters are small, and their members change from draw to draw, so the "
            "estimate leaves them out."
        )
    return lines


def of_columns(run: Run, time: int) -> list[str]:
    if not has_relevance(run):
        return []
    chances = relevance(run, None if run.times is None else run.times[time])
    if not len(idle := chances.index[chances < 0.5]):
        return []
    return [f"These columns played little or no part in the clustering: {shorten(idle)}."]
