"""Growth curves, outcomes, missing values and new rows, each beside what users do otherwise."""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

import labelled
import partita
from harness import SEEDS, peer, r_dataset, report
from partita import DirichletProcess, Gamma, Model

PRIOR = DirichletProcess(Gamma(2, 1))
N_SIMULATIONS = 200


def _visits(n_classes: int, gap: float, seed: int) -> pd.DataFrame:
    """150 units at 6 uneven times. Classes' slopes lie `gap` standard deviations apart."""
    rng, unit = np.random.default_rng([n_classes, seed]), np.repeat(np.arange(150), 6)
    times = np.tile(np.arange(6), 150) + rng.uniform(-0.3, 0.3, len(unit))
    level, slope = rng.normal(10, 2, 150), 0.4 * rng.normal(gap * rng.integers(n_classes, size=150))
    y = rng.normal(level[unit] + slope[unit] * times, 0.5)
    return pd.DataFrame({"id": unit, "time": times, "y": y})


def growth_classes() -> None:
    """One core, beside searches by BIC over 1 to 4. A cluster counts from 2% of the units."""
    rows = []
    for n_classes, (gap, first) in itertools.product((1, 2, 3), ((3.5, 0), (5.0, 10))):
        for seed in SEEDS:
            data, began = _visits(n_classes, gap, first + seed), time.perf_counter()
            model = Model(PRIOR, partita.LinearRegression(random="1 + time"))
            fit = model.fit(data, y="y", x="time", unit="id", seed=seed, threads=1)
            found = sum(size > 3 for size in fit.estimate(threads=1).partition.sizes)
            ours = time.perf_counter() - began
            rows.append(("partita", found == n_classes, ours, 1.0))
            for package in ("lcmm", "flexmix"):
                if (theirs := peer(package, data)) is not None:
                    rows.append((package, theirs[1] == n_classes, theirs[0], ours / theirs[0]))
    table = pd.DataFrame(rows, columns=["method", "right", "seconds", "ratio"]).groupby("method")
    table = table.agg({"right": "sum", "seconds": "median", "ratio": "median"})
    peers = table.drop("partita")
    for package, own in peers.iterrows():
        what = f"time over the {own['seconds']:.3g} s of {package}, right in {own['right']:.0f}"
        report(what, own["ratio"], "×", at_most=0.2)
    report("right, of 18", table.loc["partita", "right"], at_least=max([0, *peers["right"]]))


def _three_step(x: Any, y: Any, seed: int) -> float:
    from stepmix.stepmix import StepMix

    options = {"n_steps": 3, "assignment": "soft", "correction": "BCH", "random_state": seed}
    laws = {"measurement": "gaussian_diag", "structural": "gaussian_diag"}
    found = StepMix(2, **options, **laws, verbose=0, progress_bar=0).fit(x, y[:, None])
    means = {
        part: own["means"][:, 0] for part, own in found.get_parameters().items() if part in laws
    }
    return float(np.diff(means["structural"][means["measurement"].argsort()])[0])


def outcomes() -> None:
    """A true difference of 1 between two clusters of 300 units whose Bayes error is 7%."""
    rows = []
    for seed in range(N_SIMULATIONS):
        rng = np.random.default_rng(seed)
        kind = rng.integers(2, size=300)
        data = pd.DataFrame(rng.normal(2.1 * kind[:, None], size=(300, 2)), columns=["a", "b"])
        data["y"] = rng.normal(kind)
        fit = Model(PRIOR, partita.MultivariateGaussian()).fit(
            data, y=["a", "b"], seed=seed, effort=0.02
        )
        labels = fit.estimate("binder").labels
        two = data.groupby(labels)["a"].mean()[labels.value_counts().index[:2]].sort_values().index
        if len(two) < 2 or labels.value_counts()[two].min() < 30:
            continue
        labels = fit.membership(labels)[two].idxmax(axis=1)
        found = fit.relate(data, "y", partition=labels, reference=two[0]).contrasts.iloc[0]
        naive = data.groupby(labels)["y"].mean()[two].diff().iloc[1]
        theirs = (
            _three_step(data[["a", "b"]], data["y"].to_numpy(), seed)
            if find_spec("stepmix")
            else np.nan
        )
        rows.append(
            (found["estimate"] - 1, naive - 1, theirs - 1, found["lower"] < 1 < found["upper"])
        )
    ours, naive, theirs, coverage = np.mean(rows, axis=0)
    report("simulations with two clusters", len(rows))
    report("bias of the likeliest cluster", naive)
    report("bias of StepMix's three steps (nan if it is not installed)", theirs)
    report("our bias", ours, at_least=-0.1, at_most=0.1)
    report("coverage of 95% intervals", coverage, at_least=0.9, at_most=0.99)


def _other_imputations(gappy: pd.DataFrame, seed: int) -> Iterator[tuple[str, Any]]:
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer, KNNImputer

    yield "IterativeImputer", IterativeImputer(random_state=seed).fit_transform(gappy)
    yield "KNNImputer", KNNImputer().fit_transform(gappy)
    if find_spec("miceforest"):
        import miceforest

        # Without matching it gives its best guesses, as the others do.
        named = gappy.set_axis([f"c{place}" for place in range(gappy.shape[1])], axis=1)
        kernel = miceforest.ImputationKernel(named, mean_match_candidates=0, random_state=seed)
        kernel.mice(3, num_threads=1)
        yield "miceforest", kernel.complete_data().to_numpy()


def _imputation(name: str, table: pd.DataFrame, classes: Any, rng: Any) -> dict[str, float]:
    table, runs = table.select_dtypes("number").astype(float), []
    for seed in SEEDS:
        is_gap = rng.random(table.shape) < 0.15
        gappy, truth = table.mask(is_gap), table.to_numpy()
        center, spread = truth.mean(axis=0), truth.std(axis=0)
        with warnings.catch_warnings(action="ignore"):
            fit = Model(PRIOR).fit(gappy, y=list(table), seed=seed, effort=0.02)
            low, high = np.quantile(np.array(fit.impute(200)), [0.025, 0.975], axis=0)
            ours = ((fit.impute() - center) / spread).fillna(0).to_numpy()
            filled = {"partita": ours, **dict(_other_imputations((gappy - center) / spread, seed))}
        errors = {key: (own - (truth - center) / spread)[is_gap] for key, own in filled.items()}
        scores = {key: np.sqrt(np.mean(own**2)) for key, own in errors.items()}
        runs.append(scores | {"covered": ((low <= truth) & (truth <= high))[is_gap].mean()})
    return dict(pd.DataFrame(runs).median())


def hidden_cells() -> None:
    """The root mean square error, in standard deviations, on 15% of the cells of ten tables."""
    means = labelled.over_tables(_imputation).mean()
    report("our error", means["partita"], at_most=means.drop(["partita", "covered"]).min())
    report("coverage of 95% intervals", means["covered"], at_least=0.9, at_most=0.99)


def more_rows() -> None:
    """An update with a tenth more rows, beside a fresh fit of them all."""
    rows = []
    birds = partita.datasets.penguins().iloc[:, 2:6].dropna().sample(frac=1, random_state=0)
    diabetes = labelled.tables()["diabetes"][0]
    eruptions = r_dataset("datasets", "faithful").drop(columns="rownames")
    for name, table in ({"diabetes": diabetes, "penguins": birds, "eruptions": eruptions}).items():
        runs = []
        n_old = round(len(table) / 1.1)
        for seed in SEEDS:
            with warnings.catch_warnings(action="ignore"):
                old = Model(PRIOR).fit(table[:n_old], y=list(table), seed=seed)
                marks, both = [time.perf_counter()], old.update(table[n_old:])
                marks.append(time.perf_counter())
                fresh = Model(PRIOR).fit(table, y=list(table), seed=seed + 10)
            ratio = (marks[1] - marks[0]) / (time.perf_counter() - marks[1])
            error = np.hypot(*(own.diagnostics.similarity_error for own in (both, fresh)))
            gap = (both.similarity() - fresh.similarity()).abs().to_numpy().max()
            runs.append([ratio, gap, gap / error])
        rows.append(np.median(runs, axis=0))
        report(f"{name}: similarities within {rows[-1][1]:.3f}; time", rows[-1][0], "×")
    ratio, _, gap = np.mean(rows, axis=0)
    report("mean time", ratio, "×", at_most=0.5)
    report("the largest gap in a similarity, in Monte Carlo errors", gap, at_most=3)


BENCHMARKS = [growth_classes, outcomes, hidden_cells, more_rows]
