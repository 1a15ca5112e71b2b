"""How well the chains agree on who is with whom."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from partita import _core
from partita._base.typing import Floats, Integers
from partita._results.run import Run

#: The limits on a similarity's Monte Carlo error, and on a gap that noise does not explain.
MAX_ERROR, MAX_GAP = 0.05, 0.25
#: The chance that chains which agree have any gap called unexplained.
_FALSE_ALARM = 0.01
#: Each unit is paired with a sample of others, which grows with the length of the run, and with
#: those that do worst against that sample. Of very many units, too, a sample is looked at.
_FEWEST_PARTNERS, _MOST_PARTNERS, _WORST_PARTNERS = 64, 2000, 32
_ITERATIONS_PER_PARTNER, MOST_CELLS = 100, 20_000


@dataclass(frozen=True)
class Agreement:
    """The worst of all pairs that were looked at, and the units that have a pair beyond a limit."""

    error: float
    gap: float
    unexplained_gap: float
    contested: pd.DataFrame
    #: How many units, counted once for each time, were looked at.
    n_cells: int


def _worst_pairs(
    labels: Integers, units: Integers, n_partners: int, tolerance: float, threads: int
) -> tuple[Integers, Floats]:
    def against(partners: Integers) -> tuple[Integers, Floats]:
        arguments = (units.tolist(), partners.tolist(), MAX_GAP, tolerance, threads)
        return _core.worst_pairs(labels, *arguments)

    if len(units) <= n_partners + _WORST_PARTNERS:
        return against(np.arange(len(units)))
    rng = np.random.default_rng(0)
    partners, figures = against(rng.choice(len(units), n_partners, replace=False))
    others, more = against(np.argsort(-figures[:, 0], kind="stable")[:_WORST_PARTNERS])
    is_worse = (more[:, 2] > figures[:, 2]) | (
        (more[:, 2] == figures[:, 2]) & (more[:, 0] > figures[:, 0])
    )
    return np.where(is_worse, others, partners), np.maximum(figures, more)


def agreement(run: Run, threads: int) -> Agreement:
    labels = run.trace.labels
    chains, draws, n_times, n_units = labels.shape
    names = ["unit", *["time"] * (run.times is not None), "other_unit", "error", "gap"]
    if draws < 4 or n_units < 2:
        return Agreement(math.nan, math.nan, 0.0, pd.DataFrame(columns=names), 0)
    n_looked_at = min(n_units, max(MOST_CELLS // n_times, 200))
    units = np.sort(np.random.default_rng(0).choice(n_units, n_looked_at, replace=False))
    n_partners = chains * draws * run.progress.thin // _ITERATIONS_PER_PARTNER
    n_partners = min(max(n_partners, _FEWEST_PARTNERS), _MOST_PARTNERS)
    comparisons = n_times * len(units) * min(n_partners, len(units)) * max(math.comb(chains, 2), 1)
    tolerance = -NormalDist().inv_cdf(_FALSE_ALARM / (2 * comparisons))

    by_time = [
        _worst_pairs(labels[:, :, time], units, n_partners, tolerance, threads)
        for time in range(n_times)
    ]
    partners, figures = (np.concatenate(part) for part in zip(*by_time, strict=True))
    error, gap, unexplained = figures.T
    rows = np.flatnonzero((error > MAX_ERROR) | (unexplained > 0))
    # Among equals, a unit that many others name as their partner is the cause of their trouble.
    cells = rows - rows % len(units) + np.searchsorted(units, partners[rows])
    blame = np.bincount(cells, minlength=len(error))
    rows = rows[np.lexsort((-blame[rows], -error[rows].round(3)))]
    times, places = np.divmod(rows, len(units))
    columns = {
        "unit": run.units[units[places]].to_flat_index(),
        "time": None if run.times is None else run.times[times].to_flat_index(),
        "other_unit": run.units[partners[rows]].to_flat_index(),
        "error": error[rows],
        "gap": gap[rows],
    }
    return Agreement(
        float(error.max()),
        float(gap.max()) if chains > 1 else math.nan,
        float(unexplained.max()),
        pd.DataFrame({name: columns[name] for name in names}),
        len(error),
    )
