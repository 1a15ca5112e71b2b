"""Matching units by name."""

from __future__ import annotations

import numbers
import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.errors import warn
from partita._base.typing import Integers

#: Joiners, fillers and variation selectors, which Python counts as printable but show nothing.
_UNSEEN = re.compile(
    "[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\u3164\ufe00-\ufe0f\uffa0"
    "\U000e0100-\U000e01ef]"
)
#: What pasting leaves around a name: bold or quotes, a terminal's colours, and HTML.
_MARKUP = re.compile(r'^(\*\*|")(.+)\1$|\x1b\[[0-9;]*m|</?(?:b|i|em|strong|span|br)/?>|&nbsp;')
#: Word processors put these for hyphens and quotes.
_PLAIN_MARKS = str.maketrans("‐‒–—−‘’“”", "-----''\"\"", " ")


def name_index(names: Iterable[Hashable], what: str) -> pd.Index[Any]:
    """`names` as a flat index, refusing repeats."""
    if isinstance(names, pd.Index):
        index = names.to_flat_index()
        if isinstance(index, pd.CategoricalIndex):
            index = index.astype(index.categories.dtype)
    else:
        index = pd.Index(list(names), tupleize_cols=False)
    if not index.is_unique:
        repeated = index[index.duplicated()].unique()
        raise ValueError(
            f"{what} names {listing(repeated)} more than once; give one value per name, "
            "for example with .groupby(unit).first()"
        )
    return index


def loose_form(name: object) -> str:
    """What is left of a name without case, spaces, width, markup, a closing stop, and the
    difference between 1, 1.0 and "01"."""
    if isinstance(name, tuple):
        return ",".join(map(loose_form, name))
    if isinstance(name, numbers.Integral):
        return str(name)
    if isinstance(name, float | np.floating) and name.is_integer():
        return str(int(name))
    # Letters can be encoded in several ways, and exports leave invisible characters behind.
    text = unicodedata.normalize("NFKC", _UNSEEN.sub("", _MARKUP.sub(r"\2", str(name))))
    if not text.isprintable():
        text = unicodedata.normalize("NFKC", "".join(filter(str.isprintable, text)))
    text = text.translate(_PLAIN_MARKS).casefold()
    text = (text.rstrip(".。,;") or text).removesuffix(".0")
    return (text.lstrip("0") or "0") if text.isdecimal() else text


def _has_text(name: object) -> bool:
    return any(map(_has_text, name)) if isinstance(name, tuple) else isinstance(name, str)


def warn_of_twins(names: list[Any], source: str) -> None:
    """`names` are distinct, but two of them may be one name typed in two ways."""
    seen: dict[str, Any] = {}
    pairs = [
        (twin, name)
        for name in (names if any(map(_has_text, names)) else ())
        if (twin := seen.setdefault(loose_form(name), name)) is not name
    ]
    if pairs:
        shown = [f"{twin!r} and {name!r}" for twin, name in pairs[:3]]
        more = f" (and {len(pairs) - 3:,} more such pairs)" if len(pairs) > 3 else ""
        warn(
            f"{source} has both {', and both '.join(shown)}{more}, which differ only in case, "
            "spaces or type, in punctuation or width, or invisibly. They are taken as different; "
            "if they are not, spell them alike."
        )


def positions(
    names: pd.Index[Any], wanted: pd.Index[Any], source: str, target: str = "the data"
) -> Integers:
    """Where each of `wanted` stands in `names`, or -1.

    A name that would match but for case, spaces or type is an error, since leaving it out
    silently would change the model.
    """
    if names.dtype != wanted.dtype:
        names, wanted = names.astype(object), wanted.astype(object)
    found = np.asarray(names.get_indexer(wanted))
    if (found < 0).any():
        unused = {loose_form(name): name for name in names[~names.isin(wanted)].tolist()}
        for name in wanted[found < 0].tolist():
            if (twin := unused.get(loose_form(name))) is not None:
                raise ValueError(
                    f"{source} has {twin!r} where {target} has {name!r}: the names differ only "
                    "in case, spaces or type, in punctuation or width, or invisibly. "
                    "Spell them the same way in both."
                )
    return found
