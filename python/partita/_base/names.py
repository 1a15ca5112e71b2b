"""Matching units by name."""

from __future__ import annotations

import numbers
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import listing
from partita._base.typing import Integers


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
    """What is left of a name without case, spaces and the difference between 1, 1.0 and "01"."""
    if isinstance(name, numbers.Real) and float(name).is_integer():
        return str(int(float(name)) if isinstance(name, float | np.floating) else name)
    # Accents can be encoded in two ways, and exports leave invisible characters behind.
    visible = filter(str.isprintable, unicodedata.normalize("NFC", str(name)))
    text = "".join(visible).replace(" ", "").casefold().removesuffix(".0")
    return (text.lstrip("0") or "0") if text.isdecimal() else text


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
                    "in case, spaces or type, or invisibly. Spell them the same way in both."
                )
    return found
