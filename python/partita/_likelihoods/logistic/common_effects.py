"""The prior on which effects are common to all clusters."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator

from partita._base.errors import warn
from partita._base.typing import Flags, Floats
from partita._components.hyperpriors import Beta


def check_learning(has_x: bool, covariance: Floats, common_variance: Any) -> None:
    if not has_x:
        raise ValueError('common="learn" chooses among the covariates in x, so it needs x')
    if np.count_nonzero(covariance) > len(covariance):
        raise ValueError(
            'common="learn" takes the effects one at a time, so slope_variance must be a number '
            "or a diagonal"
        )
    if not np.array_equal(common_variance, 2):
        warn('common_variance has no effect: under common="learn" every effect has slope_variance')


def prior_log_odds(probability: float | Beta, n_effects: int) -> list[float]:
    """That one effect is common, by how many of the others are."""
    others = np.arange(n_effects)
    if isinstance(probability, Beta):
        odds = (probability.a + others) / (probability.b + others[::-1])
    else:
        odds = np.full(n_effects, probability / (1 - probability))
    return list(np.log(odds))


def draw_indicators(probability: float | Beta, n_effects: int, rng: Generator) -> Flags:
    chance = probability._draw(rng) if isinstance(probability, Beta) else probability
    return np.asarray(rng.random(n_effects) < chance)
