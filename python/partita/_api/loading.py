"""Opening a saved fit."""

from __future__ import annotations

import os
from dataclasses import replace

from partita._api.fit import Fit
from partita._api.model import Model
from partita._base.errors import PluginWarning, warn
from partita._results import storage
from partita._results.run import Run


def load(path: str | os.PathLike[str], *, model: Model | None = None) -> Fit:
    """Open a fit that `Fit.save` wrote.

    `model` is needed only to go on with a fit whose plugins cannot be found by name.
    """
    run = storage.load(path)
    if model is None:
        model = _rebuilt_model(run, path)
    elif isinstance(model, Model):
        storage.require_made_by(model._recipe, run, path)
    else:
        raise TypeError(f"model must be a Model, not {model!r}")
    return Fit(model, run if model is None else replace(run, recipe=model._recipe))


def _rebuilt_model(run: Run, path: str | os.PathLike[str]) -> Model | None:
    reason = "a part of it was not registered, or held a function"
    try:
        if run.saved_spec is not None:
            return Model.from_dict(run.saved_spec)
    except (TypeError, ValueError) as error:
        reason = str(error)
    warn(
        f"the model of {os.fspath(path)!r} could not be rebuilt ({reason}). Summaries work; to "
        "extend, predict or score it, install its plugins or pass it as load(path, model=...).",
        PluginWarning,
    )
    return None
