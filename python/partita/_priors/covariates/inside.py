"""Covariates inside equation (6) of the informed-partition paper, normalised by listing.

With w(c) = base(c) × the covariates' marginal likelihood, and R the stayers,
p(c) = Σ_R p(R) w(c) [c agrees with the centre on R] / Σ_c′ w(c′) [c′ agrees with it on R].
"""

from __future__ import annotations

import itertools

import numpy as np

from partita._base.typing import Flags, Floats, NativeLabels
from partita._data import Domain
from partita._priors.informed.prior import Informed
from partita._priors.plugins.whole import as_eppf
from partita._priors.unnormalized import MAX_LISTED_UNITS


def require_listable(informed: Informed, domain: Domain) -> None:
    if domain.n_units > MAX_LISTED_UNITS or domain.n_times > 1:
        raise ValueError(
            "inside=True needs a sum over partitions for every set of stayers, which is in reach "
            f"for one time and at most {MAX_LISTED_UNITS} units. Without it the prior is the same "
            "given who stays, and covariates bear on who stays too."
        )
    if as_eppf(informed.base)._random():
        raise ValueError("inside=True needs a base without hyperpriors")


def _stayers(informed: Informed, domain: Domain) -> tuple[Flags, Floats]:
    """Every set of stayers, with its log probability."""
    from scipy.special import betaln

    groups, model = informed._groups(domain), informed._model(domain)
    stay, shapes = None, None
    if model._can_integrate(1):
        fixed, shapes = model._integrated(domain, groups, np.ones(1))
        stay = fixed._known(domain, groups)
    if stay is None:
        raise ValueError(f"inside=True needs fixed or Beta stay probabilities, not {model!r}")
    (eligible,) = informed._eligible(domain, groups)
    sets = np.array(list(itertools.product(*(range(1 + may) for may in eligible))), bool)
    if shapes is not None:
        (a, b), count = shapes, sets.sum(axis=1)
        return sets, betaln(a + count, b + eligible.sum() - count) - betaln(a, b)
    with np.errstate(divide="ignore"):
        return sets, np.log(np.where(sets, stay, 1 - stay))[:, eligible].sum(axis=1)


def log_probabilities(
    informed: Informed, domain: Domain, rows: NativeLabels, log_similarities: Floats
) -> Floats:
    """Of `rows`, which are all the partitions."""
    log_weights = as_eppf(informed.base)._log_densities(rows, domain) + log_similarities
    groups, (first, second) = informed._groups(domain), np.triu_indices(domain.n_units, 1)
    center = np.zeros(domain.n_units, int) if groups is None else groups.codes
    bits = 1 << np.arange(len(first), dtype=np.int64)
    differing = ((rows[:, first] == rows[:, second]) != (center[first] == center[second])) @ bits
    logs = np.full(len(rows), -np.inf)
    for stays, log_chance in zip(*_stayers(informed, domain), strict=True):
        agrees = (differing & (stays[first] & stays[second]) @ bits) == 0
        own = log_weights[agrees]
        logs[agrees] = np.logaddexp(logs[agrees], log_chance + own - np.logaddexp.reduce(own))
    return logs
