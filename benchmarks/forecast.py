"""Forecasts of the response."""

from __future__ import annotations

import numpy as np
import pandas as pd

import partita
from harness import r_dataset, report


def _scores(data: pd.DataFrame, seed: int) -> list[float]:
    is_last = data["year"] == data["year"].max()
    model = partita.Model(
        partita.Informed(data.groupby("country")["continent"].first(), partita.GlobalStay()),
        partita.HierarchicalGaussian(autoregressive=True),
    )
    held_out = data.assign(lifeExp=data["lifeExp"].mask(is_last))
    fit = model.fit(held_out, y="lifeExp", unit="country", time="year", draws=500, seed=seed)
    truth = data.loc[is_last, "lifeExp"]
    coming = fit.predict(data.loc[is_last, ["country", "year"]])
    low, high = np.quantile(coming.sample(4000, seed), [0.025, 0.975], axis=0)
    error = (coming.mean()["mean"] - truth).abs().mean()
    return [error, truth.between(low, high).mean(), (high - low).mean()]


def gapminder() -> None:
    """Life expectancy in gapminder's last year, which is held out; medians of three seeds."""
    data = r_dataset("gapminder", "gapminder")
    by_year = data.pivot(index="country", columns="year", values="lifeExp")
    carried = by_year.diff(axis=1).iloc[:, -1].abs().mean()
    error, coverage, width = np.median([_scores(data, seed) for seed in (1, 2, 3)], axis=0)
    report("mean absolute error in years, against the last value's", error, at_most=carried)
    report("coverage of 95% intervals", coverage, at_least=0.9)
    report("their mean width", width, "years")


BENCHMARKS = [gapminder]
