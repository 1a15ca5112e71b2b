"""A likelihood for any table."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from partita._base.checks import choice, listing
from partita._base.errors import warn
from partita._data import Observations
from partita._data.columns import to_numbers
from partita._likelihoods.automatic import column_kinds
from partita._likelihoods.automatic.column_kinds import KINDS, REDUNDANT
from partita._likelihoods.automatic.robust import BoundRobust
from partita._likelihoods.automatic.survey import promising
from partita._likelihoods.base import BoundLikelihood, Likelihood
from partita._likelihoods.discrete.categorical import BoundSelective, Categorical
from partita._likelihoods.discrete.negative_binomial import BoundRates, NegativeBinomial
from partita._likelihoods.joint import BoundJoint, Member


@dataclass(frozen=True, repr=False)
class Automatic(Likelihood):
    """Reads each column of y as numbers, counts or categories, and learns which of them matter.

    Numbers are Student t within a cluster, with its own covariance, after a learnt map that takes
    out each column's skew. Counts are negative binomial. `kinds` overrules the reading: a dict from
    columns to "number", "count" or "category".
    """

    kinds: Any = None
    _conjugate = False
    _features = ("correlated",)

    def __post_init__(self) -> None:
        if self.kinds is None:
            return
        if not isinstance(self.kinds, Mapping):
            raise TypeError(
                f"kinds must be a dict from columns to one of {listing(KINDS)}, "
                f"not {self.kinds!r:.80}"
            )
        kinds = {name: choice(f"kinds[{name!r}]", own, KINDS) for name, own in self.kinds.items()}
        object.__setattr__(self, "kinds", kinds)

    def _read(self, frame: pd.DataFrame) -> dict[Hashable, str]:
        given = self.kinds or {}
        if unknown := [name for name in given if name not in list(frame.columns)]:
            raise ValueError(f"kinds names {listing(unknown)}, but y is {listing(frame.columns)}")
        kinds = {name: given.get(name) or column_kinds.kind_of(own) for name, own in frame.items()}
        if not set(kinds.values()) & set(KINDS):
            if column_kinds.NAMES in kinds.values():
                raise ValueError(
                    f"y has nothing to cluster on: in {listing(kinds)}, either nearly every row "
                    "has its own text or all have the same"
                )
            return dict.fromkeys(kinds, "category")
        return kinds

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        frame = pd.concat([layer.response for layer in layers])
        kinds = self._read(frame)

        def those(kind: str) -> list[Hashable]:
            return [name for name, own in kinds.items() if own == kind]

        def select(names: Sequence[Hashable]) -> list[Observations]:
            return [layer.select(names) for layer in layers]

        measures = []
        if those("number"):
            measured = frame[those("number")].reset_index(drop=True).apply(to_numbers)
            repeats = [n for n in column_kinds.redundant(measured) if n not in (self.kinds or {})]
            kinds |= dict.fromkeys(repeats, REDUNDANT)
            measured = measured[those("number")]
            is_promising = promising(measured.to_numpy(float, na_value=math.nan)).tolist()
            start = dict(zip(those("number"), is_promising, strict=True))
            measures = [
                BoundRobust(select(block), [start[name] for name in block])
                for block in column_kinds.blocks(measured)
            ]
        suffixes = ["", *(f"_{place}" for place in range(2, len(measures) + 1))]
        members = [
            Member(bound, suffix, f"_number{suffix}")
            for bound, suffix in zip(measures, suffixes, strict=False)
        ]
        if names := those("count"):
            rates = BoundRates(NegativeBinomial(), select(names), is_selective=True)
            members.append(Member(rates, "", "_count"))
        if names := those("category"):
            members.append(Member(BoundSelective(Categorical(), select(names)), "", "_category"))
        for reason in dict.fromkeys(kind for kind in kinds.values() if kind not in KINDS):
            warn(f"Automatic leaves out {listing(those(reason))}: {reason}")
        joint = BoundJoint(layers, members)
        joint.settings = {"kinds": kinds}
        for name in ("median", "scale"):
            joint.settings[name] = {
                column: value
                for bound in measures
                for column, value in zip(bound.columns, getattr(bound, name).tolist(), strict=True)
            }
        return joint
