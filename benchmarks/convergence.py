"""Default fits of ordinary data: how long they take, and whether seeds agree."""

from __future__ import annotations

import itertools
import math
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import partita
from harness import SEEDS, digits, r_dataset, report, seconds, seconds_a_sweep
from partita import DirichletProcess, Gaussian, GlobalStay, Informed, Model

MIXTURE = Model(DirichletProcess(), Gaussian())
#: The similarities of more units than this are compared on a sample of them.
MOST_UNITS = 3000


def _similarities(fit: partita.Fit) -> Any:
    units = fit.units[:: math.ceil(len(fit.units) / MOST_UNITS)]
    times = [None] if fit.times is None else fit.times
    return np.vstack([fit.similarity(time, units=units) for time in times])


def _default_fits(
    model: Model, may_warn: bool = False, **data: Any
) -> tuple[list[partita.Fit], float]:
    """Reports on a fit for each seed, and returns them with their median time."""
    fits, timings = [], []
    for seed in SEEDS:
        began = time.perf_counter()
        fits.append(model.fit(**data, seed=seed, progress=False))
        timings.append(time.perf_counter() - began)
    pairs = itertools.combinations(map(_similarities, fits), 2)
    gaps = [float(np.abs(first - second).max()) for first, second in pairs]
    errors = [fit.diagnostics.similarity_error for fit in fits]
    report("a fit on all cores", float(np.median(timings)), "s", at_most=120)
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
    return fits, float(np.median(timings))


def _informed(data: pd.DataFrame, unit: str, group: str, stay: GlobalStay) -> Informed:
    return Informed(data.groupby(unit)[group].first(), stay)


def easy_fit() -> None:
    """A fit that ends with its first round, over a plain run with no annealing or tuning."""
    from sklearn.datasets import load_iris

    plain = Model(MIXTURE.prior, MIXTURE.likelihood, {"split_merge": 0.25, "neal2": 3})
    fixed = {"draws": 1000, "init": ["random", "singletons", "one", "random"]}
    for name, y in {
        "galaxies": partita.datasets.galaxies()["velocity"],
        "iris": load_iris().data,
    }.items():
        ratios = [
            seconds(partial(MIXTURE.fit, y=y, seed=seed), 3)
            / seconds(partial(plain.fit, y=y, seed=seed, **fixed), 3)
            for seed in SEEDS
        ]
        report(name, float(np.median(ratios)), "×", at_most=1.3)


def pm10_reference() -> None:
    """60 stations × 12 months, against a reference posterior and the time of plain sweeps."""
    data = partita.datasets.pm10().dropna(subset="number").sort_values(["number", "month"])
    columns = {"data": data, "y": "pm10", "unit": "station", "time": "month"}
    prior = _informed(data, "station", "region", GlobalStay(1, 9))
    likelihood = partita.HierarchicalGaussian(2.5, 100, 5, 0, 100)
    fits, taken = _default_fits(Model(prior, likelihood), **columns)
    path = Path(__file__).parents[1] / "tests" / "data" / "pm10_year_similarity.csv.gz"
    reference = np.loadtxt(path, delimiter=",")
    worst = max(np.abs(_similarities(fit) - reference).max() for fit in fits)
    report("largest difference from the reference, the worst of three", worst, at_most=0.06)
    plain = Model(prior, likelihood, "path").fit(**columns, draws=100, warmup=200, thin=10, seed=1)
    (sweep,) = seconds_a_sweep((plain, None), rounds=3)
    report("its time, in path sweeps over all chains", taken / sweep * plain.n_chains, at_most=1e5)


def all_stations() -> None:
    """The README's model on all 69 stations × 12 months."""
    data = partita.datasets.pm10()
    prior = _informed(data, "station", "region", GlobalStay(1, 9))
    model = Model(prior, partita.HierarchicalGaussian(sigma_max=2.5))
    _default_fits(model, data=data, y="pm10", unit="station", time="month")


def produc() -> None:
    """Unemployment in 48 states × 17 years, by region."""
    data = r_dataset("plm", "Produc")
    model = Model(_informed(data, "state", "region", GlobalStay(1, 1)), Gaussian())
    _default_fits(model, data=data, y="unemp", unit="state", time="year")


def gapminder() -> None:
    """Life expectancy in 142 countries × 12 years, by continent."""
    data = r_dataset("causaldata", "gapminder")
    model = Model(_informed(data, "country", "continent", GlobalStay(1, 1)), Gaussian())
    fits, _ = _default_fits(model, True, data=data, y="lifeExp", unit="country", time="year")
    counts = np.array([fit.posterior["n_clusters"].sel(time=1952).mean("draw") for fit in fits])
    report(
        "furthest that a chain is from 8.3 clusters in 1952",
        np.abs(counts - 8.3).max(),
        at_most=0.15,
    )


def wine() -> None:
    """178 wines × 13 measurements."""
    from sklearn.datasets import load_wine

    _default_fits(MIXTURE, y=load_wine().data)


def ten_blobs() -> None:
    """500 points in ten round blobs, 10 standard deviations apart."""
    truth = np.arange(500) % 10
    y = 10.0 * np.column_stack([truth % 5, truth // 5])
    fits, _ = _default_fits(MIXTURE, y=y + np.random.default_rng(0).normal(size=y.shape))
    found = [partita.adjusted_rand_index(fit.estimate().partition, truth) for fit in fits]
    report("lowest adjusted Rand index of an estimate", min(found), at_least=0.98)


def four_blobs() -> None:
    """Four round blobs, 6 standard deviations apart."""
    for size in (1000, 10_000):
        print(f"  {size:,} points")
        y = 6.0 * np.column_stack(np.divmod(np.arange(size) % 4, 2))
        _default_fits(MIXTURE, y=y + np.random.default_rng(0).normal(size=y.shape))


def breast_cancer() -> None:
    """569 tumours × 30 measurements."""
    from sklearn.datasets import load_breast_cancer

    for likelihood in (Gaussian(), partita.MultivariateGaussian()):
        print(f"  {likelihood!r}")
        _default_fits(Model(DirichletProcess(), likelihood), True, y=load_breast_cancer().data)


def ten_components() -> None:
    """1,797 digits in 10 principal components."""
    _default_fits(MIXTURE, True, y=digits(10)[0])


BENCHMARKS = [
    easy_fit,
    pm10_reference,
    all_stations,
    wine,
    ten_blobs,
    four_blobs,
    produc,
    gapminder,
    breast_cancer,
    ten_components,
]
