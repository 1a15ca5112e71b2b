"""Covariate models whose parameters the chains keep, since they cannot be integrated out."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from partita._data import Table
from partita._data.table import Roles
from partita._likelihoods.base import Likelihood, Part
from partita._likelihoods.joint import BoundJoint, Member
from partita._priors.base import CovariateFactor

_UNIT, _TIME = "the covariates' unit", "the covariates' time"


def kept_factor(
    model: Likelihood, names: Sequence[Hashable], frames: list[pd.DataFrame]
) -> CovariateFactor:
    """The model is bound to a table in which these covariates are the response."""
    time, unit = np.indices((len(frames), len(frames[0]))).reshape(2, -1)
    rows = pd.concat([frame[list(names)] for frame in frames]).assign(**{_UNIT: unit, _TIME: time})
    roles = Roles(tuple(names), unit=_UNIT, time=_TIME)
    table = Table(rows, roles, np.arange(len(rows)), len(rows), np.zeros(len(rows), bool))
    own = model._bind(table.layers)
    # Rust records a joint likelihood in full wherever it stands.
    bound = BoundJoint(table.layers, [Member(own, "", "")])
    bound.settings = own.settings
    part = Part(bound, range(len(frames)), f"_covariate_{names[0]}")
    return CovariateFactor(model, bound, frames, part)
