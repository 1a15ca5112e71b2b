"""A likelihood for any table."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import choice, listing
from partita._base.errors import warn
from partita._base.typing import Floats
from partita._data import Observations
from partita._data.columns import to_numbers
from partita._likelihoods.automatic import column_kinds, measurements
from partita._likelihoods.automatic.column_kinds import KINDS, NAMES, REDUNDANT, SERIAL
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

    def _given(self, layers: Sequence[Observations]) -> dict[Hashable, str]:
        names, table = list(layers[0].response.columns), layers[0].table
        if unknown := [name for name in self.kinds or {} if name not in names]:
            raise ValueError(f"kinds names {listing(unknown)}, but y is {listing(names)}")
        return {**({} if table is None else table.settled_kinds), **(self.kinds or {})}

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        given = self._given(layers)
        frame, units = _with_numbers(pd.concat([layer.response for layer in layers]), given)
        if units:
            ends = np.cumsum([len(layer.unit) for layer in layers])
            layers = [
                replace(layer, response=frame.iloc[end - len(layer.unit) : end])
                for layer, end in zip(layers, ends, strict=True)
            ]
        kinds = _kinds(frame, given)

        def those(kind: str) -> list[Hashable]:
            return [name for name, own in kinds.items() if own == kind]

        def select(names: Sequence[Hashable]) -> list[Observations]:
            return [layer.select(names) for layer in layers]

        measures = []
        if those("number"):
            measured = frame[those("number")].reset_index(drop=True).apply(to_numbers)
            repeats = [n for n in column_kinds.redundant(measured) if n not in given]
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
        joint = _BoundAutomatic(layers, members)
        joint.units = units
        joint.settings = {"kinds": kinds}
        for name in ("median", "scale"):
            joint.settings[name] = {
                column: value
                for bound in measures
                for column, value in zip(bound.columns, getattr(bound, name).tolist(), strict=True)
            }
        return joint


class _BoundAutomatic(BoundJoint):
    #: The unit of each column whose numbers came as text or dates.
    units: dict[Hashable, str]

    def encode(self, responses: pd.DataFrame) -> Floats:
        responses = responses.copy()
        for name in filter(self.units.__contains__, self.columns):
            if (reading := measurements.read(responses[name], is_number=True)) is None:
                continue
            if reading.unit not in ("", self.units[name]):
                raise ValueError(
                    f"column {name!r} is in {reading.unit!r}, "
                    f"but was fitted in {self.units[name]!r}"
                )
            responses[name] = reading.numbers.array
        return super().encode(responses)


def _with_numbers(
    frame: pd.DataFrame, given: Mapping[Hashable, str]
) -> tuple[pd.DataFrame, dict[Hashable, str]]:
    """With numbers in place of the text and dates that spell them, and those columns' units."""
    frame, units = frame.copy(), dict[Hashable, str]()
    for name in [
        name for name in frame.columns if given.get(name, "number") in ("number", "count")
    ]:
        if (reading := measurements.read(frame[name], name in given)) is not None:
            warn(f"Automatic reads column {name!r} {reading.how}")
            frame[name], units[name] = reading.numbers.array, reading.unit
    return frame, units


def _kinds(frame: pd.DataFrame, given: Mapping[Hashable, str]) -> dict[Hashable, str]:
    kinds = {name: given.get(name) or column_kinds.kind_of(own) for name, own in frame.items()}
    if set(kinds.values()) & set(KINDS):
        return kinds
    if serial := [
        n for n, kind in kinds.items() if kind == SERIAL and frame[n].abs().max() < 2**53
    ]:
        warn(f"{listing(serial)} looks like an identifier, but y has nothing else to cluster on")
        return kinds | dict.fromkeys(serial, "number")
    if {NAMES, SERIAL} & set(kinds.values()):
        raise ValueError(
            f"y has nothing to cluster on: in {listing(kinds)}, either nearly every row "
            "has its own text or identifier, or all have the same"
        )
    return dict.fromkeys(kinds, "category")


def chosen_kinds(settings: Mapping[Any, Any]) -> dict[Hashable, str]:
    """From a fit's hyperparameters, how `Automatic` read each column, be it the whole likelihood or
    a part."""
    own = settings.get("kinds")
    found = dict(own) if isinstance(own, dict) and isinstance(settings.get("scale"), dict) else {}
    for inner in settings.values():
        found |= chosen_kinds(inner) if isinstance(inner, dict) else {}
    return found
