"""Text and notebook displays. Users' names are escaped, so they never become HTML or maths."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd


def shorten(items: Iterable[Any], limit: int = 12) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:limit]) + (
        f", … ({len(names) - limit:,} more)" if len(names) > limit else ""
    )


def _number(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.4g}"


class Display:
    """Shows a title, some lines and a table."""

    def _content(self) -> tuple[str, list[str], pd.DataFrame | None]:
        raise NotImplementedError

    def _further_tables(self) -> list[pd.DataFrame]:
        return []

    def _shown(self) -> tuple[str, list[str], list[pd.DataFrame]]:
        title, lines, first = self._content()
        tables = [first, *self._further_tables()]
        return title, lines, [table for table in tables if table is not None and not table.empty]

    def __repr__(self) -> str:
        title, lines, tables = self._shown()
        texts = [table.to_string(float_format=_number, max_rows=40, na_rep="") for table in tables]
        return "\n\n".join(["\n".join([title, *lines]), *texts])

    def _repr_html_(self) -> str:
        from html import escape

        title, lines, tables = self._shown()
        text = "<br>".join(escape(line) for line in lines)
        rows = "".join(
            table.to_html(float_format=_number, max_rows=40, na_rep="") for table in tables
        )
        # Front ends that ignore those classes still do not pair dollars across elements.
        body = f"<strong>{escape(title)}</strong><p>{text}</p>{rows}".replace("$", "<span>$</span>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
