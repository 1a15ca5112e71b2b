"""Reading a formula, and evaluating it with formulaic."""

from __future__ import annotations

import ast
import re
import threading
import warnings
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from partita._data.frames import require_columns
from partita._data.trust import UntrustedError, is_harmless, is_plainly_quoted

#: A string, which is left alone, or a name in backticks.
_QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`(?P<name>[^`]*)`""")
_MODULES = ("np", "contr")
#: Two threads that change the warning filters at once would each restore the other's.
_FILTERS = threading.RLock()


def _categories(values: Any, *arguments: Any, **options: Any) -> Any:
    """`C`, with whole numbers named 1 and not 1.0. Elsewhere they stay floats, which do not
    overflow."""
    from formulaic.transforms import C

    is_floats = isinstance(values, pd.Series) and values.dtype == np.float64
    if is_floats and ((values % 1 == 0) & (values.abs() < 2**53)).all():
        values = values.astype(np.int64)
    return C(values, *arguments, **options)


class Formula:
    """A right-hand side. Its first evaluation settles levels, centres, scales and knots."""

    def __init__(self, text: str, argument: str) -> None:
        import formulaic

        if "~" in _QUOTED.sub("", text):
            raise ValueError(
                f"{argument} takes the right-hand side of a formula only; give the response as y"
            )
        self.text, self._argument = text, argument
        #: The names that stand alone, those read inside code, and those among them inside C(...).
        self._plain: set[str] = set()
        #: Each piece of code, its syntax tree, and the names in backticks by their stand-ins.
        self._code: list[tuple[str, ast.expr, dict[str, str]]] = []
        self.computed: set[str] = set()
        self.marked_as_categories: set[str] = set()
        try:
            self._source = formulaic.Formula(text)
            if not isinstance(self._source, formulaic.SimpleFormula):
                raise SyntaxError("it must be one sum of terms")
            for factor in (factor for term in self._source for factor in term.factors):
                if factor.eval_method.value == "lookup":
                    self._plain.add(factor.expr)
                elif factor.eval_method.value == "python":
                    self._note_names_in(factor.expr)
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            raise ValueError(f"{argument} is neither a column nor a formula: {error}") from None

    @property
    def has_intercept(self) -> bool:
        """Before its first evaluation."""
        return any(str(term) == "1" for term in self._source)

    def _note_names_in(self, code: str) -> None:
        """formulaic's own account misses names inside transforms, and those named like one."""
        aliases: dict[str, str] = {}

        def alias(match: re.Match[str]) -> str:
            if match["name"] is None:
                return match[0]
            aliases[stand_in := f"_quoted_{len(aliases)}_"] = match["name"]
            return stand_in

        def names(node: ast.AST) -> set[str]:
            match node:
                case ast.Name(name):
                    return {aliases.get(name, name)}
                case ast.Attribute(ast.Name(module)) if module in _MODULES:
                    return set()
                case ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
                    return {name}
                case ast.Call(ast.Name(function), arguments, keywords):
                    if function == "C" and arguments:
                        self.marked_as_categories |= names(arguments[0])
                    return set().union(*map(names, [*arguments, *keywords]))
            return set().union(*map(names, ast.iter_child_nodes(node)))

        tree = ast.parse(_QUOTED.sub(alias, code).strip(), mode="eval").body
        self.computed |= names(tree)
        self._code.append((code, tree, aliases))

    def require_harmless(self, columns: Collection[Hashable]) -> None:
        for code, tree, aliases in self._code:
            names = {name for name in columns if isinstance(name, str)}
            names |= {stand_in for stand_in, name in aliases.items() if name in names}
            if not (is_plainly_quoted(code) and is_harmless(tree, names)):
                raise UntrustedError(
                    f"{self._argument}: the saved formula has {code!r}, which is more than "
                    "arithmetic and the usual functions, so it would run as Python. If you trust "
                    "whoever made the file, open it with load(path, trust=True)."
                )

    def columns_in(self, frame: pd.DataFrame) -> list[Hashable]:
        """The columns that it reads."""
        # Other names in code may be contrasts or built-ins; formulaic reports those that are not.
        names = sorted(self._plain | {name for name in self.computed if name in frame.columns})
        require_columns(frame, names or sorted(self.computed) or [self.text], self._argument)
        if "Intercept" in self._plain:
            raise ValueError(
                f"{self._argument}: a formula keeps the name 'Intercept' for itself; "
                "rename that column"
            )
        return list(names)

    def evaluate(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Without the intercept."""
        from formulaic.errors import DataMismatchWarning, FormulaicError

        try:
            with _FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                matrix = self._source.get_model_matrix(
                    frame, context={"C": _categories}, na_action="ignore"
                )
            numbers = pd.DataFrame(matrix).astype(np.float64)
        except (FormulaicError, DataMismatchWarning, TypeError, ValueError) as error:
            raise ValueError(
                f"{self._argument}: the formula {self.text!r} failed: {error}"
            ) from None
        self._source = matrix.model_spec
        return numbers.drop(columns="Intercept", errors="ignore")
