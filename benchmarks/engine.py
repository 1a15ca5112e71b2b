"""Gaussian mixtures: against BNPmix, and against ourselves."""

from __future__ import annotations

import subprocess
import sys
from typing import Any

import numpy as np

import partita
from harness import (
    SEEDS,
    effective_draws,
    peer,
    report,
    seconds,
    seconds_a_sweep,
)

PRIOR = (0.0, 0.5, 2.0, 1.0)


def four_normals(n: int) -> tuple[Any, Any]:
    """Wade and Ghahramani's first simulation, at any size: the points and their true groups."""
    rng = np.random.default_rng(0)
    groups = rng.integers(4, size=n)
    return np.array([[2, 2], [2, -2], [-2, 2], [-2, -2]])[groups] + rng.normal(size=(n, 2)), groups


def _ours(model: partita.Model, y: Any, draws: int, seed: int) -> tuple[float, float]:
    fit = model.fit(y=y, draws=draws, warmup=draws // 10, chains=1, threads=1, seed=seed)
    counts = fit.posterior["n_clusters"].to_numpy()[0]
    return effective_draws(counts) / (fit.seconds / 1.1), counts.mean()


def _effective_rate(
    y: Any, prior: tuple[float, ...], draws: int, peer_sweeps: dict[str, int], target: float
) -> None:
    model = partita.Model(partita.DirichletProcess(), partita.Gaussian(*prior))
    ours, mean = np.median([_ours(model, y, draws, seed) for seed in SEEDS], axis=0)
    report(f"partita, effective draws of the number of clusters (mean {mean:.2f})", ours, "/s")
    rates = []
    for method, sweeps in peer_sweeps.items():
        # A run too short to estimate from is credited with independent draws.
        is_short, rows = sweeps < 1000, []
        for seed in SEEDS:
            if (printed := peer("BNPmix", y, method, sweeps, sweeps // 10, *prior, seed)) is None:
                return
            effective = sweeps if is_short else effective_draws(printed[1:])
            rows.append([effective / printed[0], printed[0] / sweeps, printed[1:].mean()])
        rate, sweep, mean = np.median(rows, axis=0)
        detail = "at most" if is_short else f"mean {mean:.2f}"
        report(f"BNPmix {method}, {sweep * 1e3:.3g} ms a sweep ({detail})", rate, "/s")
        rates.append(rate)
    report("ratio to its best sampler", ours / max(rates), "×", at_least=target)


def galaxies() -> None:
    """82 velocities, DP(1), one core."""
    y = partita.datasets.galaxies()["velocity"].to_numpy() / 1000
    _effective_rate(y, (y.mean(), 0.5, 2.0, y.var(ddof=1)), 100_000, {"MAR": 50_000}, 20)


def ten_thousand_points() -> None:
    """10,000 points in 2 dimensions, diagonal covariances, one core."""
    sweeps = {"SLI": 5000, "ICS": 5000, "MAR": 20}
    _effective_rate(four_normals(10_000)[0], PRIOR, 5000, sweeps, 40)


def _warmed(
    prior: Any, y: Any, groups: Any, draws: int, chains: int = 1, moves: Any = None
) -> partita.Fit:
    model = partita.Model(prior, partita.Gaussian(*PRIOR), moves)
    return model.fit(
        y=y, draws=draws, warmup=draws, chains=chains, seed=1, init=partita.Partition(groups)
    )


def centered() -> None:
    """Centered against its base on 2,000 points, with ψ too small to change the clusters."""
    y, groups = four_normals(2000)
    for moves in (None, "gibbs"):
        priors = (partita.DirichletProcess(), partita.Centered(groups, psi=1e-9))
        base, tilted = seconds_a_sweep(
            *[(_warmed(prior, y, groups, 400, moves=moves), 1) for prior in priors], rounds=7
        )
        report(
            f"time an iteration over the base's, {moves or 'default moves'}",
            tilted / base,
            "×",
            at_most=1.3,
        )


def threads() -> None:
    """Four chains on 2,000 points."""
    fit = _warmed(partita.DirichletProcess(), *four_normals(2000), 500, chains=4)
    one, two = seconds_a_sweep((fit, 1), (fit, 2), rounds=11)
    report("gain from a second thread", one / two, "×", at_least=1.8)


def import_time() -> None:
    """A fresh interpreter that imports partita, over one that imports pandas."""

    def importing(name: str) -> float:
        return seconds(
            lambda: subprocess.run([sys.executable, "-c", f"import {name}"], check=True), 1
        )

    report(
        "ratio",
        float(np.median([importing("partita") / importing("pandas") for _ in range(9)])),
        "×",
        at_most=1.5,
    )


BENCHMARKS = [galaxies, ten_thousand_points, centered, threads, import_time]
