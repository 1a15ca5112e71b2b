"""A likelihood for any table."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import choice, integer, listing
from partita._base.errors import warn
from partita._base.typing import Floats
from partita._data import Observations
from partita._data.columns import to_numbers
from partita._likelihoods.automatic import column_kinds, measurements
from partita._likelihoods.automatic.angles import PERIODS, BoundAngles
from partita._likelihoods.automatic.column_kinds import KINDS, NAMES, NUMBERS, REDUNDANT, SERIAL
from partita._likelihoods.automatic.dummies import BoundDummies
from partita._likelihoods.automatic.piles import BoundZeros, Hurdles
from partita._likelihoods.automatic.robust import BoundRobust
from partita._likelihoods.automatic.survey import survey
from partita._likelihoods.base import BoundLikelihood, Likelihood
from partita._likelihoods.discrete.categorical import BoundSelective, read_levels
from partita._likelihoods.discrete.negative_binomial import BoundRates, NegativeBinomial
from partita._likelihoods.discrete.ordinal import BoundOrdinal
from partita._likelihoods.joint import BoundJoint, Member
from partita._likelihoods.laws.base import JointLaw
from partita._likelihoods.laws.predictive import Components, Rows


@dataclass(frozen=True, repr=False)
class Automatic(Likelihood):
    """A likelihood for any table, which reads each column's kind and learns which columns matter.

    Numbers are Student t within a cluster, with its own covariance, after a learnt map that takes
    out each column's skew. Counts are negative binomial.

    Parameters
    ----------
    kinds : dict, optional
        It overrules the reading, and goes from columns to "number", "censored", "zero_inflated",
        "count", "category", "ordinal", "dummy", "degrees" or "radians".
    version : int
        With 1, a column is only ever read as a number, a count or a category.

    Examples
    --------
    >>> import partita
    >>> birds = partita.datasets.penguins()[::4]
    >>> fit = partita.Model("dirichlet_process").fit(birds, y=["body_mass_g", "island"], seed=1)
    >>> fit.hyperparameters["kinds"]
    {'body_mass_g': 'number', 'island': 'category'}
    """

    kinds: Any = None
    _: KW_ONLY
    version: int = 2
    _later = ("version",)
    _conjugate = False
    _features = ("correlated",)

    def __post_init__(self) -> None:
        integer("version", self.version, at_least=1, at_most=2)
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
        numbers = [name for name, kind in kinds.items() if kind == "number"]
        repeats = column_kinds.redundant(_measured(frame, numbers)) if numbers else []
        kinds |= {name: REDUNDANT for name in repeats if name not in given}
        if self.version > 1:
            kinds |= column_kinds.refined(
                frame, {n: own for n, own in kinds.items() if n not in given}
            )
        for reason in dict.fromkeys(kind for kind in kinds.values() if kind not in KINDS):
            warn(
                f"Automatic leaves out {listing(n for n in kinds if kinds[n] == reason)}: {reason}"
            )
        return _BoundAutomatic(layers, kinds, units)


def _measured(frame: pd.DataFrame, names: Sequence[Hashable]) -> pd.DataFrame:
    return frame[list(names)].reset_index(drop=True).apply(to_numbers)


def _without_zeros(layer: Observations, names: Sequence[Hashable]) -> Observations:
    response = layer.response.copy()
    for name in names:
        response[name] = np.where((values := to_numbers(response[name])) == 0, np.nan, values)
    return replace(layer, response=response)


def _measures(layers: Sequence[Observations], kinds: Mapping[Hashable, str]) -> list[BoundRobust]:
    if not (names := [name for name, kind in kinds.items() if kind in NUMBERS]):
        return []
    layers = [
        _without_zeros(own, [n for n in names if kinds[n] == "zero_inflated"]) for own in layers
    ]
    measured = _measured(pd.concat([layer.response for layer in layers]), names)
    promising, favored = (
        dict(zip(names, flags.tolist(), strict=True))
        for flags in survey(measured.to_numpy(float, na_value=math.nan))
    )
    return [
        BoundRobust(
            [layer.select(block) for layer in layers],
            [promising[name] for name in block],
            [favored[name] for name in block],
            [kinds[name] for name in block],
        )
        for block in column_kinds.blocks(measured)
    ]


def _other_members(
    layers: Sequence[Observations], kinds: Mapping[Hashable, str]
) -> Iterator[Member]:
    def of_kind(*wanted: str) -> list[Observations]:
        names = [name for name, kind in kinds.items() if kind in wanted]
        return [layer.select(names) for layer in layers] if names else []

    if own := of_kind("count"):
        yield Member(BoundRates(NegativeBinomial(), own, is_selective=True), "", "_count")
    if own := of_kind("category"):
        yield Member(BoundSelective(own, read_levels(None, own)), "", "_category")
    if own := of_kind("ordinal"):
        yield Member(BoundOrdinal(own, is_selective=True), "_ordinal", "_ordinal")
    if own := of_kind("dummy"):
        yield Member(BoundDummies(own), "_dummy", "_dummy")
    if own := of_kind(*PERIODS):
        yield Member(
            BoundAngles(own, [kinds[name] for name in own[0].response.columns]), "", "_angle"
        )
    if own := of_kind("zero_inflated"):
        yield Member(BoundZeros(own), "_zero", "_zero")


class _BoundAutomatic(BoundJoint):
    """A zero-inflated column has two members: one for its amounts, and the last for its zeros."""

    def __init__(
        self, layers: Sequence[Observations], kinds: dict[Hashable, str], units: dict[Hashable, str]
    ) -> None:
        """`units` has the unit of each column whose numbers came as text or dates."""
        self._measures, self.units = _measures(layers, kinds), units
        suffixes = ["", *(f"_{place}" for place in range(2, len(self._measures) + 1))]
        pairs = zip(self._measures, suffixes, strict=False)
        members = [Member(bound, suffix, f"_number{suffix}") for bound, suffix in pairs]
        super().__init__(layers, [*members, *_other_members(layers, kinds)])
        self._zeros = self.members[-1] if "zero_inflated" in kinds.values() else None
        self._readers = self._readers[: -1 if self._zeros else None]
        self.settings = {"kinds": kinds}
        for name in ("median", "scale"):
            self.settings[name] = {
                column: value
                for bound in self._measures
                for column, value in zip(bound.columns, getattr(bound, name).tolist(), strict=True)
            }

    @property
    def features(self) -> frozenset[str]:
        return super().features | ({"fine_start"} if self._measures else set())

    def coordinates(self) -> Floats:
        return np.hstack([bound.coordinates() for bound in self._measures])

    def law(self, components: Components, rows: Rows) -> JointLaw:
        if self._zeros is None:
            return super().law(components, rows)
        places = [self.columns.index(name) for name in self._zeros.bound.columns]
        chances = self._zeros.components(components)["probability"][..., ::2]
        return Hurdles(super().law(components, rows), places, chances)

    unit_log_density = BoundLikelihood.unit_log_density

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
        name for name in frame.columns if given.get(name, "number") in (*NUMBERS, "count", *PERIODS)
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
