"""Neighbours in space beside other tools for regions, and forecasts beside the last value."""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.spatial import Delaunay

import partita
from harness import SEEDS, in_fresh_process, r_dataset, report, seconds_a_sweep
from partita import DirichletProcess, Gaussian, GlobalStay, Informed, Model, Neighbors

#: The gap between two successive regions' means, in standard deviations of the noise.
GAPS, N_REGIONS = (3.0, 2.0, 1.2), 5


class Map(NamedTuple):
    points: Any
    edges: Any
    regions: Any

    @property
    def matrix(self) -> Any:
        half = sparse.coo_array((np.ones(len(self.edges)), self.edges.T), (len(self.points),) * 2)
        return sparse.csr_matrix(half + half.T)


def _with_regions(points: Any, edges: Any, rng: np.random.Generator) -> Map:
    """The ground nearest to each of some points, with wavy borders."""
    warped = points + 0.05 * np.sin(9 * points[:, ::-1] + rng.uniform(0, 6, 2))
    centers = stats.qmc.Halton(2, seed=rng).random(N_REGIONS)
    return Map(points, edges, ((warped[:, None] - centers) ** 2).sum(axis=2).argmin(axis=1))


def grid(rng: np.random.Generator, side: int = 24) -> Map:
    cells = np.arange(side**2).reshape(side, side)
    pairs = [(cells[1:], cells[:-1]), (cells[:, 1:], cells[:, :-1])]
    edges = np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs])
    return _with_regions(np.column_stack(np.divmod(cells.ravel(), side)) / side, edges, rng)


def irregular(rng: np.random.Generator) -> Map:
    points = rng.random((500, 2))
    corners = Delaunay(points).simplices
    edges = np.unique(np.sort(np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]])), axis=0)
    return _with_regions(points, edges, rng)


def _ward(land: Map, y: Any) -> Any:
    from sklearn.cluster import AgglomerativeClustering

    return AgglomerativeClustering(N_REGIONS, connectivity=land.matrix).fit_predict(y[:, None])


def _skater(land: Map, y: Any) -> Any:
    from libpysal.weights import WSP
    from spopt.region import Skater

    model = Skater(pd.DataFrame({"y": y}), WSP(land.matrix).to_W(), ["y"], N_REGIONS, floor=10)
    model.solve()
    return model.labels_


def _ours(prior: Any, y: Any, seed: int) -> tuple[Any, bool, float]:
    began = time.perf_counter()
    fit = Model(prior, Gaussian()).fit(y=y, seed=seed)
    return fit.estimate().partition, not fit.diagnostics.ok, time.perf_counter() - began


def regions() -> None:
    """Five regions and one noisy value a unit, under Gaussian(). The peers are told the number."""
    peers: dict[str, Callable[..., Any]] = {"Ward": _ward, "SKATER": _skater}
    if not find_spec("spopt"):
        print("  spopt is not installed, so SKATER is left out")
        del peers["SKATER"]
    for make, gap in itertools.product((grid, irregular), GAPS):
        rows, runs = [], []
        for seed in SEEDS:
            land = make(rng := np.random.default_rng(seed))
            y = rng.normal(gap * rng.permutation(N_REGIONS)[land.regions])
            shuffled = rng.permutation(len(y))[land.edges]
            with warnings.catch_warnings(action="ignore"):
                runs.append(_ours(Neighbors(land.edges), y, seed))
                others = [
                    _ours(own, y, seed)[0] for own in (Neighbors(shuffled), DirichletProcess())
                ]
                found = [runs[-1][0], *others, *(peer(land, y) for peer in peers.values())]
            rows.append([partita.adjusted_rand_index(own, land.regions) for own in found])
        ours, wrong, without, *theirs = np.mean(rows, axis=0)
        beside = ", ".join(f"{name} {own:.2f}" for name, own in zip(peers, theirs, strict=True))
        cost = f"{np.median([own[2] for own in runs]):.0f} s, {sum(own[1] for own in runs)} warn"
        report(
            f"{make.__name__}, gap {gap}: {beside}; {cost}", ours, at_least=round(max(theirs), 3)
        )
        report(
            f"  shuffled, {wrong:.2f}, from no graph, {without:.2f}",
            abs(wrong - without),
            at_most=0.03,
        )


def _sweep(side: int, likelihood: str, has_graph: bool, seed: int) -> float:
    land = grid(rng := np.random.default_rng(0), side)
    model = Model(Neighbors(land.matrix) if has_graph else DirichletProcess(), likelihood)
    start = {"init": partita.Partition(land.regions), "warmup": 100, "chains": 1, "threads": 1}
    fit = model.fit(y=rng.normal(3.0 * land.regions), draws=60, seed=seed, **start)
    return float(seconds_a_sweep((fit, 1), rounds=1)[0])


def large_grid() -> None:
    """An iteration on 99,856 units, on one core; and the memory against the number of edges."""
    for likelihood in ("gaussian", "automatic"):
        ours, plain = (
            np.median([_sweep(316, likelihood, has, seed) for seed in SEEDS])
            for has in (True, False)
        )
        report(
            f"{likelihood}: {1e3 * ours:.3g} ms over {1e3 * plain:.3g} ms",
            ours / plain,
            "×",
            at_most=2,
        )
    for side in (316, 632, 948):
        peak = in_fresh_process(_sweep, side, "gaussian", True, 1)[1]
        report(f"peak memory with {2 * side * (side - 1):,} edges", peak, "MB")


def _panels() -> Iterator[tuple[str, pd.DataFrame, Any]]:
    """Each has the columns unit, time and y, and a count has an exposure."""

    def read(package: str, name: str, columns: str) -> pd.DataFrame:
        frame = r_dataset(package, name)[columns.split()]
        return frame.set_axis(["unit", "time", "y", "exposure"][: frame.shape[1]], axis=1)

    counts, normal = (
        partita.Poisson(exposure="exposure", persistent=True),
        Gaussian(persistent=True),
    )
    yield "road deaths", read("AER", "Fatalities", "state year fatal pop"), counts
    murders = read("AER", "Guns", "state year murder population").query("time > 1990")
    yield "murders", murders.assign(y=(10 * murders["y"] * murders["exposure"]).round()), counts
    yield "life expectancy", read("causaldata", "gapminder", "country year lifeExp"), normal
    yield "petrol", read("plm", "Gasoline", "country year lgaspcar"), normal
    yield "unemployment", read("plm", "Produc", "state year unemp"), normal


def last_year() -> None:
    """The mean absolute error of the forecast mean, over that of the last value."""
    rows = []
    for name, data, likelihood in _panels():
        before, last = sorted(data["time"].unique())[-2:]
        coming, runs = data[data["time"] == last], []
        carried = data[data["time"] == before].set_index("unit")["y"][coming["unit"]].to_numpy()
        hidden, truth = data.assign(y=data["y"].mask(data["time"] == last)), coming["y"].to_numpy()
        for seed in SEEDS:
            with warnings.catch_warnings(action="ignore"):
                model = Model(Informed(None, GlobalStay()), likelihood)
                fit = model.fit(hidden, y="y", unit="unit", time="time", seed=seed, effort=0.1)
            draws = fit.predict(coming.drop(columns="y")).sample(4000, seed=1)
            low, high = np.quantile(draws, [0.025, 0.975], axis=0)
            ratio = np.abs(draws.mean(axis=0) - truth).mean() / np.abs(carried - truth).mean()
            runs.append([ratio, np.mean((low <= truth) & (truth <= high)), not fit.diagnostics.ok])
        rows.append(np.median(runs, axis=0))
        report(
            f"{name}: {rows[-1][1]:.0%} covered, {sum(own[2] for own in runs)} warn",
            rows[-1][0],
            "×",
        )
    ratio, coverage, _ = np.mean(rows, axis=0)
    report("mean", ratio, "×", at_most=1)
    report("mean coverage of 95% intervals", coverage, at_least=0.88, at_most=0.99)


BENCHMARKS = [regions, large_grid, last_year]
