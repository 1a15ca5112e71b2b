"""Tables of coefficients."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from partita._base.typing import Floats
from partita._results.clusters.table import run_slice
from partita._results.run import Run


def summarize_draws(draws: Floats, level: float) -> Floats:
    """Mean, median, lower and upper over the first axis, as the last."""
    return np.stack(
        [draws.mean(axis=0), *np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)],
        axis=-1,
    )


def is_linear(run: Run, suffix: str = "") -> bool:
    return any(
        name + suffix in run.trace.clusters for name in ("variance", "_identity_coefficients")
    )


def is_of_rates(run: Run, suffix: str = "") -> bool:
    is_mixed = "_log_coefficients" + suffix in run.trace.clusters
    return is_mixed or "dispersion" + suffix in run.trace.parameters


def coefficients(run: Run, time: int, level: float, odds_ratios: bool) -> pd.DataFrame:
    trace, draws = run.trace, run_slice(run, time)
    named = [name for name in trace.clusters if name.startswith("slope_")]
    if not draws.suffix and len(named) == 1:
        # It is the one regression of a Joint.
        draws = replace(draws, suffix=named[0].removeprefix("slope"))
    suffix = draws.suffix
    has_slopes = "slope" + suffix in trace.clusters
    is_plugin = "parameter" + suffix in run.coords
    if is_plugin or not (has_slopes or "intercept" + suffix in trace.clusters):
        raise TypeError(
            "coefficients come from one LinearRegression, LogisticRegression or NegativeBinomial; "
            "see fit.clusters() for this model's parameters"
        )
    if odds_ratios and is_linear(run, suffix):
        raise TypeError(
            "odds ratios come from LogisticRegression; use coefficients() for a linear model"
        )
    if odds_ratios and is_of_rates(run, suffix):
        raise TypeError(
            "odds ratios come from LogisticRegression; for counts, the exponentials of "
            "coefficients() are rate ratios"
        )
    names = [
        name
        for dim in ("covariate", "common_covariate")
        for name in run.coords.get(dim + suffix, [])
    ]
    if odds_ratios and not names:
        raise TypeError("odds ratios need covariates, in x or common; see fit.clusters()")
    common = [draws.parameter("common")] if draws.has("common") else []
    intercepts = (
        draws.parameter("intercept") if draws.has("intercept") else draws.per_unit("intercept")
    )
    terms, rows = list(run.coords.get("random_term" + suffix, [])), []
    effects = draws.parameter("random_effect") if terms else np.empty(0)
    for unit in range(len(run.units)):
        own = draws.per_unit("slope", [unit])[:, 0] if has_slopes else intercepts[:, :0]
        values = np.column_stack([intercepts[:, unit], own, *common])
        for place, name in enumerate(["intercept", *names]):
            if name in terms:
                values[:, place] += effects[:, unit, terms.index(name)]
        if odds_ratios:
            values = np.exp(np.minimum(values[:, 1:], 690))
        rows.append(
            np.column_stack(
                [summarize_draws(values, level), (values > float(odds_ratios)).mean(axis=0)]
            )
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
    if draws.has("is_common"):
        chances = draws.parameter("is_common").mean(axis=0)
        own = chances if odds_ratios else np.append(np.nan, chances)
        table["probability_common"] = np.tile(own, len(rows))
    table.insert(0, "covariate", pd.Index(names * len(rows), tupleize_cols=False))
    table.insert(0, "unit", run.units.repeat(len(names)))
    return table
