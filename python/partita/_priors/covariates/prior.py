"""Park and Dunson's generalized product partition model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from partita import _core
from partita._base.checks import listing
from partita._base.errors import warn
from partita._base.partition import Partition
from partita._base.typing import Floats, NativeLabels
from partita._components.base import resolve
from partita._data import Domain, Observations, Table
from partita._data.columns import is_numeric, refuse_numbers_as_text
from partita._data.frames import refuse_repeated, require_columns
from partita._likelihoods.base import Likelihood
from partita._likelihoods.discrete.categorical import Categorical
from partita._likelihoods.discrete.poisson import Poisson
from partita._likelihoods.normal.multivariate import NormalWishart
from partita._likelihoods.plugin import as_likelihood
from partita._likelihoods.views import Views
from partita._priors.base import BoundPrior, CovariateFactor, scalar_draws
from partita._priors.covariates.inside import log_probabilities, require_listable
from partita._priors.covariates.kept import kept_factor
from partita._priors.eppfs import DirichletProcess
from partita._priors.informed.prior import Informed
from partita._priors.plugins.whole import as_prior
from partita._priors.unit_covariates import UnitCovariates
from partita._priors.unnormalized import Unnormalized, all_partitions


def one_row_per_unit(frame: pd.DataFrame) -> Observations:
    return Observations(frame, np.arange(len(frame)), len(frame))


def _without(frame: pd.DataFrame, names: Sequence[Hashable]) -> pd.DataFrame:
    return frame.loc[:, [name not in names for name in frame.columns]]


def _default_model(column: pd.Series[Any]) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype == "boolean":
        return "categorical"
    if not is_numeric(column):
        refuse_numbers_as_text(
            column, "; if they are categories, give the column the category dtype"
        )
        if not all(isinstance(value, str) for value in column.dropna()):
            raise ValueError(
                f"covariates: column {column.name!r} holds neither numbers nor text; convert it, "
                "or choose its model with models="
            )
        return "categorical"
    # The values decide, not the dtype: one empty cell makes a reader turn integers into floats.
    values = column.dropna().to_numpy(np.float64)
    if not (len(values) and ((values >= 0) & (values <= 2**53) & (values == values.round())).all()):
        return "continuous"
    return "categorical" if values.max() <= 1 else "count"


def _check_model(model: Likelihood) -> None:
    if isinstance(model, Views):
        raise ValueError("models: a covariate model cannot be Views, which has many partitions")
    for member in model._members():
        reads_more = any(value is not None for _, value in member._columns())
        if member._takes_x or member._shared() is not None or (reads_more and not model._conjugate):
            raise ValueError(
                "models: a covariate model must be a likelihood without x or further columns, "
                f"which {member!r} is not"
            )


@dataclass(frozen=True, repr=False, eq=False)
class CovariateDependent(Unnormalized):
    """Units with like covariates tend to share a cluster.

    The prior is `base` times the marginal likelihood of each cluster's covariates.

    Parameters
    ----------
    covariates : list, array or DataFrame
        Column names of the data, an array with a row per unit, or a DataFrame indexed by unit.
    base : prior, default DirichletProcess()
        What is known apart from the covariates.
    models : likelihood or dict, optional
        One likelihood for all columns, or a dict from a column or a tuple of columns to one. By
        default text, categories and 0/1 are `Categorical`; other whole numbers from 0 are
        `Poisson`; and the rest share a `NormalWishart`.
    standardize : bool
        Whether the columns of that `NormalWishart` are standardised.
    inside : bool
        Under an `Informed` base, whether covariates only place the units that leave. That is
        possible for a few units at one time.

    Notes
    -----
    Hyperpriors have the meaning that they have in a joint model of covariates and response. So has
    an `Informed` base: covariates then bear on who stays as well.

    Examples
    --------
    >>> import partita
    >>> table = {"age": [20.5, 22.1, 61.3, 64.8], "y": [0.1, 0.3, 9.2, 9.0]}
    >>> model = partita.Model(partita.CovariateDependent("age"), partita.Gaussian())
    >>> model.fit(table, y="y", seed=1).predict({"age": [21.0, 63.0]}).mean().shape
    (2, 3)
    """

    covariates: Any
    base: Any = field(default_factory=DirichletProcess)
    models: Any = None
    standardize: bool = True
    inside: bool = False
    _later = ("inside",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "base", resolve(self.base, ("prior", "eppf"), "base"))
        if isinstance(self.base, CovariateDependent):
            raise ValueError(
                "base cannot be another CovariateDependent; list all covariates in one"
            )
        if not isinstance(self.inside, bool | np.bool_):
            raise TypeError(f"inside must be True or False, not {self.inside!r}")
        if self.inside and not isinstance(self.base, Informed):
            raise ValueError(f"inside=True needs an Informed base, not {self.base!r}")
        self._covariates.check()
        self._chosen([])

    @property
    def _covariates(self) -> UnitCovariates:
        return UnitCovariates(self.covariates)

    def _given(self) -> pd.DataFrame:
        return self._covariates.given()

    def _columns(self) -> list[tuple[str, Any]]:
        return [("covariates", self._covariates.names()), *as_prior(self.base)._columns()]

    def _counts_gaps(self) -> bool:
        return as_prior(self.base)._counts_gaps()

    def _features(self) -> tuple[str, ...]:
        return () if self.inside else as_prior(self.base)._features()

    def _chosen(self, columns: Sequence[Hashable]) -> list[tuple[list[Hashable], Likelihood]]:
        """The models that the user asked for, each with its columns."""
        if self.models is None:
            return []
        is_by_column = isinstance(self.models, Mapping) and not isinstance(
            self.models.get("name"), str
        )
        pairs = self.models.items() if is_by_column else [(tuple(columns), self.models)]
        chosen = [
            (
                list(key) if isinstance(key, tuple) else [key],
                resolve(model, ("likelihood",), "models"),
            )
            for key, model in pairs
        ]
        for _, model in chosen:
            _check_model(as_likelihood(model))
        return chosen

    def _factors(self, domain: Domain) -> list[CovariateFactor]:
        frames = self._covariates.frames(domain)
        chosen = self._chosen(list(frames[0].columns))
        taken = [name for names, _ in chosen for name in names]
        require_columns(frames[0], taken, "models", "covariates")
        refuse_repeated(taken, "models")
        defaults = {
            "continuous": NormalWishart(standardize=self.standardize),
            "count": Poisson(),
            "categorical": Categorical(),
        }
        rest = _without(pd.concat(frames), taken)
        kinds = {name: _default_model(column) for name, column in rest.items()}
        self._warn_of_defaults(rest, kinds, domain.table)
        chosen += [
            (names, model)
            for kind, model in defaults.items()
            if (names := [name for name in kinds if kinds[name] == kind])
        ]
        factors = []
        for names, given in chosen:
            model = as_likelihood(given)
            if model._has_marginal:
                bound = model._bind([one_row_per_unit(frame[names]) for frame in frames])
                factors.append(CovariateFactor(model, bound, frames))
            else:
                factors.append(kept_factor(model, names, frames))
        return sorted(factors, key=lambda factor: factor.part is not None)

    def _warn_of_defaults(
        self, frame: pd.DataFrame, kinds: Mapping[Hashable, str], table: Table | None
    ) -> None:
        def has_gap(name: Hashable) -> bool:
            if table is None or self._covariates.names() is None:
                return bool(self._given()[name].hasnans)
            return len(table.kept) < table.n_given or bool(table.frame[name].hasnans)

        # Without a gap to explain its dtype, a column of floats may be a rounded measurement.
        if doubtful := [
            name
            for name, column in frame.items()
            if kinds[name] == "count" and column.dtype == np.float64 and not has_gap(name)
        ]:
            warn(
                f"covariates: the floats in {listing(doubtful)} are all whole, so they are "
                "modelled as counts. If they are measurements, say so with models=, as in "
                f"{{{doubtful[0]!r}: NormalWishart()}}; if they are counts, make them integers."
            )
        if not self.standardize and "continuous" not in kinds.values():
            warn(
                "standardize=False has no effect, since no covariate takes the default "
                "NormalWishart; set it on the one in models= instead"
            )

    def _with_floats_continuous(self, domain: Domain) -> CovariateDependent:
        """The prior as files of format 1 mean it: there, floats are never counts or categories."""
        frame = pd.concat(self._covariates.frames(domain))
        taken = [name for names, _ in self._chosen(list(frame.columns)) for name in names]
        rest = _without(frame, taken)
        kinds = {name: _default_model(column) for name, column in rest.items()}
        normal = [n for n, kind in kinds.items() if kind == "continuous" or rest[n].dtype == float]
        if all(kinds[name] == "continuous" for name in normal):
            return self
        pinned = {tuple(normal): NormalWishart(standardize=self.standardize)}
        return replace(self, models={**(self.models or {}), **pinned})

    def _bind(self, domain: Domain) -> BoundPrior:
        bound = replace(as_prior(self.base)._bind(domain), covariates=self._factors(domain))
        if not self.inside:
            return bound
        rows, logs, similarities = self._listed_inside(domain, bound.covariates)
        # The chain multiplies by the covariate models again, as prediction needs their state.
        rest = dict(zip(map(np.ndarray.tobytes, rows), (logs - similarities).tolist(), strict=True))
        native = _core.Prior.callback(lambda labels: rest[labels.tobytes()])
        return replace(
            bound, native=native, decode=scalar_draws, bytes_per_draw=0, features=frozenset()
        )

    def _listed_inside(
        self, domain: Domain, factors: Sequence[CovariateFactor]
    ) -> tuple[NativeLabels, Floats, Floats]:
        """All partitions, their log probabilities, and their covariates' log marginals."""
        require_listable(self.base, domain)
        rows = all_partitions(domain.n_units)
        similarities = _log_similarities(factors, rows)
        return rows, log_probabilities(self.base, domain, rows, similarities), similarities

    def _can_list(self, domain: Domain) -> bool:
        is_conjugate = all(as_likelihood(model)._has_marginal for _, model in self._chosen([]))
        if self.inside:
            require_listable(self.base, domain)
        return is_conjugate and super()._can_list(domain)

    def _own_domain(self, n_units: int | None) -> Domain:
        return self._covariates.domain(n_units)

    def _domain_of(self, partition: Partition) -> Domain:
        return Domain(partition.units) if partition.is_named else self._own_domain(len(partition))

    def _log_densities(self, rows: NativeLabels, domain: Domain) -> Floats:
        factors = self._factors(domain)
        if not self.inside:
            base = as_prior(self.base)._log_densities(rows, domain)
            return base + _log_similarities(factors, rows)
        listed, logs, _ = self._listed_inside(domain, factors)
        by_labels = dict(zip(map(np.ndarray.tobytes, listed), logs, strict=True))
        return np.array([by_labels[row.tobytes()] for row in rows])


def _log_similarities(factors: Sequence[CovariateFactor], rows: NativeLabels) -> Floats:
    return np.asarray(sum(factor.conjugate.log_marginals(rows) for factor in factors))
