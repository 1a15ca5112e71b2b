"""The default model on large tables, beside a search for the number of groups by BIC."""

from __future__ import annotations

import functools
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

import partita
from harness import SEEDS, in_fresh_process, report, seconds, seconds_a_sweep
from partita import DirichletProcess, Guided, Model
from partita._likelihoods.automatic import column_kinds

#: The share of rows on which the Bayes classifier errs.
OVERLAPS = {"overlapping": 0.05, "separated": 0.0005}
SHARE_OF_GAPS, MOST_GROUPS = 0.1, 20


class Table(NamedTuple):
    data: pd.DataFrame
    groups: Any


def _at_error(
    draw: Callable[[float], tuple[pd.DataFrame, Any]], groups: Any, error: float
) -> Table:
    """`draw` gives, for a spread of the groups, the table and each row's log density by group."""

    def excess(log_spread: float) -> float:
        return float((draw(np.exp(log_spread))[1].argmax(axis=1) != groups).mean() - error)

    return Table(draw(np.exp(optimize.bisect(excess, -4, 6, xtol=0.005)))[0], groups)


@functools.cache
def numbers(n: int, d: int, k: int, error: float, seed: int = 0) -> Table:
    """Normal groups with unit variance, about centres that are normal too."""
    rng = np.random.default_rng(seed)
    groups, centers, noise = (
        rng.integers(k, size=n),
        rng.normal(size=(k, d)),
        rng.normal(size=(n, d)),
    )

    def draw(spread: float) -> tuple[pd.DataFrame, Any]:
        means = spread * centers
        y = means[groups] + noise
        return pd.DataFrame(y).add_prefix("x"), y @ means.T - (means**2).sum(axis=1) / 2

    return _at_error(draw, groups, error)


@functools.cache
def mixed(n: int, k: int, error: float, seed: int = 0) -> Table:
    """Six numbers, three counts and three categories of four levels, with gaps."""
    rng = np.random.default_rng(seed)
    groups, effects = rng.integers(k, size=n), rng.normal(size=(12, k, 4))
    levels, is_seen = rng.random((12, n)), rng.random((12, n)) > SHARE_OF_GAPS

    def draw(spread: float) -> tuple[pd.DataFrame, Any]:
        columns, logs = {}, np.zeros((n, k))
        for j, effect in enumerate(spread * effects):
            if j < 6:
                values = effect[groups, 0] + stats.norm.ppf(levels[j])
                own = stats.norm.logpdf(values[:, None], effect[:, 0])
            elif j < 9:
                rates = 4 * np.exp(np.tanh(effect[:, 0] / 3))
                values = stats.poisson.ppf(levels[j], rates[groups])
                own = stats.poisson.logpmf(values[:, None], rates)
            else:
                chances = np.exp(2 * np.tanh(effect / 2))
                chances /= chances.sum(axis=1, keepdims=True)
                codes = (levels[j][:, None] > chances.cumsum(axis=1)[groups, :3]).sum(axis=1)
                values, own = np.array(list("abcd"))[codes], np.log(chances[:, codes].T)
            name = "xxnc"[j // 3] + str(j)
            columns[name] = pd.Series(values).where(is_seen[j])
            logs += own * is_seen[j][:, None]
        return pd.DataFrame(columns), logs

    return _at_error(draw, groups, error)


def _gaussian_mixture(data: pd.DataFrame, seed: int) -> Any:
    from sklearn.mixture import GaussianMixture

    fits = [GaussianMixture(k + 1, random_state=seed).fit(data) for k in range(MOST_GROUPS)]
    return min(fits, key=lambda own: own.bic(data)).predict(data)


def _stepmix(data: pd.DataFrame, seed: int) -> Any:
    """It has no model of counts, so they are normal."""
    from stepmix.stepmix import StepMix
    from stepmix.utils import get_mixed_descriptor

    named = [name for name in data if name[0] == "c"]
    coded = data.assign(**{n: data[n].map(dict(zip("abcd", range(4), strict=True))) for n in named})
    rest = [name for name in data if name not in named]
    coded, model = get_mixed_descriptor(coded, continuous_nan=rest, categorical_nan=named)
    quiet = {"measurement": model, "random_state": seed, "verbose": 0, "progress_bar": 0}
    fits = [StepMix(k + 1, **quiet).fit(coded) for k in range(MOST_GROUPS)]
    return min(fits, key=lambda own: own.bic(coded)).predict(coded)


def _ours(table: Table, seed: int, prior: Any = None) -> tuple[float, float, bool]:
    """The seconds of a fit and its estimate on one core, their index, and whether it warned."""
    model, began = Model(prior or DirichletProcess()), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(table.data, y=list(table.data), threads=1, seed=seed)
        found = fit.estimate(threads=1).partition
    elapsed = time.perf_counter() - began
    return elapsed, partita.adjusted_rand_index(found, table.groups), not fit.diagnostics.ok


def _beside(title: str, make: Callable[[float], Table], peer: Callable[..., Any]) -> None:
    for overlap, error in OVERLAPS.items():
        table, rows = make(error), []
        for seed in SEEDS:
            began = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                theirs = partita.adjusted_rand_index(peer(table.data, seed), table.groups)
            elapsed = time.perf_counter() - began
            labels = pd.Series(table.groups).where(np.arange(len(table.groups)) % 100 == 0)
            guided = _ours(table, seed, Guided(labels))
            rows.append([elapsed, theirs, *_ours(table, seed), guided[0], guided[2]])
        peer_seconds, peer_index, ours, index, _, guided_seconds, _ = np.median(rows, axis=0)
        what = f"{title}, {overlap}: {ours:.3g} s over {peer_seconds:.3g} s"
        report(what, ours / peer_seconds, "×", at_most=1)
        report("  adjusted Rand index", round(index, 3), at_least=round(peer_index, 3))
        report(
            f"  with 1% labelled, {guided_seconds:.3g} s", guided_seconds / ours, "×", at_most=1.5
        )
        report("  fits that warn, of six", sum(row[4] + row[6] for row in rows), at_most=0)


def ten_numbers() -> None:
    """Six groups, one core, beside scikit-learn's GaussianMixture with 1 to 20 components."""
    _beside("20,000 × 10", functools.partial(numbers, 20_000, 10, 6), _gaussian_mixture)


def five_numbers() -> None:
    """The same with more rows."""
    _beside("100,000 × 5", functools.partial(numbers, 100_000, 5, 6), _gaussian_mixture)


def mixed_columns() -> None:
    """Six groups, one core, beside StepMix with 1 to 20 classes."""
    _beside("20,000 × 12", functools.partial(mixed, 20_000, 6), _stepmix)


def _summaries(n: int, seed: int) -> list[float]:
    import tempfile

    table, marks = numbers(n, 5, 6, 0.05), [time.perf_counter()]
    fit = Model(DirichletProcess()).fit(table.data, y=list(table.data), seed=seed)
    marks.append(time.perf_counter())
    fit.estimate(), fit.groups(), fit.clusters()
    marks.append(time.perf_counter())
    with tempfile.TemporaryDirectory() as folder:
        fit.report(f"{folder}/report.html")
    return list(np.diff([*marks, time.perf_counter()]))


def summaries_of_many_rows() -> None:
    """100,000 × 5 in six overlapping groups, on all cores."""
    runs = [in_fresh_process(_summaries, 100_000, seed) for seed in SEEDS]
    fitting, tables, page = np.median([run[0] for run in runs], axis=0)
    what = f"estimate, groups and clusters {tables:.3g} s, report {page:.3g} s, fit {fitting:.3g} s"
    report(what, (tables + page) / fitting, "×", at_most=0.25)
    report("  peak memory", float(np.median([run[1] for run in runs])), "MB")


def _sweep(n: int, d: int, k: int, seed: int) -> float:
    """The seconds of an iteration of one chain on one core, from the true groups."""
    table = numbers(n, d, k, 0.05)
    start = {"warmup": 0, "init": partita.Partition(table.groups), "chains": 1, "threads": 1}
    with warnings.catch_warnings(action="ignore"):
        fit = Model(DirichletProcess()).fit(
            table.data, y=list(table.data), draws=max(16, 1_000_000 // n), seed=seed, **start
        )
        return float(seconds_a_sweep((fit, 1), rounds=1)[0])


def scaling() -> None:
    """An iteration against rows, columns and groups, and its share of NumPy's rate."""
    square = np.ones((1500, 1500))
    peak = 2 * 1500**3 / seconds(lambda: square @ square)
    shapes = [(n, 10, 6) for n in (1000, 10_000, 100_000, 1_000_000)]
    shapes += [(20_000, d, 6) for d in (2, 10, 30, 200)] + [(20_000, 10, k) for k in (2, 20, 50)]
    for n, d, k in shapes:
        elapsed = float(np.median([_sweep(n, d, k, seed) for seed in SEEDS]))
        # Each row is whitened for every group and once more, and its products are summed.
        widths = [len(own) for own in column_kinds.blocks(numbers(n, d, k, 0.05).data)]
        rate = n * (k + 2) * sum(own * (own + 1) for own in widths) / elapsed
        report(
            f"{n:,} × {d}, {k} groups, {rate / peak:.0%} of {peak / 1e9:.0f} GF/s",
            1e3 * elapsed,
            "ms",
        )


BENCHMARKS = [ten_numbers, five_numbers, mixed_columns, summaries_of_many_rows, scaling]
