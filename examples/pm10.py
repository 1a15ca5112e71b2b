"""Section 4 of Paganin, Page and Quintana: PM10 at 60 German stations, with regions as a guess."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import partita
from partita import Informed

LIKELIHOOD = partita.HierarchicalGaussian(
    sigma_max=2.5, tau_max=100, lambda_max=5, mean=0, mean_variance=100
)


def print_clusters(partition: partita.Partition, regions: pd.Series[str]) -> None:
    for number, block in enumerate(partition.blocks):
        print(f"  cluster {number} ({len(block)} stations)")
        for region, stations in regions[list(block)].groupby(regions):
            print(f"    {region}: {' '.join(stations.index)}")


def fit_all(priors: dict[str, Any], data: pd.DataFrame, **options: Any) -> dict[str, partita.Fit]:
    models = {name: partita.Model(prior, LIKELIHOOD) for name, prior in priors.items()}
    fits = partita.fit_many(models, [data], y="pm10", unit="station", seed=1, **options)
    named = {name: fit for (_, name), fit in fits.items()}
    with warnings.catch_warnings():
        # Clusters with a small σ make both criteria unstable, however long the chains.
        warnings.filterwarnings("ignore", "some rows make WAIC or LPML unstable")
        table = partita.compare(named)[["waic", "difference_error", "lpml", "mean_clusters"]]
    for a, b in ((22, 32), (36, 39)):
        together = {
            name: (fit.partitions[..., a - 1] == fit.partitions[..., b - 1]).mean()
            for name, fit in named.items()
        }
        table[f"{a} with {b}"] = pd.Series(together)
    table["converged"] = pd.Series({name: fit.diagnostics.ok for name, fit in named.items()})
    print(table.round(2).to_string())
    return named


def yearly_priors(data: pd.DataFrame) -> dict[str, Any]:
    """Those of the paper's table 3."""
    stations = data.groupby("station").first()
    regions, neighbours = stations["region"], stations["number"].isin([22, 32, 36, 39])
    sure = {"a": 1 + 8 * neighbours, "b": 9 - 8 * neighbours}
    return {
        "no centre, global": Informed(None, partita.GlobalStay(1, 9)),
        "no centre, time": Informed(None, partita.TimeStay(1, 9)),
        "global": Informed(regions, partita.GlobalStay(1, 9)),
        "time": Informed(regions, partita.TimeStay(1, 9)),
        "time, autoregressive": Informed(regions, partita.AutoregressiveStay(0.1)),
        "unit": Informed(regions, partita.UnitStay(**sure)),
        "unit and time": Informed(regions, partita.UnitTimeStay(**sure)),
        "unit and time, autoregressive": Informed(
            regions, partita.AutoregressiveStay(sure["a"] / 10, "unit_time")
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few draws only")
    parser.add_argument("--figures", type=Path, help="a folder for plots")
    arguments = parser.parse_args()

    data = partita.datasets.pm10().dropna(subset="number").sort_values(["number", "month"])
    stations = data.groupby("station").first()
    regions = stations["region"]
    # Two stations by the North Sea and two on one mountain slope, or the whole central region.
    neighbours = stations["number"].isin([22, 32, 36, 39])
    central = regions == "CC"
    sure = {"a": 1 + 8 * neighbours, "b": 9 - 8 * neighbours}
    run = {"draws": 40, "warmup": 40} if arguments.quick else {}

    print("January")
    january = fit_all(
        {
            "no centre": partita.DirichletProcess(),
            "centered, psi = 20": partita.Centered(regions, 20),
            "global": Informed(regions, partita.GlobalStay(1, 9)),
            "unit, neighbours": Informed(regions, partita.UnitStay(**sure)),
            "unit, central": Informed(regions, partita.UnitStay(1 + 8 * central, 9 - 8 * central)),
        },
        data[data["month"] == 1],
        **run,
    )
    print("\nJanuary's clusters under the centered prior, with each station's region")
    print_clusters(january["centered, psi = 20"].estimate().partition, regions)

    print("\nThe whole year")
    year = fit_all(
        yearly_priors(data),
        data,
        time="month",
        **run,
    )
    print(
        "WAIC and LPML are noisy in this model, so trust only large differences; "
        "compare(fits, evidence=True) is the sounder guide."
    )
    print(
        "\nUnder the global model a station stays with probability "
        f"{float(year['global'].posterior['stay'].mean()):.2f}."
    )

    if arguments.figures:
        arguments.figures.mkdir(parents=True, exist_ok=True)
        partita.plot.similarity(january["global"]).figure.savefig(
            arguments.figures / "pm10_similarity.png", dpi=100
        )
        partita.plot.flows(year["global"]).figure.savefig(
            arguments.figures / "pm10_flows.png", dpi=100
        )
        partita.plot.lagged_ari(year["global"]).figure.savefig(
            arguments.figures / "pm10_lagged_ari.png", dpi=100
        )


if __name__ == "__main__":
    main()
