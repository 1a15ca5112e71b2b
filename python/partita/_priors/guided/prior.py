"""The guided prior. docs/guided.md gives the model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from partita import _core
from partita._base.memory import require_memory
from partita._base.partition import Partition
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._components.base import resolve
from partita._components.hyperpriors import Beta, mean_of, number_or
from partita._data import Domain
from partita._data.alignment import without_marks
from partita._data.frames import UnnamedRows
from partita._priors.base import BoundPrior, Prior, scalar_draws
from partita._priors.eppfs import DirichletProcess
from partita._priors.guided.consistency import consistent_groups
from partita._priors.guided.features import Features
from partita._priors.guided.statements import Statements, group_names, pairs_of, sources_of
from partita._priors.plugins.whole import as_eppf


@dataclass(frozen=True)
class Constants:
    #: How many groups that nobody named there is room for: beside named ones, and without any.
    n_spare: tuple[int, int] = (8, 16)
    #: Dirichlet weights on a cluster's lead: each named group, the spare ones together (beside
    #: named ones, and without any), and none.
    named: float = 1.0
    spare: tuple[float, float] = (1.0, 3.0)
    mixed: float = 1.0
    #: Means and standard deviations of the logs of the purity and of the slopes' scale.
    log_purity: tuple[float, float] = (math.log(3000), 2.0)
    log_scale: tuple[float, float] = (math.log(6), 1.0)
    intercept_deviation: float = 1.5
    floor: float = 0.05
    #: The most that the share of labelled units is taken to be, in favouring new groups.
    most_labelled: float = 0.1


CONSTANTS = Constants()


@dataclass(frozen=True)
class Guidance:
    """What results need of a bound `Guided`."""

    statements: Statements
    features: Features
    #: How many groups there are room for, and how many of them the regression has.
    n_groups: int
    n_open: int

    def chances(self, features: Floats, weights: Floats) -> Floats:
        """The regression's, by row, draw and group, for `weights` by draw."""
        by_feature = weights.reshape(len(weights), features.shape[1], -1)[:, :, : self.n_open]
        logits = np.tensordot(features, by_feature, (1, 1))
        odds = np.exp(logits - logits.max(axis=2, keepdims=True))
        spare = np.zeros((*odds.shape[:2], self.n_groups + 1 - self.n_open))
        return np.concatenate([odds / odds.sum(axis=2, keepdims=True), spare], axis=2)

    def following(self, chances: Floats, purity: Floats) -> Floats:
        """The chance that a unit is in its cluster's lead by that alone, for each possible lead."""
        odds = purity[:, None] * (chances + CONSTANTS.floor)
        odds[..., self.n_groups] = 0
        return np.asarray(odds / (1 + odds))


@dataclass(frozen=True, repr=False, eq=False)
class Guided(Prior):
    """Labels or pairs that may be incomplete or wrong.

    A group, which is what your labels name, may be made of several clusters. `Fit.groups` gives the
    answer, `Fit.audit` the doubtful statements, and `Fit.ask` what to find out next.

    Parameters
    ----------
    labels : list, dict, Series or table, optional
        A group for some or all units. A table has a column for each source.
    together, apart : list or table, optional
        Pairs of units.
    error : Beta or float, default Beta(1, 9)
        How often a statement is wrong. A `Beta` learns a rate for each source and one for the
        pairs. With 0, every draw obeys the statements.
    groups : list or int, optional
        The names or the number of the groups, if there are no others.
    base : prior, default DirichletProcess()
        An exchangeable prior for the clusters.
    unlabelled : optional
        A label, such as -1, or a list of labels that mean that a unit has none.

    Examples
    --------
    >>> import partita
    >>> prior = partita.Guided(["low"] * 9 + ["high"] * 7 + [None] * 4)
    >>> y = [0.1 * row + 20 * (row >= 8) for row in range(20)]
    >>> fit = partita.Model(prior, partita.Gaussian()).fit(y=y, seed=1)
    >>> fit.groups().to_series()[8]
    'high'
    """

    labels: Any = None
    together: Any = ()
    apart: Any = ()
    error: float | Beta = Beta(1, 9)  # noqa: RUF009
    groups: Any = None
    base: Any = field(default_factory=DirichletProcess)
    unlabelled: Any = None

    def __post_init__(self) -> None:
        number_or(Beta, "error", self.error, at_least=0, below=1)
        object.__setattr__(self, "base", resolve(self.base, ("eppf",), "base"))
        object.__setattr__(self, "groups", group_names(self.groups))
        for name in ("together", "apart"):
            object.__setattr__(self, name, pairs_of(getattr(self, name), name))
        sources = {
            name: without_marks(own, self.unlabelled, what="labels")
            for name, own in sources_of(self.labels).items()
        }
        if None in sources or not sources:
            object.__setattr__(self, "labels", sources.get(None))
        else:
            is_named = isinstance(self.labels, pd.DataFrame)
            frame = pd.DataFrame(sources, dtype=None if is_named else object)
            object.__setattr__(self, "labels", frame if is_named else UnnamedRows(frame))

    def _features(self) -> tuple[str, ...]:
        return ("groups",)

    def _needs_data(self) -> NoReturn:
        raise TypeError(
            "Guided reads the responses as well as the statements, so it has no density or draws "
            "of its own; its base has"
        )

    def _own_domain(self, n_units: int | None) -> Domain:
        self._needs_data()

    def _log_prob(self, partition: Partition, normalized: bool) -> float:
        self._needs_data()

    def _concentrations(self, n_named: int, n_needed: int) -> tuple[list[float], int]:
        """Of the leads, with that of no lead last; and how many groups the regression has."""
        own, kind = CONSTANTS, int(not n_named)
        mixed = own.mixed if n_named else 0.0
        if self.groups is not None:
            size = n_named if isinstance(self.groups, list) else self.groups
            return [*[own.named] * size, mixed], size
        n_spare = own.n_spare[kind] + max(n_needed - n_named - own.n_spare[kind] // 2, 0)
        spare = [own.spare[kind] / n_spare] * n_spare
        return [*[own.named] * n_named, *spare, mixed], n_named or n_spare

    def _bind(self, domain: Domain) -> BoundPrior:
        if domain.table is None:
            self._needs_data()
        if domain.n_times > 1:
            raise ValueError(
                "Guided gives each unit one group, so it takes no time and no Views. Leave time "
                "out to cluster each unit on all its rows, or use Informed for a partition a time."
            )
        said, n_units = (
            Statements.read(self.labels, self.together, self.apart, self.groups, domain),
            domain.n_units,
        )
        start = np.full(n_units, -1)
        if self.error == 0:
            most = len(self.groups) if isinstance(self.groups, list) else self.groups
            start = consistent_groups(said, domain.units, most)
        concentrations, n_open = self._concentrations(len(said.names), start.max() + 1)
        require_memory(
            100.0 * n_units * len(concentrations),
            "each unit's weights for the groups",
            "Use fewer groups or units.",
        )
        guidance = Guidance(said, Features(domain.table.layers[0]), len(concentrations) - 1, n_open)
        base, own = as_eppf(self.base), CONSTANTS
        rates = self._rate_names(said)
        native = _core.Prior.named(
            "guided",
            n_units,
            base=base._native(n_units),
            labels=said.labels.astype(np.uint32).ravel(),
            n_named=len(said.names),
            pairs=np.column_stack([said.pairs, said.is_together]).astype(np.uint32).ravel(),
            start=start.astype(np.uint32),
            features=guidance.features.fitted.ravel(),
            n_open=n_open,
            concentrations=concentrations,
            errors=[mean_of(self.error)] * len(rates),
            error_priors=[
                self.error._native() if name and isinstance(self.error, Beta) else None
                for name in rates
            ],
            log_lift=-math.log1p(-min((said.labels >= 0).any(axis=1).mean(), own.most_labelled)),
            log_purity=own.log_purity,
            log_scale=own.log_scale,
            intercept_deviation=own.intercept_deviation,
            floor=own.floor,
        )

        def decode(columns: Mapping[str, Floats]) -> dict[str, Variable]:
            named = scalar_draws({key: values for key, values in columns.items() if key[0] != "_"})
            for name, values in zip(rates, columns["_errors"].T, strict=True):
                named |= (
                    {name: Variable((), values)} if name and isinstance(self.error, Beta) else {}
                )
            for name in ("_errors", "_purity", "_slope_scale", "_log_shares", "_weights"):
                named[name] = Variable(("_entry",), columns[name])
            for name in ("_groups", "_leads"):
                named[name] = Variable(
                    ("unit",), _unpacked(columns[name], n_units, guidance.n_groups)
                )
            return named

        n_unnamed = guidance.n_groups - len(said.names)
        return replace(
            base._bind(domain),
            native=native,
            center=said.center,
            decode=decode,
            features=frozenset(native.features()),
            bytes_per_draw=8 * n_units + 8 * guidance.features.fitted.shape[1] * (n_open + 8),
            guidance=guidance,
            coords={
                "group": pd.Index(said.names, dtype=object, tupleize_cols=False),
                "_unnamed_group": pd.RangeIndex(n_unnamed),
            },
        )

    @staticmethod
    def _rate_names(said: Statements) -> list[str]:
        """What each source's rate of error is called, and then the pairs', if there are any."""
        names = ["error" if len(said.sources) == 1 else f"error_{name}" for name in said.sources]
        of_pairs = "error_of_pairs" if names else "error"
        return [*names, of_pairs if len(said.pairs) else ""]


def _unpacked(packed: Floats, n_units: int, most: int) -> Integers:
    """Three numbers under 2¹⁶ are in each float."""
    numbers = np.empty((len(packed), n_units), np.min_scalar_type(most))
    for out, row in zip(numbers, packed, strict=True):
        quarters = row.astype("<i8").view("<u2")
        for place in range(3):
            out[place::3] = quarters[place::4][: len(out[place::3])]
    return numbers
