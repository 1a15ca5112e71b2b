"""Checks of what a plugin returns, with errors that name the plugin and the method."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from partita._base.errors import PluginError
from partita._base.typing import Floats


def title(plugin: object, method: str) -> str:
    name = getattr(plugin, "__name__", type(plugin).__name__)
    return f"{name}.{method}" if method else name


def call_for_number(plugin: Any, method: str, *arguments: Any, log: bool = False) -> float:
    """A finite number from the method, or from the plugin itself for ""; a log may be -inf."""
    returned = (getattr(plugin, method) if method else plugin)(*arguments)
    try:
        value = float(returned) if not getattr(returned, "ndim", 0) else math.nan
    except (TypeError, ValueError):
        value = math.nan
    if math.isfinite(value) or (log and value < 0):
        return value
    shown = ", ".join(str(argument)[:80] for argument in arguments)
    raise PluginError(
        f"{title(plugin, method)}({shown}) must return one number, but gave {returned!r}"
    )


def _are_finite_and_few(array: Floats) -> bool:
    """For a few numbers, Python's sum takes less time than a call to NumPy."""
    return array.size < 64 and math.isfinite(sum(array.ravel().tolist()))


def checked_array(
    plugin: object, method: str, returned: Any, *shapes: tuple[int | None, ...], log: bool = False
) -> Floats:
    """`returned` as finite floats in one of `shapes`, where None allows any positive length."""
    try:
        array = np.asarray(returned, dtype=np.float64)
    except (TypeError, ValueError):
        raise PluginError(
            f"{title(plugin, method)} must return an array of numbers, "
            f"not {type(returned).__name__}"
        ) from None
    if array.shape not in shapes and not any(
        len(shape) == array.ndim
        and all(
            n == wanted or (wanted is None and n > 0)
            for n, wanted in zip(array.shape, shape, strict=True)
        )
        for shape in shapes
    ):
        wanted = " or ".join(dict.fromkeys(str(shape).replace("None", "any") for shape in shapes))
        got = "None" if returned is None else f"shape {array.shape}"
        raise PluginError(f"{title(plugin, method)} must return shape {wanted}, but gave {got}")
    if not (
        _are_finite_and_few(array)
        or not array.size
        or (array.max() < math.inf if log else np.isfinite(array).all())
    ):
        found = "NaN" if np.isnan(array).any() else "an infinite value"
        raise PluginError(f"{title(plugin, method)} returned {found}")
    return array
