"""Gaps of several steps, taken apart for a reallocation model that knows only single ones."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from partita._base.typing import Flags, Floats


class SingleSteps:
    """A row for every step. A unit stays over a gap if it stays at each step of it."""

    def __init__(self, gaps: Floats) -> None:
        self._gaps = gaps.astype(np.int64)
        self._firsts = self._gaps.cumsum() - self._gaps
        self._times = np.repeat(np.arange(len(gaps)), self._gaps)
        self.n_rows = len(self._times)

    def indicators(
        self, stayed: Flags, eligible: Flags, stay: Floats, rng: Generator
    ) -> tuple[Flags, Flags]:
        """Draws the step at which each unit that moved left. Later steps then tell nothing."""
        hazards = -np.log(np.clip(stay, 1e-300, 1 - 1e-12))
        staying, counted = stayed[self._times], eligible[self._times]
        for time in np.flatnonzero(self._gaps > 1):
            rows = slice(self._firsts[time], self._firsts[time] + self._gaps[time])
            passed = hazards[rows].cumsum(axis=0)
            # An exponential clock, given that it rings within the gap.
            clock = -np.log1p(rng.random(stay.shape[1]) * np.expm1(-passed[-1]))
            last = np.where(stayed[time], len(passed), (passed[:-1] <= clock).sum(axis=0))
            steps = np.arange(len(passed))[:, None]
            counted[rows] &= steps <= last
            staying[rows] = counted[rows] & (steps < last)
        return staying, counted

    def by_time(self, stay: Floats) -> Floats:
        """The geometric mean over each gap, whose power is the chance of staying throughout."""
        roots = stay ** (1 / self._gaps[self._times, None])
        return np.multiply.reduceat(roots, self._firsts, axis=0)
