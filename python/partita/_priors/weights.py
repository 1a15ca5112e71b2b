"""The posterior of a mixture's weights, given a partition drawn from an EPPF."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from partita._base.typing import Floats, Integers
from partita._priors.base import Prior
from partita._priors.covariates.prior import CovariateDependent
from partita._priors.eppfs import (
    DirichletProcess,
    Eppf,
    MixtureOfFiniteMixtures,
    PitmanYor,
    SymmetricDirichlet,
)
from partita._priors.neighbors.prior import Neighbors
from partita._priors.plugins.whole import as_prior


def unweighted(prior: Prior) -> Prior:
    """The prior that covariates and neighbours multiply."""
    while isinstance(prior, CovariateDependent | Neighbors):
        prior = as_prior(prior.base)
    return prior


def seating_eppf(prior: Prior) -> Eppf:
    """What seats a unit of which the prior knows nothing: its base, or else the usual one."""
    while not isinstance(prior, Eppf):
        prior = as_prior(getattr(prior, "base", DirichletProcess()))
    return prior


@dataclass(frozen=True)
class WeightLaw:
    """A Dirichlet for each draw, over its clusters and all unseen ones together."""

    #: By cluster, with the draws end to end.
    occupied: Floats
    unseen: Floats
    #: The chance that two units which both join unseen clusters join the same one.
    coincidence: Floats

    def atom_shapes(self, n_atoms: int) -> Floats:
        """Of a symmetric Dirichlet over `n_atoms` unseen clusters that has that coincidence."""
        excess = np.maximum(n_atoms * self.coincidence - 1, 1e-6)
        return np.maximum((1 - self.coincidence) / excess, 1e-6)


def weight_law(
    eppf: Eppf,
    sizes: Integers,
    counts: Integers,
    drawn: Mapping[str, Floats],
    rng: Generator,
) -> WeightLaw | None:
    """For clusters of `sizes`, `counts` in each draw, and the EPPF's parameters as `drawn`.

    None where the EPPF has no closed form.
    """

    def parameter(name: str) -> Floats:
        value = drawn[name] if name in eppf._random() else getattr(eppf, name, 0.0)
        return np.broadcast_to(np.asarray(value, np.float64), counts.shape)

    if isinstance(eppf, DirichletProcess | PitmanYor):
        discount = parameter("discount")
        unseen = parameter("concentration") + counts * discount
        return WeightLaw(sizes - discount.repeat(counts), unseen, (1 - discount) / (1 + unseen))
    if isinstance(eppf, SymmetricDirichlet):
        each, components = parameter("concentration") / eppf.components, eppf.components
    elif isinstance(eppf, MixtureOfFiniteMixtures):
        each, n_units = parameter("concentration"), int(sizes[: counts[0]].sum())
        components = _draw_components(eppf, each, counts, n_units, rng)  # type: ignore[assignment]
    else:
        return None
    unseen = each * (components - counts)
    return WeightLaw(sizes + each.repeat(counts), unseen, np.minimum((1 + each) / (1 + unseen), 1))


def _draw_components(
    eppf: MixtureOfFiniteMixtures, each: Floats, counts: Integers, n_units: int, rng: Generator
) -> Integers:
    """p(m | k clusters) ∝ p(m) m! / (m − k)! × Γ(γm) / Γ(γm + n), as in Miller and Harrison."""
    from scipy.special import gammaln

    if eppf.probabilities is None:
        m = np.arange(1, len(eppf._component_probabilities()) + counts.max() + 1)
        log_prior = (m - 1) * np.log(eppf.rate) - gammaln(m)
    else:
        with np.errstate(divide="ignore"):
            log_prior = np.log(eppf._component_probabilities())
        m = np.arange(1, len(log_prior) + 1)
    drawn = []
    for rows in np.array_split(np.arange(len(counts)), len(counts) * len(m) // 2**20 + 1):
        spare, total = m - counts[rows, None], each[rows, None] * m
        logs = log_prior + gammaln(m + 1) - gammaln(np.maximum(spare, 0) + 1)
        logs += gammaln(total) - gammaln(total + n_units) + rng.gumbel(size=spare.shape)
        drawn.append(m[np.where(spare < 0, -np.inf, logs).argmax(axis=1)])
    return np.concatenate(drawn)
