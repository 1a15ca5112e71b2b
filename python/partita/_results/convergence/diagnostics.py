"""Whether the chains agree."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from partita import _core
from partita._base.checks import listing, thread_count
from partita._base.display import Display, shorten
from partita._base.typing import Floats
from partita._engine.loop.progress import Progress
from partita._engine.loop.rounds import STUCK_ERROR, STUCK_RHAT, Verdict
from partita._engine.loop.settings import SETTINGS
from partita._results.convergence.agreement import (
    MAX_ERROR,
    MAX_GAP,
    MOST_CELLS,
    Agreement,
    agreement,
)
from partita._results.groups.draws import grouped, has_groups
from partita._results.groups.hills import has_hills
from partita._results.run import Run, once

_SHARED_EFFECTS = ("common_covariate", "random_")
_MAX_RHAT, _MIN_ESS = 1.05, 100
#: Longer chains are thinned for R-hat and the effective size, which is then a lower bound.
_MAX_DRAWS = 25_000


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Display):
    """Whether the chains agree; `problems` says in words where they do not.

    `table` has R-hat and the bulk effective sample size of the number of clusters and of each
    hyperparameter. `similarity_error` is the Monte Carlo standard error of the worst similarity,
    and `similarity_gap` the most that two chains differ on one. `contested` has a row for each unit
    and time with a similarity beyond the limits, worst first. `moves` has each move's rate,
    acceptance and share of the work while draws were kept.
    """

    table: pd.DataFrame
    similarity_gap: float
    problems: tuple[str, ...]
    similarity_error: float = math.nan
    contested: pd.DataFrame = field(default_factory=pd.DataFrame)
    moves: pd.DataFrame = field(default_factory=pd.DataFrame)
    _agreement: Agreement | None = None
    #: Under `Guided`, the rows of `table` that bear on the groups, which alone are judged.
    _of_groups: pd.DataFrame | None = None

    @property
    def _judged(self) -> pd.DataFrame:
        return self.table if self._of_groups is None else self._of_groups

    @property
    def ok(self) -> bool:
        return not self.problems

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        title = "Diagnostics: " + ("no sign of trouble" if self.ok else "not converged")
        figures = {
            "Monte Carlo error": self.similarity_error,
            "gap between chains": self.similarity_gap,
        }
        worst = ", ".join(f"{name} {v:.3f}" for name, v in figures.items() if not math.isnan(v))
        lines = [*self.problems, *[f"worst similarity: {worst}"] * bool(worst)]
        lines += ["The groups and the rates of error are judged, not the clusters."] * (
            self._of_groups is not None
        )
        return title, lines, self.table.round({"r_hat": 3, "ess": 0})

    def _further_tables(self) -> list[pd.DataFrame]:
        return [self.moves, self.contested.head(10).rename_axis("contested")]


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
    for name, (dims, values) in trace.parameters.items():
        if name[0] != "_" and len(dims) == 1 and dims[0].startswith(_SHARED_EFFECTS):
            terms = enumerate(run.coords[dims[0]])
            series |= {f"{name}[{term}]": values[:, :, index] for index, term in terms}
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


def _move_table(progress: Progress) -> pd.DataFrame:
    """A sweep draws from full conditionals, so it always accepts. Shares are of the moves' work."""
    total = sum(tally.work for name, tally in progress.tallies.items() if name in progress.moves)
    rows = []
    for name, rate in progress.moves.items():
        tally = progress.tallies.get(name)
        acceptance = (
            math.nan if tally is None or not tally.proposed else tally.accepted / tally.proposed
        )
        share = tally.work / total if tally and total else math.nan
        rows.append((rate, 1.0 if _core.Catalogue.is_sweep(name) else acceptance, share))
    index = pd.Index(list(progress.moves), name="move")
    return pd.DataFrame(rows, index, ["rate", "acceptance", "work_share"])


def _missed(run: Run) -> str:
    places = [] if run.progress.rounds is None else list(run.progress.rounds.missed)
    return f"units {listing(run.units[places], 4)}" if places else ""


def diagnose(run: Run, threads: int) -> Diagnostics:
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
    of_groups = table.loc[[name.startswith("error") for name in rows]] if has_groups(run) else None
    whole, table = table, table if of_groups is None else of_groups
    pairs, problems = agreement(grouped(run) if has_groups(run) else run, threads), []
    if table["r_hat"].max() > _MAX_RHAT:
        problems.append(
            f"R-hat of {table['r_hat'].idxmax()} is {table['r_hat'].max():.3g} (above {_MAX_RHAT})"
        )
    if table["ess"].min() < _MIN_ESS:
        problems.append(
            f"the effective sample size of {table['ess'].idxmin()} is {table['ess'].min():.0f} "
            f"(below {_MIN_ESS})"
        )
    if pairs.error > MAX_ERROR:
        problems.append(
            f"the similarity of two units has a Monte Carlo error of {pairs.error:.3f} "
            f"(above {MAX_ERROR})"
        )
    if pairs.unexplained_gap:
        problems.append(
            f"two chains differ by {pairs.unexplained_gap:.2f} on the similarity of two units "
            f"(above {MAX_GAP}, and more than chance)"
        )
    if missed := _missed(run):
        problems.append(f"a fresh start found a mode that the draws lack, which regroups {missed}")
    moves = _move_table(run.progress)
    return Diagnostics(
        whole, pairs.gap, tuple(problems), pairs.error, pairs.contested, moves, pairs, of_groups
    )


def _error_of_independent_draws(run: Run) -> float:
    """What the similarity error comes to when every unit is in doubt. It is the largest of many
    noisy estimates, so it grows with their number; the constants are from simulations."""
    n_cells = min(run.trace.labels[0, 0].size, MOST_CELLS)
    return (0.65 + 0.075 * math.log(n_cells)) / math.sqrt(run.n_chains * run.n_draws)


def verdict(run: Run, found: Diagnostics) -> Verdict:
    """How much longer a run that chooses its length should be."""
    assert found._agreement is not None
    kept = run.n_chains * run.n_draws
    rhat, ess, error = (
        found._judged["r_hat"].max(),
        found._judged["ess"].min(),
        found.similarity_error,
    )
    # No thinning makes few draws more precise than independent ones.
    floor = min(_error_of_independent_draws(run), MAX_ERROR)
    aim = max(SETTINGS.aim, floor, 0.85 / math.sqrt(kept))
    needs = [(error / aim) ** 2, min(_MIN_ESS, kept / 2) / ess]
    if rhat > _MAX_RHAT or found._agreement.unexplained_gap:
        needs.append(2.0)
    figures = {"similarity error": error, "R-hat": rhat}
    return Verdict(
        max((need for need in needs if not math.isnan(need)), default=0.0),
        bool(rhat > STUCK_RHAT or error > max(STUCK_ERROR, aim)),
        ", ".join(f"{name} {v:.3f}" for name, v in figures.items() if not math.isnan(v)),
        error,
    )


def _contested_and_settled(found: Diagnostics) -> str:
    rows, pairs = found.contested, found._agreement
    if pairs is None or not pairs.n_cells:
        return ""
    if rows.empty:
        return f" Who is with whom is settled: no similarity has an error above {MAX_ERROR}."
    units = rows["unit"].unique()
    text = f" Contested: unit{'s' * (len(units) > 1)} {listing(units, 4)}"
    if "time" in rows:
        times = rows["time"].drop_duplicates().astype(str)
        text += f", at time{'s' * (len(times) > 1)} {shorten(times, 4)}"
    text += " (see fit.diagnostics.contested and fit.modes())."
    if not (settled := pairs.n_cells - len(rows)):
        return f"{text} No unit is settled yet."
    kind = "pairs of a unit and a time" if "time" in rows else "units"
    return (
        f"{text} Settled: {settled:,} of the {pairs.n_cells:,} {kind} looked at, "
        f"whose similarities all have errors under {MAX_ERROR}."
    )


@once
def _agreement_on_groups(run: Run) -> Agreement:
    return agreement(grouped(run), thread_count())


def of_hills(run: Run, found: Diagnostics) -> list[str]:
    """A hill may have settled when its clusters have not. A missed mode leaves both open."""
    if found.ok or _missed(run) or not has_hills(run):
        return []
    if math.isnan((pairs := _agreement_on_groups(run)).error):
        return []
    if pairs.error <= MAX_ERROR and not pairs.unexplained_gap:
        return [
            "The chains do agree on fit.groups(), which joins overlapping clusters: its worst "
            f"similarity has an error of {pairs.error:.3f}."
        ]
    return [
        f"On fit.groups(), which joins overlapping clusters, they disagree for "
        f"{len(pairs.contested):,} of the {pairs.n_cells:,} units looked at."
    ]


def remedy(run: Run) -> str:
    if (rounds := run.progress.rounds) is None:
        return "Leave out draws, warmup and thin, or pass thin='auto', to run until they agree."
    if run.n_draws == rounds.draws and _error_of_independent_draws(run) > MAX_ERROR:
        return "Keep more draws: so few may be imprecise however far apart they are."
    effort = 4 * rounds.effort
    return f"The budget of work is spent; effort={effort:g} makes it four times as large."


def advice(run: Run, found: Diagnostics) -> str:
    return (
        f"the chains may not have converged: {'; '.join(found.problems)}."
        f"{'' if _missed(run) else _contested_and_settled(found)} "
        + " ".join([*of_hills(run, found), remedy(run)])
    )
