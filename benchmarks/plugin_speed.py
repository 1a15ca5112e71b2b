"""Python copies of built-ins against the built-ins, on 1,000 units."""

from __future__ import annotations

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import partita
from harness import effective_draws, report, seconds_a_sweep

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
import copies

GROUPS = np.arange(1000) % 4
Y = 4.0 * GROUPS + np.random.default_rng(1).normal(size=1000)
PRIOR = (6.0, 0.05, 2.0, 1.0)
COUNTS = np.random.default_rng(1).poisson(np.array([2, 10, 25, 50])[GROUPS])
SEEDS, DRAWS = (1, 2, 3), 5000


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
    report("built-in over its own 'neal2' sweep, which needs conjugacy", native / fastest, "×")
    fit = _warmed(process, compiled, "gibbs", chains=4)
    one, two = seconds_a_sweep((fit, 1), (fit, 2), rounds=3)
    report("numba: four chains' gain from a second thread", one / two, "×", at_least=1.7)


def _timed(model: partita.Model, **options: Any) -> tuple[partita.Fit, float]:
    """One chain, and its processor time with the binding and the warm-up."""
    began = time.process_time()
    fit = model.fit(**options, chains=1, threads=1)
    return fit, time.process_time() - began


def _rates(runs: list[tuple[partita.Model, int]], y: Any, names: list[str]) -> list[float]:
    """For each (model, draws), the median over seeds of the least effective draws a second."""

    def rate(model: partita.Model, draws: int, seed: int) -> float:
        fit, seconds = _timed(model, y=y, draws=draws, warmup=draws // 10, seed=seed)
        return min(effective_draws(fit.posterior[name].values[0]) for name in names) / seconds

    for model, _ in runs:
        _timed(model, y=y, draws=10, warmup=10, seed=0)
    return list(np.median([[rate(*run, seed) for run in runs] for seed in SEEDS], axis=0))


def hyperpriors() -> None:
    """Pitman-Yor's EPPF with hyperpriors: effective draws of those and of the clusters' number."""
    for discount in (0.1, partita.Beta(1, 4)):
        names = ["n_clusters", "concentration"] + ["discount"] * (discount != 0.1)
        runs = [
            (partita.Model(kind(partita.Gamma(2, 2), discount), partita.Gaussian(*PRIOR)), DRAWS)
            for kind in (partita.PitmanYor, copies.PitmanYor)
        ]
        own, copied = _rates(runs, Y, names)
        what = " and ".join(names[1:])
        report(f"{what}: built-in, effective draws", own, "/s")
        report(f"{what}: plugin over built-in", copied / own, "×", at_least=1 / 3)


def conjugate() -> None:
    """Poisson counts under each one's default moves: effective draws of the clusters' number."""
    plugins = {
        "NumPy": (copies.Poisson(1, 0.05), DRAWS, 5),
        "compiled": (copies.compiled_poisson(1, 0.05), DRAWS, 1.5),
        "NumPy, with statistics and log_marginal alone": (
            copies.MarginalPoisson(1, 0.05),
            DRAWS,
            5,
        ),
        "NumPy, with a marginal that has no formula": (
            copies.opaque(copies.Poisson(1, 0.05)),
            DRAWS,
            5,
        ),
    }
    likelihoods = [(partita.Poisson(1, 0.05), DRAWS, 1), *plugins.values()]
    runs = [(partita.Model(partita.DirichletProcess(), own), n) for own, n, _ in likelihoods]
    own, *rates = _rates(runs, COUNTS, ["n_clusters"])
    report("built-in, effective draws", own, "/s")
    for (what, (_, _, target)), rate in zip(plugins.items(), rates, strict=True):
        report(f"built-in over {what}", own / rate, "×", at_most=target)


def cohesions() -> None:
    """A spatial prior on the PM10 stations in one month, by its cohesion and as a whole prior."""
    data = partita.datasets.pm10()
    data = data[data["month"] == data["month"].iloc[0]].dropna()
    places = data[["longitude", "latitude"]].to_numpy()
    places = (places - places.mean(axis=0)) / places.std(axis=0)

    def seconds(product: copies.Compact, seed: int) -> list[float]:
        """Both start from the same draw of a warmed-up chain."""
        model = partita.Model(product, partita.Gaussian())
        start = _timed(model, y=data["pm10"], draws=1, warmup=50, seed=seed)[0].partitions[0, 0]
        options = {"y": data["pm10"], "init": partita.Partition(start), "warmup": 0, "seed": seed}
        return [
            _timed(partita.Model(prior, partita.Gaussian()), draws=draws, **options)[1] / draws
            for prior, draws in ((product, 200), (copies.WholeCompact(product), 8))
        ]

    for penalty in (0.1, 0.5):
        pairs = [seconds(copies.Compact(places, penalty), seed) for seed in SEEDS]
        by_cohesion, whole = np.median(pairs, axis=0)
        report(f"penalty {penalty}: by cohesion, an iteration", by_cohesion * 1e3, "ms")
        report(f"penalty {penalty}: whole prior over that", whole / by_cohesion, "×", at_least=20)


BENCHMARKS = [tabulated, likelihoods, hyperpriors, conjugate, cohesions]
