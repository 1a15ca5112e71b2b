"""Grouped logistic regression against CPLogit, and Pólya-gamma draws against polyagamma."""

from __future__ import annotations

import functools
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import partita
from harness import Unavailable, in_fresh_process, median_of_peer, report, seconds, seconds_a_sweep

TEST_DATA = Path(__file__).parents[1] / "tests" / "data"
PSI = 22


def _cplogit_sweep(unit: Any, group: Any, y: Any, x: Any, psi: float, sweeps: int) -> float | None:
    printed = median_of_peer(
        "CPLogit",
        np.column_stack([pd.factorize(unit)[0], pd.factorize(group)[0], y, x]),
        psi,
        sweeps,
    )
    if printed is not None:
        report(f"CPLogit, a sweep (over {sweeps:,})", printed[0] / sweeps * 1e3, "ms")
    return None if printed is None else printed[0] / sweeps


def small() -> None:
    """12 units, 2,800 rows and 10 covariates, one core."""
    data = pd.read_csv(TEST_DATA / "grouped_logistic.csv")
    roles = {"y": "y", "x": list(data.columns[3:]), "unit": "unit", "threads": 1, "seed": 1}
    model = partita.Model(
        partita.Centered(data.groupby("unit")["group"].first(), 15),
        partita.LogisticRegression(),
        "gibbs",
    )
    (ours,) = seconds_a_sweep((model.fit(data, **roles, chains=1, warmup=100, init="center"), 1))
    report("partita, a Gibbs sweep, parameter updates included", ours * 1e3, "ms")
    theirs = _cplogit_sweep(data["unit"], data["group"], data["y"], data[roles["x"]], 15, 5000)
    if theirs is not None:
        report("ratio", theirs / ours, "×", at_least=4)
    for name, case in json.loads((TEST_DATA / "grouped_logistic.json").read_text()).items():
        began = time.perf_counter()
        fit = partita.Model(
            partita.Centered(case["center"], case["psi"]), partita.LogisticRegression()
        ).fit(data, **roles, warmup=100)
        taken = time.perf_counter() - began
        report(
            f"{name}: largest error of a similarity",
            np.abs(fit.similarity().to_numpy() - case["similarity"]).max(),
            at_most=0.03,
        )
        report(
            "  time, against CPLogit's 5,000 sweeps",
            taken,
            "s",
            at_most=None if theirs is None else round(5000 * theirs, 1),
        )


def _study_fit(psi: float, moves: Any = None, **options: Any) -> partita.Fit:
    study = partita.datasets.simulate_birth_defects(seed=1)
    model = partita.Model(
        partita.Centered(partita.datasets.heart_defects()["group"], psi),
        partita.LogisticRegression(shared="control"),
        moves,
    )
    return model.fit(study, y="case", x=list(study.columns[3:]), unit="defect", seed=1, **options)


@functools.cache
def _cplogit_full_sweep() -> float | None:
    study = partita.datasets.simulate_birth_defects(seed=1)
    groups = study["defect"].map(partita.datasets.heart_defects()["group"])
    return _cplogit_sweep(study["defect"], groups, study["case"], study.iloc[:, 3:], PSI, 30)


def full_size_sweep() -> None:
    """26 defects, 8,125 shared controls and 90 exposures, simulated."""
    # Long enough that setting the sampler up, which each timing includes, hardly counts.
    fit = _study_fit(PSI, "gibbs", chains=1, draws=120, warmup=5, init="center")
    one, two = seconds_a_sweep((fit, 1), (fit, 2), rounds=3)
    report("partita, a Gibbs sweep, parameter updates included, one core", one * 1e3, "ms")
    if (theirs := _cplogit_full_sweep()) is not None:
        report("ratio", theirs / one, "×", at_least=10)
    report("one chain's gain from a second thread", one / two, "×", at_least=1.6)


def _agreement(psi: float) -> tuple[float, float]:
    began = time.perf_counter()
    fit = _study_fit(psi, draws=800, warmup=100)
    return float(
        np.ptp([partita.similarity(chain) for chain in fit.partitions], axis=0).max()
    ), time.perf_counter() - began


def full_size_mixing() -> None:
    """The same study: four dispersed chains of 800 draws, on all cores."""
    theirs = _cplogit_full_sweep()
    for psi in (0, PSI):
        (gap, taken), megabytes = in_fresh_process(_agreement, psi)
        report(f"psi = {psi}: largest gap between two chains' similarities", gap, at_most=0.1)
        report(
            "  time, against a tenth of CPLogit's 10,000 sweeps",
            taken,
            "s",
            at_most=None if theirs is None else round(1000 * theirs),
        )
        report("  peak memory", megabytes, "MB", at_most=400)


def polya_gamma() -> None:
    """PG(1, z) for z ~ N(−2, 1.5²), called from Python."""
    rng = np.random.default_rng(1)
    z = rng.normal(-2, 1.5, 100_000)
    ours = seconds(lambda: partita.polya_gamma(z, seed=1), 51)
    report("partita, a draw", ours / len(z) * 1e9, "ns")
    try:
        from polyagamma import random_polyagamma
    except ImportError:
        raise Unavailable("polyagamma is not installed") from None
    theirs = seconds(lambda: random_polyagamma(1, z, random_state=rng), 21)
    report("polyagamma, a draw", theirs / len(z) * 1e9, "ns")
    report("ratio", theirs / ours, "×", at_least=3)


BENCHMARKS = [small, full_size_sweep, full_size_mixing, polya_gamma]
