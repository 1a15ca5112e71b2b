"""What a stay probability means: propositions 2 to 4 of the informed-partition paper."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from partita._base.checks import integer, number, resolve_seed, stream_key
from partita._base.memory import require_memory
from partita._base.typing import Floats, Integers, PartitionLike, Seed
from partita._data import Domain
from partita._priors.eppfs import DirichletProcess
from partita._priors.plugin import as_eppf
from partita._priors.reallocation import BetaStayModel, FixedStay, as_stay_model
from partita._priors.unnormalized import all_partitions
from partita._summary.draws import Draws

if TYPE_CHECKING:
    from partita._priors.informed import Informed

#: The most units whose partitions, or whose transitions between partitions, are listed.
_MAX_LISTED_UNITS, _MAX_CHAINED_UNITS = 7, 5


def _exact_marginals(prior: Informed, domain: Domain) -> list[tuple[Integers, Floats]] | None:
    model, groups = as_stay_model(prior.stay), prior._groups(domain)
    is_fixed = isinstance(model, FixedStay)
    is_single = domain.n_times == 1
    if (
        as_eppf(prior.base)._random()
        or not (is_fixed or (is_single and isinstance(model, BetaStayModel)))
        or domain.n_units > (_MAX_LISTED_UNITS if is_single else _MAX_CHAINED_UNITS)
    ):
        return None
    rows = all_partitions(domain.n_units)

    def given(one_time: Informed, over: Domain) -> Floats:
        return np.exp([one_time._exact_log_prob(row[None], over) for row in rows])

    if not isinstance(model, FixedStay):
        return [(rows, given(prior, domain))]
    marginals: list[tuple[Integers, Floats]] = []
    for stay in model._matrix(domain, groups):
        if marginals and prior.dependence == "markov":
            weights = marginals[-1][1] @ np.array(
                [given(replace(prior, center=row, stay=stay), Domain(domain.units)) for row in rows]
            )
        else:
            weights = given(replace(prior, stay=stay), Domain(domain.units))
        marginals.append((rows, weights))
    return marginals


def _marginals(
    prior: Informed, domain: Domain, draws: int, seed: Seed
) -> tuple[list[tuple[Integers, Floats]], float]:
    """Each time's partitions with their probabilities, and the largest error of a probability."""
    draws = integer("draws", draws, at_least=1)
    if (exact := _exact_marginals(prior, domain)) is not None:
        return exact, 0.0
    require_memory(4.0 * draws * domain.n_times * domain.n_units, "the prior draws", "Lower draws.")
    sample = prior._sample(draws, domain, stream_key(seed)).reshape(draws, domain.n_times, -1)
    return [
        (sample[:, time], np.full(draws, 1 / draws)) for time in range(domain.n_times)
    ], 0.5 / math.sqrt(draws)


def co_clustering(prior: Informed, domain: Domain, draws: int, seed: Seed) -> pd.DataFrame:
    marginals, error = _marginals(prior, domain, draws, seed)
    matrices = [
        Draws(rows, weights, units=domain.units).similarity() for rows, weights in marginals
    ]
    result = (
        matrices[0]
        if domain.times is None
        else pd.concat(matrices, keys=domain.times, names=["time"])
    )
    result.attrs["standard_error"] = error
    return result


def expected_rand_index(
    prior: Informed, domain: Domain, draws: int, seed: Seed
) -> float | pd.Series[float]:
    groups = prior._groups(domain)
    if groups is None or groups.n_labelled < 2:
        raise ValueError("the expected Rand index needs a center that labels two units or more")
    labelled = groups.codes >= 0
    n_pairs = math.comb(groups.n_labelled, 2)
    indices = [
        1
        - Draws(rows[:, labelled], weights).expected_loss(groups.codes[labelled], "hamming")
        / n_pairs
        for rows, weights in _marginals(prior, domain, draws, seed)[0]
    ]
    return (
        indices[0] if domain.times is None else pd.Series(indices, domain.times, name="rand_index")
    )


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

    from partita._priors.informed import Informed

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
