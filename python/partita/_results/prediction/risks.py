"""Tables of predicted risks, for a regression of successes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.typing import Integers
from partita._likelihoods.capabilities import SuccessRegression
from partita._likelihoods.laws.predictive import Rows
from partita._results.clusters.regression import summarize_draws
from partita._results.prediction import functionals
from partita._results.prediction.mixture import Mixture
from partita._results.prediction.new_rows import key_column, known_units
from partita._results.run import Run

_ROWS_AT_ONCE = 256


def risks(
    run: Run, new: pd.DataFrame, times: Integers, level: float, threads: int
) -> pd.DataFrame | None:
    """For each row's unit. A row that names none is a new unit under a covariate prior or with
    random effects, and is otherwise tried under every fitted unit. None for other likelihoods."""
    part = run.problem.part_at(int(times[0]))
    if not isinstance(regression := part.bound, SuccessRegression):
        return None
    rows, units = np.arange(len(new)), known_units(run, new)
    names = key_column(new, run.table.roles.unit)
    if not (run.problem.prior.covariates or regression.has_population):
        if names is None:
            rows, units = np.divmod(np.arange(len(new) * len(run.units)), len(run.units))
        elif (units < 0).any():
            raise ValueError(
                f"new: column {names.name!r} has units that were not fitted: "
                f"{listing(names[units < 0].unique())}"
            )
    summaries = np.empty((len(rows), 3))
    for time in np.unique(times).tolist():
        chances = regression.success_chances(part.at(run.trace, time), new)
        for unit in np.unique(units[times[rows] == time]).tolist():
            own = np.flatnonzero((units == unit) & (times[rows] == time))
            if unit < 0:
                profiles = Rows(new.iloc[rows[own]], units[own])
                mixture = Mixture(run, time, profiles, threads, regression.per_trial())
                rng = np.random.default_rng(0)
                found = functionals.summarize(mixture, 0, "mean", np.zeros(1), level, rng)
                summaries[own] = found[:, 0]
                continue
            for chunk in np.array_split(own, len(own) // _ROWS_AT_ONCE + 1):
                summaries[chunk] = summarize_draws(chances(rows[chunk], unit), level)[:, [0, 2, 3]]
    table = pd.DataFrame(summaries, new.index[rows], ["probability", "lower", "upper"])
    unnamed = np.full(len(rows), None) if names is None else names.to_numpy()
    table.insert(0, "unit", run.units[units] if (units >= 0).all() else unnamed)
    return table
