"""Point estimates and credible balls, against salso and mcclust.ext."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import numpy as np

import partita
from harness import in_fresh_process, median_of_peer, reference_file, report, seconds


def _draws(name: str) -> Any:
    return np.loadtxt(reference_file(f"{name}_draws.csv.gz"), delimiter=",", dtype=int)


def salso() -> None:
    """Wade and Ghahramani's three sets of 10,000 draws, one core; salso makes 16 runs."""
    for name in ("galaxy", "four_normals_1", "four_normals_2"):
        draws = _draws(name)
        for loss in ("vi", "binder"):
            search = partial(partita.estimate, draws, loss, threads=1)
            ours, value = seconds(search), search().expected_loss
            report(f"{name}, {loss}: partita reaches {value:.7f} in", ours * 1e3, "ms")
            if (printed := median_of_peer("salso", draws, loss)) is not None:
                report(
                    f"  salso reaches {printed[1]:.7f} in {printed[0]:.3g} s; ratio",
                    printed[0] / ours,
                    "×",
                    at_least=10,
                )


def mcclust_ext() -> None:
    """The galaxy draws, one core."""
    draws = _draws("galaxy")
    center = partita.estimate(draws).partition
    ours = [
        seconds(lambda: partita.estimate(draws, threads=1)),
        seconds(lambda: partita.credible_ball(draws, center, threads=1)),
    ]
    printed = median_of_peer("mcclust.ext", draws)
    for index, what in enumerate(("estimate", "credible ball")):
        report(f"partita, {what}", ours[index] * 1e3, "ms")
        if printed is not None:
            report(
                f"  mcclust.ext takes {printed[index]:.3g} s; ratio",
                printed[index] / ours[index],
                "×",
                at_least=100,
            )


def _large() -> float:
    rng, truth = np.random.default_rng(1), np.arange(100_000) % 8
    draws = np.empty((1000, len(truth)), np.uint8)
    for row in draws:
        row[:] = np.where(rng.random(len(truth)) < 0.1, rng.integers(10, size=len(truth)), truth)
    began = time.perf_counter()
    found = partita.estimate(draws, threads=1)
    partita.credible_ball(draws, found, threads=1)
    assert found.partition == partita.Partition(truth)
    return time.perf_counter() - began


def hundred_thousand_units() -> None:
    """An estimate and a ball from 1,000 draws of 100,000 units, one core."""
    taken, megabytes = in_fresh_process(_large)
    report("time", taken, "s")
    report("peak memory, the draws' own 100 MB included", megabytes, "MB", at_most=1000)


BENCHMARKS = [salso, mcclust_ext, hundred_thousand_units]
