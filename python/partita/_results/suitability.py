"""What the draws say of the model itself: which columns matter, and whether it clusters at all."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from partita._engine.problem import Problem
from partita._likelihoods.joint import members_of
from partita._likelihoods.mixed.slices import HasUnitFits
from partita._results.run import Run
from partita._results.temporal import has_data

#: Of fewer units, most may well be alone.
_FEWEST_UNITS = 15
_DRAWS_LOOKED_AT = 25


def relevance(run: Run, time: Hashable) -> pd.Series[float]:
    run.require_draws()
    is_of_views = run.times is not None and run.table.roles.time is None
    times = slice(None) if time is None or is_of_views else [run.time_index(time)]
    found: dict[Hashable, float] = {}
    for name, (dims, values) in run.trace.parameters.items():
        if name.startswith("_relevant"):
            chances = values[:, :, times].mean(axis=(0, 1, 2)).tolist()
            # A zero-inflated column has a switch for its amounts, and one for its zeros.
            for column, chance in zip(run.coords[dims[1]], chances, strict=True):
                found[column] = max(chance, found.get(column, 0.0))
    if not found:
        raise TypeError(
            "relevance comes from Automatic(), which learns which columns matter; "
            f"this fit's model is {run.model_text}"
        )
    left_out = run.hyperparameters.get("kinds", {})
    names = [name for name in run.table.roles.y if name in found or name in left_out]
    names += [name for name in found if name not in names]
    index = pd.Index(names, name="column", tupleize_cols=False)
    return pd.Series([found.get(name, 0.0) for name in names], index, name="relevance")


def has_relevance(run: Run) -> bool:
    return any(name.startswith("_relevant") for name in run.trace.parameters)


def by_relevance(run: Run, columns: list[Hashable]) -> list[Hashable]:
    """The most relevant first, where the model learns that."""
    chances = relevance(run, None).round(1).to_dict() if has_relevance(run) else {}
    return sorted(columns, key=lambda name: -chances.get(name, 1.0))


def shares_alone(run: Run) -> list[float]:
    """By time, the mean share of the units with data that have no other in their cluster."""
    if not run.n_draws:
        return []
    labels = run.trace.labels[:, :: -(-run.n_draws // _DRAWS_LOOKED_AT)]
    shares = []
    for time, present in enumerate(has_data(run).T):
        # Where the clusters are few, there is no need to count.
        if (
            present.sum() < _FEWEST_UNITS
            or 2 * run.trace.n_clusters[:, :, time].max() < present.sum()
        ):
            shares.append(0.0)
            continue
        rows = labels[:, :, time][..., present].reshape(-1, present.sum())
        shares.append(
            float(np.mean([(np.bincount(row) == 1).sum() for row in rows]) / present.sum())
        )
    return shares


def mostly_alone(run: Run) -> str | None:
    """A warning, if most units are alone under one of the likelihoods."""
    shares = shares_alone(run)
    if max(shares, default=0) <= 0.5:
        return None
    for part in run.problem.parts:
        if (share := np.mean([shares[time] for time in part.times])) > 0.5:
            return (
                f"{share:.0%} of the units end up alone in their clusters, so "
                f"{run.problem.recipe.likelihood!r} may not suit the data, unless the partition "
                f"prior favours that. {part.bound.if_alone}"
            ).strip()
    return None


def sliced(run: Run, problem: Problem) -> str | None:
    """A warning, if most chains end with clusters that look like slices of one population."""
    for part in problem.parts:
        for bound in (own.bound for own in members_of(part.bound)):
            if not isinstance(bound, HasUnitFits) or (fits := bound.unit_fits()) is None:
                continue
            if np.mean([*map(fits.are_sliced, run.trace.labels[:, -1, part.times[-1]])]) > 0.5:
                slopes = run.table.roles.formula or " + ".join(map(str, run.table.roles.x))
                return (
                    "the clusters look like slices of one population whose units differ by "
                    f"degrees: one normal law explains the units' own coefficients for "
                    f"{bound.columns[0]!r} better than the clusters do. Let units vary within a "
                    f'cluster, with random="1 + {slopes}" or some of those terms.'
                )
    return None
