"""The partitions to come."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import integer, stream_key
from partita._base.display import Display
from partita._base.memory import require_memory
from partita._base.typing import Integers, Seed
from partita._priors.informed.future import coming_partitions
from partita._priors.informed.prior import Informed
from partita._priors.weighted_future import weigher
from partita._priors.weights import unweighted
from partita._results.run import Run
from partita._summary.draws import Draws
from partita._summary.estimate import Estimate, estimate


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Display):
    """`partitions` has labels by (chain, draw, step, unit), each following on from that draw of
    the fit. Steps count from 1, and `step=None` means the last."""

    partitions: Integers
    units: pd.Index[Any]

    @property
    def steps(self) -> int:
        return int(self.partitions.shape[2])

    def _draws_at(self, step: int | None) -> Draws:
        step = self.steps if step is None else integer("step", step, at_least=1, at_most=self.steps)
        return Draws(self.partitions[:, :, step - 1], units=self.units)

    def similarity(self, step: int | None = None, *, units: Any = None) -> pd.DataFrame:
        """The probability that two units will be together; `units` picks some."""
        return self._draws_at(step).similarity(units)

    def estimate(self, loss: Any = "vi", step: int | None = None, **options: Any) -> Estimate:
        """The partition of least expected loss. `options` are those of `partita.estimate`."""
        return estimate(self._draws_at(step), loss, **options)

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        counts = self.partitions.max(axis=3).reshape(-1, self.steps) + 1.0
        table = pd.DataFrame(
            np.column_stack([counts.mean(axis=0), *np.quantile(counts, [0.025, 0.975], axis=0)]),
            pd.RangeIndex(1, self.steps + 1, name="step"),
            ["clusters", "2.5%", "97.5%"],
        )
        return f"Forecast of {len(self.units):,} units, from {len(counts):,} draws", [], table


def forecast(run: Run, steps: int, seed: Seed, stay: Any, after: Hashable) -> Forecast:
    steps, n_draws = integer("steps", steps, at_least=1), run.n_chains * run.require_draws()
    problem = run.problem
    if not isinstance(prior := unweighted(problem.recipe.prior), Informed):
        raise TypeError(
            f"forecast needs an Informed prior, which links times, not {type(prior).__name__}"
        )
    if after is None and not isinstance(prior.dependence, str):
        raise TypeError(
            "forecast cannot tell which reference a coming time has when dependence is a dict; "
            "name it with after="
        )
    time = problem.domain.n_times - 1 if after is None else run.time_index(after)
    needed = 24.0 * n_draws * steps * len(run.units)
    require_memory(needed, "the forecast", "Lower steps, or keep fewer draws.")
    drawn = {
        name: variable.values.reshape(n_draws, *variable.values.shape[2:])
        for name, variable in run.trace.parameters.items()
    }
    last = run.trace.labels[:, :, time].reshape(n_draws, -1)
    rng = np.random.default_rng(stream_key(seed))
    weigh = weigher(problem.recipe.prior, problem.prior, problem.domain, time, drawn)
    coming = coming_partitions(prior, problem.domain, last, drawn, steps, stay, weigh, rng)
    return Forecast(coming.reshape(run.n_chains, run.n_draws, steps, -1), run.units)
