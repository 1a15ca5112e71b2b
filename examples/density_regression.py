"""Park and Dunson's second simulation: a second mode grows and moves as x rises."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import partita


def simulate(n: int, rng: np.random.Generator) -> pd.DataFrame:
    x = rng.random(n)
    return pd.DataFrame(
        {
            "x": x,
            "y": np.where(rng.random(n) < x**4, rng.normal(1 - x**2, 0.1), rng.normal(1, 0.2, n)),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few draws only")
    parser.add_argument("--figures", type=Path, help="a folder for plots")
    arguments = parser.parse_args()

    rng = np.random.default_rng(1)
    data, held_out = simulate(500, rng), simulate(500, rng)
    # Section 5.1, but for a rate that suits the scale of y.
    likelihood = partita.LinearRegression(
        slope_mean=partita.Normal(0, 1),
        slope_variance="g",
        intercept_mean=0,
        intercept_variance=1,
        center=True,
        kappa=partita.Gamma(1, 1),
        shape=1,
        rate=0.02,
    )
    run = {"draws": 50, "warmup": 100} if arguments.quick else {"thin": 10}
    priors = {
        "with covariates": partita.CovariateDependent("x"),
        "without": partita.DirichletProcess(),
    }
    fits = {
        name: partita.Model(prior, likelihood).fit(data, y="y", x="x", seed=1, **run)
        for name, prior in priors.items()
    }
    for name, fit in fits.items():
        print(f"held-out log score, prior {name}: {fit.predict(held_out).log_score().mean():.3f}")

    points, fit = np.array([0.1, 0.5, 0.9]), fits["with covariates"]
    prediction = fit.predict(pd.DataFrame({"x": points}, index=points), level=0.99)
    print("\nP(y ≤ 0.5) by x, with 99% bands", prediction.probability(below=0.5).round(3), sep="\n")

    if arguments.figures:
        arguments.figures.mkdir(parents=True, exist_ok=True)
        grid = np.linspace(-0.3, 1.8, 150)
        ax = partita.plot.density(prediction, grid)
        for x in points:
            ax.plot(
                grid,
                (1 - x**4) * norm.pdf(grid, 1, 0.2) + x**4 * norm.pdf(grid, 1 - x**2, 0.1),
                "k:",
                linewidth=0.8,
            )
        ax.set_title("Dotted lines are the true densities", fontsize=10)
        ax.figure.savefig(arguments.figures / "density.png")
        ax = partita.plot.curve(fit.predict(np.linspace(0, 1, 21)), quantiles=[0.1, 0.9])
        ax.figure.savefig(arguments.figures / "quantiles.png")


if __name__ == "__main__":
    main()
