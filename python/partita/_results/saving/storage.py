"""A fit as one netCDF file. docs/saving.md describes the format."""

from __future__ import annotations

import dataclasses
import json
import os
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from partita._base.trace import ClusterVariable, Trace
from partita._base.variables import Variable
from partita._data import Roles, Table
from partita._engine.loop.progress import ChainState
from partita._engine.recipe import Recipe
from partita._likelihoods.automatic.likelihood import chosen_kinds
from partita._results.run import Run
from partita._results.saving import netcdf, progress_schema
from partita._results.saving.digests import Digests, digests_of
from partita._results.saving.encoding import decode, encode, plain

FORMAT_VERSION = 3


def _json(value: Any) -> bytes:
    return json.dumps(encode(value), allow_nan=False).encode()


def model_spec(recipe: Recipe) -> dict[str, Any] | None:
    """None if a part is an unregistered plugin, or holds something such as a function."""
    try:
        decode(encode(spec := recipe.spec()))
    except (TypeError, ValueError):
        return None
    return spec


def digests(recipe: Recipe) -> Digests | None:
    return digests_of([recipe.given_prior, recipe.given_likelihood, recipe.given_moves])


def origin_of(run: Run) -> dict[str, Any]:
    """With the model's present digests. The first ones stay, since a plugin may change as it
    runs, by caching for instance."""
    if run.recipe is None:
        return run.origin
    present = digests(run.recipe)
    first = run.origin.get("digests", [])[:1]
    return run.origin | {"digests": first + ([] if present is None else [list(present)])}


class _Arrays:
    """The file's variables. The description refers to them by name."""

    def __init__(self) -> None:
        self.by_name: dict[str, tuple[tuple[str, ...], NDArray[Any]]] = {}

    def add(
        self, group: str, name: object, values: NDArray[Any], dims: tuple[str, ...] = ()
    ) -> tuple[str, str]:
        path = (
            f"{group}/{name}"
            if str(name).isidentifier() and str(name).isascii()
            else f"{group}/variable_{len(self.by_name)}"
        )
        path += "_" * (path in self.by_name)
        own = (f"{path.partition('/')[2]}_axis_{axis}" for axis in range(len(dims), values.ndim))
        self.by_name[path] = (
            (*dims, *own),
            values.view(np.uint8) if values.dtype == bool else values,
        )
        return path, values.dtype.name


def _describe_table(table: Table, arrays: _Arrays) -> dict[str, Any]:
    columns: list[tuple[tuple[str, str], pd.Series[Any] | None]] = []
    for name, column in table.frame.items():
        if column.dtype == np.float64:
            columns.append((arrays.add("data", name, column.to_numpy(), ("row",)), None))
        else:
            codes, distinct = pd.factorize(column.astype(object))
            firsts = np.unique(
                np.where(codes < 0, len(distinct), codes), return_index=True, return_inverse=True
            )
            columns.append(
                (
                    arrays.add("data", name, firsts[2].astype(np.int32), ("row",)),
                    column.iloc[firsts[1]].reset_index(drop=True),
                )
            )
    return {
        "columns": columns,
        "names": table.frame.columns,
        "index": table.frame.index,
        "roles": dataclasses.asdict(table.roles),
        "n_given": table.n_given,
        "kept": arrays.add("rows", "kept", table.kept, ("row",)),
        "shared": arrays.add("rows", "shared", table.shared, ("row",)),
    }


def is_same_table(first: Table, second: Table) -> bool:
    mine, theirs = _Arrays(), _Arrays()
    if plain(_describe_table(first, mine)) != plain(_describe_table(second, theirs)):
        return False
    return all(
        np.array_equal(values, theirs.by_name[name][1], equal_nan=True)
        for name, (_, values) in mine.by_name.items()
    )


def _describe(run: Run, arrays: _Arrays) -> dict[str, Any]:
    trace, progress, leading = run.trace, run.progress, ("chain", "draw")
    chains = [
        {
            "key": chain.key,
            "labels": arrays.add("state", f"labels_{index}", chain.labels),
            "saved": None
            if chain.saved is None
            else {name: (values.size, values.dtype.name) for name, values in chain.saved.items()},
            "values": arrays.add(
                "state",
                f"values_{index}",
                np.concatenate([np.empty(0), *(chain.saved or {}).values()]),
            ),
        }
        for index, chain in enumerate(progress.chains)
    ]
    return {
        "model": run.saved_spec if run.recipe is None else model_spec(run.recipe),
        "model_text": run.model_text,
        "origin": origin_of(run),
        "table": _describe_table(run.table, arrays),
        "unused_categories": run.table.unused_categories,
        "units": run.units,
        "times": run.times,
        "coords": run.coords,
        "hyperparameters": run.hyperparameters,
        "center": run.center,
        "labels": arrays.add("draws", "partitions", trace.labels, (*leading, "time", "unit")),
        "n_clusters": arrays.add("draws", "n_clusters", trace.n_clusters, (*leading, "time")),
        "parameters": {
            name: (v.dims, arrays.add("parameters", name, v.values, leading))
            for name, v in trace.parameters.items()
        },
        "clusters": {
            name: (v.dims, arrays.add("clusters", name, v.values), v.times.start, v.times.stop)
            for name, v in trace.clusters.items()
        },
        "progress": progress_schema.to_plain(progress) | {"chains": chains},
    }


def save(run: Run, path: str | os.PathLike[str]) -> None:
    arrays = _Arrays()
    arrays.add("description", "json", np.frombuffer(_json(_describe(run, arrays)), np.uint8))
    netcdf.write(path, arrays.by_name, FORMAT_VERSION)


def load(path: str | os.PathLike[str], trust: bool = False) -> Run:
    """The run in a file, without a recipe."""
    arrays, version = netcdf.read(path, FORMAT_VERSION)

    def array(reference: tuple[str, str]) -> NDArray[Any]:
        return arrays[reference[0]].astype(reference[1], copy=False)

    def chain(saved: dict[str, Any]) -> ChainState:
        layout = saved["saved"] or {}
        parts = np.split(
            array(saved["values"]), np.cumsum([size for size, _ in layout.values()], dtype=int)
        )
        state = {
            name: part.astype(dtype)
            for (name, (_, dtype)), part in zip(layout.items(), parts, strict=False)
        }
        return ChainState(
            saved["key"], array(saved["labels"]), None if saved["saved"] is None else state
        )

    try:
        saved = decode(json.loads(arrays["description/json"].tobytes()))
        data = saved["table"]
        columns = [
            pd.Series(array(reference))
            if values is None
            else values.take(array(reference)).reset_index(drop=True)
            for reference, values in data["columns"]
        ]
        frame = (
            pd.DataFrame(dict(enumerate(columns)))
            .set_axis(data["index"])
            .set_axis(data["names"], axis=1)
        )
        table = Table(
            frame,
            Roles(**data["roles"]),
            array(data["kept"]),
            data["n_given"],
            array(data["shared"]),
            saved.get("unused_categories", {}),
            is_trusted=trust,
            settled_kinds=chosen_kinds(saved["hyperparameters"]),
        )
        trace = Trace(
            array(saved["labels"]),
            array(saved["n_clusters"]),
            {
                name: Variable(dims, array(reference))
                for name, (dims, reference) in saved["parameters"].items()
            },
            {
                name: ClusterVariable(dims, array(reference), range(*times))
                for name, (dims, reference, *times) in saved["clusters"].items()
            },
        )
        chains = tuple(map(chain, saved["progress"]["chains"]))
        progress = progress_schema.from_plain(saved["progress"], chains, version)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{os.fspath(path)!r} is damaged: {error!r}") from None
    return Run(
        recipe=None,
        table=table,
        trace=trace,
        progress=progress,
        units=saved["units"],
        times=saved["times"],
        coords=saved["coords"],
        hyperparameters=saved["hyperparameters"],
        center=saved["center"],
        model_text=saved["model_text"],
        saved_spec=saved["model"],
        origin={"format": version} | saved.get("origin", {}),
    )
