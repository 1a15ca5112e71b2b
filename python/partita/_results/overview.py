"""A run in a few lines of text."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.display import Display
from partita._results.diagnostics import Diagnostics
from partita._results.run import Run
from partita._summary.estimate import estimate


@dataclass(frozen=True, repr=False)
class Summary(Display):
    """What `Fit.summary` prints; `table` has the figures."""

    title: str
    lines: list[str]
    table: pd.DataFrame

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        return self.title, self.lines, self.table.round({"r_hat": 3, "ess": 0})


def headline(run: Run, diagnostics: Diagnostics) -> tuple[str, list[str]]:
    """A title, and lines on the model, the chains and their convergence."""
    progress, error = run.progress, diagnostics.similarity_error
    title = f"Fit of {len(run.units):,} units"
    if run.times is not None:
        title += f" at {len(run.times)} {'views' if run.times.name == 'view' else 'times'}"
    verdict = "; ".join(diagnostics.problems) or "no sign of trouble" + (
        "" if np.isnan(error) else f" (the worst similarity has an error of {error:.3f})"
    )
    return title, [
        run.model_text,
        f"{run.n_chains} chains × {run.n_draws:,} draws (warm-up {progress.warmup:,}, "
        f"thin {progress.thin}, seed {progress.seed}) in {progress.seconds:.3g} s",
        f"convergence: {verdict if run.n_draws else 'no draws yet'}",
    ]


def summarize(run: Run, diagnostics: Diagnostics) -> Summary:
    title, lines = headline(run, diagnostics)
    if run.n_draws and run.trace.labels.shape[2] == 1:
        sizes = sorted(estimate(run.draws_at(0)).partition.sizes, reverse=True)
        lines.append(
            f"VI estimate: {len(sizes)} cluster{'s' * (len(sizes) > 1)}, "
            f"of {listing(sizes, 12)} units"
        )
    return Summary(title, lines, diagnostics.table)
