"""Covariate-dependent clustering against ppmSuite, and prediction."""

from __future__ import annotations

import time

import numpy as np
import pandas as pd

import partita
from harness import in_fresh_process, median_of_peer, reference_file, report, seconds_a_sweep


def perinatal() -> None:
    """2,313 births, gestational age on DDE, one core."""
    data = pd.read_csv(reference_file("perinatal.csv"))
    printed = median_of_peer("ppmSuite", data[["gest", "dde"]], 400, 300)
    # The concentration is raised until there are at least as many clusters as the peer has.
    for concentration in (2, 4, 6, 8, 11, 15, 20, 30):
        model = partita.Model(
            partita.CovariateDependent("dde", partita.DirichletProcess(concentration)),
            partita.Gaussian(),
            {"split_merge": 0.08, "neal2": 1},
        )
        fit = model.fit(data, y="gest", chains=1, draws=400, warmup=300, seed=1)
        clusters = float(fit.posterior["n_clusters"].mean())
        if printed is None or clusters >= printed[1]:
            break
    (ours,) = seconds_a_sweep((fit, 1))
    report(f"partita, a sweep at {clusters:.1f} clusters", ours * 1e3, "ms")
    if printed is not None:
        report(f"ppmSuite, a sweep at {printed[1]:.1f} clusters", printed[0] * 1e3, "ms")
        report("ratio", printed[0] / ours, "×", at_least=8)


def _predict(n_points: int, n_grid: int) -> float:
    rng = np.random.default_rng(1)
    x = rng.random(500)
    fit = partita.Model(partita.CovariateDependent(x), partita.Gaussian()).fit(
        y=x**2 + 0.2 * rng.normal(size=500), draws=500, warmup=200, seed=1
    )
    began = time.perf_counter()
    fit.predict(np.linspace(0, 1, n_points)).density(np.linspace(-1, 2, n_grid))
    return time.perf_counter() - began


def prediction() -> None:
    """Densities with bands from 2,000 draws, on all cores."""
    _, small = in_fresh_process(_predict, 50, 20)
    taken, large = in_fresh_process(_predict, 200, 200)
    report("200 points × 200 grid values", taken, "s")
    report(
        f"peak memory ({large:.0f} MB) over that for 40 times fewer",
        large / small,
        "×",
        at_most=1.2,
    )


BENCHMARKS = [perinatal, prediction]
