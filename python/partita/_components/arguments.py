"""The arguments of a model's parts by nested names, such as "prior__base__concentration"."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from partita._base.checks import listing
from partita._components.base import ARGUMENT_KINDS, Component
from partita._components.registry import conforms


def _own(part: Any) -> dict[str, Any]:
    """Those of a built-in or a plugin that it keeps as attributes."""
    kinds = {kind for own in ARGUMENT_KINDS.values() for kind in own}
    is_plugin = not hasattr(part, "__len__") and any(conforms(part, kind) for kind in kinds)
    if not (isinstance(part, Component) or is_plugin):
        return {}
    names = inspect.signature(type(part)).parameters
    return {name: getattr(part, name) for name in names if hasattr(part, name)}


def nested(part: Any, prefix: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in _own(part).items():
        found |= {f"{prefix}__{name}": value, **nested(value, f"{prefix}__{name}")}
    return found


def changed(part: Any, prefix: str, values: Mapping[str, Any]) -> Any:
    """A new part with `values`, whose names all start with `prefix`."""
    own = _own(part)
    for name in dict.fromkeys(key.removeprefix(f"{prefix}__").split("__")[0] for key in values):
        if name not in own:
            raise ValueError(f"{prefix} has no argument {name!r}; it has {listing(own) or 'none'}")
        path = f"{prefix}__{name}"
        own[name] = values.get(path, own[name])
        if inner := {key: value for key, value in values.items() if key.startswith(f"{path}__")}:
            own[name] = changed(own[name], path, inner)
    return type(part)(**own)
