"""An outcome in each cluster, and the contrasts between clusters."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing, stream_key
from partita._base.display import Display, shorten
from partita._base.typing import Floats, Integers, PartitionLike
from partita._results.clusters.overlap import Reference
from partita._results.clusters.table import run_slice
from partita._results.groups.draws import has_two_levels, matched_groups
from partita._results.outcomes import means
from partita._results.outcomes.reading import Outcome
from partita._results.outcomes.survival import LifeTable
from partita._results.run import Run

_MEASURES = {"number": "mean", "count": "mean", "binary": "risk", "category": "share"}
#: A cluster with fewer units does not shorten the horizon of a restricted mean.
_FEWEST_UNITS = 10
_N_SINGLE_DRAWS = 40


@dataclass(frozen=True, eq=False, repr=False)
class Relation(Display):
    """How an outcome differs between clusters or groups, from `Fit.relate`.

    Attributes
    ----------
    outcome : tuple
        The outcome's column, or its time and event.
    kind : str
        "number", "binary", "count", "category" or "survival".
    estimates : pandas.DataFrame
        Each cluster's mean, risk, shares of the categories, or restricted mean survival time.
    contrasts : pandas.DataFrame
        Differences and ratios between each cluster and the reference.
    curves : pandas.DataFrame or None
        Each cluster's survival by time, for a time to an event.
    level : float
        The probability of the intervals from `lower` to `upper`.
    is_corrected : bool
        False if the outcome was clustered on, so that there is no misclassification to correct.
    """

    outcome: tuple[Hashable, ...]
    kind: str
    estimates: pd.DataFrame
    contrasts: pd.DataFrame
    curves: pd.DataFrame | None
    level: float
    is_corrected: bool
    _lines: list[str]

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        what = self.estimates.columns[0]
        return f"{shorten(self.outcome)} by {what}", self._lines, self.estimates.set_index(what)

    def _further_tables(self) -> list[pd.DataFrame]:
        return [self.contrasts.set_index(self.contrasts.columns[0])]


@dataclass(frozen=True)
class _Classes:
    """The clusters or groups, and what each draw says of the units that have the outcome."""

    names: pd.Index[Any]
    #: By such unit, its class in the estimate.
    codes: Integers
    chances: list[Floats]

    @classmethod
    def of(
        cls, run: Run, time: int, of_groups: bool, partition: PartitionLike, outcome: Outcome
    ) -> _Classes:
        if of_groups and has_two_levels(run):
            matched = matched_groups(run, time)
            labels, places, names = matched.raw, matched.places, matched.names
            codes = matched.probabilities.argmax(axis=1)
        else:
            reference, draws = Reference.read(run, time, partition), run_slice(run, time)
            labels, names, codes = draws.labels, reference.names, reference.codes
            places = means.matched_places(draws, codes)
        if was_clustered_on(run, outcome):
            spread = np.linspace(0, len(labels) - 1, _N_SINGLE_DRAWS).astype(int)
            strata = list(spread[:, None])
        else:
            strata = means.strata(labels, places, codes)
        chances = [means.chances_in(labels, places, own, len(names)) for own in strata]
        return cls(names, codes[outcome.units], [own[outcome.units] for own in chances])


def was_clustered_on(run: Run, outcome: Outcome) -> bool:
    in_prior = (own["columns"] for own in run.hyperparameters.get("covariates", []))
    return outcome.names[0] in [*run.table.roles.y, *(name for own in in_prior for name in own)]


class _Tables:
    """Rows for the classes that are the likeliest of some unit."""

    def __init__(self, classes: _Classes, found: means.Means, reference: Hashable, level: float):
        self.found, self._tails = found, [(1 - level) / 2, (1 + level) / 2]
        self.sizes = np.bincount(classes.codes[classes.codes >= 0], minlength=len(classes.names))
        self.shown, self.names = np.flatnonzero(self.sizes), list(classes.names)
        allowed = [self.names[k] for k in self.shown]
        if reference is not None and reference not in allowed:
            raise ValueError(f"reference must be one of {listing(allowed)}, not {reference!r}")
        is_default = reference is None
        self.reference = int(self.sizes.argmax() if is_default else self.names.index(reference))

    def _figures(self, of: Callable[[Floats], Floats]) -> Floats:
        """With the estimate and its interval on the last axis."""
        lower, upper = np.quantile(of(self.found.replicates), self._tails, axis=0)
        return np.stack([of(self.found.estimate), lower, upper], axis=-1)

    def estimates(self, measure: str, of: Callable[[Floats], Floats]) -> Iterator[tuple[Any, ...]]:
        figures = self._figures(of)
        return ((self.names[k], self.sizes[k], measure, *figures[k]) for k in self.shown)

    def contrasts(self, name: str, of: Callable[[Floats], Floats]) -> Iterator[tuple[Any, ...]]:
        figures, others = self._figures(of), self.shown[self.shown != self.reference]
        figures = np.where(figures > 1e100, np.inf, figures)
        return ((self.names[k], self.names[self.reference], name, *figures[k]) for k in others)

    def differences(self, name: str, of: Callable[[Floats], Floats]) -> Iterator[tuple[Any, ...]]:
        return self.contrasts(name, lambda own: of(own) - of(own)[..., [self.reference]])

    def ratios(self, name: str, of: Callable[[Floats], Floats]) -> Iterator[tuple[Any, ...]]:
        return self.contrasts(
            name, lambda own: of(own) / of(own)[..., [self.reference]].clip(1e-200)
        )

    def curves(self, table: LifeTable, last_seen: Floats) -> Iterator[tuple[Any, ...]]:
        """Each ends where its class has none left at risk."""
        figures = self._figures(table.curves)
        for k in self.shown:
            yield self.names[k], 0.0, 1.0, 1.0, 1.0
            is_left = np.cumprod(self.found.estimate[k, : len(table.ends)] * self.sizes[k] > 0.5)
            for step in np.flatnonzero(is_left * (np.append(-1, table.ends[:-1]) < last_seen[k])):
                yield self.names[k], table.ends[step], *figures[k, step]


def _of_means(tables: _Tables, outcome: Outcome) -> tuple[list[Any], list[Any]]:
    kind, estimates, contrasts = outcome.kind, list[Any](), list[Any]()
    low, high = -np.inf if kind == "number" else 0, 1 if outcome.levels else np.inf
    for column, level in enumerate(outcome.levels or [None]):
        of_level = f" of {level}" * (kind == "category" or level not in (None, 1))

        def of(found: Floats, column: int = column) -> Floats:
            return found[..., column].clip(low, high)

        estimates += tables.estimates(_MEASURES[kind] + of_level, of)
        contrasts += tables.differences(f"{_MEASURES[kind]} difference{of_level}", of)
        if kind in ("binary", "count"):
            contrasts += tables.ratios(f"{_MEASURES[kind]} ratio{of_level}", of)
    return estimates, contrasts


def _of_survival(
    tables: _Tables, table: LifeTable, times: Floats, codes: Integers
) -> tuple[list[Any], list[Any], list[Any]]:
    last_seen = np.array([times[codes == k].max(initial=0) for k in range(len(tables.names))])
    horizon = last_seen[tables.sizes >= min(_FEWEST_UNITS, tables.sizes.max())].min()

    def restricted(found: Floats) -> Floats:
        return table.restricted_means(found, horizon)

    def ratios(found: Floats) -> Floats:
        return table.hazard_ratios(found, tables.sizes.astype(float), tables.reference)

    estimates = list(tables.estimates(f"mean time up to {horizon:g}", restricted))
    contrasts = [
        *tables.contrasts("hazard ratio", ratios),
        *tables.differences(f"difference in mean time up to {horizon:g}", restricted),
    ]
    return estimates, contrasts, list(tables.curves(table, last_seen))


def _in_words(run: Run, outcome: Outcome, level: float, is_alone: bool) -> list[str]:
    n_left = len(run.units) - len(outcome.units)
    return [
        f"{len(outcome.units):,} units"
        + f"; {n_left:,} more lack the outcome or a covariate" * bool(n_left)
        + f". Adjusted for {shorten(outcome.adjusted_for)}" * bool(outcome.adjusted_for)
        + ".",
        f"The {100 * level:.4g}% intervals carry the uncertainty of membership.",
        "The outcome helped to shape the clusters, so a difference is no test of their worth."
        if was_clustered_on(run, outcome)
        else "The figures are corrected for misclassification.",
        *["The estimate has all units together, so there is nothing to contrast."] * is_alone,
    ]


def relate(
    run: Run,
    outcome: Outcome,
    time: int,
    of_groups: bool,
    partition: PartitionLike,
    reference: Hashable,
    level: float,
) -> Relation:
    classes = _Classes.of(run, time, of_groups, partition, outcome)
    life = LifeTable.of(*outcome.values.T) if outcome.kind == "survival" else None
    values = outcome.values if life is None else life.values
    imagined = np.eye(2, 1) if outcome.kind == "binary" else values
    if outcome.kind == "category" and len(outcome.levels) > 1:
        imagined = np.eye(len(outcome.levels))
    rng = np.random.default_rng(stream_key(run.progress.seed, time, 9))
    found = means.of_clusters(classes.chances, outcome.covariates, values, imagined, rng)
    tables, what = _Tables(classes, found, reference, level), "group" if of_groups else "cluster"
    figures, curves = ["estimate", "lower", "upper"], None
    if life is None:
        estimates, contrasts = _of_means(tables, outcome)
    else:
        estimates, contrasts, steps = _of_survival(
            tables, life, outcome.values[:, 0], classes.codes
        )
        curves = pd.DataFrame(steps, columns=[what, "time", *figures])
    return Relation(
        outcome.names,
        outcome.kind,
        pd.DataFrame(estimates, columns=[what, "units", "measure", *figures]),
        pd.DataFrame(contrasts, columns=[what, "versus", "contrast", *figures]),
        curves,
        level,
        not was_clustered_on(run, outcome),
        _in_words(run, outcome, level, len(tables.shown) == 1),
    )
