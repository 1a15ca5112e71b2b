"""The family of default fits: beside an earlier release, and from one seed to another."""

from __future__ import annotations

import itertools
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from harness import SEEDS, Unavailable, report

#: Two fits disagree if they differ by more than this on any similarity.
DISAGREEMENT = 0.2
#: A small effort only cuts short the runs that would go on. Those that stop early are unchanged.
MANY_SEEDS, SMALL_EFFORT = range(10, 20), 0.03
_WARM_UP = "galaxies", 0


def gaps_between_trusted(outcomes: list[Any]) -> list[float]:
    trusted = [own.similarities for own in outcomes if own.is_ok]
    return [float(np.abs(a - b).max()) for a, b in itertools.combinations(trusted, 2)]


def _use_release(folder: str) -> None:
    sys.path.insert(0, folder)
    for name in [name for name in sys.modules if name.partition(".")[0] == "partita"]:
        del sys.modules[name]


def _outcome(name: str, seed: int) -> Any:
    # Imported here, after a worker has chosen its release.
    sys.modules.pop("family", None)
    import family

    return tuple(family.outcome(name, seed))


def beside_a_release() -> None:
    """20 default fits on all cores, in turns with the release in the folder PARTITA_BASELINE."""
    from family import FAMILY, Outcome, outcome

    if (folder := os.environ.get("PARTITA_BASELINE")) is None:
        raise Unavailable("PARTITA_BASELINE names no folder that holds another release")
    ratios, beyond_a_second, warned, gaps = [], [], np.zeros(2), []
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, _use_release, (folder,)) as other:
        other.submit(_outcome, *_WARM_UP).result()
        outcome(*_WARM_UP)
        for name in FAMILY:
            pairs = [
                (outcome(name, seed), Outcome(*other.submit(_outcome, name, seed).result()))
                for seed in SEEDS
            ]
            ours, theirs = np.median([[own.seconds for own in pair] for pair in pairs], axis=0)
            counts = np.sum([[not own.is_ok for own in pair] for pair in pairs], axis=0)
            warned += counts
            own_gaps = gaps_between_trusted([pair[0] for pair in pairs])
            gaps += own_gaps
            ratios.append(ours / theirs)
            beyond_a_second.append(max(ours - 1, min(ours, theirs)) / theirs)
            details = f"{counts[0]} and {counts[1]} warn, gap {max(own_gaps, default=0):.2f}"
            report(f"{name}: {ours:.1f} s and {theirs:.1f} s, {details}", ratios[-1], "×")
    report("geometric mean of the times", np.exp(np.log(ratios).mean()), "×")
    report("the same, a second free", np.exp(np.log(beyond_a_second).mean()), "×", at_most=1.3)
    report("the worst, a second free", max(beyond_a_second), "×", at_most=3)
    report("fits that warn", warned[0], at_most=warned[1])
    what = f"of {len(gaps)} pairs of seeds that do not warn, those that disagree"
    report(what, sum(gap > DISAGREEMENT for gap in gaps), at_most=0)


def early_stops() -> None:
    """How often fits that stop early, with no warning, disagree."""
    from family import FAMILY, outcome

    gaps, n_trusted = [], 0
    for name in FAMILY:
        found = [outcome(name, seed, effort=SMALL_EFFORT) for seed in MANY_SEEDS]
        own, count = gaps_between_trusted(found), sum(one.is_ok for one in found)
        gaps, n_trusted = gaps + own, n_trusted + count
        report(f"{name}: the largest gap among {count} fits", max(own, default=0))
    what = f"of {len(gaps)} pairs among {n_trusted} fits, those that disagree"
    report(what, sum(gap > DISAGREEMENT for gap in gaps), at_most=0)


BENCHMARKS = [beside_a_release, early_stops]
