"""Picking a run up from its checkpoint."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from partita._results import storage

if TYPE_CHECKING:
    from partita._api.fit import Fit


def resumed(fresh: Fit, path: str | os.PathLike[str], draws: int, has_seed: bool) -> Fit:
    """The fit in the file at `path` if it is this very run, or `fresh` if there is no file."""
    if not os.path.exists(path):
        return fresh
    assert fresh.model is not None
    saved = storage.load(path, model=fresh.model)
    old, new = saved._progress, fresh._progress
    differences = {
        "data": storage.fingerprint(saved._table) != storage.fingerprint(fresh._table),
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
    return saved
