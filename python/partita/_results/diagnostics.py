"""Whether the chains agree."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita._base.trace import Trace
from partita._base.typing import Floats
from partita._results.run import Run

_MAX_RHAT, _MIN_ESS, _MAX_GAP = 1.05, 100, 0.25
#: How many comparisons of two labels the similarity gap may take, and the most pairs it looks at.
_GAP_BUDGET, _MAX_PAIRS = 10**7, 2000
#: Longer chains are thinned for R-hat and the effective size, which is then a lower bound.
_MAX_DRAWS = 25_000


@dataclass(frozen=True)
class Diagnostics:
    """`table` has R-hat and the bulk effective sample size of the number of clusters and of each
    hyperparameter. `similarity_gap` is the most that two chains differ on any pair of units."""

    table: pd.DataFrame
    similarity_gap: float
    problems: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.problems


def _scalars(run: Run) -> dict[str, Any]:
    trace = run.trace
    variables = {"n_clusters": trace.n_clusters} | {
        name: v.values
        for name, v in trace.parameters.items()
        if name[0] != "_" and v.dims in ((), ("time",))
    }
    series = {}
    for name, values in variables.items():
        if values.ndim == 2 or values.shape[2] == 1:
            series[name] = values.reshape(values.shape[:2])
        else:
            assert run.times is not None
            series |= {
                f"{name}[{time}]": values[:, :, index] for index, time in enumerate(run.times)
            }
    return series


def _rhat_and_ess(values: Floats) -> tuple[float, float]:
    if values.shape[1] < 4 or (values == values.flat[0]).all():
        return math.nan, math.nan
    from arviz_stats.base import array_stats

    values = values[:, :: math.ceil(values.shape[1] / _MAX_DRAWS)].astype(np.float64)
    if len(values) == 1:
        values = values[:, : values.size // 2 * 2].reshape(2, -1)
    if values.shape[1] < 4:
        return math.nan, math.nan
    with np.errstate(all="ignore"):
        rhat = float(array_stats.rhat(values, chain_axis=0, draw_axis=1))
        ess = float(array_stats.ess(values, chain_axis=0, draw_axis=1))
    return math.inf if math.isnan(rhat) and np.ptp(values, axis=1).max() == 0 else rhat, ess


def _similarity_gap(trace: Trace) -> float:
    chains, draws, n_times, n_units = trace.labels.shape
    if chains < 2 or n_units < 2 or not draws:
        return math.nan
    labels = trace.labels[:, :: math.ceil(draws / 500)]
    rng = np.random.default_rng(0)
    count = max(min(_GAP_BUDGET // (chains * labels.shape[1]), _MAX_PAIRS * n_times), 100)
    if n_times * math.comb(n_units, 2) <= count:
        first, second = (np.tile(side, n_times) for side in np.triu_indices(n_units, 1))
        times = np.repeat(np.arange(n_times), math.comb(n_units, 2))
    else:
        times, first, second = (rng.integers(n, size=count) for n in (n_times, n_units, n_units))
    return float(
        np.ptp(
            [(chain[:, times, first] == chain[:, times, second]).mean(axis=0) for chain in labels],
            axis=0,
        ).max()
    )


def diagnose(run: Run) -> Diagnostics:
    rows = {
        name: (
            values.mean(),
            values.std(),
            *np.quantile(values, [0.025, 0.975]),
            *_rhat_and_ess(values),
        )
        for name, values in (_scalars(run) if run.n_draws else {}).items()
    }
    table = pd.DataFrame(
        list(rows.values()),
        list(rows),
        ["mean", "sd", "2.5%", "97.5%", "r_hat", "ess"],
        dtype=float,
    )
    gap, problems = _similarity_gap(run.trace), []
    if table["r_hat"].max() > _MAX_RHAT:
        problems.append(
            f"R-hat of {table['r_hat'].idxmax()} is {table['r_hat'].max():.2f} (above {_MAX_RHAT})"
        )
    if table["ess"].min() < _MIN_ESS:
        problems.append(
            f"the effective sample size of {table['ess'].idxmin()} is {table['ess'].min():.0f} "
            f"(below {_MIN_ESS})"
        )
    if gap > _MAX_GAP:
        problems.append(
            f"two chains differ by {gap:.2f} on the similarity of two units (above {_MAX_GAP})"
        )
    return Diagnostics(table, gap, tuple(problems))


def advice(diagnostics: Diagnostics) -> str:
    return (
        f"the chains may not have converged: {'; '.join(diagnostics.problems)}. Run longer, "
        "with a larger warmup and thin "
        "or with fit.extend(draws); if that does not help, "
        "raise the rate of 'split_merge' in Model(moves=...)."
    )
