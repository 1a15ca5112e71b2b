"""Sections 5 and 6 of Park and Dunson: priors with and without covariates."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

import partita
from partita import Gamma, Normal
from studies import Options, main, reference_file, show

POINTS, GRID = np.array([0.1, 0.5, 0.9]), np.linspace(-0.6, 1.8, 61)
PRIORS = {"GPPM": partita.CovariateDependent("x"), "PPM": partita.DirichletProcess()}
#: The paper's rate for the precision of y, and one that suits variances of 0.04 and 0.01.
RATES = (1.0, 0.02)
#: Given x: the weight, mean and deviation of each normal in the true law of y.
Truth = Callable[[Any], list[tuple[Any, Any, float]]]


def normals(rate: float) -> partita.Gaussian:
    return partita.Gaussian(Normal(0, 1), Gamma(1, 1), shape=1, rate=rate)


def lines(rate: float) -> partita.LinearRegression:
    return partita.LinearRegression(
        slope_mean=Normal(0, 1),
        slope_variance="g",
        intercept_mean=0,
        intercept_variance=1,
        center=True,
        kappa=Gamma(1, 1),
        shape=1,
        rate=rate,
    )


def simulate(truth: Truth, n: int, rng: np.random.Generator) -> pd.DataFrame:
    x = rng.random(n)
    parts = truth(x)
    drawn = [rng.normal(mean, deviation, n) for _, mean, deviation in parts]
    return pd.DataFrame({"x": x, "y": np.where(rng.random(n) < parts[0][0], drawn[0], drawn[-1])})


def density(truth: Truth, x: Any, y: Any) -> Any:
    return sum(weight * norm.pdf(y, mean, deviation) for weight, mean, deviation in truth(x))


def clusters(fit: partita.Fit) -> dict[str, float]:
    counts = fit.posterior["n_clusters"].to_numpy()
    low, high = np.quantile(counts, [0.025, 0.975], method="inverted_cdf")
    return {"clusters": counts.mean(), "2.5%": low, "97.5%": high}


def plot(prediction: Any, truth: Truth) -> Any:
    ax = partita.plot.density(prediction, GRID)
    true = density(truth, POINTS, GRID[:, None])
    ax.plot(GRID, true, "k:", linewidth=0.8)
    ax.set_ylim(top=max(ax.get_ylim()[1], 1.05 * true.max()))
    ax.set_title("Dotted lines are the true densities", fontsize=10)
    return ax


def compare(
    name: str, truth: Truth, likelihood: Any, run: dict[str, Any], options: Options
) -> None:
    rows, x = [], "x" if likelihood is lines else None
    true = density(truth, POINTS[:, None], GRID).ravel()
    for replicate in range(options.n_replicates(1)):
        rng = np.random.default_rng([1, replicate])
        data, held_out = (
            simulate(truth, 500, rng),
            simulate(truth, 500 if options.is_full else 20, rng),
        )
        best = np.log(density(truth, held_out["x"], held_out["y"])).mean()
        for rate, label in ((rate, label) for rate in RATES for label in PRIORS):
            fit = partita.Model(PRIORS[label], likelihood(rate)).fit(
                data, y="y", x=x, seed=1, **run
            )
            prediction = fit.predict(pd.DataFrame({"x": POINTS}, POINTS), level=0.99)
            found = prediction.density(GRID)
            is_covered = (found["lower"] <= true) & (true <= found["upper"])
            scores = {
                "log score lost": best - fit.predict(held_out).log_score().mean(),
                "L1 error": np.abs(found["density"] - true).sum() * np.diff(GRID)[0] / len(POINTS),
                "99% bands cover": is_covered[true > 0.01].mean(),
                "at x = 0.9": is_covered[true > 0.01].loc[POINTS[-1]].mean(),
            }
            rows.append({"rate": rate, "prior": label} | clusters(fit) | scores)
            if replicate == 0 and rate == RATES[-1]:
                options.save(f"{name}_{label}".lower(), partial(plot, prediction, truth))
    show(f"The {name} simulation", pd.DataFrame(rows).groupby(["rate", "prior"], sort=False).mean())


def first(options: Options) -> None:
    compare("first", lambda x: [(1, x**2, 0.2)], normals, options.run(10_000, 1000, 1000), options)


def second(options: Options) -> None:
    def truth(x: Any) -> list[tuple[Any, Any, float]]:
        return [(1 - x**4, 1, 0.2), (x**4, 1 - x**2, 0.1)]

    compare("second", truth, lines, options.run(30_000, 10_000, 1000), options)


def perinatal(options: Options) -> None:
    """Without the mother's age, which the public data lack. Gestational age is standardised."""
    if (path := reference_file("perinatal.csv")) is None:
        return
    data = pd.read_csv(path)
    level, spread = data["gest"].mean(), data["gest"].std()
    data["y"] = (data["gest"] - level) / spread
    model = partita.Model(partita.CovariateDependent("dde"), normals(1))
    fit = model.fit(data, y="y", seed=1, **options.run(30_000, 10_000, 1000))
    print("\nPerinatal data:", {name: round(float(n), 1) for name, n in clusters(fit).items()})
    doses = data["dde"].quantile([0.1, 0.3, 0.7, 0.9, 0.99]).to_frame()
    prediction = fit.predict(doses, level=0.99)
    table = prediction.probability(below=(37 - level) / spread)
    table["mean weeks"] = level + spread * prediction.mean()["mean"]
    show("Birth before 37 weeks by quantile of DDE, with 99% bands", doses.join(table))
    alike, joining = (fit.estimate(partita.Binder(cost)).partition for cost in (1, 4))
    print(f"\nBinder's estimate has {alike.n_clusters} clusters at equal costs,")
    print(f"and {joining.n_clusters} if a split costs 4.")
    groups = data.assign(preterm=data["gest"] < 37).groupby(joining.labels)
    table = groups.agg(
        n=("gest", "size"), preterm=("preterm", "sum"), weeks=("gest", "mean"), dde=("dde", "mean")
    )
    show("Table 1: the largest of the latter", table.nlargest(13, "n"), 1)


if __name__ == "__main__":
    main(__doc__, {"first": first, "second": second, "perinatal": perinatal})
