"""The partitions to come, where covariates or neighbours weigh them too."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from partita import _core
from partita._base.typing import Floats, Integers, NativeLabels
from partita._components.hyperpriors import mean_of
from partita._data import Domain
from partita._priors.base import BoundPrior, Prior
from partita._priors.covariates.prior import CovariateDependent
from partita._priors.informed.future import Weigher
from partita._priors.neighbors.prior import Neighbors

_N_SWEEPS = 40


def weigher(
    prior: Prior, bound: BoundPrior, domain: Domain, time: int, drawn: Mapping[str, Floats]
) -> Weigher | None:
    """A short chain for each step, with the covariates of `time`. None for a plain `Informed`."""
    inner = prior.base if isinstance(prior, CovariateDependent) else prior
    neighbors = inner if isinstance(inner, Neighbors) else None
    if neighbors is None and not bound.covariates:
        return None
    if getattr(prior, "inside", False):
        raise TypeError("forecast needs inside=False, since inside=True has a single time")
    graph = None if neighbors is None else neighbors._graph(domain)
    covariates = [
        own.conjugate.native_at(time)
        if own.part is None
        else own.model._bind([own.bound.layers[time]]).native(1)
        for own in bound.covariates
    ]
    likelihood, mix = _core.Likelihood.product(covariates, 1), _core.Mix.plain()

    def weigh(draw: int, step: _core.Prior, start: NativeLabels, key: int) -> Integers:
        if neighbors is not None and graph is not None:
            strength = (
                drawn["strength"][draw] if "strength" in drawn else mean_of(neighbors.strength)
            )
            step = neighbors._times(step, graph, float(strength))
        sampler = _core.Sampler(step, likelihood, mix, [(key, start[None], None)], 1)
        sampler.advance(_N_SWEEPS, 0, _N_SWEEPS)
        return np.asarray(sampler.take()[0][0])

    return weigh
