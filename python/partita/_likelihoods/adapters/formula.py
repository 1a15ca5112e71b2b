"""A NumPy `log_marginal` as a formula that Rust can work out without calling Python.

The method is called once with an array that notes what is done to it. The notes are used only if
they give the method's own values on real statistics.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from partita import _core
from partita._base.typing import Floats

_MOST_STEPS = 5000
_NATIVE = {"add", "subtract", "multiply", "divide", "power", "maximum"}
_NATIVE |= {"log", "log1p", "exp", "sqrt", "gammaln"}
#: Functions that only move entries about, and take an array or a list of them first.
_REARRANGING = {"column_stack", "stack", "hstack", "vstack", "concatenate", "transpose", "squeeze"}
_REARRANGING |= {"moveaxis", "reshape", "ravel", "atleast_1d", "atleast_2d", "expand_dims", "copy"}


class _Notes:
    """Each entry is ("input", column), ("constant", value) or (operation, operand, operand)."""

    def __init__(self) -> None:
        self.places: dict[tuple[Any, ...], int] = {}

    def place(self, *entry: Any) -> int:
        if len(self.places) > _MOST_STEPS:
            raise NotImplementedError
        return self.places.setdefault(entry, len(self.places))

    def wrap(self, places: Any) -> _Noted:
        noted = np.asarray(places, np.float64).view(_Noted)
        noted.notes = self
        return noted

    def places_of(self, value: Any) -> Floats:
        if isinstance(value, _Noted):
            return value.view(np.ndarray)
        array = np.asarray(value, np.float64)
        return np.reshape([self.place("constant", x) for x in array.ravel().tolist()], array.shape)

    def apply(self, name: str, *operands: Any) -> Any:
        if name not in _NATIVE:
            return _COMPOSED[name](functools.partial(self.apply, "gammaln"), *operands)
        pairs = np.broadcast(self.places_of(operands[0]), self.places_of(operands[-1]))
        return self.wrap(
            np.reshape([self.place(name, int(a), int(b)) for a, b in pairs], pairs.shape)
        )


#: Other functions, by way of those. Each gets the log gamma function first.
_COMPOSED: dict[str, Callable[..., Any]] = {
    "negative": lambda _, a: 0.0 - a,
    "positive": lambda _, a: a,
    "square": lambda _, a: a * a,
    "reciprocal": lambda _, a: 1.0 / a,
    "absolute": lambda _, a: np.maximum(a, -a),
    "minimum": lambda _, a, b: -np.maximum(-a, -b),
    "xlogy": lambda _, a, b: a * np.log(b),
    "loggamma": lambda ln_gamma, a: ln_gamma(a),
    "betaln": lambda ln_gamma, a, b: ln_gamma(a) + ln_gamma(b) - ln_gamma(a + b),
    "matmul": lambda _, a, b: (
        (a * b).sum(axis=-1) if np.ndim(b) == 1 else (a[..., None] * b).sum(axis=-2)
    ),
}


class _Noted(np.ndarray[Any, Any]):
    """Its entries are places in the notes, so that indexing and reshaping need no notes."""

    notes: _Notes

    def __array_finalize__(self, source: Any) -> None:
        if isinstance(source, _Noted):
            self.notes = source.notes

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if method == "reduce" and name == "add" and options.get("axis") is not None:
            terms = np.moveaxis(self, options["axis"], 0)
            total = functools.reduce(np.add, (terms[i, ...] for i in range(len(terms))))
            return np.expand_dims(total, options["axis"]) if options.get("keepdims") else total
        if method != "__call__" or options.keys() - {"out"}:
            raise NotImplementedError
        if name == "power" and type(operands[1]) in (int, float) and operands[1] == 2:
            name, operands = "square", operands[:1]
        return self.notes.apply(name, *operands)

    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        if (name := function.__name__) == "sum":
            return given[0].sum(*given[1:], **options)
        if name in ("ndim", "shape"):
            return getattr(given[0], name)
        if name not in _REARRANGING:
            raise NotImplementedError
        places_of, first = self.notes.places_of, given[0]
        plain = list(map(places_of, first)) if isinstance(first, list | tuple) else places_of(first)
        return self.notes.wrap(function(plain, *given[1:], **options))


def _write_down(log_marginal: Callable[[Any], Any], width: int) -> _core.Formula:
    notes = _Notes()
    returned = log_marginal(notes.wrap([[notes.place("input", j) for j in range(width)]]))
    (result,) = np.asarray(returned).tolist()
    entries = list(notes.places)
    # Rust has the inputs first, then the constants, then the steps.
    order = sorted(range(len(entries)), key=lambda place: len(entries[place]))
    register = {place: index for index, place in enumerate(order)}
    constants = [entry[1] for entry in entries if entry[0] == "constant"]
    steps = [(e[0], register[e[1]], register[e[2]]) for e in entries if len(e) == 3]
    return _core.Formula(width, constants, steps, register[result])


def formula_of(
    log_marginal: Callable[[Any], Any], statistics: Floats, expected: Floats
) -> _core.Formula | None:
    """None unless it gives the `expected` values for these rows of statistics."""
    try:
        with np.errstate(all="ignore"):
            formula = _write_down(log_marginal, statistics.shape[1])
    # The method does something that has no note, and will simply be called.
    except Exception:
        return None
    agrees = np.allclose(formula.evaluate(statistics), expected, rtol=1e-10, atol=1e-8)
    return formula if agrees else None
