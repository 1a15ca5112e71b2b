"""Writing checkpoints, and picking a run up from one."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import replace

from partita._base.errors import warn
from partita._engine.progress import Progress
from partita._results import storage
from partita._results.run import Run


class Checkpoints:
    """Saves a run to `path`, if there is one, about every `seconds`."""

    def __init__(self, path: str | os.PathLike[str] | None, seconds: float) -> None:
        self._path, self._seconds, self._due = path, seconds, time.perf_counter() + seconds
        self._has_warned = False

    def begin(self, run: Run) -> None:
        """A path that cannot be written should fail now, not after the first stretch."""
        if self._path is not None:
            storage.save(run, self._path)

    def is_due(self) -> bool:
        return self._path is not None and time.perf_counter() >= self._due

    def write(self, run: Callable[[], Run]) -> None:
        """Failing to save a run is no reason to lose it, so that only warns."""
        if self._path is None:
            return
        began = time.perf_counter()
        try:
            storage.save(run(), self._path)
        except (OSError, MemoryError) as error:
            if not self._has_warned:
                warn(
                    f"checkpoint {os.fspath(self._path)!r} could not be written ({error}). "
                    "The run goes on; save the fit elsewhere when it ends."
                )
            self._has_warned = True
        # Saving takes longer as draws pile up; keep it under a tenth of the time.
        now = time.perf_counter()
        self._due = now + max(self._seconds, 10 * (now - began))


def _is_first_round(progress: Progress) -> bool:
    return progress.rounds is None or progress.rounds.number == 1


def _other_lengths(old: Progress, new: Progress) -> dict[str, bool]:
    """A first round is a run of given lengths, so either can go on as the other."""
    if _is_first_round(old):
        return {"warmup": old.warmup != new.warmup, "thin": old.thin != new.thin}
    if old.rounds is None or new.rounds is None:
        return {"thin (it was 'auto')": True}
    return {
        "warmup": old.rounds.first_warmup != new.rounds.first_warmup,
        "number of draws": old.rounds.draws != new.rounds.draws,
        "effort": old.rounds.effort != new.rounds.effort,
    }


def resumed(fresh: Run, path: str | os.PathLike[str], draws: int, has_seed: bool) -> Run:
    """The run in the file at `path` if it is this very one, or `fresh` if there is no file."""
    if not os.path.exists(path):
        return fresh
    recipe, saved = fresh.problem.recipe, storage.load(path)
    storage.require_made_by(recipe, saved, path)
    old, new = saved.progress, fresh.progress
    differences = {
        "data": storage.fingerprint(saved.table) != storage.fingerprint(fresh.table),
        "number of chains": len(old.chains) != len(new.chains),
        **_other_lengths(old, new),
        "seed": has_seed and old.seed != new.seed,
        "number of draws (it has more)": saved.n_draws > draws,
    }
    if found := [name for name, differs in differences.items() if differs]:
        raise ValueError(
            f"checkpoint {os.fspath(path)!r} is from a run with another {' and '.join(found)}; "
            "delete it or choose another path"
        )
    progress = replace(old, rounds=new.rounds) if _is_first_round(old) else old
    return replace(saved, recipe=recipe, progress=progress)
