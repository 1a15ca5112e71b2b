"""A run on old and new rows together, whose chains start where those of the old rows stand."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing, resolve_seed, stream_key
from partita._base.errors import warn
from partita._base.typing import Integers, NativeLabels, Seed
from partita._data import Table
from partita._data.columns import is_numeric, refuse_numbers_as_text, standardized
from partita._data.frames import as_columns, as_frame, is_table, require_columns
from partita._engine.loop.progress import ChainState, Progress, Rounds
from partita._engine.loop.settings import SETTINGS
from partita._engine.loop.warmup import STARTING_STAGES, warming_up
from partita._engine.problem import Problem
from partita._engine.recipe import Recipe
from partita._engine.runner import require_room
from partita._likelihoods.automatic.likelihood import chosen_kinds
from partita._results.groups.draws import grouped
from partita._results.groups.hills import has_hills
from partita._results.prediction.new_rows import key_column
from partita._results.run import Run


def _new_rows(table: Table, more: Any) -> pd.DataFrame:
    names = list(table.frame.columns)
    frame = as_frame(more, "more") if is_table(more) else as_columns(more, "more")
    if not is_table(more):
        if frame.shape[1] != len(names):
            raise ValueError(f"more has {frame.shape[1]} columns, but the fit has {listing(names)}")
        frame.columns = table.frame.columns
    if not len(frame):
        raise ValueError("more has no rows")
    for key in (table.roles.unit, table.roles.time):
        if key not in frame.columns and (column := key_column(frame, key)) is not None:
            frame = frame.assign(**{str(key): column.to_numpy()})
    require_columns(frame, names, "the fit", "more")
    return standardized(frame, names)


def _joined_column(old: pd.Series[Any], new: pd.Series[Any]) -> pd.Series[Any]:
    if is_numeric(old) and not is_numeric(new) and new.notna().any():
        refuse_numbers_as_text(new)
    if new.isna().all():
        return old.reset_index(drop=True).reindex(range(len(old) + len(new)))
    is_plain = old.dtype == new.dtype or (old.dtype.kind in "if" and new.dtype.kind in "if")
    parts = [own if is_plain else own.astype(object) for own in (old, new)]
    both = pd.concat(parts, ignore_index=True)
    if not isinstance(old.dtype, pd.CategoricalDtype):
        return both
    levels = old.cat.categories
    if len(fresh := pd.Index(new.dropna().astype(object).unique()).difference(levels, sort=False)):
        declared = getattr(new.dtype, "categories", levels)
        if old.cat.ordered and not levels.append(fresh).isin(declared).all():
            raise ValueError(
                f"more: column {old.name!r} has ordered categories, and the place of "
                f"{listing(fresh)} among them is not known; fit all the rows afresh"
            )
        levels = declared if old.cat.ordered else levels.append(fresh)
    return both.astype(pd.CategoricalDtype(levels, old.cat.ordered))


def _joined_index(table: Table, new: pd.Index[Any], has_names: bool) -> pd.Index[Any]:
    """Rows that are only numbered go on from the last number."""
    old = table.frame.index
    if not (repeated := new[new.isin(old)]).size and has_names:
        return old.append(new)
    if pd.api.types.is_integer_dtype(old) and (
        not has_names or new.equals(pd.RangeIndex(len(new)))
    ):
        return old.append(pd.RangeIndex(old.max() + 1, old.max() + 1 + len(new)))
    if table.roles.unit is None and old.is_unique:
        raise ValueError(
            f"more has rows named {listing(repeated)}, as the fit has; give only new rows"
            if has_names
            else "more needs an index that names its rows, as the fitted table had"
        )
    return old.append(new)


def _joined(recipe: Recipe, run: Run, more: Any) -> Table:
    table, roles, new = run.table, run.table.roles, _new_rows(run.table, more)
    index = _joined_index(table, new.index, isinstance(more, pd.DataFrame))
    if roles.unit is None and table.frame.index.is_unique and not index.is_unique:
        raise ValueError(f"more has several rows named {listing(index[index.duplicated()])}")
    columns = [_joined_column(table.frame[name], new[name]) for name in table.frame]
    frame = pd.concat(columns, axis=1).set_axis(table.frame.columns, axis=1).set_axis(index)
    x = roles.formula or list(roles.x) or None
    return replace(
        recipe.read(frame, list(roles.y), x, roles.unit, roles.time),
        has_index=table.has_index,
        is_trusted=table.is_trusted,
        settled_kinds=chosen_kinds(run.hyperparameters),
    )


def _old_times(run: Run, problem: Problem) -> Integers:
    """For each time, its place among the old ones, or -1."""
    if run.times is None or problem.domain.times is None:
        return np.zeros(1, int)
    return np.asarray(run.times.get_indexer(problem.domain.times))


def _start(old: NativeLabels, times: Integers, problem: Problem) -> NativeLabels:
    """Old units come first. New ones start together, and a new time starts as the one before."""
    labels = np.full((len(times), problem.domain.n_units), int(old.max()) + 1)
    labels[:, : old.shape[1]] = old[np.maximum.accumulate(times).clip(0)]
    allowed = problem.prior.repair(np.array([pd.factorize(row)[0] for row in labels]))
    return np.array([pd.factorize(row)[0] for row in allowed], np.uint32)


def _earlier(run: Run, times: Integers, n_units: int) -> dict[str, Any]:
    """The names that the old estimates give the units, at the last old time."""
    found: dict[str, Any] = {"time": int(times.argmax())}
    levels = {"clusters": run} | ({"groups": grouped(run)} if has_hills(run) else {})
    for level, own in levels.items():
        names = own.estimate_at(int(times.max())).labels.to_numpy(np.int64)
        found[level] = np.append(names, np.full(n_units - len(names), -1))
    used = [int(found[level].max()) + 1 for level in levels]
    return found | {
        "first_unused": max(*used, run.origin.get("earlier", {}).get("first_unused", 0))
    }


def updated(run: Run, recipe: Recipe, more: Any, seed: Seed) -> Run:
    """It has not started."""
    old, table = run.progress, _joined(recipe, run, more)
    table.require_room(run.n_chains, run.n_draws)
    problem = Problem(recipe, table)
    require_room(problem, run.n_chains, run.n_draws)
    for misfit in (own for part in problem.parts for own in part.bound.misfits()):
        warn(misfit)
    chosen, times = resolve_seed(old.seed if seed is None else seed), _old_times(run, problem)
    chains = tuple(
        ChainState(stream_key(chosen, chain, len(table.frame)), _start(own.labels, times, problem))
        for chain, own in enumerate(old.chains)
    )
    # More rows may make the posterior easier, so a run that chooses its length starts lean again.
    thin = old.thin if old.rounds is None else 1
    length = max(int(SETTINGS.later_warmup * thin * run.n_draws), SETTINGS.shortest_warmup)
    rounds = None if old.rounds is None else Rounds(run.n_draws, length, old.rounds.effort)
    start = Progress(chosen, 0, thin, problem.rates(), chains, rounds=rounds)
    skipped = (*STARTING_STAGES, "split")
    fresh = Run.unstarted(problem, warming_up(start, length, problem, skipped))
    fresh.origin["earlier"] = _earlier(run, times, problem.domain.n_units)
    return fresh
