"""Whether a saved run was made by a given model."""

from __future__ import annotations

import os
from typing import Any

from partita._base.errors import PluginWarning, warn
from partita._engine.recipe import Recipe
from partita._results.run import Run
from partita._results.saving import storage
from partita._results.saving.encoding import decode, encode, plain


def covariate_models(settings: dict[str, Any]) -> Any:
    """Which model each covariate took. That follows from types that a spec does not show."""
    listed = settings.get("covariates")
    return plain([(f["model"], f["columns"]) for f in listed]) if isinstance(listed, list) else None


def require_made_by(
    recipe: Recipe, saved: Run, path: str | os.PathLike[str], *, is_vouched_for: bool
) -> None:
    """Compare the models by their specs or, where one has none, by their digests.

    What cannot be compared is refused, unless the user vouches for the model by passing it to
    `load`; then it draws a warning, as does a plugin whose code has changed.
    """
    name, spec, own = repr(os.fspath(path)), storage.model_spec(recipe), storage.digests(recipe)
    known = saved.origin.get("digests")
    doubt = ""
    if spec and saved.saved_spec:
        is_same = plain(decode(encode(spec))) == plain(saved.saved_spec)
    elif own and known:
        is_same = own.contents in [contents for contents, _ in known]
    else:
        is_same = str(recipe) == saved.model_text
        doubt = (
            "it has format 1, which records only the names of such parts"
            if known is None
            else "a part holds something that cannot be compared, such as a lock or an open file"
        )
    if not is_same:
        raise ValueError(
            f"{name} was made with another model, {saved.model_text}, "
            "or with another center, argument, function or data in it"
        )
    if own and known and own.code not in [code for _, code in known]:
        doubt = "a plugin's code, or a global value that it reads, has changed since"
    if doubt and not is_vouched_for and known is not None:
        raise ValueError(
            f"{name} may have been made with another model: {doubt}. Delete it or choose another "
            "path; or, if the model is the same, go on with load(path, model=...).extend(...)."
        )
    if doubt:
        warn(f"{name} is taken to be from this model, although {doubt}", PluginWarning)
