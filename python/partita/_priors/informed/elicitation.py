"""What a stay probability means: propositions 2 to 4 of the informed-partition paper."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from partita._base.typing import Floats, Integers
from partita._data import Domain
from partita._data.alignment import Groups
from partita._summary.draws import Draws


class Marginals(NamedTuple):
    """Each time's partitions with their probabilities, and the largest error of a probability."""

    by_time: list[tuple[Integers, Floats]]
    standard_error: float = 0.0

    @classmethod
    def of_draws(cls, draws: Integers) -> Marginals:
        """From independent draws by draw, time and unit."""
        size, n_times, _ = draws.shape
        weights = np.full(size, 1 / size)
        return cls([(draws[:, time], weights) for time in range(n_times)], 0.5 / math.sqrt(size))


def co_clustering(marginals: Marginals, domain: Domain) -> pd.DataFrame:
    matrices = [
        Draws(rows, weights, units=domain.units).similarity() for rows, weights in marginals.by_time
    ]
    result = (
        matrices[0]
        if domain.times is None
        else pd.concat(matrices, keys=domain.times, names=["time"])
    )
    result.attrs["standard_error"] = marginals.standard_error
    return result


def expected_rand_index(
    marginals: Marginals, domain: Domain, groups: Groups
) -> float | pd.Series[float]:
    labelled = groups.codes >= 0
    n_pairs = math.comb(groups.n_labelled, 2)
    indices = [
        1
        - Draws(rows[:, labelled], weights).expected_loss(groups.codes[labelled], "hamming")
        / n_pairs
        for rows, weights in marginals.by_time
    ]
    return (
        indices[0] if domain.times is None else pd.Series(indices, domain.times, name="rand_index")
    )
