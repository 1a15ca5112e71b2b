"""Comparing fits by their criteria."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from partita._api.fit import Fit
from partita._base.errors import silenced
from partita._results import criteria


def compare(fits: Mapping[Any, Fit] | Sequence[Fit], penalty: str = "variance") -> pd.DataFrame:
    """A table of WAIC and LPML for fits of the same responses, best WAIC first.

    `waic_difference` is from the best, with the standard error of that difference.
    """
    named = (
        dict(fits)
        if isinstance(fits, Mapping)
        else dict(enumerate(fits))
        if isinstance(fits, Sequence)
        else {}
    )
    if not named or not all(hasattr(fit, "waic") for fit in named.values()):
        raise TypeError("fits must be a dict or a list of one or more fits")
    runs = {name: fit._run for name, fit in named.items()}
    criteria.require_same_responses(runs)
    with silenced():
        scores = {name: (fit.waic(penalty), fit.lpml()) for name, fit in named.items()}
    return criteria.comparison(runs, scores)
