"""Opening a saved fit."""

from __future__ import annotations

import os
from dataclasses import replace

from partita._api.fit import Fit
from partita._api.model import Model
from partita._base.errors import PluginWarning, silenced, warn
from partita._components.base import require_same_parts
from partita._data import Domain
from partita._engine.problem import Problem
from partita._priors.covariates.prior import CovariateDependent
from partita._results.run import Run
from partita._results.saving import storage
from partita._results.saving.matching import covariate_models, require_made_by


def load(path: str | os.PathLike[str], *, model: Model | None = None) -> Fit:
    """Open a fit that `Fit.save` wrote.

    `model` is needed only to go on with a fit whose plugins cannot be found by name.
    """
    run = storage.load(path)
    if model is None:
        model = _rebuilt_model(run, path)
    elif isinstance(model, Model):
        require_made_by(model._recipe, run, path, is_vouched_for=True)
        model = _as_fitted(model, run)
    else:
        raise TypeError(f"model must be a Model, not {model!r}")
    return Fit(model, run if model is None else replace(run, recipe=model._recipe))


def _as_fitted(model: Model, run: Run) -> Model:
    """The model, once it is clear that each covariate gets the model that it had in the run."""
    if not isinstance(model.prior, CovariateDependent):
        return model
    with silenced():
        if run.origin["format"] == 1:
            domain = Domain(run.units, run.times, run.table)
            model = replace(model, prior=model.prior._with_floats_continuous(domain))
        settings = Problem(model._recipe, run.table).settings
    if covariate_models(settings) != covariate_models(run.hyperparameters):
        raise ValueError("the fit was made with another model of the covariates")
    return model


def _rebuilt_model(run: Run, path: str | os.PathLike[str]) -> Model | None:
    reason = "a part of it was not registered, or held a function"
    try:
        if run.saved_spec is not None:
            require_same_parts(run.saved_spec)
            return _as_fitted(Model.from_dict(run.saved_spec), run)
    except (TypeError, ValueError) as error:
        reason = str(error)
    warn(
        f"the model of {os.fspath(path)!r} could not be rebuilt ({reason}). Summaries work; to "
        "extend, predict or score it, install its plugins or pass it as load(path, model=...).",
        PluginWarning,
    )
    return None
