"""The analysis of Paganin, Herring, Olshan and Dunson, on a SIMULATED study of the same shape."""

from __future__ import annotations

import argparse
from math import inf
from pathlib import Path

import partita


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small study and a few draws")
    parser.add_argument("--figures", type=Path, help="a folder for plots")
    arguments = parser.parse_args()

    groups = partita.datasets.heart_defects()["group"]
    calibration = partita.calibrate(groups, within=0.8, probability=0.9)
    psi = round(calibration.psi)
    print(calibration, calibration.table([0, psi, 40]).round(3).to_string(), sep="\n")

    size = {"controls": 500, "exposures": 8} if arguments.quick else {}
    study = partita.datasets.simulate_birth_defects(**size, seed=1)
    model = partita.Model(
        partita.Centered(groups, psi), partita.LogisticRegression(shared="control")
    )
    sweep = partita.sweep_psi(
        model,
        [0, psi, 40, 80, 120, inf],
        study,
        y="case",
        x=list(study.columns[3:]),
        unit="defect",
        draws=10 if arguments.quick else 400,
        warmup=10 if arguments.quick else 100,
        seed=1,
    )
    print(
        "\nResults for simulated records",
        sweep,
        sweep.partitions.join(groups).to_string(),
        sep="\n",
    )

    fit = sweep.fits[psi]
    print(f"\nThe strongest risk factors for atrial septal defect, at psi = {psi}")
    print(
        fit.odds_ratios()
        .query("unit == 'ASD'")
        .nlargest(5, "lower")
        .round(2)
        .to_string(index=False)
    )

    if arguments.figures:
        arguments.figures.mkdir(parents=True, exist_ok=True)
        partita.plot.similarity(fit).figure.savefig(arguments.figures / "defects_similarity.png")
        partita.plot.odds_ratios(fit).figure.savefig(arguments.figures / "defects_odds_ratios.png")
        ax = partita.plot.odds_ratios_by_psi(sweep, study.columns[3])
        ax.figure.savefig(arguments.figures / "defects_by_psi.png")


if __name__ == "__main__":
    main()
