"""Leave-one-out cross-validation by Pareto-smoothed importance sampling.

A unit's cluster is fitted to that unit, so ratios that condition on it have heavy tails. Where the
weights of a unit's seats have a closed form, its cluster is summed out instead.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from partita._base.checks import stream_key
from partita._base.errors import ConvergenceWarning, warn
from partita._base.memory import require_memory
from partita._base.typing import Floats
from partita._data import Observations
from partita._likelihoods.base import Part
from partita._likelihoods.laws.base import log_sum
from partita._likelihoods.laws.predictive import Components, Rows
from partita._priors.eppfs import Eppf
from partita._priors.weights import WeightLaw, weight_law
from partita._results import criteria
from partita._results.prediction.mixture import Mixture
from partita._results.run import Run

_FEWEST_DRAWS = 30


def _seat_weights(run: Run, prior: Eppf, mixture: Mixture) -> WeightLaw | None:
    draws = mixture.draws
    sizes = np.concatenate([np.bincount(row) for row in draws.labels])
    drawn = {name: run.trace.parameters[name].values.ravel() for name in prior._random()}
    rng = np.random.default_rng(stream_key(run.progress.seed, draws.time, 6))
    return weight_law(prior, sizes, draws.n_clusters, drawn, rng)


def _log_densities(mixture: Mixture, components: Components, chunk: slice, y: Floats) -> Floats:
    logs = mixture.bound.law(components, mixture.rows.take(chunk)).log_density(y[chunk])
    return np.broadcast_to(logs, (len(y[chunk]), len(components)))


def _summed(mixture: Mixture, weights: WeightLaw, y: Floats) -> Iterator[Floats]:
    """By row and draw, the log density given the other units' clusters and their parameters."""
    draws, counts = mixture.draws, mixture.draws.n_clusters
    firsts, sizes = counts.cumsum() - counts, np.concatenate([*map(np.bincount, draws.labels)])
    totals = np.add.reduceat(weights.occupied, firsts) + weights.unseen - 1
    for chunk in mixture.chunks():
        logs = _log_densities(mixture, mixture.occupied, chunk, y)
        rows = np.arange(len(logs))[:, None]
        own = firsts + draws.labels[:, mixture.rows.units[chunk]].T
        is_alone, left = sizes[own] == 1, weights.occupied[own] - 1
        law = mixture.bound.prior_law(Components.listed(draws, 1, {}), mixture.rows.take(chunk))
        if law is None:
            # As in Neal's algorithm 8, a unit that is alone keeps its parameters among the new.
            atoms = _log_densities(mixture, mixture.atoms, chunk, y).reshape(*own.shape, -1).copy()
            atoms[..., 0] = np.where(is_alone, logs[rows, own], atoms[..., 0])
            unseen = log_sum(atoms) - math.log(atoms.shape[2])
        else:
            unseen = law.log_density(y[chunk])
        seats = np.tile(weights.occupied, (len(logs), 1))
        seats[rows, own] = np.where(is_alone, 0, left)
        with np.errstate(divide="ignore"):
            old = np.logaddexp.reduceat(np.log(seats) + logs, firsts, axis=1)
            new = np.log(np.maximum(weights.unseen + is_alone * left, 0)) + unseen
        yield np.logaddexp(old, new) - np.log(totals)


def _can_be_summed(run: Run, part: Part, time: int, mixture: Mixture, y: Floats) -> bool:
    """Whether a row depends on nothing but its cluster's parameters, as its law has them."""
    if any("unit" in own.dims for own in run.trace.parameters.values()):
        return False
    first, chunk = part.at(run.trace, time, np.arange(1)), slice(0, 8)
    logs = _log_densities(mixture, mixture.occupied, chunk, y)
    own = logs[np.arange(len(logs)), first.labels[0, mixture.rows.units[chunk]]]
    return np.allclose(
        own, part.bound.log_density(time - part.times.start, first)[0, chunk], 0, 1e-4
    )


def _summed_layers(run: Run) -> list[Iterator[Floats]] | None:
    """Each layer's log densities with the clusters summed out, if all of them allow it."""
    if not isinstance(prior := run.problem.recipe.prior, Eppf):
        return None
    found = []
    for part, time, layer in criteria.layers(run):
        if layer.n_units < 2 or layer.unit[0] < 0 or np.diff(layer.starts).max() != 1:
            return None
        mixture = Mixture(run, time, Rows.fitted(layer), 1, part.bound)
        y, weights = part.bound.encode(layer.response), _seat_weights(run, prior, mixture)
        if weights is None or not _can_be_summed(run, part, time, mixture, y):
            return None
        found.append(_summed(mixture, weights, y))
    return found


def sums_out_clusters(run: Run) -> bool:
    run.require_draws()
    return _summed_layers(run) is not None


def _given_clusters(run: Run, part: Part, time: int, layer: Observations) -> Iterator[Floats]:
    """By row and draw."""
    needed = 16.0 * run.n_chains * run.n_draws * len(layer.unit)
    require_memory(needed, "leave-one-out", "Keep fewer draws, or use fit.waic().")
    yield np.concatenate(list(criteria.chunks(run, part, time, len(layer.unit)))).T


def _smoothed(logs: Floats) -> tuple[float, float]:
    """One row's log predictive density, and the Pareto shape of its ratios."""
    from arviz_stats.base import array_stats

    # A tail with few different values, as with counts in a conjugate plugin, has no shape.
    tail = np.sort(logs)[: max(int(min(0.2 * len(logs), 3 * len(logs) ** 0.5)), 5)]
    if len(np.unique(tail.round(10))) < 5:
        return math.log(len(logs)) - float(log_sum(-logs)), math.nan
    with np.errstate(all="ignore"):
        weights, shape = array_stats.psislw(logs.copy())
    return float(log_sum(weights + logs) - log_sum(weights)), float(shape)


def loo(run: Run, may_sum: bool = True) -> criteria.Criterion:
    if (total := run.n_chains * run.require_draws()) < _FEWEST_DRAWS:
        raise ValueError(
            f"loo needs at least {_FEWEST_DRAWS} draws in all, but the fit has {total}"
        )
    frames, summed = [], _summed_layers(run) if may_sum else None
    for place, (part, time, layer) in enumerate(criteria.layers(run)):
        chunks = summed[place] if summed else _given_clusters(run, part, time, layer)
        rows = [_smoothed(row) for own in chunks for row in own]
        frames.append(pd.DataFrame(rows, layer.response.index, ["loo", "pareto_k"]))
    table = pd.concat(frames).iloc[criteria.positions(run).argsort()]
    limit = min(1 - 1 / math.log10(total), 0.7)
    if unstable := int((table["pareto_k"] > limit).sum()):
        cause = " It conditions on each unit's cluster here, so it is too high." * (not summed)
        warn(
            f"LOO is unstable: {unstable} of {len(table)} rows have a Pareto shape above "
            f"{limit:.2g} (see .pareto_k). Trust only large differences, or score held-out data."
            f"{cause}",
            ConvergenceWarning,
        )
    return criteria.Criterion(table["loo"], unstable, table["pareto_k"])
