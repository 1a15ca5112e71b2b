"""A MkDocs hook that runs each tutorial, and shows its output and figures under its code."""

from __future__ import annotations

import ast
import base64
import contextlib
import io
import re
import tempfile
import warnings
from typing import Any

import matplotlib
import pandas as pd
from matplotlib import pyplot
from matplotlib.artist import Artist


def _printed(code: str, scope: dict[str, Any]) -> str:
    """As in a notebook: what it prints or warns of, and the value of its last line."""
    tree, output = ast.parse(code), io.StringIO()
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    with (
        contextlib.redirect_stdout(output),
        pd.option_context("display.width", 100, "display.max_columns", 12, "display.precision", 3),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", UserWarning)
        exec(compile(tree, "<tutorial>", "exec"), scope)
        value = eval(ast.unparse(last), scope) if last else None
        if not (value is None or isinstance(value, Artist)):
            print(value)
    said = [f"Warning: {own.message}\n" for own in caught if issubclass(own.category, UserWarning)]
    return "".join([*said, output.getvalue()]).rstrip()


def _figures() -> list[str]:
    images = []
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(png := io.BytesIO(), format="png", dpi=100)
        source = base64.b64encode(png.getvalue()).decode()
        images.append(
            f'<img alt="The plot of the code above" src="data:image/png;base64,{source}">'
        )
    pyplot.close("all")
    return images


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if not page.file.name.startswith("tutorial"):
        return markdown
    matplotlib.use("agg")
    scope: dict[str, Any] = {}

    def with_results(block: re.Match[str]) -> str:
        text = _printed(block[1], scope)
        return "\n\n".join(
            [block[0], *[f'```text title="Output"\n{text}\n```'] * bool(text), *_figures()]
        )

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return re.sub(r"```python\n(.*?)```", with_results, markdown, flags=re.DOTALL)
