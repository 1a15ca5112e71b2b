"""Named arrays to and from a netCDF file.

HDF5 crashes the interpreter once a write has failed under it, so it never learns of a failure:
it writes through Python, where errors and Ctrl-C are held back until it is between two chunks.
"""

from __future__ import annotations

import io
import math
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from partita import _core
from partita._base.memory import require_memory
from partita._results.saving.replacing import replacing

#: The dimensions and values of each "group/name".
Variables: TypeAlias = Mapping[str, tuple[tuple[str, ...], NDArray[Any]]]

_CHUNK_BYTES = 1 << 20


class _NeverFailing(io.RawIOBase):
    """A file that, after an error, keeps what is written in memory so that it can be read back."""

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._position, self._size = file, 0, 0
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def raise_held_error(self) -> None:
        if self._error is not None:
            raise self._error

    @contextmanager
    def _holding_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._error = self._error or error

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        with self._holding_errors():
            self._file.truncate(self._size)
        return self._size

    def write(self, buffer: Any) -> int:
        data, done = memoryview(buffer).cast("B"), 0
        with self._holding_errors():
            self._file.seek(self._position)
            while done < len(data) and self._error is None:
                done += self._file.write(data[done:])
        if done < len(data):
            self._unwritten.append((self._position, bytes(data)))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        out = memoryview(buffer).cast("B")
        out[:] = bytes(len(out))
        with self._holding_errors():
            self._file.seek(self._position)
            self._file.readinto(out)
        for start, data in self._unwritten:
            shift = start - self._position
            if (low := max(shift, 0)) < (high := min(shift + len(data), len(out))):
                out[low:high] = data[low - shift : high - shift]
        self._position += len(out)
        return len(out)


@contextmanager
def _holding_interrupts() -> Iterator[Callable[[], None]]:
    """Ctrl-C is acted on only when the function given is called, and at the end."""
    handler: Any = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield lambda: None
        return
    held: list[Any] = []

    def hold(*arguments: Any) -> None:
        held.append(arguments)

    def deliver() -> None:
        nonlocal handler
        while held:
            signal.signal(signal.SIGINT, handler)
            try:
                handler(*held.pop())
            finally:
                # The handler may have put another in its place.
                handler = signal.signal(signal.SIGINT, hold)

    signal.signal(signal.SIGINT, hold)
    try:
        yield deliver
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held.pop())


def _chunk_shape(values: NDArray[Any]) -> tuple[int, ...]:
    """As much of the last axes as fits in a chunk."""
    room = _CHUNK_BYTES // values.itemsize
    shape: list[int] = []
    for length in reversed(values.shape):
        # Equal pieces, since the last chunk takes as much of the file as the others.
        shape.append(math.ceil(length / math.ceil(length / room)))
        room = max(room // length, 1)
    return tuple(reversed(shape))


def _blocks(shape: tuple[int, ...], block: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    for place in np.ndindex(*(math.ceil(n / m) for n, m in zip(shape, block, strict=True))):
        yield tuple(
            slice(i * m, min(i * m + m, n)) for i, m, n in zip(place, block, shape, strict=True)
        )


def _write_variable(
    file: Any, name: str, dims: tuple[str, ...], values: NDArray[Any]
) -> Iterator[None]:
    """Pauses after each chunk."""
    folder, _, leaf = name.partition("/")
    group = file.groups[folder] if folder in file.groups else file.create_group(folder)
    sizes = zip(dims, values.shape, strict=True)
    group.dimensions.update({dim: n for dim, n in sizes if dim not in group.dimensions})
    # A variable may not share its name with a dimension that it does not index.
    leaf = f"{leaf}_values"
    if not values.size:
        group.create_variable(leaf, dims, values.dtype)
        return
    chunk = _chunk_shape(values)
    packing = {"compression": "gzip", "compression_opts": 1} if values.itemsize < 8 else {}
    variable = group.create_variable(
        leaf, dims, values.dtype, chunks=chunk, fletcher32=True, **packing
    )
    for block in _blocks(values.shape, chunk):
        variable[block] = values[block]
        yield


def write(path: str | os.PathLike[str], variables: Variables, version: int) -> None:
    import h5netcdf

    with replacing(path) as handle:
        shield = _NeverFailing(handle)
        with _holding_interrupts() as deliver, h5netcdf.File(shield, "w") as file:
            file.attrs.update(partita_format=version, partita_version=_core.VERSION)
            for name, (dims, values) in variables.items():
                for _ in _write_variable(file, name, dims, values):
                    shield.raise_held_error()
                    deliver()
        shield.raise_held_error()


def _read_variable(variable: Any) -> NDArray[Any]:
    """A few chunks at a time, so that Ctrl-C is heard."""
    if variable.chunks is None or not math.prod(variable.shape):
        return np.asarray(variable[...])
    values, block = np.empty(variable.shape, variable.dtype), list(variable.chunks)
    for axis in reversed(range(values.ndim)):
        block[axis] *= max(32 * _CHUNK_BYTES // (math.prod(block) * values.itemsize), 1)
        block[axis] = min(block[axis], values.shape[axis])
    for part in _blocks(values.shape, tuple(block)):
        values[part] = variable[part]
    return values


def _require_self_contained(group: Any, depth: int) -> None:
    """HDF5 would follow a link to any other file on this machine, and read that."""
    import h5py

    for name in group:
        is_here = isinstance(group.get(name, getlink=True), h5py.HardLink)
        if is_here and isinstance(member := group[name], h5py.Group) and not depth:
            _require_self_contained(member, 1)
        elif not (is_here and isinstance(member, h5py.Dataset | h5py.Datatype)) or (
            isinstance(member, h5py.Dataset) and (member.external or member.is_virtual)
        ):
            raise ValueError(f"its {name!r} points elsewhere")


def read(path: str | os.PathLike[str], newest: int) -> tuple[dict[str, NDArray[Any]], int]:
    """The arrays by name, and the version of the format, which may be up to `newest`."""
    import h5netcdf
    import h5py

    name = os.fspath(path)
    with open(os.path.expanduser(name), "rb") as handle:
        try:
            with h5py.File(handle, "r") as plain:
                _require_self_contained(plain, 0)
            with h5netcdf.File(handle, "r") as file:
                version = file.attrs.get("partita_format")
                writer = file.attrs.get("partita_version")
                if version is not None and version <= newest:
                    variables = {
                        f"{folder}/{leaf.removesuffix('_values')}": variable
                        for folder, group in file.groups.items()
                        for leaf, variable in group.variables.items()
                    }
                    require_memory(
                        sum(math.prod(v.shape) * v.dtype.itemsize for v in variables.values()),
                        f"the fit in {name!r}",
                        "Open it where there is more memory.",
                    )
                    return {key: _read_variable(v) for key, v in variables.items()}, int(version)
        except (OSError, KeyError, RuntimeError, ValueError) as error:
            raise ValueError(
                f"{name!r} is truncated, damaged or not a saved fit: {error}"
            ) from None
    if version is None:
        raise ValueError(f"{name!r} is a netCDF file but not a saved fit")
    raise ValueError(
        f"{name!r} has format version {version}, from the newer partita {writer}; "
        f"this one reads up to {newest}. Upgrade partita."
    )
