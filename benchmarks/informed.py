"""Informed partitions over time, against drpm."""

from __future__ import annotations

import time

import numpy as np
import pandas as pd

import partita
from harness import SEEDS, median_of_peer, report, seconds_a_sweep

#: One sweep an iteration, as the peer has. The default mix makes three quick ones.
MOVES = {"split_merge": 0.25, "lineage_split_merge": 0.2, "path": 1}
SWEEPS = 200


def pm10_year() -> None:
    """60 stations × 12 months, centre = region, global stay, one core."""
    data = partita.datasets.pm10().dropna(subset="number")
    regions = data.groupby("station")["region"].first()
    model = partita.Model(
        partita.Informed(regions, partita.GlobalStay(1, 9)),
        partita.HierarchicalGaussian(2.5, 100, 5, 0, 100),
        MOVES,
    )
    fit = model.fit(
        data, y="pm10", unit="station", time="month", chains=1, draws=500, thin=4, seed=1
    )
    (ours,) = seconds_a_sweep((fit, 1))
    report("partita, a sweep once warmed up", ours * 1e3, "ms")
    roles = {"y": "pm10", "unit": "station", "time": "month", "chains": 1, "threads": 1}
    calls = []
    for seed in SEEDS:
        began = time.perf_counter()
        fresh = model.fit(data, **roles, draws=SWEEPS, warmup=0, init="center", seed=seed)
        calls.append([fresh.seconds, time.perf_counter() - began])
    cold, whole = np.median(calls, axis=0)
    report(f"partita, its first {SWEEPS} sweeps from a cold start", cold * 1e3, "ms")
    report("  with the reading of the table and the diagnostics", whole * 1e3, "ms")
    wide = data.pivot(index="station", columns="month", values="pm10")
    if (
        printed := median_of_peer(
            "drpm", np.column_stack([pd.factorize(regions[wide.index])[0], wide]), SWEEPS
        )
    ) is not None:
        report("drpm, a whole call of the same sweeps", printed[0], "s")
        report("ratio once warmed up", printed[0] / SWEEPS / ours, "×", at_least=1000)
        report("ratio from a cold start", printed[0] / cold, "×", at_least=1000)
        report("ratio of the whole calls", printed[0] / whole, "×")


def scaling() -> None:
    """Time a sweep over units × times × clusters, which should not rise."""
    costs = []
    for n_units, n_times, draws in ((60, 12, 500), (600, 12, 60), (600, 120, 8)):
        rng, groups = np.random.default_rng(1), np.arange(n_units) % 6
        y = 6.0 * groups[:, None] + rng.normal(size=(n_units, n_times))
        unit, step = np.indices(y.shape).reshape(2, -1)
        model = partita.Model(
            partita.Informed(groups, partita.GlobalStay(1, 1)),
            partita.HierarchicalGaussian(2.5),
            MOVES,
        )
        fit = model.fit(
            y=y.ravel(),
            unit=unit,
            time=step,
            chains=1,
            draws=draws,
            warmup=50,
            init="center",
            seed=1,
        )
        (sweep,) = seconds_a_sweep((fit, 1), rounds=3)
        clusters = float(fit.posterior["n_clusters"].mean())
        costs.append(sweep / (n_units * n_times * clusters))
        report(
            f"{n_units} × {n_times} × {clusters:.1f}, {sweep * 1e3:.3g} ms a sweep",
            costs[-1] * 1e9,
            "ns",
        )
    report("largest over smallest problem", costs[-1] / costs[0], "×", at_most=1.2)


BENCHMARKS = [pm10_year, scaling]
