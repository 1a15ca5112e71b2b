"""The forms that a plugin can take. `partita.protocols` shows them to users."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from partita._base.checks import listing
from partita._base.typing import Flags, Floats, Integers


class NamedColumns(Mapping[str, Floats]):
    """The columns that a plugin's `column_fields` stand for, by field."""

    def __init__(
        self, values: Mapping[str, Floats], obstacles: Mapping[str, Exception] | None = None
    ) -> None:
        self._values = {name: np.asarray(own).view() for name, own in values.items()}
        #: Why new rows lack a column. It is raised only if the column is read.
        self._obstacles = obstacles or {}
        for column in self._values.values():
            column.setflags(write=False)

    def __getitem__(self, name: str) -> Floats:
        if name in self._values:
            return self._values[name]
        raise self._obstacles.get(name) or KeyError(
            f"data.columns has {listing(self) or 'nothing'}, not {name!r}. It has the fields that "
            "the plugin lists in column_fields, unless they are None."
        )

    def __iter__(self) -> Iterator[str]:
        return iter([*self._values, *self._obstacles])

    def __len__(self) -> int:
        return len(self._values) + len(self._obstacles)

    @staticmethod
    def at(columns: Mapping[str, Floats], rows: Any) -> NamedColumns:
        own = columns if isinstance(columns, NamedColumns) else NamedColumns(columns)
        return NamedColumns({n: values[rows] for n, values in own._values.items()}, own._obstacles)


@dataclass(frozen=True)
class Data:
    """The rows that a plugin likelihood sees at one time, sorted by unit and read-only.

    Rows with no response are left out, and so are units with no rows. Where only some of a row's
    responses are missing, they are NaN. Nothing else is ever missing.
    """

    #: A row per observation, with a column per response and per covariate.
    y: Floats
    x: Floats
    #: Each row's unit, from 0 to `n_units` - 1.
    unit: Integers
    n_units: int
    y_names: tuple[Hashable, ...] = ()
    x_names: tuple[Hashable, ...] = ()
    #: A value per row for each of the plugin's `column_fields`.
    columns: Mapping[str, Floats] = field(default_factory=lambda: NamedColumns({}))

    def __post_init__(self) -> None:
        for array in (self.y, self.x, self.unit):
            array.setflags(write=False)

    def sum_by_unit(self, values: Floats) -> Floats:
        """Sums over each unit's rows, along the first axis."""
        if len(self.unit) == self.n_units:
            return values
        return np.add.reduceat(values, np.searchsorted(self.unit, np.arange(self.n_units)), axis=0)


class ProductEppf(Protocol):
    """p(c) = V(n, k) × the product of a cohesion over the clusters. It is tabulated."""

    def log_v(self, n: int, k: int) -> float:
        """-inf where `k` clusters cannot occur."""

    def log_cohesion(self, size: int) -> float: ...


class GeneralEppf(Protocol):
    def log_prob(self, sizes: Integers) -> float:
        """The log probability of one partition with these sizes, which come largest first."""


class WholePrior(Protocol):
    """It may also have `for_units(units)`, which returns the prior for a fit's named units."""

    def log_density(self, labels: Integers) -> float:
        """Up to a constant; labels run from 0 by first appearance."""


class ProductPartitionPrior(Protocol):
    """p(c) ∝ the product of a cohesion over the clusters. It may also have `for_units(units)`."""

    def log_cohesion(self, members: Integers) -> float:
        """For the places of a cluster's units, in increasing order. Values are remembered."""


class BlockDistance(Protocol):
    """d = Σf(rows) + Σf(columns) − 2Σf(cells) over the contingency table. It is tabulated."""

    def block(self, size: int, n: int) -> float:
        """f, for a block of 1 to `n` of the `n` units."""


class GeneralDistance(Protocol):
    def distance(self, a: Integers, b: Integers) -> float:
        """`a` is the reference: a posterior draw, or a prior's centre."""


class ReallocationModel(Protocol):
    def update(
        self, stayed: Flags, eligible: Flags, current: Floats | None, rng: Generator
    ) -> Floats | float:
        """New stay probabilities that leave their posterior invariant, given the indicators.

        Arrays are times by units, and only `eligible` indicators count. The result may be one
        number, a column or a row. When `current` is None, return a draw from the prior.
        """


class DensityLikelihood(Protocol):
    """`parameters` has a row per cluster. It may also have `log_prior(parameters)`, by row.

    Any likelihood may also have `parameter_names`, to name the columns in `Fit.posterior`;
    `column_fields`, the fields that stand for columns of the data; `for_data(data)`, which returns
    the likelihood to use once the data is known; and `simulate(parameters, x, rng)`, a response
    for each row of both.
    """

    def sample_prior(self, size: int, rng: Generator) -> Floats: ...

    def log_likelihood(self, data: Data, parameters: Floats) -> Floats:
        """By unit and cluster, or by row and cluster."""


class Likelihood(Protocol):
    """The same with a step of its own, in place of the engine's."""

    def sample_prior(self, size: int, rng: Generator) -> Floats: ...

    def log_likelihood(self, data: Data, parameters: Floats) -> Floats:
        """By unit and cluster, or by row and cluster."""

    def update(self, data: Data, labels: Integers, parameters: Floats, rng: Generator) -> Floats:
        """New parameters that leave their posterior invariant; `labels` has each unit's cluster."""


class MarginalLikelihood(Protocol):
    """Statistics add up over rows, and zeros stand for the prior."""

    def statistics(self, data: Data) -> Floats:
        """A row for each unit, or for each row of the data."""

    def log_marginal(self, statistics: Floats) -> Floats:
        """One value for each row of summed statistics. It may be compiled."""


class ConjugateLikelihood(Protocol):
    """The same with parameters, which also make its sweeps faster."""

    def statistics(self, data: Data) -> Floats:
        """A row for each unit, or for each row of the data."""

    def log_marginal(self, statistics: Floats) -> Floats:
        """One value for each row of summed statistics."""

    def sample_posterior(self, statistics: Floats, rng: Generator) -> Floats:
        """A row of parameters for each row of summed statistics."""

    def log_likelihood(self, data: Data, parameters: Floats) -> Floats: ...


class CompiledLikelihood(Protocol):
    """Two numba cfuncs or ctypes functions, which run without the GIL.

    `prior_transform(normals, parameters)` turns standard normals into a draw from the prior: one
    for each of `parameter_names`, unless `n_normals` says otherwise. `log_density(row,
    parameters)` takes a row of `n_columns` numbers, the responses, the covariates and then the
    `column_fields`. The values of any `passed_fields` follow `normals` and `parameters`.
    """

    parameter_names: Sequence[str]
    n_columns: int

    @property
    def log_density(self) -> Any: ...

    @property
    def prior_transform(self) -> Any: ...


#: For each kind, the forms of which a plugin must have one.
FORMS: dict[str, tuple[type, ...]] = {
    "eppf": (ProductEppf, GeneralEppf),
    "distance": (BlockDistance, GeneralDistance),
    "reallocation": (ReallocationModel,),
    "likelihood": (DensityLikelihood, MarginalLikelihood, CompiledLikelihood),
    "prior": (WholePrior, ProductPartitionPrior),
}
#: What else the engine looks for.
OPTIONAL: dict[str, tuple[str, ...]] = {
    "likelihood": (
        *("update", "log_prior", "sample_posterior", "simulate", "for_data"),
        *("parameter_names", "statistic_names", "column_fields", "passed_fields"),
        *("n_columns", "n_normals"),
    ),
    "prior": ("for_units",),
    "reallocation": ("for_units",),
}


def methods_of(form: type) -> list[str]:
    """What a plugin's class must define. Plain attributes may wait until the data is known."""
    return [name for name in vars(form) if not name.startswith("_")]
