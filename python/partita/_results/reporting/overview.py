"""A run in a few lines of text."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.display import Display, shorten
from partita._likelihoods.automatic.likelihood import chosen_kinds
from partita._results.clusters.table import cluster_table
from partita._results.convergence.diagnostics import Diagnostics, of_hills
from partita._results.groups.draws import Matched, has_groups
from partita._results.groups.table import group_table, makeup
from partita._results.reporting import certainty, knowledge
from partita._results.run import Run
from partita._results.suitability import shares_alone

_KINDS = {
    "number": "numbers (skewed Student t)",
    "count": "counts (negative binomial)",
    "category": "categories",
    "censored": "censored numbers (a pile at a limit)",
    "zero_inflated": "zero-inflated numbers (a pile at zero)",
    "ordinal": "ordinal (ordered categories)",
    "dummy": "dummies (of categories)",
    "degrees": "degrees (von Mises)",
    "radians": "radians (von Mises)",
}


@dataclass(frozen=True, repr=False)
class Summary(Display):
    """What `Fit.summary` prints; `table` has the figures, and `clusters` is `Fit.clusters()`, at
    the last time if there are several."""

    title: str
    lines: list[str]
    table: pd.DataFrame
    clusters: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The same for the groups, where they are not the clusters.
    groups: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: With it, a row for each group, with the clusters of the estimate that it is made of.
    makeup: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        return self.title, self.lines, self.table.round({"r_hat": 3, "ess": 0})

    def _further_tables(self) -> list[pd.DataFrame]:
        tables = [indexed(own) for own in (self.groups, self.clusters) if not own.empty]
        return [self.makeup] * (not self.makeup.empty) + tables


def indexed(clusters: pd.DataFrame) -> pd.DataFrame:
    """The table of clusters for display, with each cluster named once."""
    keys = [clusters.columns[0], "size", "parameter", "variable"]
    if (clusters["variable"] == "").all():
        return clusters.drop(columns="variable").set_index(keys[:-1])
    return clusters.set_index(keys)


def _chosen_kinds(run: Run) -> list[str]:
    """How `Automatic` read the columns, be it the whole likelihood or a part."""
    columns: dict[str, list[Hashable]] = {}
    for name, kind in chosen_kinds(run.hyperparameters).items():
        columns.setdefault(kind, []).append(name)
    return [
        f"{_KINDS.get(kind, f'left out ({kind})')}: {shorten(names, 12)}"
        for kind, names in columns.items()
    ]


def verdict_and_chains(run: Run, diagnostics: Diagnostics) -> tuple[str, str]:
    progress, error = run.progress, diagnostics.similarity_error
    verdict = "; ".join(diagnostics.problems) or "no sign of trouble" + (
        "" if np.isnan(error) else f" (the worst similarity has an error of {error:.3f})"
    )
    return verdict if run.n_draws else "no draws yet", (
        f"{run.n_chains} chains × {run.n_draws:,} draws (warm-up {progress.warmup:,}, "
        f"thin {progress.thin}, seed {progress.seed}) in {progress.seconds:.3g} s"
    )


def headline(run: Run, diagnostics: Diagnostics) -> tuple[str, list[str]]:
    """A title, and lines on the model, the chains and their convergence."""
    title = f"Fit of {len(run.units):,} units"
    if run.times is not None:
        title += f" at {len(run.times)} {'views' if run.times.name == 'view' else 'times'}"
    verdict, chains = verdict_and_chains(run, diagnostics)
    alone = float(np.mean(shares_alone(run) or 0))
    return title, [
        run.model_text,
        *_chosen_kinds(run),
        chains,
        f"convergence: {verdict}",
        *[f"model: {alone:.0%} of the units are alone, so it may not suit the data"]
        * (alone > 0.5),
    ]


def summarize(
    run: Run, diagnostics: Diagnostics, audit: pd.DataFrame | None, matched: Matched | None
) -> Summary:
    title, lines = headline(run, diagnostics)
    if not run.n_draws:
        return Summary(title, lines, diagnostics.table)
    lines = [*knowledge.in_words(run, audit), *lines, *of_hills(run, diagnostics)]
    groups = parts = pd.DataFrame()
    if matched is not None:
        groups, parts = group_table(run, matched, 0.95), makeup(run, matched)
        named = [f"{name} ({size:,})" for name, size in parts["size"].items()]
        lines.append(f"groups{' (hills of the density)' * (not has_groups(run))}: {shorten(named)}")
    last = run.trace.labels.shape[2] - 1
    clusters = cluster_table(run, last, None, 0.95)
    sizes = sorted(clusters.groupby("cluster")["size"].first(), reverse=True)
    where = f" at {run.times[last]}" if last and run.times is not None else ""
    lines.append(
        f"VI estimate{where}: {len(sizes)} cluster{'s' * (len(sizes) != 1)}, "
        f"of {listing(sizes, 12)} units"
    )
    if not has_groups(run):
        lines += certainty.of_clusters(run, last, np.array(sizes))
    lines += certainty.of_columns(run, last)
    return Summary(title, lines, diagnostics.table, clusters, groups, parts)
