"""The informed prior, carried on past its last time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.checks import stream_key
from partita._base.typing import Floats, Integers, NativeLabels
from partita._data import Domain
from partita._data.alignment import Groups
from partita._priors.informed.prior import Informed
from partita._priors.plugins.whole import as_eppf
from partita._priors.stay.autologistic import AutologisticStay
from partita._priors.stay.reallocation import (
    AutoregressiveStay,
    BetaStayModel,
    FixedStay,
    SigmoidTrendStay,
    StayModel,
)

#: Given a draw's number, the informed prior of one step, a first partition and a key: the next.
Weigher: TypeAlias = Callable[[int, _core.Prior, NativeLabels, int], Integers]


def _coming_stays(
    model: StayModel,
    domain: Domain,
    groups: Groups | None,
    drawn: Mapping[str, Floats],
    shape: tuple[int, int],
    rng: Generator,
) -> Floats:
    """Stay probabilities that broadcast to (draw, step, unit); `shape` has the first two."""
    if (known := model._known(domain, groups)) is not None:
        return known[None, -1:]
    last = drawn["stay"].reshape(shape[0], *model._shape(domain))[:, -1:]
    if isinstance(model, AutoregressiveStay):
        intercept, slope, variance = (
            drawn[f"stay_{name}"].reshape(last.shape) for name in ("intercept", "slope", "variance")
        )
        last = np.clip(last, 1e-300, 1 - 1e-16)
        logits = [np.log(last) - np.log1p(-last)]
        for _ in range(shape[1]):
            following = rng.normal(intercept + slope * logits[-1], np.sqrt(variance))
            logits.append(np.clip(following, -1e6, 1e6))
        return np.asarray(0.5 + 0.5 * np.tanh(np.concatenate(logits[1:], axis=1) / 2))
    if not isinstance(model, BetaStayModel) or "time" not in model._varies_by():
        return last
    if isinstance(model, SigmoidTrendStay):
        longer = replace(domain, times=pd.RangeIndex(domain.n_times + shape[1]))
        a, b = (values[domain.n_times :] for values in model._shapes(longer, groups))
    else:
        a, b = (values[-1:] for values in model._shapes(domain, groups))
    return rng.beta(a, b, (*shape, a.shape[1]))


def coming_partitions(
    prior: Informed,
    domain: Domain,
    last: Integers,
    drawn: Mapping[str, Floats],
    steps: int,
    stay: Any,
    weigh: Weigher | None,
    rng: Generator,
) -> Integers:
    """By draw, step and unit, from each draw's `last` partition and parameters as `drawn`.

    `stay`, if given, takes the place of the prior's.
    """
    groups, base, n_units = prior._groups(domain), as_eppf(prior.base), domain.n_units
    model = replace(prior, first_stay=None)._model(domain) if stay is None else None
    stays: Any = 0.0
    if model is not None and not isinstance(model, AutologisticStay):
        stays = _coming_stays(model, domain, groups, drawn, (len(last), steps), rng)
    elif model is None:
        coming = replace(domain, times=pd.RangeIndex(1, steps + 1))
        stays = FixedStay(stay)._known(coming, groups)
    stays = np.broadcast_to(stays, (len(last), steps, n_units))
    is_markov = prior.dependence != "independent"
    center = np.full(n_units, -1).astype(np.uint32) if groups is None else groups.native
    random, native = list(base._random()), base._fixed_native(n_units)
    partitions = np.empty(stays.shape, np.min_scalar_type(base._max_clusters(n_units)))
    for draw, key in enumerate(rng.integers(2**63, size=len(last)).tolist()):
        if random:
            native = base._at([drawn[name][draw] for name in random])._fixed_native(n_units)
        reference = last[draw].astype(np.uint32) if is_markov else center
        start = last[draw].astype(np.uint32)
        for some in (
            [slice(steps)] if weigh is None else map(slice, range(steps), range(1, steps + 1))
        ):
            fixed = (
                model._native_at(drawn, draw)
                if isinstance(model, AutologisticStay)
                else _core.Stay.fixed(stays[draw, some].flatten())
            )
            onward = _core.Informed(native, reference, is_markov, fixed, len(stays[draw, some]))
            if weigh is None:
                partitions[draw] = onward.sample(1, key, 1).reshape(steps, n_units)
                break
            # The last partition obeys every constraint.
            partitions[draw, some] = weigh(draw, onward.prior(), start, stream_key(key, some.start))
            start = partitions[draw, some.start].astype(np.uint32)
            reference = start if is_markov else center
    return partitions
