"""What the scripts that reproduce the papers share."""

from __future__ import annotations

import argparse
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import partita


@dataclass(frozen=True)
class Options:
    is_full: bool
    replicates: int | None
    iterations: int | None
    figures: Path | None

    def n_replicates(self, full: int) -> int:
        return self.replicates or (full if self.is_full else 1)

    def run(self, iterations: int, warmup: int, kept: int) -> dict[str, Any]:
        """The arguments for one chain like the paper's, or for a shorter one of its proportions."""
        length = self.iterations or (iterations if self.is_full else 120)
        warmup = length * warmup // iterations
        thin = max((length - warmup) // kept, 1)
        return {"chains": 1, "warmup": warmup, "draws": (length - warmup) // thin, "thin": thin}

    def save(self, name: str, draw: Callable[[], Any]) -> None:
        """`draw` gives a figure or its axes."""
        if self.figures:
            self.figures.mkdir(parents=True, exist_ok=True)
            draw().figure.savefig(self.figures / f"{name}.png", dpi=100)


def reference_file(name: str) -> Path | None:
    """Third-party data, if PARTITA_REFERENCE_DATA names a folder that has it."""
    folder = os.environ.get("PARTITA_REFERENCE_DATA")
    if folder and (path := Path(folder) / name).exists():
        return path
    print(f"(skipped: PARTITA_REFERENCE_DATA names no folder with {name})")
    return None


def show(title: str, table: pd.DataFrame, decimals: int = 3) -> None:
    print(f"\n{title}\n{table.round(decimals).to_string()}", flush=True)


def main(description: str | None, studies: Mapping[str, Callable[[Options], None]]) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=list(studies), help="the studies to run")
    parser.add_argument("--full", action="store_true", help="the paper's size, not a short trial")
    parser.add_argument("--replicates", type=int, help="simulated data sets for each scenario")
    parser.add_argument("--iterations", type=int, help="of each chain, with its warm-up")
    parser.add_argument("--figures", type=Path, help="a folder for plots")
    given = parser.parse_args()
    for name, least in (("replicates", 1), ("iterations", 20)):
        if getattr(given, name) is not None and getattr(given, name) < least:
            parser.error(f"--{name} must be at least {least}")
    options = Options(given.full, given.replicates, given.iterations, given.figures)
    if not (given.full or given.iterations):
        print("This is a short trial, too short to trust; --full runs the paper's size.")
    with warnings.catch_warnings():
        # The papers' chains have fixed lengths, and their criteria are known to be noisy.
        warnings.simplefilter("ignore", partita.ConvergenceWarning)
        warnings.filterwarnings("ignore", "some rows make WAIC or LPML unstable")
        for name in given.only or studies:
            studies[name](options)
