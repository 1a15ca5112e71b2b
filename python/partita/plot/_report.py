"""The plots that suit a fit, for its report."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from partita._api.fit import Fit
from partita._results.clusters.curves import axes_of, regressions
from partita._results.clusters.regression import is_linear, is_of_rates
from partita._results.groups.draws import has_groups, joins_clusters
from partita._results.outcomes.relation import Relation
from partita._results.suitability import by_relevance
from partita._results.temporal import has_data
from partita.plot._chains import n_clusters, trace
from partita.plot._checks import predictive_check
from partita.plot._clusters import similarity
from partita.plot._groups import group_tree
from partita.plot._intervals import coefficients, profiles
from partita.plot._outcomes import outcome
from partita.plot._regression import odds_ratios
from partita.plot._style import detached
from partita.plot._temporal import flows, lagged_ari
from partita.plot._trajectories import trajectories

_MOST_IN_A_MATRIX, _MOST_IN_A_LIST, _MOST_CHECKS, _MOST_ROWS_CHECKED = 500, 60, 4, 2000


def _drawn(fit: Fit) -> Iterator[tuple[str, Any]]:
    run, time, labels, when = fit._run, None, None, ""
    if fit.times is not None:
        last = int(np.flatnonzero(has_data(run).any(axis=0))[-1])
        matched, time = fit.matched_labels(), fit.times[last]
        labels, when = matched.iloc[:, last], f", at {fit.times.name or 'time'} {time}"
        if len(fit.times) > 1:
            yield "How the units move between clusters.", flows(matched)
            yield "How alike the partitions are.", lagged_ari(fit)
    some = fit.units[:: -(-len(fit.units) // _MOST_IN_A_MATRIX)]
    among = f", for {len(some)} evenly spaced units" * (len(some) < len(fit.units))
    if joins_clusters(run):
        yield "The levels at which the clusters join into groups.", group_tree(fit)
    if has_groups(run) or joins_clusters(run):
        yield (
            f"The probability that two units share a group{among}.",
            similarity(fit, units=some, level="groups"),
        )
        yield "What the groups' members have, with 95% intervals.", profiles(fit, level="groups")
    yield (
        f"The probability that two units share a cluster{when}{among}.",
        similarity(fit, time=time, units=some),
    )
    yield (
        f"The clusters' parameters{when}, with 95% intervals.",
        profiles(fit, partition=labels, time=time),
    )
    has_curves = any(name.startswith("random_sd") for name in run.trace.parameters)
    if has_curves and fit.times is None and run.has_problem and axes_of(run):
        for response in regressions(run.problem.parts[0].bound):
            yield "Each cluster's curve, with its 95% band.", trajectories(fit, response=response)
    if "slope" in run.trace.clusters and "covariate" in run.coords:
        if len(fit.units) <= _MOST_IN_A_LIST and fit.times is None:
            yield "Each unit's coefficients, with 95% intervals.", coefficients(fit)
        is_logistic = not (is_linear(run) or is_of_rates(run))
        if is_logistic and len(fit.units) <= _MOST_IN_A_MATRIX:
            yield f"Odds ratios{when}.", odds_ratios(fit, time=time)
    if run.has_problem and all(part.bound.can_simulate for part in run.problem.parts):
        modelled = [
            name
            for part in run.problem.parts
            for name in part.bound.columns
            if name not in part.bound.censored
        ]
        for response in by_relevance(run, modelled)[:_MOST_CHECKS]:
            yield (
                f"{response} as observed, and in 200 data sets drawn from the fit.",
                predictive_check(fit, response, seed=fit.seed, max_rows=_MOST_ROWS_CHECKED),
            )
    yield "The number of clusters.", n_clusters(fit)
    yield "The paths of the chains.", trace(fit)


def _png(drawn: Any) -> bytes:
    figure, png = drawn if isinstance(drawn, Figure) else drawn.figure, io.BytesIO()
    figure.savefig(png, format="png", dpi=100, metadata={"Software": None})
    return png.getvalue()


def figures(result: Fit | Relation) -> list[tuple[str, bytes]]:
    """Each plot's caption and PNG. Pyplot's backend and current figure are left alone."""
    with detached():
        if isinstance(result, Relation):
            return [("The outcome, with its intervals.", _png(outcome(result)))]
        return [(caption, _png(drawn)) for caption, drawn in _drawn(result)]
