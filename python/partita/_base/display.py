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

    def __repr__(self) -> str:
        title, lines, table = self._content()
        rows = (
            []
            if table is None or table.empty
            else ["", table.to_string(float_format=_number, max_rows=40, na_rep="")]
        )
        return "\n".join([title, *lines, *rows])

    def _repr_html_(self) -> str:
        from html import escape

        title, lines, table = self._content()
        text = "<br>".join(escape(line) for line in lines)
        rows = (
            ""
            if table is None or table.empty
            else table.to_html(float_format=_number, max_rows=40, na_rep="")
        )
        # Front ends that ignore those classes still do not pair dollars across elements.
        body = f"<strong>{escape(title)}</strong><p>{text}</p>{rows}".replace("$", "<span>$</span>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
