"""What the members of each group have."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import stream_key
from partita._base.display import shorten
from partita._base.trace import TimeSlice
from partita._base.typing import Floats
from partita._likelihoods.automatic.angles import PERIODS, unwrapped
from partita._likelihoods.automatic.likelihood import chosen_kinds
from partita._priors.guided.features import columns_of
from partita._results.clusters.table import parameters_at
from partita._results.groups.draws import Matched
from partita._results.run import Run

_MOST_DRAWS = 500
#: One group's parameters of these kinds are the means of its clusters'.
_COEFFICIENTS = ("intercept", "slope")


def group_table(run: Run, matched: Matched, level: float) -> pd.DataFrame:
    """As the table of clusters. A group has no parameters of its own, so the figures are those of
    each draw's members, under Rubin's Bayesian bootstrap."""
    sizes = np.bincount(matched.probabilities.argmax(axis=1), minlength=len(matched.names))
    shown, layer = np.flatnonzero(sizes), run.table.layers[0]
    frame, unit = layer.response[layer.unit >= 0], layer.unit[layer.unit >= 0]
    columns = columns_of(frame)
    values = np.hstack([np.empty((len(frame), 0)), *(own.values(frame) for own in columns)])
    entries = [(own.name, level) for own in columns for level in own.levels or [None]]
    is_number, middle = (
        np.array([own is None for _, own in entries], bool),
        np.nanmean(values, axis=0),
    )
    keys = [
        ("mean", name) if own is None else ("probability", f"{name}={own}") for name, own in entries
    ]
    keys += [("sd", name) for name, own in entries if own is None]
    chosen = np.arange(0, len(matched.raw), -(-len(matched.raw) // _MOST_DRAWS))
    draws = TimeSlice(run.trace, 0, chosen)
    coefficients = [own for own in parameters_at(run, draws) if own[0].startswith(_COEFFICIENTS)]
    keys += [(name, label) for name, labels, _ in coefficients for label in labels]
    firsts = draws.n_clusters.cumsum() - draws.n_clusters
    is_seen, gaps = ~np.isnan(values), np.nan_to_num(values - middle)
    powers = np.hstack([is_seen, gaps, gaps**2])
    rng = np.random.default_rng(stream_key(run.progress.seed, 0, 10))
    kinds = chosen_kinds(run.hyperparameters)
    angles = {j: PERIODS[kinds[n]] for j, (n, _) in enumerate(entries) if kinds.get(n) in PERIODS}

    def figures(place: int) -> Iterator[Floats]:
        is_member = matched.of_draws(chosen[[place]]) == shown[:, None]
        weights = (is_member * rng.exponential(size=len(run.units)))[:, unit]
        total, first, second = np.hsplit(weights @ powers, 3)
        first, second = first / total, second / total
        means, deviations = middle + first, np.sqrt(np.maximum(second - first**2, 0))
        for j, period in angles.items():
            turns = np.nan_to_num(np.exp(2j * np.pi * values[:, j] / period))
            logs = np.log(weights @ turns / (weights @ is_seen[:, j]))
            means[:, j] = logs.imag * period / (2 * np.pi)
            deviations[:, j] = np.sqrt(np.abs(2 * logs.real)) * period / (2 * np.pi)
        yield means
        yield deviations[:, is_number]
        for _, _, own in coefficients:
            yield (
                is_member
                @ own[firsts[place] + draws.labels[place]]
                / is_member.sum(axis=1)[:, None]
            )

    with np.errstate(invalid="ignore"):
        stacked = np.array([np.hstack(list(figures(place))) for place in range(len(chosen))])
    for j, period in angles.items():
        stacked[..., j] = unwrapped(stacked[..., j], period, -period / 2 * (values[:, j] < 0).any())
    drawn = pd.DataFrame(stacked.reshape(len(chosen), -1))
    lower, upper = drawn.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
    variables: list[Any] = [variable for _, variable in keys]
    return pd.DataFrame(
        {
            "group": matched.names[shown].repeat(len(keys)),
            "size": sizes[shown].repeat(len(keys)),
            "parameter": [name for name, _ in keys] * len(shown),
            "variable": pd.Series(variables * len(shown), dtype=object),
            "mean": drawn.mean().to_numpy(),
            "lower": lower,
            "upper": upper,
        }
    )


def makeup(run: Run, matched: Matched) -> pd.DataFrame:
    """By group, its size, and how many of its units each cluster of the estimate has."""
    clusters = pd.Series(run.estimate_at(0).partition.labels)
    rows = {
        place: (len(own), shorten([f"{k} ({n:,})" for k, n in own.value_counts().items()]))
        for place, own in clusters.groupby(matched.probabilities.argmax(axis=1))
    }
    return pd.DataFrame(
        list(rows.values()), matched.names[list(rows)], ["size", "clusters (units)"]
    )
