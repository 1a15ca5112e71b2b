"""Opening a saved fit."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from partita._api.fit import Fit
from partita._api.model import Model
from partita._base.errors import PluginWarning, silenced, warn
from partita._components.base import require_same_parts
from partita._components.registry import is_plugin
from partita._data import Domain
from partita._data.trust import UntrustedError
from partita._engine.problem import Problem
from partita._priors.covariates.prior import CovariateDependent
from partita._results.run import Run
from partita._results.saving import storage
from partita._results.saving.matching import covariate_models, require_made_by


def load(path: str | os.PathLike[str], *, model: Model | None = None, trust: bool = False) -> Fit:
    """Open a fit that `Fit.save` wrote.

    Parameters
    ----------
    path : path
        The file.
    model : Model, optional
        It is needed only to go on with a fit whose plugins cannot be found by name.
    trust : bool
        A file runs no code of its own: a formula may use arithmetic and the usual functions, and a
        plugin is handed no path. For more than that, pass True.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import partita
    >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
    >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
    >>> fit.save("fit.nc")
    >>> partita.load("fit.nc").seed
    1
    """
    if not isinstance(trust, bool):
        raise TypeError(f"trust must be True or False, not {trust!r}")
    run = storage.load(path, trust)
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
        try:
            settings = Problem(model._recipe, run.table).settings
        except UntrustedError:
            return model
    if covariate_models(settings) != covariate_models(run.hyperparameters):
        raise ValueError("the fit was made with another model of the covariates")
    return model


def _hands_over_a_path(spec: Any, is_to_plugin: bool = False) -> bool:
    """A plugin may read or write what it is given. To a built-in, a path is only a label."""
    if isinstance(spec, Mapping):
        if isinstance(name := spec.get("name"), str):
            is_to_plugin = is_to_plugin or is_plugin(name)
        spec = list(spec.values())
    if isinstance(spec, list | tuple):
        return any(_hands_over_a_path(own, is_to_plugin) for own in spec)
    return is_to_plugin and isinstance(spec, PurePath)


def _rebuilt_model(run: Run, path: str | os.PathLike[str]) -> Model | None:
    reason = "a part of it was not registered, or held a function"
    try:
        if run.saved_spec is not None:
            require_same_parts(run.saved_spec)
            if not run.table.is_trusted and _hands_over_a_path(run.saved_spec):
                raise UntrustedError("a part is given a path, which needs load(path, trust=True)")
            with silenced():
                return _as_fitted(Model.from_dict(run.saved_spec), run)
    except (TypeError, ValueError) as error:
        reason = str(error)
    warn(
        f"the model of {os.fspath(path)!r} could not be rebuilt ({reason}). Summaries work; to "
        "extend, predict or score it, install its plugins or pass it as load(path, model=...).",
        PluginWarning,
    )
    return None
