"""Choosing a stay probability by what it means."""

from __future__ import annotations

from typing import Any

import numpy as np

from partita._base.checks import integer, number, resolve_seed
from partita._base.typing import PartitionLike, Seed
from partita._priors.eppfs import DirichletProcess
from partita._priors.informed.prior import Informed


def solve_stay(
    center: PartitionLike,
    rand_index: float,
    *,
    base: Any = None,
    steps: int = 1,
    draws: int = 20_000,
    seed: Seed = None,
) -> float:
    """The stay probability under which the expected Rand index with `center` is `rand_index`.

    With `steps`, the index is that of the partition so many Markov steps from the centre.
    """
    from scipy.optimize import brentq

    target = number("rand_index", rand_index, at_least=0, at_most=1)
    seed = resolve_seed(seed)
    steps = integer("steps", steps, at_least=1, at_most=10**4)

    def index_at(stay: float) -> float:
        prior = Informed(center, stay, DirichletProcess() if base is None else base)
        return float(np.ravel(prior.expected_rand_index(times=steps, draws=draws, seed=seed))[-1])

    if (lowest := index_at(0.0)) > target:
        raise ValueError(
            f"no stay probability gives a rand_index of {target:g}: "
            f"the base alone gives {lowest:.3f}"
        )
    return (
        1.0 if target == 1 else float(brentq(lambda stay: index_at(stay) - target, 0, 1, xtol=1e-4))
    )
