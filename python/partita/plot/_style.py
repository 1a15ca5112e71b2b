"""What the plots share."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

#: Okabe and Ito's colours, which stay distinct under colour blindness. Markers, dashes and
#: hatches vary with them, so that no plot relies on colour alone.
_COLORS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#555555")
_MARKERS = "os^DvPX<>*p"
_DASHES = ("-", "--", "-.", ":")
_HATCHES = ("", "///", "...", "xxx")
MAX_LEGEND = 12
_IS_DETACHED = ContextVar("is_detached", default=False)


def color(index: int) -> str:
    return _COLORS[index % len(_COLORS)]


def point_style(index: int, outline: float = 0.3) -> dict[str, Any]:
    return {
        "color": color(index),
        "marker": _MARKERS[index % len(_MARKERS)],
        "edgecolors": "white",
        "linewidths": outline,
    }


def line_style(index: int) -> dict[str, Any]:
    return {
        "color": color(index),
        "linestyle": _DASHES[(index + index // len(_COLORS)) % len(_DASHES)],
    }


def area_style(index: int) -> dict[str, Any]:
    return {
        "facecolor": color(index),
        "hatch": _HATCHES[index // len(_COLORS) % len(_HATCHES)],
        "edgecolor": "white",
        "linewidth": 0,
    }


def shown(name: object, limit: int) -> str:
    words = f"{name:.4g}" if isinstance(name, float) else str(name).removesuffix(" 00:00:00")
    return words if len(words) <= limit else words[: limit - 1] + "…"


def text(name: object, limit: int = 28) -> str:
    """A user's name as plain text: dollars would otherwise start mathematics."""
    return shown(name, limit).replace("$", r"\$")


@contextmanager
def detached() -> Iterator[None]:
    """In this thread, make figures that pyplot does not know of."""
    token = _IS_DETACHED.set(True)
    try:
        yield
    finally:
        _IS_DETACHED.reset(token)


def _figure(width: float, height: float, layout: Any) -> Figure:
    if _IS_DETACHED.get():
        return Figure((width, height), layout=layout)
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout=layout)


def one_axes(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    return _figure(width, height, "compressed").subplots() if ax is None else ax


def several_axes(
    ax: Any, rows: int, columns: int, width: float, height: float, **shared: Any
) -> tuple[Figure, list[Axes]]:
    if ax is None:
        ax = _figure(width, height, "constrained").subplots(rows, columns, **shared)
    axes = list(np.ravel(ax))
    if len(axes) != rows * columns:
        raise ValueError(f"ax must hold {rows * columns} Axes, one for each panel, not {len(axes)}")
    return axes[0].figure.figure, axes


def name_ticks(axis: Axis, names: Sequence[Any], most: int = 70) -> None:
    """Every name if they fit, and otherwise evenly spaced ones."""
    places = range(
        0, len(names), 1 if len(names) <= most else math.ceil(len(names) / min(most, 25))
    )
    labels = [text(names[i]) for i in places]
    is_crowded = isinstance(axis, XAxis) and len(labels) * max(map(len, labels)) > 45
    axis.set_ticks(
        places,
        labels,
        rotation=90 * is_crowded,
        fontsize=9 if len(places) <= 20 else 7 if len(places) <= 40 else 5.5,
    )


def marked_names(units: Iterable[Any], present: Iterable[Any]) -> list[Any]:
    return [
        u if has else f"{shown(u, 18)} (no data)" for u, has in zip(units, present, strict=True)
    ]


def side_legend(ax: Axes, handles: Sequence[Any], names: Sequence[Any], title: str) -> None:
    more = f" (first {MAX_LEGEND} of {len(names)})" if len(names) > MAX_LEGEND else ""
    legend = ax.legend(
        handles[:MAX_LEGEND],
        [text(name) for name in names[:MAX_LEGEND]],
        title=title + more,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize=8,
        title_fontsize=8,
    )
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([36])
