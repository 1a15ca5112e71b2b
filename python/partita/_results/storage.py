"""A fit as one netCDF file. docs/saving.md describes the format."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from partita import _core
from partita._base.trace import ClusterVariable, Trace
from partita._base.variables import Variable
from partita._data import Roles, Table
from partita._engine.progress import ChainState, Progress
from partita._engine.recipe import Recipe
from partita._results.encoding import decode, encode
from partita._results.run import Run

FORMAT_VERSION = 2


def _json(value: Any) -> bytes:
    return json.dumps(encode(value), allow_nan=False).encode()


def _model_spec(recipe: Recipe) -> dict[str, Any] | None:
    """None if a part is an unregistered plugin, or holds something such as a function."""
    try:
        _json(spec := recipe.spec())
    except (TypeError, ValueError):
        return None
    return spec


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


def fingerprint(table: Table) -> str:
    arrays = _Arrays()
    description = _describe_table(table, arrays)
    description["index"] = description["index"].tolist()
    digest = hashlib.sha256(_json(description))
    for _, values in arrays.by_name.values():
        digest.update(np.nan_to_num(values, nan=-1e300).tobytes())
    return digest.hexdigest()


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
        "model": run.saved_spec if run.recipe is None else _model_spec(run.recipe),
        "model_text": run.model_text,
        "table": _describe_table(run.table, arrays),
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
        "progress": progress.to_plain() | {"chains": chains},
    }


def save(run: Run, path: str | os.PathLike[str]) -> None:
    import h5netcdf

    target, arrays = Path(os.path.realpath(path)), _Arrays()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {os.fspath(path)!r}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"cannot save to {os.fspath(path)!r}: it is not a regular file")
    arrays.add("description", "json", np.frombuffer(_json(_describe(run, arrays)), np.uint8))
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with h5netcdf.File(temporary, "w") as file:
            file.attrs.update(partita_format=FORMAT_VERSION, partita_version=_core.VERSION)
            for name, (dims, values) in arrays.by_name.items():
                folder, _, leaf = name.partition("/")
                group = file.groups[folder] if folder in file.groups else file.create_group(folder)
                group.dimensions.update(
                    {
                        dim: n
                        for dim, n in zip(dims, values.shape, strict=True)
                        if dim not in group.dimensions
                    }
                )
                packing = (
                    {"compression": "gzip", "compression_opts": 1} if values.itemsize < 8 else {}
                )
                # A variable may not share its name with a dimension that it does not index.
                variable = group.create_variable(
                    f"{leaf}_values",
                    dims,
                    values.dtype,
                    **({"fletcher32": True, **packing} if values.size else {}),
                )
                if values.size:
                    variable[...] = values
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _read(path: str | os.PathLike[str]) -> dict[str, NDArray[Any]]:
    import h5netcdf

    name = os.fspath(path)
    with open(name, "rb") as handle:
        try:
            with h5netcdf.File(handle, "r") as file:
                version = file.attrs.get("partita_format")
                writer = file.attrs.get("partita_version")
                if version is not None and version <= FORMAT_VERSION:
                    return {
                        f"{folder}/{leaf.removesuffix('_values')}": variable[...]
                        for folder, group in file.groups.items()
                        for leaf, variable in group.variables.items()
                    }
        except (OSError, KeyError, RuntimeError, ValueError) as error:
            raise ValueError(
                f"{name!r} is truncated, damaged or not a saved fit: {error}"
            ) from None
    if version is None:
        raise ValueError(f"{name!r} is a netCDF file but not a saved fit")
    raise ValueError(
        f"{name!r} has format version {version}, from the newer partita {writer}; "
        f"this one reads up to {FORMAT_VERSION}. Upgrade partita."
    )


def require_made_by(recipe: Recipe, saved: Run, path: str | os.PathLike[str]) -> None:
    """Compare the models by their specs or, where one has none, by their text."""
    own = _model_spec(recipe)
    if own and saved.saved_spec:
        is_same = _json(decode(encode(own))) == _json(saved.saved_spec)
    else:
        is_same = str(recipe) == saved.model_text
    if not is_same:
        raise ValueError(
            f"{os.fspath(path)!r} was made with another model, {saved.model_text}, "
            "or with another center or data in it"
        )


def load(path: str | os.PathLike[str]) -> Run:
    """The run in a file, without a recipe."""
    arrays = _read(path)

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
        progress = Progress.from_plain(
            saved["progress"] | {"chains": tuple(map(chain, saved["progress"]["chains"]))}
        )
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
    )
