"""Several responses, each with its own likelihood, under one partition."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.checks import listing
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._components.base import resolve
from partita._data import Observations
from partita._likelihoods.base import BoundLikelihood, Likelihood, Parameters
from partita._likelihoods.capabilities import choose_route, shared_names, simulator
from partita._likelihoods.laws.base import JointLaw, Law, Shape
from partita._likelihoods.laws.predictive import Components, Rows
from partita._likelihoods.plugin import as_likelihood
from partita._likelihoods.views import Views

#: More columns than this are not all spelt out in a variable's name.
_MOST_NAMED = 3


@dataclass(frozen=True, repr=False)
class Joint(Likelihood):
    """One partition for all columns of y, which are independent between the groups that you name.

    Parameters
    ----------
    likelihoods : dict
        From a column, or a tuple of columns, to a likelihood. A parameter's name ends with its
        columns, as in "mean_height".

    Examples
    --------
    >>> import partita
    >>> table = {"size": [1.1, 0.9, 9.0, 9.2], "eggs": [0, 1, 12, 15]}
    >>> likelihood = partita.Joint({"size": partita.Gaussian(), "eggs": partita.Poisson()})
    >>> fit = partita.Model("dirichlet_process", likelihood).fit(table, y=list(table), seed=1)
    >>> fit.clusters()["parameter"].unique().tolist()
    ['mean_size', 'variance_size', 'rate_eggs']
    """

    likelihoods: Any
    _conjugate = False

    def __post_init__(self) -> None:
        if not isinstance(self.likelihoods, Mapping) or not self.likelihoods:
            raise TypeError(
                "likelihoods must be a dict from a column, or a tuple of columns, to a "
                f"likelihood, not {self.likelihoods!r:.80}"
            )
        resolved = {}
        for key, value in self.likelihoods.items():
            resolved[key] = resolve(value, ("likelihood",), f"likelihoods[{key!r}]")
            if isinstance(resolved[key], Views):
                raise TypeError(f"likelihoods[{key!r}] cannot be Views, which has many partitions")
            if key == ():
                raise ValueError("likelihoods has an empty tuple of columns")
        object.__setattr__(self, "likelihoods", resolved)

    def __repr__(self) -> str:
        pairs = (f"{key!r}: {as_likelihood(own)!r}" for key, own in self.likelihoods.items())
        return f"Joint({{{', '.join(pairs)}}})"

    def _members(self) -> list[Likelihood]:
        return [one for own in self.likelihoods.values() for one in as_likelihood(own)._members()]

    def _check_members(self) -> None:
        if any(member._shared() is not None for member in self._members()):
            raise ValueError("shared rows cannot be combined with Joint")

    def _columns(self) -> list[tuple[str, Any]]:
        return [column for member in self._members() for column in member._columns()]

    def _groups(self, y: Sequence[Hashable]) -> list[list[Hashable]]:
        groups = [
            list(key) if isinstance(key, tuple) and key not in y else [key]
            for key in self.likelihoods
        ]
        named = [name for group in groups for name in group]
        faults = {
            "names {} more than once": [name for name in y if named.count(name) > 1],
            f"names {{}}, but y is {listing(y)}": [name for name in named if name not in y],
            "has no likelihood for {}, of y": [name for name in y if name not in named],
        }
        for fault, names in faults.items():
            if names:
                raise ValueError("Joint " + fault.replace("{}", listing(names), 1))
        return groups

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        members: list[Member] = []
        groups = self._groups(list(layers[0].response.columns))
        for group, own in zip(groups, self.likelihoods.values(), strict=True):
            bound = as_likelihood(own)._bind([layer.select(group) for layer in layers])
            shown = group if len(group) <= _MOST_NAMED else [group[0], "to", group[-1]]
            suffix = "".join(f"_{name}" for name in shown)
            while any(suffix == other.suffix for other in members):
                suffix += "_"
            members.append(Member(bound, suffix, suffix))
        joint = BoundJoint(layers, members)
        joint.settings = {
            key: own.bound.settings for key, own in zip(self.likelihoods, members, strict=True)
        }
        return joint


@dataclass(frozen=True, eq=False)
class Member:
    bound: BoundLikelihood
    #: What the names of its variables end with, and those of their dimensions.
    suffix: str
    dim_suffix: str

    def renamed(self, variables: Mapping[str, Variable]) -> Iterator[tuple[str, Variable]]:
        for name, (dims, values) in variables.items():
            own = tuple(dim if dim in ("time", "unit") else dim + self.dim_suffix for dim in dims)
            yield name + self.suffix, Variable(own, values)

    def named(self, parameters: Parameters) -> Parameters:
        return {name + self.suffix: values for name, values in parameters.items()}

    def draws(self, draws: TimeSlice) -> TimeSlice:
        return replace(draws, suffix=self.suffix + draws.suffix)

    def components(self, components: Components) -> Components:
        values = {
            name.removesuffix(self.suffix): values
            for name, values in components.values.items()
            if name.endswith(self.suffix)
        }
        return replace(components, draws=self.draws(components.draws), values=values)

    def rows(self, rows: Rows) -> Rows:
        """A fitted row that it has no response in may lack its exposure or covariates too. Nothing
        is read of such a row, so one of its own stands in."""
        if rows.table is None or rows.has_gaps_to_fill:
            return rows
        own = np.concatenate([layer.rows for layer in self.bound.layers])
        places = np.where(np.isin(rows.places, own), rows.places, own[0])
        return Rows(rows.table.frame.iloc[places], rows.units, rows.table, places)


@dataclass(frozen=True)
class _Combined(JointLaw):
    """Independent laws, each of the responses at its `places`."""

    laws: Sequence[JointLaw]
    places: Sequence[Integers]

    def log_density(self, values: Floats) -> Floats:
        total = np.zeros((len(values), 1))
        for law, places in zip(self.laws, self.places, strict=True):
            if not np.isnan(values[:, places]).all():
                total = total + law.log_density(values[:, places])
        return total

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        drawn = np.concatenate([law.sample(shape, rng) for law in self.laws], axis=-1)
        return drawn[..., np.argsort(np.concatenate(self.places))]

    def given(self, values: Floats) -> JointLaw:
        pairs = zip(self.laws, self.places, strict=True)
        return _Combined([law.given(values[:, places]) for law, places in pairs], self.places)

    def column(self, index: int) -> Law | None:
        pairs = zip(self.laws, self.places, strict=True)
        return next(law.column(own.tolist().index(index)) for law, own in pairs if index in own)


class BoundJoint(BoundLikelihood):
    def __init__(self, layers: Sequence[Observations], members: Sequence[Member]) -> None:
        modelled = {name for own in members for name in own.bound.columns}
        super().__init__(layers, [name for name in layers[0].response if name in modelled])
        place_of = {name: place for place, name in enumerate(self.columns)}
        self.members = members
        #: The members that give the responses their laws, each with the places of its columns.
        self._readers = [
            (own, np.array([place_of[name] for name in own.bound.columns])) for own in members
        ]
        for own in members:
            self.coords |= {dim + own.dim_suffix: index for dim, index in own.bound.coords.items()}
        self.extra_bytes = sum(own.bound.extra_bytes for own in members)
        self.if_alone = " ".join(dict.fromkeys(own.bound.if_alone for own in members)).strip()
        self.can_simulate = all(own.bound.can_simulate for own in members)

    @property
    def n_parameters(self) -> int:
        return sum(own.bound.n_parameters for own in self.members)

    @property
    def features(self) -> frozenset[str]:
        shared = frozenset.intersection(*(own.bound.features for own in self.members))
        return shared - {"fine_start"} - ({"predictive_form"} if len(self.members) > 1 else set())

    @property
    def censored(self) -> list[Any]:
        return [name for own in self.members for name in own.bound.censored]

    @property
    def shared_names(self) -> list[str]:
        return [name + own.suffix for own in self.members for name in shared_names(own.bound)]

    def choose_route(self, keeps_parameters: bool | None) -> None:
        for own in self.members:
            choose_route(own.bound, keeps_parameters)

    def _owner(self, column: int) -> tuple[BoundLikelihood, int]:
        name = self.columns[column]
        bound = next(own.bound for own in self.members if name in own.bound.columns)
        return bound, bound.columns.index(name)

    def native(self, threads: int) -> _core.Likelihood:
        return _core.joint([own.bound.native(threads) for own in self.members], len(self.layers))

    def log_constant(self) -> float:
        return sum(own.bound.log_constant() for own in self.members)

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        ends = np.cumsum([own.bound.n_parameters for own in self.members])
        return {
            name: variable
            for own, part in zip(self.members, np.split(raw, ends[:-1], axis=1), strict=True)
            for name, variable in own.renamed(own.bound.decode_clusters(part))
        }

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        variables: dict[str, Variable] = {}
        for index, own in enumerate(self.members):
            prefix = f"{index}:"
            named = {n.removeprefix(prefix): v for n, v in columns.items() if n.startswith(prefix)}
            decoded = own.bound.decode_draws(named, list(map(own.draws, times)))
            variables.update(own.renamed(decoded))
        return variables

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        rows = self.layers[time].rows
        total = np.zeros((len(draws.draws), len(rows)))
        for own in self.members:
            if (has := np.isin(rows, own.bound.layers[time].rows)).any():
                total[:, has] += own.bound.log_density(time, own.draws(draws))
        return total

    def law(self, components: Components, rows: Rows) -> JointLaw:
        laws = [
            own.bound.law(own.components(components), own.rows(rows)) for own, _ in self._readers
        ]
        return _Combined(laws, [places for _, places in self._readers])

    def unit_log_density(self, components: Components, rows: Rows, values: Floats) -> Floats:
        total = np.zeros((1, len(components)))
        for own, places in self._readers:
            if (has := ~np.isnan(values[:, places]).all(axis=1)).any():
                seen = own.rows(rows.take(has)), values[has][:, places]
                total = total + own.bound.unit_log_density(own.components(components), *seen)
        return total

    def prior_law(self, components: Components, rows: Rows) -> JointLaw | None:
        laws = [
            own.bound.prior_law(own.components(components), own.rows(rows))
            for own, _ in self._readers
        ]
        known = [law for law in laws if law is not None]
        places = [own for _, own in self._readers]
        return _Combined(known, places) if len(known) == len(laws) else None

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        drawn: Parameters = {}
        for own in self.members:
            drawn |= own.named(own.bound.prior_clusters(own.components(components), rng))
        return drawn

    def fitted_clusters(self, draws: TimeSlice, rng: Generator | None = None) -> Parameters:
        fitted: Parameters = {}
        for own in self.members:
            fitted |= own.named(own.bound.fitted_clusters(own.draws(draws), rng))
        return fitted

    def encode(self, responses: pd.DataFrame) -> Floats:
        values = np.empty((len(responses), len(self.columns)))
        for own, places in self._readers:
            values[:, places] = own.bound.encode(responses[own.bound.columns])
        return values

    def categories(self, column: int) -> list[Any] | None:
        bound, place = self._owner(column)
        return bound.categories(place)

    def holds_counts(self, column: int) -> bool:
        bound, place = self._owner(column)
        return bound.holds_counts(place)

    def default_grid(self, column: int) -> Floats:
        bound, place = self._owner(column)
        return bound.default_grid(place)

    def misfits(self) -> Iterator[str]:
        for own in self.members:
            yield from own.bound.misfits()

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        drawn: Parameters = {}
        for own in self.members:
            drawn |= own.named(simulator(own.bound).simulate_parameters(labels, rng))
        return drawn

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        columns = np.empty((len(x), len(self.columns)), object)
        for own, places in self._readers:
            named = {
                name.removesuffix(own.suffix): values
                for name, values in parameters.items()
                if name.endswith(own.suffix)
            }
            columns[:, places] = np.reshape(
                simulator(own.bound).simulate_response(named, x, rng), (len(x), -1)
            )
        is_text = any(isinstance(value, str) for value in columns[0])
        return columns if is_text else columns.astype(np.float64)


def members_of(bound: BoundLikelihood) -> Sequence[Member]:
    """One that is not joint is its own only member."""
    return bound.members if isinstance(bound, BoundJoint) else [Member(bound, "", "")]
