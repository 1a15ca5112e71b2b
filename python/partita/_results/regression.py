"""Tables of coefficients and of predicted probabilities."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.names import positions
from partita._base.trace import TimeSlice
from partita._base.typing import Floats
from partita._data.columns import standardized
from partita._likelihoods.base import SuccessChances
from partita._results.run import Run

_ROWS_AT_ONCE = 256


def _summarize(draws: Floats, level: float) -> Floats:
    """Mean, median, lower and upper over the first axis, as the last."""
    return np.stack(
        [draws.mean(axis=0), *np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)],
        axis=-1,
    )


def coefficients(run: Run, time: int, level: float, odds_ratios: bool) -> pd.DataFrame:
    trace = run.trace
    suffix = "" if "slope" in trace.clusters or run.times is None else f"_{run.times[time]}"
    if "slope" + suffix not in trace.clusters:
        raise TypeError(
            "coefficients come from LinearRegression and LogisticRegression; "
            "see fit.posterior for this model's parameters"
        )
    if odds_ratios and "variance" + suffix in trace.clusters:
        raise TypeError(
            "odds ratios come from LogisticRegression; use coefficients() for a linear model"
        )
    draws = TimeSlice(
        trace, time, np.arange(run.n_chains * run.n_draws), time if suffix else 0, suffix
    )
    names = [*run.coords["covariate" + suffix], *run.coords.get("common_covariate" + suffix, [])]
    common = [draws.parameter("common")] if draws.has("common") else []
    intercepts = (
        draws.parameter("intercept") if draws.has("intercept") else draws.per_unit("intercept")
    )
    rows = []
    for unit in range(len(run.units)):
        slopes = np.column_stack([draws.per_unit("slope", [unit])[:, 0], *common])
        values = (
            np.exp(np.minimum(slopes, 690))
            if odds_ratios
            else np.column_stack([intercepts[:, unit], slopes])
        )
        rows.append(
            np.column_stack([_summarize(values, level), (values > float(odds_ratios)).mean(axis=0)])
        )
    names = names if odds_ratios else ["intercept", *names]
    table = pd.DataFrame(
        np.concatenate(rows),
        columns=[
            "mean",
            "median",
            "lower",
            "upper",
            "probability_above_1" if odds_ratios else "probability_positive",
        ],
    )
    table.insert(0, "covariate", pd.Index(names * len(rows), tupleize_cols=False))
    table.insert(0, "unit", run.units.repeat(len(names)))
    return table


def known_units(run: Run, new: pd.DataFrame) -> Any:
    """Each row's place among the fitted units; -1 for others, and if `new` has no unit column."""
    if (name := run.table.roles.unit) is None or name not in new.columns:
        return np.full(len(new), -1)
    codes, names = pd.factorize(standardized(new, [name])[name].astype(object))
    return np.append(
        positions(run.units, pd.Index(list(names), tupleize_cols=False), "the fit", "new"), -1
    )[codes]


def probabilities(
    run: Run, chances: SuccessChances, new: pd.DataFrame, level: float
) -> pd.DataFrame:
    name = run.table.roles.unit
    if name is not None and name in new.columns:
        rows, units = np.arange(len(new)), known_units(run, new)
        if (units < 0).any():
            raise ValueError(
                f"new: column {name!r} has units that were not fitted: "
                f"{listing(new[name][units < 0].unique())}"
            )
    else:
        rows, units = np.divmod(np.arange(len(new) * len(run.units)), len(run.units))
    summaries = np.empty((len(rows), 4))
    for unit in np.unique(units):
        own = np.flatnonzero(units == unit)
        for chunk in np.array_split(own, len(own) // _ROWS_AT_ONCE + 1):
            summaries[chunk] = _summarize(chances(rows[chunk], unit), level)
    return pd.DataFrame(
        {
            "unit": run.units[units],
            "probability": summaries[:, 0],
            "lower": summaries[:, 2],
            "upper": summaries[:, 3],
        },
        new.index[rows],
    )
