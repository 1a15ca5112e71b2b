"""The evidence of a model, by population annealing."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from partita import _core
from partita._base.checks import resolve_seed, stream_key, thread_count
from partita._base.errors import ConvergenceWarning, warn
from partita._base.typing import Floats, Seed
from partita._engine import watch
from partita._engine.loop.lengths import checked_effort
from partita._engine.problem import Problem
from partita._engine.starts import starting_labels

#: The standard error that is aimed at with an effort of 1, and the one that draws a warning.
_AIM, _TOO_NOISY = 0.05, 1.0
#: The work of all particles at an effort of 1.
_BUDGET = 6e10
#: The pilot's particles, and the effective share of them that each of its steps keeps.
_PILOT_SIZE, _PILOT_SHARE = 16, 0.8
#: Islands and the particles in each: many where they are cheap, else few with a longer anneal.
_SHAPES = ((32, 8), (16, 4), (8, 4))
_FEWEST_STEPS, _SHORTEST_BURN_IN = 40, 30


class Evidence(float):
    """The log of a model's marginal likelihood, with its Monte Carlo `standard_error`."""

    standard_error: float

    def __new__(cls, value: float, standard_error: float) -> Self:
        self = super().__new__(cls, value)
        self.standard_error = standard_error
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Evidence, (float(self), self.standard_error)


class Annealer:
    """Takes populations from the prior to the posterior, and counts their work."""

    def __init__(self, problem: Problem, seed: int, threads: int, bar: watch.Bar) -> None:
        self._problem, self._seed, self._threads, self._bar = problem, seed, threads, bar
        self._likelihood = problem.native_likelihood(threads)
        self._mix = problem.mix(problem.rates(), "tempered")
        self._passes = self._steps = self.work = 0

    def _populate(self, islands: int, size: int) -> _core.Population:
        self._passes += 1
        seed = stream_key(self._seed, self._passes)
        names = ["one", "random", "random" if self._problem.prior.center is None else "center"]
        # An island shares its kind of start, so that a poor burn-in shows in the error.
        kinds = [names[particle // size % 3] for particle in range(islands * size)]
        labels = starting_labels(kinds, len(kinds), seed, self._problem)
        starts = [(stream_key(seed, index), own) for index, own in enumerate(labels)]
        return _core.Population(
            self._problem.prior.native,
            self._likelihood,
            self._mix,
            starts,
            (size, seed),
            self._threads,
        )

    def _anneal(self, population: _core.Population, powers: list[float], steps: int) -> None:
        """An iteration at each of `steps` rungs, evenly spaced along `powers` up to the last."""
        done, stretch = 0, 1
        while done < steps:
            if watch.is_cancelled():
                raise KeyboardInterrupt
            began, ahead = time.perf_counter(), range(done + 1, min(done + stretch, steps) + 1)
            population.anneal(powers, steps, list(ahead))
            done, self._steps = done + len(ahead), self._steps + len(ahead)
            self._bar.advance(len(ahead))
            stretch = watch.next_stretch(stretch, time.perf_counter() - began)

    def ladder(self, budget: float) -> list[float]:
        """Powers between which the target changes about equally. They come from a pilot, since a
        population that chose its own would be biased."""
        population, powers = self._populate(1, _PILOT_SIZE), [0.0]
        self._anneal(population, [0.0], _SHORTEST_BURN_IN)
        while powers[-1] < 1:
            power = population.next_power(_PILOT_SHARE)
            if population.work() > budget:
                power = min(max(power, 1.2 * powers[-1], 1e-6), 1.0)
            powers.append(power)
            self._bar.aim(self._steps + 1, "choosing powers")
            self._anneal(population, [power], 1)
        self.work += population.work()
        self.step_work = population.work() / (_PILOT_SIZE * (_SHORTEST_BURN_IN + len(powers)))
        return powers

    def run(
        self, ladder: list[float], steps: int, shape: tuple[int, int], status: str
    ) -> _core.Population:
        burn_in = max(steps // 8, _SHORTEST_BURN_IN)
        self._bar.aim(self._steps + burn_in + steps, f"annealing, pass {self._passes}", status)
        self._anneal(population := self._populate(*shape), [0.0], burn_in)
        self._anneal(population, ladder, steps)
        self.work += population.work()
        self.step_work = population.work() / (math.prod(shape) * (burn_in + steps))
        return population


def _pooled(log_weights: Floats) -> tuple[float, float]:
    """The log of the islands' mean estimate, and its error. `log_weights` has a row per island."""
    logs = np.logaddexp.reduce(log_weights, axis=1) - math.log(log_weights.shape[1])
    value = float(np.logaddexp.reduce(logs)) - math.log(len(logs))
    if len(finite := logs[np.isfinite(logs)]) < 2:
        return value, math.inf
    spread = float(finite.std(ddof=1))
    error = max(float(np.exp(logs - value).std(ddof=1)), spread) / math.sqrt(len(logs))
    # Widely spread estimates miss the rare large ones that their mean depends on. A log-normal
    # law says by how much.
    missed = min(max(float(finite.mean()) + spread**2 / 2 - value, 0.0), 2 * spread)
    return value, math.hypot(error, missed)


def _passes(annealer: Annealer, budget: float, aim: float) -> Iterator[tuple[float, float]]:
    """Ever longer passes, until one is precise enough or the budget is spent."""
    ladder = annealer.ladder(budget / 8)
    steps = max(2 * len(ladder), _FEWEST_STEPS)
    fitting = (s for s in _SHAPES if math.prod(s) * steps * annealer.step_work < budget / 64)
    shape, status, shortest = next(fitting, _SHAPES[-1]), "", 0
    while True:
        affordable = int(0.85 * (budget - annealer.work) / (math.prod(shape) * annealer.step_work))
        if shortest and affordable < shortest:
            return
        steps = max(affordable if affordable < 3 * steps else steps, _FEWEST_STEPS)
        weights = annealer.run(ladder, steps, shape, status).log_weights()
        value, error = _pooled(np.reshape(weights, shape))
        yield value, error
        if error <= aim:
            return
        status, shortest = f"standard error {error:.2g}", 2 * steps
        steps = int(steps * min(max(1.5 * (error / aim) ** 2, 2), 16))


def log_evidence(
    problem: Problem, seed: Seed, effort: float, threads: int | None, shown: bool | None
) -> Evidence:
    """The ratio of the normalisers at powers 1 and 0, so the prior's own is never needed."""
    if problem.prior.guidance is not None:
        raise TypeError(
            "there is no log evidence under Guided, whose prior reads the responses; use fit.loo()"
        )
    effort, seed, threads = checked_effort(effort), resolve_seed(seed), thread_count(threads)
    with watch.progress_bar(shown, _SHORTEST_BURN_IN, "drawing from the prior") as bar:
        annealer = Annealer(problem, seed, threads, bar)
        *_, (value, error) = _passes(annealer, effort * _BUDGET, _AIM / math.sqrt(effort))
    if error > _TOO_NOISY:
        warn(
            f"the log evidence has a standard error of {error:.2g}, and at that level it tends to "
            "be too low. Trust only differences several times as large, or raise effort.",
            ConvergenceWarning,
        )
    return Evidence(value + sum(part.bound.log_constant() for part in problem.parts), error)
