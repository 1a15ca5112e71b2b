"""Each estimated cluster's size and parameters."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import thread_count
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, PartitionLike
from partita._base.variables import Variable
from partita._results.clusters import covariate_clusters
from partita._results.clusters.overlap import Reference, counterparts
from partita._results.clusters.switches import Switches
from partita._results.run import Run

#: Draws × clusters × parameters held at a time.
_CELLS = 1 << 21
#: A parameter's name, and a label and a column of values for each of its entries.
_Entries = tuple[str, list[Any], Floats]


def _entries(name: str, variable: Variable, coords: Mapping[str, pd.Index[Any]]) -> _Entries:
    """Of a covariance matrix, only the upper triangle."""
    values = variable.values.reshape(len(variable.values), -1)
    if len(variable.dims) < 2:
        return name, list(coords[variable.dims[0]]) if variable.dims else [""], values
    keys = itertools.product(*(coords[dim] for dim in variable.dims))
    labels = [", ".join(map(str, key)) for key in keys]
    if not variable.dims[1].startswith("other_"):
        return name, labels, values
    kept = np.flatnonzero(np.triu(np.ones(variable.values.shape[1:])))
    return name, [labels[place] for place in kept], values[:, kept]


def parameters_at(run: Run, draws: TimeSlice) -> Iterator[_Entries]:
    for name, (dims, _, times) in run.trace.clusters.items():
        if name[0] != "_" and draws.time in times:
            variable = Variable(dims, replace(draws, suffix="").per_cluster(name))
            yield _entries(name.removesuffix(draws.suffix), variable, run.coords)
    if "covariates" in run.hyperparameters and run.has_problem:
        for index, factor in enumerate(run.problem.prior.covariates):
            if factor.part is not None:
                continue
            drawn = covariate_clusters.draw_parameters(run, draws, index, thread_count())
            for name, variable in drawn.items():
                yield _entries(f"covariate {name}", variable, factor.bound.coords)


def _intervals(values: Floats, level: float) -> Floats:
    band = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return np.stack([values.mean(axis=0), *band], axis=-1)


def cluster_table(run: Run, time: int, partition: PartitionLike, level: float) -> pd.DataFrame:
    from scipy import sparse

    reference, draws = Reference.read(run, time, partition), run_slice(run, time)
    n_draws, sizes = len(draws.draws), reference.sizes
    places, switches = counterparts(draws, reference.codes), Switches(run, draws, reference)
    keys, parts = [], []
    if draws.has("intercept") and "unit" in run.trace.parameters["intercept" + draws.suffix].dims:
        units = np.flatnonzero(reference.present)
        members = sparse.csr_array(
            (1 / sizes[reference.codes[units]], (units, reference.codes[units])),
            (len(run.units), len(sizes)),
        )
        keys.append(("intercept", ""))
        parts.append(_intervals((draws.parameter("intercept") @ members)[..., None], level))
    step = max(_CELLS // max(n_draws * len(sizes), 1), 1)
    for name, labels, values in parameters_at(run, draws):
        keys += [(name, label) for label in labels]
        for first in range(0, len(labels), step):
            some = values[:, first : first + step][places[:, : len(sizes)]]
            for entry, label in enumerate(labels[first : first + step]):
                switches.show_members(name, label, some[:, :, entry])
            parts.append(_intervals(some, level))
    names, variables = zip(*keys, strict=True)
    figures = np.concatenate(parts, axis=1).reshape(-1, 3)
    relevance = [switches.relevance(*key) for key in keys] * len(sizes)
    return pd.DataFrame(
        {
            "cluster": reference.names.repeat(len(keys)),
            "size": sizes.repeat(len(keys)),
            "parameter": list(names) * len(sizes),
            "variable": pd.Series(list(variables) * len(sizes), dtype=object),
            **dict(zip(("mean", "lower", "upper"), figures.T, strict=True)),
            **({"relevance": relevance} if switches.columns else {}),
        }
    )


def run_slice(run: Run, time: int) -> TimeSlice:
    """All draws at a time, under the names of its view. It does not need the model."""
    draws = np.arange(run.n_chains * run.n_draws)
    if run.times is None or run.table.roles.time is not None:
        return TimeSlice(run.trace, time, draws)
    return TimeSlice(run.trace, time, draws, time, f"_{run.times[time]}")
