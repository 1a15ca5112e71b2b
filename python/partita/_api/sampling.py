"""Lengthening a run: here, with checkpoints, or on an executor."""

from __future__ import annotations

import os
from concurrent.futures import Executor
from dataclasses import dataclass

from partita._base.checks import thread_count
from partita._base.trace import Trace
from partita._engine import runner
from partita._results import storage
from partita._results.run import Run


@dataclass(frozen=True)
class Execution:
    """Where and how a run is carried out. None of it changes the draws."""

    threads: int | None
    progress: bool | None
    executor: Executor | None
    checkpoint: str | os.PathLike[str] | None
    checkpoint_seconds: float


def advance(run: Run, draws: int, how: Execution) -> Run:
    """The run with `draws` draws a chain in all, or with fewer after Ctrl-C."""
    target = run.progress.warmup + run.progress.thin * draws
    if how.executor is not None:
        return _elsewhere(run, target, how.executor, how)
    if how.checkpoint is not None:
        return _with_checkpoints(run, target, how.checkpoint, how)
    return run.followed_by(
        *runner.run_here(run.problem, run.progress, target, thread_count(how.threads), how.progress)
    )


def _elsewhere(run: Run, target: int, executor: Executor, how: Execution) -> Run:
    if how.checkpoint is not None:
        raise ValueError(
            "checkpoint cannot be combined with executor; call extend and save in turn instead"
        )
    recipe, threads = run.problem.recipe, thread_count(how.threads or 1)
    return run.followed_by(
        *runner.run_elsewhere(
            executor, recipe, run.table, run.progress, target, threads, how.progress
        )
    )


def _with_checkpoints(run: Run, target: int, path: str | os.PathLike[str], how: Execution) -> Run:
    def save(trace: Trace, reached: runner.Progress) -> None:
        storage.save(run.followed_by(trace, reached), path)

    problem = run.problem
    # A path that cannot be written should fail now, not after the first stretch.
    storage.save(run, path)
    threads, saving = thread_count(how.threads), (save, how.checkpoint_seconds)
    longer = run.followed_by(
        *runner.run_here(problem, run.progress, target, threads, how.progress, saving)
    )
    storage.save(longer, path)
    return longer
