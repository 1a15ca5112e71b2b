"""Conjugate stand-ins that advise the splits of likelihoods which are not conjugate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from partita import _core
from partita._base.errors import silenced
from partita._base.typing import Floats
from partita._data import Observations
from partita._likelihoods.base import Likelihood
from partita._likelihoods.conjugate import BoundConjugate


def guides(
    model: Likelihood, layers: Sequence[Observations], responses: Sequence[Floats]
) -> list[_core.Likelihood]:
    """By time, `model` on the layers with other `responses`."""
    pairs = zip(layers, responses, strict=True)
    with silenced():
        bound = model._bind([replace(layer, response=pd.DataFrame(y)) for layer, y in pairs])
    assert isinstance(bound, BoundConjugate)
    return [bound.native_at(time) for time in range(len(layers))]
