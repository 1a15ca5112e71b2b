"""Picking a run up from its checkpoint."""

from __future__ import annotations

import os
from dataclasses import replace

from partita._results import storage
from partita._results.run import Run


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
        "warmup": old.warmup != new.warmup,
        "thin": old.thin != new.thin,
        "seed": has_seed and old.seed != new.seed,
        "number of draws (it has more)": saved.n_draws > draws,
    }
    if found := [name for name, differs in differences.items() if differs]:
        raise ValueError(
            f"checkpoint {os.fspath(path)!r} is from a run with another {' and '.join(found)}; "
            "delete it or choose another path"
        )
    return replace(saved, recipe=recipe)
