"""Section 3.4 of Paganin, Page and Quintana: three priors near a guess, on simulated data.

The fits run on any concurrent.futures executor, with the same draws on each.
"""

from __future__ import annotations

import argparse
import math
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

import partita

TRUTH = np.repeat(np.arange(4), 25)
GUESSES = {"true": TRUTH, "merged": TRUTH // 2, "split": 2 * TRUTH + np.arange(100) % 2}
#: Each family with its tuning values, from weak to strong.
FAMILIES = {
    "informed": (partita.Informed, [0, 0.25, 0.5, 0.75, 0.9, 0.99]),
    "centered": (partita.Centered, [0, 10, 20, 50, 80, 100]),
    "location-scale": (
        partita.LocationScale,
        [10, 5, 1, 0.05, 0.01 / math.log(100), 0.001 / math.log(100)],
    ),
}


TITLES = {
    "guess": "Figure 8: adjusted Rand index with the initial partition",
    "truth": "Adjusted Rand index with the truth",
    "waic": "Figure S.9: WAIC",
    "lpml": "Figure S.10: LPML",
}


def scores(fit: partita.Fit) -> dict[str, float]:
    """Posterior mean adjusted Rand indices, and the criteria as the paper computes them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "some rows make WAIC or LPML unstable")
        criteria = {"waic": float(fit.waic("mean")), "lpml": float(fit.lpml())}
    return criteria | {
        name: 1 - partita.expected_loss(fit, partition, "one_minus_ari")
        for name, partition in {"guess": fit.model.prior.center, "truth": TRUTH}.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few models and draws only")
    parser.add_argument("--full", action="store_true", help="100 replicates of 10,000 iterations")
    parser.add_argument("--replicates", type=int, help="data sets for each separation")
    parser.add_argument("--iterations", type=int, help="of each chain; half are warm-up")
    parser.add_argument("--families", nargs="+", choices=list(FAMILIES), default=list(FAMILIES))
    parser.add_argument(
        "--dask", nargs="?", const="local", metavar="SCHEDULER", help="use a Dask cluster"
    )
    parser.add_argument("--figures", type=Path, help="a folder for plots")
    arguments = parser.parse_args()

    rng = np.random.default_rng(1)
    likelihood = partita.KnownVarianceGaussian(1, 0, 10)
    datasets = {
        (h, replicate): {"y": h * (TRUTH - 1) + rng.normal(size=100)}
        for h in ([2] if arguments.quick else [1, 2, 3])
        for replicate in range(arguments.replicates or (100 if arguments.full else 1))
    }
    models = {
        (family, guess, strength): partita.Model(make(center, value), likelihood)
        for family, (make, values) in FAMILIES.items()
        if family in arguments.families
        for guess, center in GUESSES.items()
        for strength, value in list(enumerate(values))[:: 5 if arguments.quick else 1]
    }
    with ExitStack() as stack:
        if arguments.dask:
            from distributed import Client

            executor = stack.enter_context(
                Client(None if arguments.dask == "local" else arguments.dask)
            ).get_executor()
        else:
            executor = stack.enter_context(ThreadPoolExecutor(os.cpu_count()))
        usual = 10 if arguments.quick else 10_000 if arguments.full else 600
        draws = (arguments.iterations or usual) // 2
        results = partita.fit_many(
            models,
            datasets,
            y="y",
            summarize=scores,
            executor=executor,
            chains=1,
            draws=draws,
            warmup=draws,
            seed=1,
        )

    keys = ["separation", "replicate", "family", "center", "strength"]
    rows = pd.DataFrame(
        dict(zip(keys, (*data, *model), strict=True)) | values
        for (data, model), values in results.items()
    )
    tables = {
        name: rows.pivot_table(name, ["center", "separation", "family"], "strength")
        for name in TITLES
    }
    for name, title in TITLES.items():
        print(f"\n{title}, from the weakest prior to the strongest")
        print(tables[name].round(0 if name in ("waic", "lpml") else 2).to_string())

    if arguments.figures:
        import matplotlib.pyplot as plt

        arguments.figures.mkdir(parents=True, exist_ok=True)
        figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
        for ax, guess in zip(axes, GUESSES, strict=True):
            curves = tables["guess"].loc[guess].groupby("family").mean().T
            curves.plot(
                ax=ax,
                title=f"guess: {guess}",
                style=["o-", "s--", "^:"],
                ylabel="adjusted Rand index with the guess",
            )
        figure.savefig(arguments.figures / "prior_comparison.png")


if __name__ == "__main__":
    main()
