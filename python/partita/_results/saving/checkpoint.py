"""Writing checkpoints, and picking a run up from one."""

from __future__ import annotations

import errno
import hashlib
import os
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from partita._base.errors import silenced, warn
from partita._engine.loop.progress import Progress
from partita._engine.starts import starting_labels
from partita._results.run import Run
from partita._results.saving import storage
from partita._results.saving.matching import covariate_models, require_made_by

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Checkpoints:
    """Saves a run to `path`, if there is one, about every `seconds`."""

    def __init__(self, path: str | os.PathLike[str] | None, seconds: float) -> None:
        self._path, self._seconds, self._due = path, seconds, time.perf_counter() + seconds
        self._has_warned = False

    def begin(self, run: Run) -> None:
        """A wrong path should fail now, not after the first stretch. A full disk may clear."""
        if self._path is None:
            return
        try:
            storage.save(run, self._path)
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            self._warn_once(self._path, error)

    def _warn_once(self, path: str | os.PathLike[str], error: Exception) -> None:
        if not self._has_warned:
            warn(
                f"checkpoint {os.fspath(path)!r} could not be written ({error}). "
                "The run goes on; save the fit elsewhere when it ends."
            )
        self._has_warned = True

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
            self._warn_once(self._path, error)
        # Saving takes longer as draws pile up; keep it under a tenth of the time.
        now = time.perf_counter()
        self._due = now + max(self._seconds, 10 * (now - began))


def _is_first_round(progress: Progress) -> bool:
    return progress.rounds is None or progress.rounds.number == 1


def _other_lengths(old: Progress, new: Progress, warmup: int) -> dict[str, bool]:
    """A first round is a run of given lengths, so either can go on as the other. `warmup` is what
    the call means by itself, which a large problem may have shortened."""
    if _is_first_round(old):
        return {"warmup": old.warmup not in (new.warmup, warmup), "thin": old.thin != new.thin}
    if old.rounds is None or new.rounds is None:
        return {"thin (it was 'auto')": True}
    return {
        "warmup": old.rounds.first_warmup != new.rounds.first_warmup,
        "number of draws": old.rounds.draws != new.rounds.draws,
        "effort": old.rounds.effort != new.rounds.effort,
    }


def _start_digest(init: Any, fresh: Run, seed: int) -> str:
    """Random starts follow from the seed, so they are made again with the saved run's."""
    if init is None or isinstance(init, str):
        return init or "dispersed"
    with silenced():
        starts = starting_labels(init, fresh.n_chains, seed, fresh.problem)
    return hashlib.sha256(b"".join(labels.tobytes() for labels in starts)).hexdigest()


def _begun(fresh: Run, path: str | os.PathLike[str], init: Any) -> Run:
    origin = storage.origin_of(fresh) | {"init": _start_digest(init, fresh, fresh.progress.seed)}
    if not origin["digests"] and storage.model_spec(fresh.problem.recipe) is None:
        warn(
            "a part of the model holds something that cannot be compared, such as a lock or an "
            f"open file, so this call will not resume from {os.fspath(path)!r}; "
            "load(path, model=...).extend(...) will"
        )
    begun = replace(fresh, origin=origin)
    vars(begun)["problem"] = fresh.problem
    return begun


def resumed(
    fresh: Run, path: str | os.PathLike[str], draws: int, warmup: int, has_seed: bool, init: Any
) -> Run:
    """The run in the file at `path` if it is this very one, or `fresh` if there is no file."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"checkpoint must be the path of a file, not {path!r}")
    if not os.path.exists(os.path.expanduser(path)):
        return _begun(fresh, path, init)
    recipe, saved = fresh.problem.recipe, storage.load(path)
    require_made_by(recipe, saved, path, is_vouched_for=False)
    old, new, old_init = saved.progress, fresh.progress, saved.origin.get("init")
    differences = {
        "data": not storage.is_same_table(saved.table, fresh.table),
        "model of the covariates": covariate_models(saved.hyperparameters)
        != covariate_models(fresh.hyperparameters),
        "number of chains": len(old.chains) != len(new.chains),
        **_other_lengths(old, new, warmup),
        "seed": has_seed and old.seed != new.seed,
        "number of draws (it has more)": saved.n_draws > draws,
    }
    if not any(differences.values()):
        differences["init"] = old_init not in (None, _start_digest(init, fresh, old.seed))
    if found := [name for name, differs in differences.items() if differs]:
        raise ValueError(
            f"checkpoint {os.fspath(path)!r} is from a run with another {' and '.join(found)}; "
            "delete it or choose another path"
        )
    if old_init is None and init is not None:
        warn(f"init has no effect: the chains go on from where {os.fspath(path)!r} has them")
    progress = replace(old, rounds=new.rounds) if _is_first_round(old) else old
    # Its formulas have turned out to be those of this very call.
    table = replace(saved.table, is_trusted=True)
    return replace(saved, recipe=recipe, table=table, progress=progress)
