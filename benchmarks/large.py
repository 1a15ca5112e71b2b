"""Large Gaussian mixtures, against scikit-learn's BayesianGaussianMixture."""

from __future__ import annotations

import time
import warnings
from functools import partial
from typing import Any

import numpy as np

import partita
from harness import SEEDS, digits, in_fresh_process, report, seconds, seconds_a_sweep
from partita import DirichletProcess, Gaussian, Model, MultivariateGaussian

#: Rows, columns, groups and the kind of covariance.
WORKLOADS = [
    (100_000, 2, 8, "diag"),
    (20_000, 20, 10, "full"),
    (20_000, 50, 10, "diag"),
    (5000, 64, 5, "full"),
]
LIKELIHOODS = {"diag": Gaussian(), "full": MultivariateGaussian()}


def normal_groups(n: int, d: int, k: int) -> tuple[Any, Any]:
    """Unit variance about centres that are N(0, 3²), or in two columns on a grid of step 8."""
    rng = np.random.default_rng(0)
    groups = rng.integers(k, size=n)
    centers = 3 * rng.normal(size=(k, d)) if d > 2 else 8.0 * np.column_stack(divmod(np.r_[:k], 3))
    return centers[groups] + rng.normal(size=(n, d)), groups


def _peer(k: int, kind: str, seed: int, **options: Any) -> Any:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import BayesianGaussianMixture

    warnings.simplefilter("ignore", ConvergenceWarning)
    return BayesianGaussianMixture(
        n_components=k, covariance_type=kind, random_state=seed, **options
    )


def _iteration(model: Model, y: Any, draws: int, seed: int, **options: Any) -> float:
    fit = model.fit(y=y, draws=draws, chains=1, threads=1, seed=seed, **options)
    return seconds_a_sweep((fit, 1), rounds=1)[0]


def iteration() -> None:
    """One core. The peer has the true number of components, and partita its default moves."""
    for n, d, k, kind in WORKLOADS:
        y, timings = normal_groups(n, d, k)[0], []
        for seed in SEEDS:
            peer = _peer(k, kind, seed, max_iter=9, tol=0, warm_start=True).fit(y)
            model = Model(DirichletProcess(), LIKELIHOODS[kind])
            # The peer ends with one more step of assigning the rows.
            theirs = seconds(partial(peer.fit, y), 1) / 10
            timings.append([_iteration(model, y, 250, seed, warmup=200), theirs])
        ours, theirs = 1e3 * np.median(timings, axis=0)
        what = f"{n:,} × {d}, {kind}: {ours:.3g} ms over {theirs:.3g} ms"
        report(what, ours / theirs, "×", at_most=0.33)


def default_fit() -> None:
    """One core, all defaults. The peer has twice the true number of components."""
    for n, d, k, kind in (WORKLOADS[0], WORKLOADS[1], WORKLOADS[3]):
        (y, groups), rows = normal_groups(n, d, k), []
        for seed in SEEDS:
            peer, began = _peer(2 * k, kind, seed), time.perf_counter()
            peer.fit(y)
            middle = time.perf_counter()
            fit = Model(DirichletProcess(), LIKELIHOODS[kind]).fit(y=y, threads=1, seed=seed)
            times = [time.perf_counter() - middle, middle - began]
            found = (fit.estimate().partition, peer.predict(y))
            scores = [partita.adjusted_rand_index(own, groups) for own in found]
            rows.append([*times, *scores, not fit.diagnostics.ok])
        ours, theirs, our_score, their_score, _ = np.median(rows, axis=0)
        what = f"{n:,} × {d}, {kind}: {ours:.3g} s over {theirs:.3g} s"
        report(what, ours / theirs, "×", at_most=1.5)
        report("  adjusted Rand index", our_score, at_least=round(their_score, 3))
        report("  fits that warn", sum(row[-1] for row in rows), at_most=0)


def wide_table() -> None:
    """300 × 256 with full covariances, one core."""
    warnings.filterwarnings("ignore", ".*cannot support")
    y, model = normal_groups(300, 256, 3)[0], Model(DirichletProcess(), MultivariateGaussian())
    timings = [_iteration(model, y, 40, seed, warmup=30) for seed in SEEDS]
    report("an iteration", 1e3 * float(np.median(timings)), "ms", at_most=45)


def floating_point_rate() -> None:
    """5,000 × 64 in 5 clusters, with every likelihood worked out and no bounds; one core."""
    y, groups = normal_groups(5000, 64, 5)
    model = Model(DirichletProcess(), MultivariateGaussian(), {"neal2": 10})
    start = {"warmup": 0, "init": partita.Partition(groups)}
    sweep = np.median([_iteration(model, y, 25, seed, **start) for seed in SEEDS]) / 10
    square = np.ones((1500, 1500))
    peak = 2 * 1500**3 / seconds(lambda: square @ square)
    rate = 5000 * 5 * 64 * 65 / sweep
    report(f"a sweep of {1e3 * sweep:.3g} ms, counting triangles only", rate / 1e9, "GF/s")
    report(f"share of NumPy's rate on large matrices, {peak / 1e9:.3g} GF/s", rate / peak)


def many_clusters() -> None:
    """1,797 digits in 15 components, in processor time."""
    rows = []
    for seed in SEEDS:
        began = time.process_time()
        fit = Model(DirichletProcess(), Gaussian()).fit(y=digits(15)[0], seed=seed)
        middle = time.process_time()
        fit.estimate()
        rows.append([time.process_time() - middle, middle - began])
    ours, whole = np.median(rows, axis=0)
    what = f"an estimate, {ours:.3g} s, over the default fit, {whole:.3g} s"
    report(what, ours / whole, "×", at_most=0.25)


def _whole_analysis(n: int, seed: int) -> list[float]:
    y, began = normal_groups(n, 2, 8)[0], time.perf_counter()
    fit = Model(DirichletProcess(), Gaussian()).fit(y=y, draws=250, thin="auto", seed=seed)
    middle = time.perf_counter()
    fit.credible_ball()
    row = fit.diagnostics.table.loc["n_clusters"]
    sweeps = fit.warmup + fit.thin * fit.n_draws
    return [time.perf_counter() - began, middle - began, sweeps, row["r_hat"], row["ess"]]


def million_units() -> None:
    """Two columns, 4 chains of 250 draws, an estimate and a ball, on all cores."""
    totals = []
    for n in (100_000, 1_000_000):
        runs = [in_fresh_process(_whole_analysis, n, seed) for seed in SEEDS]
        total, fitting, sweeps, r_hat, ess = np.median([run[0] for run in runs], axis=0)
        report(f"{n:,} units, of which {fitting:.3g} s for {sweeps:,.0f} iterations", total, "s")
        report("  R-hat of the number of clusters", r_hat, at_most=1.05)
        report("  its effective sample size", ess, at_least=100)
        report("  peak memory", float(np.median([run[1] for run in runs])), "MB", at_most=2000)
        totals.append(total)
    report("growth of the time", totals[1] / totals[0], "×", at_most=11)


BENCHMARKS = [iteration, default_fit, wide_table, floating_point_rate, many_clusters, million_units]
