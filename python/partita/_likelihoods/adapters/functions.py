"""A plugin's compiled functions: their signatures, their exceptions, and calling them on arrays."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.checks import integer, listing
from partita._base.errors import PluginError
from partita._base.typing import Floats
from partita._components.fields import RandomFields
from partita._components.protocols import Data
from partita._components.returns import title
from partita._likelihoods.adapters.rows import listed_fields

_POINTER, _IN_NUMBA = ctypes.POINTER(ctypes.c_double), "CPointer(float64)"
#: The result and the arguments in ctypes, and the same as numba spells it.
_SIGNATURES: dict[str, tuple[Any, tuple[Any, ...], str]] = {
    "prior_transform": (None, (_POINTER, _POINTER), f"void({_IN_NUMBA}, {_IN_NUMBA})"),
    "log_density": (ctypes.c_double, (_POINTER, _POINTER), f"float64({_IN_NUMBA}, {_IN_NUMBA})"),
    "log_marginal": (ctypes.c_double, (_POINTER,), f"float64({_IN_NUMBA})"),
    "sample_posterior": (
        None,
        (_POINTER, ctypes.c_void_p, _POINTER),
        f"void({_IN_NUMBA}, voidptr, {_IN_NUMBA})",
    ),
}


class _ExceptionKeeper:
    """Takes over what our compiled calls drop, and passes all else to the hook before it."""

    def __init__(self, earlier: Callable[[Any], object]) -> None:
        self._earlier = earlier

    def __call__(self, dropped: Any) -> None:
        # An object that fails as it is collected may do so in the middle of our call.
        is_finalizer = getattr(dropped.object, "__name__", "") == "__del__"
        error = dropped.exc_value or dropped.exc_type()
        if is_finalizer or not _core.keep_raised(error):
            self._earlier(dropped)


def keep_exceptions() -> None:
    if not isinstance(sys.unraisablehook, _ExceptionKeeper):
        sys.unraisablehook = _ExceptionKeeper(sys.unraisablehook)


def _is_compiled(plugin: Any, method: str) -> bool:
    function = getattr(plugin, method, None)
    return hasattr(getattr(function, "ctypes", function), "argtypes")


def _native(plugin: Any, method: str) -> _core.Compiled:
    owner, (result, arguments, spelt) = getattr(plugin, method), _SIGNATURES[method]
    function = getattr(owner, "ctypes", owner)
    if tuple(getattr(function, "argtypes", None) or ()) != arguments or (
        function.restype is not result
    ):
        raise PluginError(
            f"{title(plugin, method)} must be a numba cfunc or a ctypes function with the "
            f"signature {spelt}"
        )
    address = int(ctypes.cast(function, ctypes.c_void_p).value or 0)
    return _core.Compiled(title(plugin, method), address, owner)


def _compiled_methods(plugin: Any) -> list[str]:
    if hasattr(plugin, "prior_transform"):
        return ["log_density", "prior_transform"]
    if _is_compiled(plugin, "sample_posterior"):
        return ["log_marginal", "sample_posterior"] + ["log_density"] * hasattr(
            plugin, "log_density"
        )
    if not _is_compiled(plugin, "log_marginal"):
        return []
    if _is_compiled(plugin, "log_density") and not hasattr(plugin, "log_likelihood"):
        raise PluginError(
            f"{title(plugin, 'log_density')} is compiled, so sample_posterior must be too"
        )
    return ["log_marginal"]


def as_rows(data: Data) -> Floats:
    """As `log_density` reads them."""
    return np.column_stack([data.y, data.x, *data.columns.values()])


class CompiledFunctions:
    """Those that a plugin has, once it is clear that their buffers will be large enough."""

    def __init__(self, plugin: Any, fields: RandomFields, data: Data) -> None:
        self.functions = {method: _native(plugin, method) for method in _compiled_methods(plugin)}
        #: The values of the passed fields, and the place of each random one among them.
        self.passed: tuple[list[float], list[int]] = ([], [])
        self.width = self.n_normals = 0
        if not self.functions:
            return
        keep_exceptions()
        self.passed = self._read_passed(plugin, fields)
        reads_rows = "log_density" in self.functions
        if len(self.functions) > 1:
            self.width = len(getattr(plugin, "parameter_names", ()))
            if not self.width or (reads_rows and not hasattr(plugin, "n_columns")):
                raise PluginError(
                    f"{title(plugin, '')} must have parameter_names{' and n_columns' * reads_rows}"
                    ", so that its functions get buffers of the right size"
                )
        given = len(data.y_names) + len(data.x_names) + len(data.columns)
        if reads_rows and given != plugin.n_columns:
            raise ValueError(
                f"{title(plugin, '')} reads {plugin.n_columns} columns, but "
                f"{'y, x and its column_fields' if data.columns else 'y and x'} together "
                f"have {given}"
            )
        if "prior_transform" in self.functions:
            self.n_normals = integer(
                title(plugin, "n_normals"), getattr(plugin, "n_normals", self.width), at_least=1
            )

    @staticmethod
    def _read_passed(plugin: Any, fields: RandomFields) -> tuple[list[float], list[int]]:
        given = listed_fields(plugin, "passed_fields")
        if unseen := [name for name in fields.lengths if name not in given]:
            raise PluginError(
                f"{title(plugin, '')} has a hyperprior for {listing(unseen)}, which its compiled "
                "functions cannot see; list it in passed_fields"
            )
        values: list[float] = []
        places = {}
        for name, value in given.items():
            if (entries := np.ravel(value)).dtype.kind not in "biuf":
                raise PluginError(f"{title(plugin, name)} is passed, so it must hold numbers")
            places[name] = range(len(values), len(values) + len(entries))
            values += entries.astype(float).tolist()
        return values, [place for name in fields.lengths for place in places[name]]

    def around(self, plain: Any) -> Any:
        return _InNumpy(plain, self) if self.functions else plain


class _InNumpy:
    """A plugin whose compiled functions look like the methods of one written in NumPy."""

    def __init__(self, plain: Any, compiled: CompiledFunctions) -> None:
        self._plain, self._compiled, self.__name__ = plain, compiled, title(plain, "")
        given = listed_fields(plain, "passed_fields").values()
        self._passed = np.hstack([[], *map(np.ravel, given)])
        for method, name in (
            ("log_density", "log_likelihood"),
            ("log_marginal", "log_marginal"),
            ("sample_posterior", "sample_posterior"),
            ("prior_transform", "sample_prior"),
        ):
            if method in compiled.functions:
                setattr(self, name, getattr(self, f"_{name}"))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plain, name)

    def _function(self, method: str) -> _core.Compiled:
        keep_exceptions()
        return self._compiled.functions[method]

    def _with_passed(self, rows: Floats) -> Floats:
        return np.hstack([rows, np.tile(self._passed, (len(rows), 1))])

    def _log_likelihood(self, data: Data, parameters: Floats) -> Floats:
        function = self._function("log_density")
        densities = function.log_densities(as_rows(data), self._with_passed(parameters))
        return densities.reshape(len(parameters), len(data.y)).T

    def _log_marginal(self, statistics: Floats) -> Floats:
        return self._function("log_marginal").log_marginals(self._with_passed(statistics))

    def _sample_posterior(self, statistics: Floats, rng: Generator) -> Floats:
        function, width = self._function("sample_posterior"), self._compiled.width
        drawn = function.sample(self._with_passed(statistics), width, int(rng.integers(2**63)))
        return drawn.reshape(-1, width)

    def _sample_prior(self, size: int, rng: Generator) -> Floats:
        normals = self._with_passed(rng.normal(size=(size, self._compiled.n_normals)))
        width = self._compiled.width
        return self._function("prior_transform").transform(normals, width).reshape(-1, width)
