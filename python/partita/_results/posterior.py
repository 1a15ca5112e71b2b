"""The draws as xarray and ArviZ objects."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from partita._base.memory import require_memory
from partita._base.trace import ClusterVariable, Trace
from partita._results import observations
from partita._results.run import Run

#: Larger cluster parameters are spread over the units only as they are read.
_EAGER_BYTES = 16 << 20


class _PerUnit(BackendArray):
    """A cluster parameter by chain, draw, time and unit."""

    def __init__(self, trace: Trace, variable: ClusterVariable) -> None:
        self._labels = trace.labels[:, :, variable.times.start : variable.times.stop]
        self._offsets = trace.offsets(variable.times)
        self._values = variable.values
        self.shape = (*self._labels.shape, *variable.values.shape[1:])
        self.dtype = variable.values.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self.read
        )

    def read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        values, labels = self._values[:, *key[4:]], self._labels[key[:4]]
        require_memory(
            np.size(labels) * (8.0 + values[0].nbytes),
            "this parameter for every unit and draw",
            "Select units or draws first, with .sel or .isel.",
        )
        return np.asarray(
            values[np.broadcast_to(self._offsets[..., None], self._labels.shape)[key[:4]] + labels]
        )


def dataset(run: Run) -> xr.Dataset:
    trace, leading = run.trace, ("chain", "draw")
    variables = {"n_clusters": xr.Variable((*leading, "time"), trace.n_clusters)}
    variables |= {
        name: xr.Variable((*leading, *dims), values)
        for name, (dims, values) in trace.parameters.items()
        if name[0] != "_"
    }
    for name, variable in trace.clusters.items():
        if name[0] != "_":
            source = _PerUnit(trace, variable)
            is_small = 8 * math.prod(source.shape) <= _EAGER_BYTES
            data = (
                source.read((slice(None),) * len(source.shape))
                if is_small
                else indexing.LazilyIndexedArray(source)
            )
            variables[name] = xr.Variable((*leading, "time", "unit", *variable.dims), data)
    coords: dict[str, pd.Index[Any]] = {
        "chain": pd.RangeIndex(run.n_chains),
        "draw": pd.RangeIndex(run.n_draws),
        "unit": run.units,
        **run.coords,
    }
    coords |= {} if run.times is None else {"time": run.times}

    def is_trivial(dim: Any, size: int) -> bool:
        """A lone response needs no axis, nor does the time of one partition or one view."""
        return size == 1 and (
            len(coords.get("time", ())) != 1
            if dim == "time"
            else dim.startswith(("response", "other_response"))
        )

    variables = {
        name: v.isel({dim: 0 for dim, size in v.sizes.items() if is_trivial(dim, size)})
        for name, v in variables.items()
    }
    used = {dim for variable in variables.values() for dim in variable.dims}
    return xr.Dataset(
        variables, {dim: index.rename(dim) for dim, index in coords.items() if dim in used}
    )


def _netcdf_labels(index: pd.Index[Any]) -> NDArray[Any]:
    """Numbers and plain dates as they are, and all else, such as periods and tuples, as text."""
    labels = pd.Index(index.tolist(), tupleize_cols=False)
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "biufmM":
        return np.asarray(labels)
    return np.array([str(label) for label in index], object)


def _for_netcdf(posterior: xr.Dataset) -> xr.Dataset:
    """ArviZ users save with `to_netcdf`, which takes few types of label and no slash in a name."""
    labelled = posterior.assign_coords(
        {name: _netcdf_labels(index) for name, index in posterior.indexes.items()}
    )
    names = {str(name) for name in (*labelled.variables, *labelled.dims)}
    return labelled.rename({name: name.replace("/", "_") for name in names if "/" in name})


def to_arviz(run: Run, posterior: xr.Dataset, log_likelihood: bool, predictive: bool | None) -> Any:
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: install partita with its arviz extra") from error

    require_memory(
        float(posterior.nbytes),
        "the posterior with parameters for every unit",
        "Use fit.posterior, which is read lazily.",
    )
    groups = {"posterior": _for_netcdf(posterior.compute())}
    for name, variable in groups["posterior"].data_vars.items():
        groups["posterior"][name] = variable.astype(np.int8) if variable.dtype == bool else variable
    if predictive or run.has_problem:
        groups |= observations.groups(run, log_likelihood, predictive)
    if int(arviz.__version__.split(".")[0]) >= 1:
        return xr.DataTree.from_dict(groups)
    return arviz.InferenceData(**groups)
