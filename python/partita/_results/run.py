"""The record of a run, which every result is a function of."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from partita._base.display import shorten
from partita._base.errors import silenced
from partita._base.trace import Trace
from partita._data import Table
from partita._data.trust import UntrustedError
from partita._engine.loop.progress import Progress
from partita._engine.problem import Problem
from partita._engine.recipe import Recipe
from partita._likelihoods.views import TO_JOIN
from partita._summary.draws import Draws
from partita._summary.estimate import Estimate, estimate
from partita._summary.naming import lasting_names

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A problem, the trace of its chains, and their progress.

    The problem holds native objects, so it is kept as its recipe and table and bound on demand.
    What summaries need of it is kept too, since they must work without the model's plugins.
    """

    #: None for a saved run whose model could not be rebuilt.
    recipe: Recipe | None
    table: Table
    trace: Trace
    progress: Progress
    units: pd.Index[Any]
    times: pd.Index[Any] | None
    coords: dict[str, pd.Index[Any]]
    hyperparameters: dict[str, Any]
    center: pd.Series[Any] | None
    model_text: str
    #: The model as the file that the run came from describes it.
    saved_spec: dict[str, Any] | None = None
    #: What tells this run from others when it is resumed, and the format of its first file.
    #: After an update, it also has the names that the earlier fit gave the units.
    origin: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.trace.labels.setflags(write=False)

    def __getstate__(self) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @classmethod
    def unstarted(cls, problem: Problem, progress: Progress) -> Run:
        domain, groups = problem.domain, problem.prior.center
        center = None
        if groups is not None:
            names = pd.Series([*groups.names, None], dtype=object)
            center = names.take(groups.codes).set_axis(domain.units)
        run = cls(
            recipe=problem.recipe,
            table=problem.table,
            trace=Trace.empty(len(progress.chains), domain.n_times, domain.n_units),
            progress=progress,
            units=domain.units,
            times=domain.times,
            coords=problem.coords,
            hyperparameters=problem.settings,
            center=center,
            model_text=str(problem.recipe),
        )
        vars(run)["problem"] = problem
        return run

    def followed_by(self, trace: Trace, progress: Progress) -> Run:
        """The run after more draws. It lets go of the bound problem, which can be large."""
        return replace(self, trace=self.trace.followed_by(trace), progress=progress)

    def keeping(self, draws: Sequence[int], progress: Progress) -> Run:
        return replace(self, trace=self.trace.select(draws), progress=progress)

    def thinned(self, most: int) -> Run:
        """With about `most` draws in all, for work that is costly by the draw."""
        step = -(-self.n_chains * self.n_draws // most)
        few = self.keeping(range(0, self.n_draws, step), self.progress)
        vars(few)["problem"] = self.problem
        return few

    @cached_property
    def problem(self) -> Problem:
        if self.recipe is None:
            raise ValueError(
                f"this needs the fit's model, {self.model_text}; install its plugins, "
                "or pass it as load(path, model=...)"
            )
        with silenced():
            return Problem(self.recipe, self.table)

    @property
    def has_problem(self) -> bool:
        """Whether the model is at hand, and may be run."""
        try:
            return self.recipe is not None and bool(self.problem)
        except UntrustedError:
            return False

    @property
    def n_chains(self) -> int:
        return len(self.progress.chains)

    @property
    def n_draws(self) -> int:
        """Per chain."""
        return self.trace.n_draws

    def require_draws(self) -> int:
        if not self.n_draws:
            raise ValueError(
                "the fit was stopped during warm-up and has no draws; "
                "continue it with extend(draws)"
            )
        return self.n_draws

    def require_times(self) -> pd.Index[Any]:
        self.require_draws()
        if self.times is None:
            raise ValueError("this needs a fit with times or views")
        return self.times

    def time_index(self, time: Hashable) -> int:
        self.require_draws()
        if self.times is None and time is not None:
            raise ValueError(f"time={time!r} was given, but the fit has no times")
        if self.times is None or (time is None and len(self.times) == 1):
            return 0
        try:
            place = self.times.get_loc(time)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            place = None
        if not isinstance(place, int | np.integer):
            hint = f". {TO_JOIN}" * (time is None and self.table.roles.time is None)
            raise ValueError(f"time must be one of {shorten(self.times)}, not {time!r}{hint}")
        return int(place)

    def draws_at(self, index: int) -> Draws:
        """The partitions of the time at this place among the times."""
        is_numbered = self.table.roles.unit is None and self.units.equals(
            pd.RangeIndex(len(self.units))
        )
        units = None if is_numbered else self.units
        draws = Draws(self.trace.labels[:, :, index], units=units, is_frozen=True)
        # With times, each would hold a copy of its labels.
        return draws if self.times is not None else vars(self).setdefault("_draws", draws)

    def estimate_at(self, index: int) -> Estimate:
        """The VI estimate, which most results start from."""
        known: dict[int, Estimate] = vars(self).setdefault("_estimates", {})
        if index not in known:
            found, earlier = estimate(self.draws_at(index)), self.origin.get("earlier", {})
            if earlier.get("time") == index and "clusters" in earlier:
                before = np.asarray(earlier["clusters"])
                names = lasting_names(found.partition.labels, before, earlier["first_unused"])
                found = replace(found, _names=names)
            known[index] = found
        return known[index]


def once(compute: Callable[[Run], _T]) -> Callable[[Run], _T]:
    """Keeps a function's value with the run, so that all results share the work."""
    key = f"{compute.__module__}.{compute.__name__}"

    @wraps(compute)
    def kept(run: Run) -> _T:
        if key not in vars(run):
            vars(run)[key] = compute(run)
        value: _T = vars(run)[key]
        return value

    return kept
