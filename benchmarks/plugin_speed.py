"""Python copies of built-ins against the built-ins, on 1,000 units."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np

import partita
from harness import report, seconds_a_sweep

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import copies

GROUPS = np.arange(1000) % 4
Y = 4.0 * GROUPS + np.random.default_rng(1).normal(size=1000)
PRIOR = (6.0, 0.05, 2.0, 1.0)


def _warmed(prior: Any, likelihood: Any, moves: Any = None, chains: int = 1) -> partita.Fit:
    return partita.Model(prior, likelihood, moves).fit(
        y=Y, chains=chains, draws=700, warmup=300, init=partita.Partition(GROUPS), seed=1
    )


def tabulated() -> None:
    """A plugin EPPF and a plugin distance."""
    for what, native, plugin in (
        ("EPPF", partita.PitmanYor(1.0, 0.1), copies.PitmanYor(1.0, 0.1)),
        (
            "distance",
            partita.Centered(GROUPS, 50),
            partita.Centered(GROUPS, 50, distance=copies.VariationOfInformation()),
        ),
    ):
        own, copied = seconds_a_sweep(
            *[(_warmed(prior, partita.Gaussian(*PRIOR)), 1) for prior in (native, plugin)],
            rounds=11,
        )
        report(f"{what}: time a sweep over the built-in's", copied / own, "×", at_most=1.1)


def likelihoods() -> None:
    """The normal-inverse-gamma model, under the Gibbs sweep that all likelihoods share."""
    process = partita.DirichletProcess()
    compiled = copies.compiled_gaussian(*PRIOR)
    kinds = (partita.Gaussian(*PRIOR), copies.Gaussian(*PRIOR), compiled)
    fits = [_warmed(process, likelihood, "gibbs") for likelihood in kinds] + [
        _warmed(process, kinds[0], "neal2")
    ]
    native, numpy, numba, fastest = seconds_a_sweep(*[(fit, 1) for fit in fits])
    report("built-in, a sweep", native * 1e3, "ms")
    report("NumPy over built-in", numpy / native, "×", at_most=5)
    report("numba over built-in", numba / native, "×", at_most=1.5)
    report("built-in over its own 'neal2' sweep, which plugins cannot use", native / fastest, "×")
    fit = _warmed(process, compiled, "gibbs", chains=4)
    one, two = seconds_a_sweep((fit, 1), (fit, 2), rounds=3)
    report("numba: four chains' gain from a second thread", one / two, "×", at_least=1.7)


BENCHMARKS = [tabulated, likelihoods]
