"""Calibrating ψ."""

from __future__ import annotations

import time
import warnings
from functools import partial

import numpy as np

import partita
from harness import SEEDS, in_fresh_process, report, seconds


def heart_defects() -> None:
    """26 defects in 6 groups, 90% within a VI of 0.8, by the exact recursion."""
    groups = partita.datasets.heart_defects()["group"]
    report(
        f"time (psi = {partita.calibrate(groups, 0.8).psi:.4f})",
        seconds(lambda: partita.calibrate(groups, 0.8), 3),
        "s",
        at_most=1,
    )


def _calibrate(seed: int) -> tuple[float, float, float]:
    began = time.perf_counter()
    found = partita.calibrate(np.arange(1000) % 20, within=0.8, seed=seed)
    return found.psi, found.standard_error, time.perf_counter() - began


def thousand_units() -> None:
    """1,000 units in 20 groups, 90% within a VI of 0.8, by tempering on all cores."""
    runs = [in_fresh_process(_calibrate, seed) for seed in SEEDS]
    psi, error, taken, megabytes = np.median([[*found, peak] for found, peak in runs], axis=0)
    again = max((run[0][0] for run in runs), key=lambda other: abs(other - psi))
    report(f"time (psi = {psi:.1f})", taken, "s", at_most=60)
    report("standard error of psi", 100 * error / psi, "%", at_most=2)
    report("difference of the furthest seed", 100 * abs(again / psi - 1), "%", at_most=2)
    report("peak memory", megabytes, "MB", at_most=500)


def prior_on_psi(seeds: tuple[int, ...] = SEEDS) -> None:
    """The same 1,000 units with a prior on psi, against a calibration and a fit at its psi."""
    center, rng = np.arange(1000) % 20, np.random.default_rng(1)
    y = rng.normal(3 * np.where(rng.random(1000) < 0.9, center, rng.integers(20, size=1000)))
    timings = []
    for seed in seeds:
        psi, _, calibration = _calibrate(seed)
        priors = [partita.Centered(center, own) for own in (psi, partita.Gamma(2, 2 / psi))]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", partita.EstimateWarning)
            models = (partita.Model(prior, partita.Gaussian()) for prior in priors)
            fixed, learnt = (seconds(partial(m.fit, y=y, draws=1000, seed=seed), 1) for m in models)
        timings.append([calibration + fixed, learnt])
    both, learnt = np.median(timings, axis=0)
    report("a calibration and a fit", both, "s")
    report("a fit with a prior on psi", learnt, "s", at_most=round(both, 1))
    report("largest standard error of the log normaliser", vars(priors[1])["_curve"].error)


BENCHMARKS = [heart_defects, thousand_units, prior_on_psi]
