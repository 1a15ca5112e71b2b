"""A mixed model of successes, which predicts risks."""

from __future__ import annotations

import copy

import numpy as np
import pandas as pd

from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._likelihoods.capabilities import SuccessChances
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.mixed.bound import BoundMixed
from partita._likelihoods.mixed.families import BinomialFamily


class BoundMixedLogistic(BoundMixed):
    has_population = True

    def per_trial(self) -> BoundMixedLogistic:
        single = copy.copy(self)
        single.family = BinomialFamily()
        return single

    def success_chances(self, draws: TimeSlice, new: pd.DataFrame) -> SuccessChances:
        counts, single = draws.n_clusters, self.per_trial()
        clusters = Components.listed(draws, counts, self.fitted_clusters(draws))

        def chances(rows: Integers, unit: int) -> Floats:
            own = clusters.pick((counts.cumsum() - counts + draws.labels[:, unit])[None])
            law = single.law(own, Rows(new.iloc[rows], np.full(len(rows), unit))).column(0)
            assert law is not None
            return law.mean().T

        return chances
