"""What became of the user's statements, in words."""

from __future__ import annotations

import numbers
from collections.abc import Iterator

import numpy as np
import pandas as pd

from partita._base.display import shorten
from partita._base.partition import Partition
from partita._base.typing import Floats
from partita._distances import adjusted_rand_index, distance
from partita._priors.guided.prior import Guidance
from partita._priors.weights import unweighted
from partita._results.groups.draws import has_groups
from partita._results.run import Run

#: With fewer labels, the data cannot show that they are of no use.
_FEWEST_LABELS, _MOST_LABELS, _MOST_DRAWS = 20, 2000, 200
#: The log score by which the data must predict the labels better than their frequencies do.
_LEAST_GAIN = 3.0
#: Pairs that are wrong this often are little better than tosses of a coin.
_USELESS_ERROR = 0.3
#: A group is cut if its second largest piece has this share of it.
_CUT = 0.25
#: Under this strength, a neighbour has less than 1.2 times the odds of sharing a unit's cluster.
_WEAK_STRENGTH = 0.2


def _kept(audit: pd.DataFrame, what: str) -> Iterator[str]:
    if audit.empty:
        return
    moved = audit[audit["probability_wrong"] > 0.5]
    text = f"The data kept {len(audit) - len(moved):,} of the {len(audit):,} {what}"
    text += f", and about {audit['probability_wrong'].mean():.0%} of them are expected to be wrong"
    if moved.empty:
        yield f"{text}."
    elif what == "pairs":
        pairs = (f"({a}, {b})" for a, b in zip(moved["unit"], moved["other_unit"], strict=True))
        yield f"{text}. The most doubtful are {shorten(pairs, 5)}."
    else:
        yield f"{text}. They moved {shorten(dict.fromkeys(moved['unit']), 8)}; see fit.audit()."


def _gain(run: Run, guidance: Guidance, source: int) -> float:
    """By leaving each label out in turn, with importance sampling."""
    said, drawn = guidance.statements, run.trace.parameters
    units = np.flatnonzero(said.labels[:, source] >= 0)[:_MOST_LABELS]
    given, rows = said.labels[units, source], np.arange(len(units))[:, None]
    if len(units) < _FEWEST_LABELS or not np.ptp(given):
        return np.inf
    step = -(-run.n_chains * run.n_draws // _MOST_DRAWS)
    weights, purity, errors, leads = (
        drawn[name].values.reshape(run.n_chains * run.n_draws, -1)[::step]
        for name in ("_weights", "_purity", "_errors", "_leads")
    )
    chances, draws, leads = (
        guidance.chances(guidance.features.fitted[units], weights),
        np.arange(len(leads)),
        leads[:, units].T,
    )
    follows = guidance.following(chances, purity[:, 0])[rows, draws, leads]
    right = (
        follows * (leads == given[:, None]) + (1 - follows) * chances[rows, draws, given[:, None]]
    )
    error = errors[:, source]
    likelihoods = right * (1 - error) + (1 - right) * error / (len(said.names) - 1)
    frequencies = np.bincount(given)[given] / len(given)
    return float(-np.log((1 / np.maximum(likelihoods, 1e-100)).mean(axis=1) * frequencies).sum())


def _of_guidance(run: Run, audit: pd.DataFrame) -> Iterator[str]:
    guidance: Guidance = run.problem.prior.guidance
    for place, name in enumerate(guidance.statements.sources):
        if _gain(run, guidance, place) < _LEAST_GAIN:
            yield (
                f"The guess{'' if name is None else f' in {name}'} was of no use: its labels have "
                "no bearing on the data, which can neither check them nor carry them to other "
                "units."
            )
    is_pair = audit.get("other_unit", pd.Series(None, audit.index)).notna()
    if (
        is_pair.sum() >= _FEWEST_LABELS
        and audit["probability_wrong"][is_pair].mean() > _USELESS_ERROR
    ):
        yield "The pairs were of little or no use: too many of them are at odds with the data."
    yield from _kept(audit[~is_pair], "labels")
    yield from _kept(audit[is_pair], "pairs")


def _is_weightless(run: Run, guess: Partition, found: Partition) -> bool:
    """Whether the prior pulls so little that it could hardly have changed the estimate."""
    prior = unweighted(run.recipe.prior) if run.recipe is not None else None
    pulls = {
        name: own.values.mean()
        if (own := run.trace.parameters.get(name))
        else getattr(prior, name, None)
        for name in ("psi", "stay", "first_stay")
    }
    if isinstance(psi := pulls["psi"], numbers.Real) and prior is not None:
        return bool(float(psi) * (distance(guess, found, vars(prior)["distance"]) or 1) < 1)
    stay = pulls["stay"] if pulls["first_stay"] is None else pulls["first_stay"]
    return isinstance(stay, numbers.Real) and float(stay) < 0.05


def _interval(values: Floats) -> str:
    low, high = np.quantile(values, [0.025, 0.975])
    return f"{values.mean():.2f} (95% interval {low:.2f} to {high:.2f})"


def _of_stays(run: Run) -> Iterator[str]:
    first, later = map(run.trace.parameters.get, ("first_stay", "stay"))
    is_one_number = later is not None and not later.dims
    if first is not None:
        yield f"Trust in the guess: first_stay is {_interval(first.values)}."
    if first is not None and later is not None and is_one_number:
        yield f"Persistence from one time to the next: stay is {_interval(later.values)}."
    prior = None if run.recipe is None else unweighted(run.recipe.prior)
    is_shared = getattr(prior, "first_stay", 0) is None and vars(prior)["dependence"] == "markov"
    if is_one_number and is_shared and run.times is not None and len(run.times) > 1:
        yield (
            "stay is mostly the persistence from one time to the next, so it is no measure of "
            "support for the guess. Informed(..., first_stay=Beta(1, 1)) learns that apart."
        )


def _of_graph(run: Run) -> Iterator[str]:
    if (strength := run.trace.parameters.get("strength")) is None or strength.dims:
        return
    if run.recipe is None or "graph" not in run.recipe.features:
        return
    if (run.trace.n_clusters > 1).mean() < 0.5:
        yield "The graph had little or no effect: most draws have one cluster."
    elif np.quantile(strength.values, 0.025) < _WEAK_STRENGTH:
        yield f"The graph had little or no effect: its strength is {_interval(strength.values)}."
    else:
        yield f"Neighbours tend to share a cluster: the strength is {_interval(strength.values)}."


def _of_center(run: Run, audit: pd.DataFrame) -> Iterator[str]:
    assert run.center is not None
    yield from _kept(audit, "labels" if run.times is None else "labels, counted at each time")
    yield from _of_stays(run)
    known = run.center.notna().to_numpy()
    guess, found = (
        Partition(run.center.to_numpy()[known]),
        Partition(run.estimate_at(0).partition.labels[known]),
    )
    where = "" if run.times is None else f" at {run.times[0]}"
    labels = run.trace.labels[:, :: -(-run.n_draws // _MOST_DRAWS), 0][..., known].reshape(
        -1, len(guess)
    )
    if np.mean([np.array_equal(pd.factorize(row)[0], guess.labels) for row in labels]) > 0.99:
        yield (
            f"The data had no effect{where}: the draws are the guess. Either the data agree with "
            "it, or it is held too firmly."
        )
    elif _is_weightless(run, guess, found):
        yield (
            f"The guess had little or no effect{where}: the prior's pull towards it is too weak "
            "to change the clusters."
        )
    elif guess.n_clusters > 1 and adjusted_rand_index(guess, found) < 0.05:
        yield (
            f"The guess had little or no effect{where}: the clusters are no more like it than by "
            "chance."
        )
    pieces = pd.crosstab(guess.labels, found.labels, normalize="index").to_numpy()
    is_mostly_own = pieces * np.array(guess.sizes)[:, None] > np.array(found.sizes) / 2
    is_cut = ((pieces >= _CUT) & is_mostly_own).sum(axis=1) > 1
    if is_cut.any() and run.times is None:
        yield (
            f"The data cut these groups of the guess into several clusters: "
            f"{shorten(pd.unique(run.center[known])[is_cut])}. "
            "Guided lets a group be made of several."
        )


def in_words(run: Run, audit: pd.DataFrame | None) -> list[str]:
    if audit is None:
        return list(_of_graph(run))
    return [*(_of_guidance if has_groups(run) else _of_center)(run, audit), *_of_graph(run)]
