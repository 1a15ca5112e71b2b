"""Digests of a model's parts, for telling apart models that cannot be written down."""

from __future__ import annotations

import copyreg
import dataclasses
import hashlib
import logging
import random
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from partita._components.base import Component
from partita._data.frames import as_frame, is_table

#: Their state differs from run to run, and says nothing about a model.
_INCIDENTAL = (np.random.Generator, np.random.RandomState, random.Random, logging.Logger)


class Digests(NamedTuple):
    #: Of the parts' classes and all that they hold, functions included.
    contents: str
    #: Of the methods of the user's own classes.
    code: str


def _is_installed(module_name: str | None) -> bool:
    """Whether it is a library's, whose functions are known by their names."""
    name = module_name or "builtins"
    if name.partition(".")[0] in ("partita", *sys.stdlib_module_names):
        return True
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    folders = (sysconfig.get_path("purelib"), sysconfig.get_path("platlib"))
    return file.startswith(folders) or "site-packages" in file


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*inner)


class _Walk:
    """Hashes by value, so that equal parts agree in any process."""

    def __init__(self) -> None:
        self.own_classes: list[type] = []
        self._open: list[int] = []
        self._functions: dict[Any, str] = {}

    def digest(self, value: Any) -> str:
        if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
            return repr(value.item() if isinstance(value, np.generic) else value)
        if id(value) in self._open:
            return "enclosing"
        if (is_function := isinstance(value, types.FunctionType)) and value in self._functions:
            return self._functions[value]
        self._open.append(id(value))
        parts = [self.digest(part) for part in self._parts(value)]
        self._open.pop()
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()
        if is_function:
            self._functions[value] = digest
        return digest

    def _parts(self, value: Any) -> list[Any]:
        match value:
            case _ if isinstance(value, _INCIDENTAL):
                return [type(value).__name__]
            case _ if type(value) in (list, tuple):
                return list(value)
            case set() | frozenset():
                return sorted(map(self.digest, value))
            case _ if type(value) in (dict, types.MappingProxyType):
                return list(value.items())
            case np.ma.MaskedArray():
                return [value.shape, value.tolist()]
            case np.ndarray() if value.dtype.kind in "biufcmM":
                return [value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).digest()]
            case np.ndarray():
                return [value.shape, value.dtype.names, value.tolist()]
            case pd.Series():
                return [value.name, value.index, value.array]
            case pd.Index() | pd.api.extensions.ExtensionArray():
                categories = getattr(value.dtype, "categories", None)
                return [categories, np.asarray(value)]
            case types.ModuleType():
                return [value.__name__]
            case type():
                if not _is_installed(value.__module__) and value not in self.own_classes:
                    self.own_classes.append(value)
                return [value.__qualname__]
            case types.CodeType():
                return [value.co_code, value.co_consts, value.co_names, value.co_argcount]
            case types.FunctionType():
                return self._function_parts(value)
            case types.MethodType():
                return [value.__self__, value.__func__]
            case Component() if dataclasses.is_dataclass(value):
                return [type(value), value._stated()]
            case _ if hasattr(value, "__wrapped__"):
                # Compiled and cached functions.
                return [type(value), value.__wrapped__]
            case _ if is_table(value) and hasattr(value, "shape"):
                return [column for _, column in as_frame(value).items()]
        return self._object_parts(value)

    def _function_parts(self, function: types.FunctionType) -> list[Any]:
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        if _is_installed(function.__module__):
            is_made_on_demand = "<" in function.__qualname__
            return [function.__module__, function.__qualname__, closure * is_made_on_demand]
        scope, names = function.__globals__, sorted(_names_in(function.__code__))
        read = {name: scope[name] for name in names if name in scope}
        settings = [
            (name, vars(module)[name])
            for module in read.values()
            if isinstance(module, types.ModuleType) and not _is_installed(module.__name__)
            for name in names
            if name in vars(module)
        ]
        defaults = function.__defaults__, function.__kwdefaults__
        return [function.__code__, defaults, closure, read, settings]

    def _object_parts(self, value: Any) -> list[Any]:
        """What a pickle would hold, less what is cached."""
        reducer = copyreg.dispatch_table.get(type(value))
        reduced: Any = value.__reduce_ex__(4) if reducer is None else reducer(value)
        if isinstance(reduced, str):
            return [reduced]
        maker, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        if isinstance(state, dict):
            state = {
                name: item
                for name, item in state.items()
                if not isinstance(getattr(type(value), str(name), None), cached_property)
            }
        return [type(value), maker, arguments, state or None, list(items or ()), list(pairs or ())]


def _unwrapped(member: Any) -> Any:
    match member:
        case property():
            return member.fget
        case cached_property():
            return member.func
        case classmethod() | staticmethod():
            return member.__func__
    return member


def _members(own_class: type) -> Iterator[tuple[str, Any]]:
    """Its methods and constants, and those that it inherits from the user's other classes."""
    for base in own_class.__mro__:
        members: Mapping[str, Any] = {} if _is_installed(base.__module__) else vars(base)
        for name, member in members.items():
            is_machinery = name.startswith(("__", "_abc_")) and name != "__call__"
            if not is_machinery and not hasattr(member, "__objclass__"):
                yield name, _unwrapped(member)


def digests_of(parts: Any) -> Digests | None:
    """None if a part holds something that cannot be compared, such as an open file."""
    walk = _Walk()
    try:
        contents = walk.digest(parts)
        # The list grows as methods are found to use further classes.
        code = [walk.digest(list(_members(own_class))) for own_class in walk.own_classes]
    # A plugin may hold anything, and refuse to be taken apart in any way.
    except Exception:
        return None
    return Digests(contents, walk.digest(code))
