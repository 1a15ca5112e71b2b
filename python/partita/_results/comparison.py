"""Several fits' criteria, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from partita._base.errors import ConvergenceWarning, warn
from partita._results.criteria import Criterion, error_of_sum
from partita._results.run import Run


def _responses(run: Run) -> bytes:
    """The modelled values, whatever the order of the rows and the names or order of the columns."""
    blocks = []
    for part in run.problem.parts:
        values = np.concatenate([part.bound.encode(own.response) for own in part.bound.layers])
        columns = []
        for place, own in enumerate(np.where(np.isnan(values), np.nan, values).T):
            if (levels := part.bound.categories(place)) is None:
                columns.append(pd.util.hash_array(own + 0.0))
            else:
                hashes = np.concatenate([*map(_hash_of, levels), _hash_of(np.nan)])
                columns.append(hashes[np.nan_to_num(own, nan=-1).astype(int)])
        # A sum over the columns ignores their order, and the tags tie each value to its column.
        tags = pd.util.hash_array(np.array([own.sum() for own in columns]))
        blocks.append(
            sum(pd.util.hash_array(own + tag) for own, tag in zip(columns, tags, strict=True))
        )
    return np.sort(np.concatenate(blocks)).tobytes()


def _hash_of(level: Any) -> Any:
    is_number = isinstance(level, int | float | np.number)
    return pd.util.hash_array(
        np.array([level], float) if is_number else np.array([str(level)], object)
    )


def require_same_responses(runs: Mapping[Any, Run]) -> None:
    (first, own), *others = ((name, _responses(run)) for name, run in runs.items())
    for name, theirs in others:
        if theirs != own:
            raise ValueError(
                f"fits {first!r} and {name!r} have different responses, "
                "so their criteria cannot be compared"
            )


def _difference_error(own: Criterion, best: Criterion) -> float:
    terms, index = own.pointwise, best.pointwise.index
    if terms.index.is_unique and terms.index.isin(index).all():
        terms = terms.reindex(index)
    return error_of_sum(terms - best.pointwise.to_numpy())


def table_of(
    runs: Mapping[Any, Run], scores: Mapping[Any, Mapping[str, Criterion]]
) -> pd.DataFrame:
    """From each run's "waic", "lpml" and perhaps "loo". The best by the soundest comes first."""
    rows = {}
    best = min((own["waic"] for own in scores.values()), key=float)
    for name, own in scores.items():
        rows[name] = {
            "waic": float(own["waic"]),
            "waic_difference": own["waic"] - best,
            "difference_error": _difference_error(own["waic"], best),
            "lpml": float(own["lpml"]),
            "unstable_waic_rows": own["waic"].unstable,
            "unstable_lpml_rows": own["lpml"].unstable,
            "mean_clusters": runs[name].trace.n_clusters.mean(),
        }
        if "loo" in own:
            top = max((other["loo"] for other in scores.values()), key=float)
            rows[name] |= {
                "loo": float(own["loo"]),
                "loo_difference": own["loo"] - top,
                "loo_difference_error": _difference_error(own["loo"], top),
                "unstable_loo_rows": own["loo"].unstable,
            }
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), tupleize_cols=False))
    has_loo = "loo" in table
    if table.filter(like="unstable_loo" if has_loo else "unstable").to_numpy().any():
        warn(
            f"some rows make {'LOO' if has_loo else 'WAIC or LPML'} unstable (see the table's "
            f"counts); trust only large differences{', or pass loo=True' * (not has_loo)}",
            ConvergenceWarning,
        )
    return table.sort_values("loo" if has_loo else "waic", ascending=not has_loo)
