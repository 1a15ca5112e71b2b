"""Section 6 of Wade and Ghahramani: point estimates and credible balls, tables 1 to 5."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import partita
from studies import Options, main, reference_file, show

PRIOR = partita.DirichletProcess(partita.Gamma(1, 1))
#: By quadrant.
MEANS = np.array([[2, 2], [-2, 2], [-2, -2], [2, -2]])
DEVIATIONS = {1: np.ones(4), 2: np.array([1, 0.5, 1, 1.5])}
#: The loss that each estimate minimises, and the distance of its ball.
LOSSES = {"Binder": ("binder", "binder"), "VI": ("vi_lb", "vi")}


def misclassified(truth: Any, found: partita.Partition) -> int:
    """The units left over by the best one-to-one matching of clusters."""
    counts = partita.crosstab(truth, found.labels).to_numpy()
    return int(counts.sum() - counts[linear_sum_assignment(counts, maximize=True)].sum())


def describe(draws: Any, found: partita.Partition, truth: Any = None) -> dict[str, float]:
    row: dict[str, float] = {"clusters": found.n_clusters}
    for loss in ("binder", "vi_lb", "vi"):
        row[f"E[{loss}]"] = partita.expected_loss(draws, found, loss)
    if truth is not None:
        row["misclassified"] = misclassified(truth, found)
        row |= {f"{d} to truth": partita.distance(truth, found.labels, d) for d in ("binder", "vi")}
    return row


def bounds(ball: partita.CredibleBall) -> dict[str, float]:
    row: dict[str, float] = {}
    for name in ("upper", "lower", "horizontal"):
        bound = getattr(ball, name)
        row |= {f"{name} clusters": max(bound.n_clusters), f"{name} distance": bound.distance}
    return row


def report(title: str, samples: Iterator[tuple[str, Any, Any]]) -> None:
    """`samples` has a name, the draws and the truth, for each data set."""
    estimates, balls = {}, {}
    for name, draws, truth in samples:
        for label, (loss, distance) in LOSSES.items():
            found = partita.estimate(draws, loss).partition
            estimates[name, label] = describe(draws, found, truth)
            balls[name, label] = bounds(partita.credible_ball(draws, found, 0.95, distance))
    if estimates:
        show(f"{title}: estimates", pd.DataFrame.from_dict(estimates, orient="index"))
        show(f"{title}: 95% credible balls", pd.DataFrame.from_dict(balls, orient="index"))


def simulations(options: Options) -> None:
    model = partita.Model(PRIOR, partita.Gaussian(mean=0, kappa=0.5, shape=2, rate=1))
    sizes = [200, 400, 800, 1600] if options.is_full else [200]

    def samples() -> Iterator[tuple[str, Any, Any]]:
        for example, n in [*((1, n) for n in sizes), (2, 200)]:
            rng = np.random.default_rng([example, n])
            truth = rng.integers(4, size=n)
            y = rng.normal(MEANS[truth], DEVIATIONS[example][truth, None])
            fit = model.fit(y=y, seed=1, **options.run(11_000, 1000, 10_000))
            yield f"example {example}, N = {n}", fit.partitions, truth

    report("Tables 1 to 3, on new simulated data", samples())


def published_draws(options: Options) -> None:
    def samples() -> Iterator[tuple[str, Any, Any]]:
        for name in ("four_normals_1", "four_normals_2", "galaxy"):
            if (path := reference_file(f"{name}_draws.csv.gz")) is None:
                continue
            draws = pd.read_csv(path, header=None, nrows=None if options.is_full else 100)
            data = None if name == "galaxy" else reference_file(f"{name}.csv")
            yield name, draws.to_numpy(), None if data is None else pd.read_csv(data)["cls.true"]

    report("Tables 1 and 3 to 5, on the authors' draws", samples())


def galaxies(options: Options) -> None:
    y = partita.datasets.galaxies()["velocity"] / 1000
    likelihood = partita.Gaussian(mean=y.mean(), kappa=0.5, shape=2, rate=y.var())
    fit = partita.Model(PRIOR, likelihood).fit(y=y, seed=1, **options.run(11_000, 1000, 10_000))
    draws = fit.partitions[0]
    print(f"\nGalaxies: {len(np.unique(draws, axis=0)):,} partitions in {len(draws):,} draws")
    report("Tables 4 and 5", iter([("galaxies", draws, None)]))
    found = {
        "greedy, from average linkage": fit.estimate("vi_lb", search="greedy"),
        "greedy, from one cluster": fit.estimate("vi_lb", search="greedy", start=[0] * len(y)),
        "highest posterior density": fit.estimate("map"),
        "most frequent draw": fit.estimate("mode"),
    }
    rows = {name: describe(draws, own.partition) for name, own in found.items()}
    show("Other estimates", pd.DataFrame.from_dict(rows, orient="index"))
    options.save("galaxies_ball", lambda: partita.plot.credible_ball(y, fit.credible_ball()))


if __name__ == "__main__":
    main(__doc__, {"simulations": simulations, "published": published_draws, "galaxies": galaxies})
