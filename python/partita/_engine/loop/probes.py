"""Looking for a mode that all chains have missed, with *probes*: short chains from fresh starts.

No chain entered such a mode during the draws. So if a probe leaves it in a small part of that time,
it has little weight, and only one that stays counts.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from partita._base.checks import stream_key
from partita._base.trace import Trace
from partita._base.typing import Floats, Integers
from partita._engine.loop.progress import ChainState, Progress
from partita._engine.loop.settings import SETTINGS
from partita._engine.loop.tuning import iteration_work
from partita._engine.loop.warmup import warming_up, with_landmarks
from partita._engine.problem import Problem
from partita._engine.starts import starting_labels

_FEWEST_PROBES, _MOST_PROBES = 2, 32
#: A probe's warm-up. A large model does most of its own in subsamples, in the first iteration.
_WARMUP, _LARGE_WARMUP = 200, 100
#: A probe is away while it differs from the draws by more than this on a similarity.
_AWAY = 0.5
#: Similarities are taken from so many draws of a probe and of the run, for at most so many pairs.
_PROBE_DRAWS, _RUN_DRAWS, _MOST_PAIRS = 16, 256, 100_000


@dataclass(frozen=True)
class Search:
    work: int
    #: A probe that stayed away, and the places of the units on which it differs.
    finder: ChainState | None = None
    units: tuple[int, ...] = ()


def _similarities(draws: Sequence[Integers] | Integers, units: Integers) -> Floats:
    """By time and two units, from each draw's labels by time and unit."""
    together = np.zeros((len(draws[0]), len(units), len(units)), np.uint16)
    for labels in draws:
        together += labels[:, units, None] == labels[:, None, units]
    return together / len(draws)


def _probes(problem: Problem, progress: Progress) -> Progress:
    assert progress.rounds is not None
    least, share = SETTINGS.probe_work
    length = _LARGE_WARMUP if problem.catalogue.is_large else _WARMUP
    cost = length * iteration_work(progress.moves, progress.tallies)
    count = min(max(int(max(least, share * progress.work) / cost), _FEWEST_PROBES), _MOST_PROBES)
    seed = stream_key(progress.seed, progress.rounds.number, 2)
    starts = enumerate(starting_labels(None, count, seed, problem))
    chains = tuple(ChainState(stream_key(seed, index), labels) for index, labels in starts)
    return warming_up(Progress(seed, 0, 1, progress.moves, chains), length, problem, ["tune"])


def search(
    problem: Problem,
    progress: Progress,
    labels: Integers,
    run: Callable[[Progress, int], tuple[Trace, Progress]],
) -> Search:
    """Probes that are away from the `labels` of the kept draws go on for twice as long each time.

    `run` takes chains to a number of iterations, and gives their draws on the way.
    """
    assert progress.rounds is not None
    _, n_draws, n_times, n_units = labels.shape
    n_compared = min(max(math.isqrt(_MOST_PAIRS // n_times), 30), n_units)
    units = np.sort(np.random.default_rng(0).choice(n_units, n_compared, replace=False))
    kept = labels[:, :: math.ceil(len(labels) * n_draws / _RUN_DRAWS)]
    similarities = _similarities([draw for chain in kept for draw in chain], units)

    probes = _probes(problem, progress)
    end = progress.rounds.first_warmup + SETTINGS.patience * n_draws * progress.thin
    end = max(end, probes.iterations_for(2 * _PROBE_DRAWS))
    while stage := probes.stage:
        probes = run(probes, stage.end)[1]
        if stage.name == "start":
            probes = replace(probes, chains=with_landmarks(probes.chains, progress.chains))
    earlier = np.ones((len(probes.chains), *similarities.shape), bool)
    while True:
        trace, probes = run(probes, probes.iterations_for(_PROBE_DRAWS))
        gaps = np.array([_similarities(own, units) - similarities for own in trace.judged_labels])
        # Among many pairs that are in doubt, some differ by chance, but seldom twice in a row.
        is_lasting = (differs := np.abs(gaps) > _AWAY) & earlier
        away = np.flatnonzero(is_lasting.any(axis=(1, 2, 3)))
        if not len(away):
            return Search(probes.work)
        if probes.iterations >= end:
            differing = units[is_lasting[away[0]].any(axis=(0, 2))]
            return Search(probes.work, probes.chains[away[0]], tuple(differing.tolist()))
        earlier = differs[away]
        probes = replace(
            probes,
            chains=tuple(probes.chains[place] for place in away),
            warmup=probes.iterations,
            thin=min(
                2 * probes.thin, math.ceil((end - probes.iterations) / _PROBE_DRAWS) + probes.thin
            ),
        )
