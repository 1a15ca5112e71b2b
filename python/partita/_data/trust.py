"""Which code in a formula may run when the formula comes from a file."""

from __future__ import annotations

import ast
import re
from collections.abc import Container

_NUMPY = """abs absolute arccos arcsin arcsinh arctan arctan2 arctanh cbrt ceil clip cos cosh
deg2rad divide e exp exp2 expm1 floor floor_divide hypot inf isnan log log10 log1p log2 logical_and
logical_not logical_or max maximum mean median min minimum mod multiply nan pi power rad2deg radians
reciprocal round sign sin sinh sqrt square std tan tanh trunc where"""
_TRANSFORMS = """C I Q abs bs cc center cr cs exp exp10 exp2 log log10 log2 poly scale standardize
Diff Helmert Poly Sum Treatment"""
_MEMBERS = {
    "np": _NUMPY.split(),
    "contr": ["SAS", "diff", "helmert", "poly", "sum", "treatment"],
}
#: formulaic pastes the text of a call into code of its own, which a quote in a string would end.
_PLAINLY_QUOTED = re.compile(r"""(?:[^"'`\\#\n\r]|(["'`])[^"'`\\\n\r]*\1)*""")
_MOST_POWER = 1000


class UntrustedError(ValueError):
    """A saved fit asks for more than may be done without `load(..., trust=True)`."""


def is_plainly_quoted(code: str) -> bool:
    return _PLAINLY_QUOTED.fullmatch(code) is not None


def _is_listed(node: ast.AST) -> bool:
    match node:
        case ast.Name(name):
            return name in _TRANSFORMS.split()
        case ast.Attribute(ast.Name(module), name):
            return name in _MEMBERS.get(module, ())
    return False


def _is_number(node: ast.AST) -> bool:
    """Whether it cannot be text or a list, which a product would repeat."""
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)
    return not (is_text or isinstance(node, ast.List | ast.Tuple))


def _is_small(node: ast.AST) -> bool:
    value = getattr(getattr(node, "operand", node), "value", None)
    return isinstance(value, float) or (isinstance(value, int) and value <= _MOST_POWER)


def is_harmless(node: ast.AST, columns: Container[str]) -> bool:
    """Whether it has only arithmetic, constants, `columns` and listed functions."""
    parts: list[ast.expr]
    match node:
        case ast.Constant():
            return True
        case ast.Name(name):
            return name in columns or _is_listed(node)
        case ast.Attribute():
            return _is_listed(node)
        case ast.Call(function, arguments, keywords):
            if not _is_listed(function) or any((own.arg or "_")[0] == "_" for own in keywords):
                return False
            parts = [*arguments, *(own.value for own in keywords)]
        case ast.BinOp(left, operator, right):
            parts = [left, right]
            if isinstance(operator, ast.LShift) or not all(map(_is_number, parts)):
                return False
            # Python would work out a tower of whole numbers for ever.
            has_column = any(getattr(own, "id", None) in columns for own in ast.walk(node))
            if isinstance(operator, ast.Pow) and not (has_column or all(map(_is_small, parts))):
                return False
        case ast.UnaryOp(_, operand):
            parts = [operand]
        case ast.Compare(left, _, others):
            parts = [left, *others]
        case ast.List(items) | ast.Tuple(items):
            parts = items
        case _:
            return False
    return all(is_harmless(part, columns) for part in parts)
