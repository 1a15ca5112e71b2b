"""Draws of a parameter, before they meet xarray."""

from __future__ import annotations

from typing import Any, NamedTuple

from numpy.typing import NDArray


class Variable(NamedTuple):
    """`dims` names the axes that follow the leading ones, which count draws or clusters."""

    dims: tuple[str, ...]
    values: NDArray[Any]
