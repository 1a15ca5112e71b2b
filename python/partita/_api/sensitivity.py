"""How the answer depends on any argument of a model."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from partita._api.batch import fit_many
from partita._api.fit import Fit
from partita._api.model import Model
from partita._base.display import Display, shorten
from partita._base.partition import Partition
from partita._components import arguments
from partita._distances import adjusted_rand_index
from partita._results.groups.draws import has_groups
from partita._results.temporal import match_labels


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Display):
    """`fits` by setting, the estimated `partitions` with a column for each, and a `table` of them.

    A cluster keeps its label from one setting to the next. `units` names those whose label is not
    the same under all. Over times, the rows of `partitions` and the `units` are pairs of a unit and
    a time.
    """

    fits: dict[Any, Fit]
    partitions: pd.DataFrame
    table: pd.DataFrame

    @property
    def units(self) -> pd.Index[Any]:
        return self.partitions.index[self.partitions.nunique(axis=1) > 1]

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        units = self.units
        line = f"{len(units):,} of {len(self.partitions):,} units depend on the setting"
        return (
            f"Estimates under {len(self.fits)} settings",
            [line + f": {shorten(units)}" * bool(len(units))],
            self.table,
        )


def _changed(model: Model, values: Mapping[str, Any]) -> Model:
    for path, value in values.items():
        name, _, inner = (key := path.replace(".", "__")).partition("__")
        if name not in ("prior", "likelihood"):
            raise ValueError(
                f"vary: {path!r} must start with 'prior' or 'likelihood', as in 'prior.psi'"
            )
        part = arguments.changed(getattr(model, name), name, {key: value}) if inner else value
        model = replace(model, **{name: part})
    return model


def _key(value: Any, place: int) -> Any:
    """A value as the tables show it."""
    if isinstance(value, int | float | str | np.number) or value is None:
        return value
    return text if len(text := repr(value)) <= 60 and "\n" not in text else f"value {place + 1}"


def _labels(fits: list[Fit], loss: Any, time: Any) -> Any:
    """By unit and setting. Under `Guided` they are the groups, which keep their names."""
    if all(has_groups(fit._run) and len(fit._run.coords["group"]) for fit in fits):
        return np.column_stack([fit.groups().to_series().astype(object) for fit in fits])
    return match_labels([fit.estimate(loss, time, level="groups").partition for fit in fits])


def sensitivity(
    model: Model, data: Any = None, *, vary: Mapping[str, Any], loss: Any = "vi", **options: Any
) -> Sensitivity:
    """Refit a model under other values of its arguments, and compare the estimates.

    Parameters
    ----------
    model : Model
        The model to vary.
    data : table, optional
        As in `Model.fit`.
    vary : dict
        From names such as "prior.psi" or "prior.base.concentration" to lists of values. Every
        combination is fitted.
    loss : str or distance
        As in `Fit.estimate`.
    **options
        Those of `Model.fit`. An `executor` runs the fits side by side.

    Returns
    -------
    Sensitivity

    Examples
    --------
    >>> import partita
    >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
    >>> vary = {"prior.concentration": [0.1, 1]}
    >>> len(partita.sensitivity(model, y=[0.1, 0.3, 20.0], vary=vary, seed=1).table)
    2
    """
    if not isinstance(model, Model):
        raise TypeError(f"model must be a Model, not {model!r:.80}")
    if not (isinstance(vary, Mapping) and vary and all(isinstance(name, str) for name in vary)):
        raise TypeError("vary must be a dict such as {'prior.psi': [1, 10, 100]}")
    axes = []
    for name, values in vary.items():
        if not pd.api.types.is_list_like(values) or not len(values := list(values)):
            raise TypeError(f"vary[{name!r}] must list the values to try, not {values!r:.80}")
        axes.append({_key(value, place): value for place, value in enumerate(values)})
    models = {
        keys if len(keys) > 1 else keys[0]: _changed(
            model, {name: axis[key] for name, axis, key in zip(vary, axes, keys, strict=True)}
        )
        for keys in itertools.product(*axes)
    }
    fits = {key: fit for (_, key), fit in fit_many(models, [data], **options).items()}
    first, settings = next(iter(fits.values())), pd.Index(list(fits)).set_names(list(vary))
    by_time = {
        time: pd.DataFrame(_labels(list(fits.values()), loss, time), first.units, settings)
        for time in ([None] if first.times is None else first.times)
    }
    found = [[Partition(own) for own in frame.to_numpy().T] for frame in by_time.values()]
    partitions = (
        by_time[None]
        if first.times is None
        else pd.concat(by_time, names=[first.times.name]).swaplevel()
    )
    labels = partitions.to_numpy()
    table = {
        "n_clusters": np.mean([[own.n_clusters for own in row] for row in found], axis=0),
        "moved_from_first": (labels != labels[:, :1]).sum(axis=0),
        "ari_with_first": np.mean(
            [[adjusted_rand_index(own, row[0]) for own in row] for row in found], axis=0
        ),
        "converged": [fit.diagnostics.ok for fit in fits.values()],
    }
    return Sensitivity(fits, partitions, pd.DataFrame(table, settings))
