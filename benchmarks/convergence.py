"""Hard default fits beyond the family: how long they take, and whether seeds agree."""

from __future__ import annotations

import itertools
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import partita
from family import similarities
from harness import SEEDS, digits, r_dataset, report
from partita import DirichletProcess, Gaussian, GlobalStay, Informed, Model

MIXTURE = Model(DirichletProcess(), Gaussian())


def _default_fits(model: Model, may_warn: bool = False, **data: Any) -> list[partita.Fit]:
    """Reports on a fit for each seed, and returns them."""
    fits, timings = [], []
    for seed in SEEDS:
        began = time.perf_counter()
        fits.append(model.fit(**data, seed=seed, progress=False))
        timings.append(time.perf_counter() - began)
    pairs = itertools.combinations(map(similarities, fits), 2)
    gaps = [float(np.abs(first - second).max()) for first, second in pairs]
    errors = [fit.diagnostics.similarity_error for fit in fits]
    report("a fit on all cores", float(np.median(timings)), "s")
    report("its thinning", float(np.median([fit.thin for fit in fits])))
    report("its similarity error", float(np.median(errors)))
    report(
        "two seeds' largest difference on a similarity, the worst of three", max(gaps), at_most=0.15
    )
    warned = sum(not fit.diagnostics.ok for fit in fits)
    if may_warn and max(gaps) > 0.15:
        report("fits that warn, as they then must", warned, at_least=len(fits))
    else:
        report("fits that warn", warned, at_most=0)
    return fits


def _informed(data: pd.DataFrame, unit: str, group: str, stay: GlobalStay) -> Informed:
    return Informed(data.groupby(unit)[group].first(), stay)


def pm10_reference() -> None:
    """60 stations × 12 months, against a reference posterior."""
    data = partita.datasets.pm10().dropna(subset="number").sort_values(["number", "month"])
    columns = {"data": data, "y": "pm10", "unit": "station", "time": "month"}
    prior = _informed(data, "station", "region", GlobalStay(1, 9))
    likelihood = partita.HierarchicalGaussian(2.5, 100, 5, 0, 100)
    fits = _default_fits(Model(prior, likelihood), **columns)
    path = Path(__file__).parents[1] / "tests" / "data" / "pm10_year_similarity.csv.gz"
    reference = np.loadtxt(path, delimiter=",")
    worst = max(np.abs(similarities(fit) - reference).max() for fit in fits)
    report("largest difference from the reference, the worst of three", worst)


def all_stations() -> None:
    """PM10 at all 69 stations × 12 months."""
    data = partita.datasets.pm10()
    prior = _informed(data, "station", "region", GlobalStay(1, 9))
    model = Model(prior, partita.HierarchicalGaussian(sigma_max=2.5))
    _default_fits(model, data=data, y="pm10", unit="station", time="month")


def produc() -> None:
    """Unemployment in 48 states × 17 years, by region."""
    data = r_dataset("plm", "Produc")
    model = Model(_informed(data, "state", "region", GlobalStay(1, 1)), Gaussian())
    _default_fits(model, data=data, y="unemp", unit="state", time="year")


def ten_blobs() -> None:
    """500 points in ten round blobs, 10 standard deviations apart."""
    truth = np.arange(500) % 10
    y = 10.0 * np.column_stack([truth % 5, truth // 5])
    fits = _default_fits(MIXTURE, y=y + np.random.default_rng(0).normal(size=y.shape))
    found = [partita.adjusted_rand_index(fit.estimate().partition, truth) for fit in fits]
    report("lowest adjusted Rand index of an estimate", min(found), at_least=0.98)


def ten_components() -> None:
    """1,797 digits in 10 principal components."""
    _default_fits(MIXTURE, True, y=digits(10)[0])


BENCHMARKS = [
    pm10_reference,
    all_stations,
    ten_blobs,
    produc,
    ten_components,
]
