"""Conjugate plugin likelihoods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.checks import listing
from partita._base.errors import PluginError, PluginWarning, warn
from partita._base.names import name_index
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, NativeLabels
from partita._base.variables import Variable
from partita._components.protocols import Data
from partita._components.returns import title
from partita._data import Observations
from partita._likelihoods.adapters.basis import Basis, find_basis, log_marginals, sample_posterior
from partita._likelihoods.adapters.bound import BoundPlugin
from partita._likelihoods.adapters.formula import formula_of
from partita._likelihoods.adapters.functions import as_rows, keep_exceptions
from partita._likelihoods.adapters.rows import Shown, as_units, by_unit
from partita._likelihoods.conjugate import MAX_LIGHT_STATISTICS, BoundConjugate

#: Numbers held at a time when every row is tried in every cluster.
_CELLS = 1 << 21
#: A total probability above this is no error of the quadrature.
_MOST_MASS = 1.3


class BoundSummed(BoundPlugin, BoundConjugate):
    """Without a likelihood, a cluster's raw row ends with its statistics, and a row's density is
    the ratio of the marginals with it and without it."""

    def __init__(self, plugin: Any, layers: Sequence[Observations]) -> None:
        super().__init__(plugin, layers)
        self.has_likelihood = bool(self.width) and hasattr(self.plain, "log_likelihood")
        self.statistics_vary = not all(
            np.array_equal(self.statistics(self.at(values), self.fullest), self._fullest_statistics)
            for values in self.fields.probes()
        )
        names = getattr(self.plain, "statistic_names", range(self.n_statistics))
        if not self.has_likelihood:
            self.coords["statistic"] = name_index(names, title(self.plain, "statistic_names"))
        self._keeps_parameters: bool | None = None
        self.formula = self.formula_at(self.plain, self._fullest_statistics)
        self._is_native = self.formula is not None or bool(self.compiled.functions)

    def _first_look(self) -> int:
        own = by_unit(self.plain, "statistics", self.fullest.data, None)
        self._fullest_statistics, self.n_statistics = self.fullest.everyone(own), own.shape[1]
        declared = len(getattr(self.plain, "statistic_names", ()))
        if declared != self.n_statistics and (declared or self.compiled.functions):
            raise PluginError(
                f"{title(self.plain, 'statistic_names')} must name the {self.n_statistics} columns "
                f"that statistics gives, but has {declared} names"
            )
        for shown in self.shown:
            self._require_possible(shown)
        if not hasattr(self.plain, "sample_posterior"):
            return 0
        parameters = sample_posterior(self.plain, own[[0, -1]], None, np.random.default_rng(0))
        if hasattr(self.plain, "log_likelihood"):
            self.fullest.log_likelihoods(self.plain, parameters)
        return int(parameters.shape[1])

    def _require_possible(self, shown: Shown) -> None:
        if not len(own := self.statistics(self.plain, shown)[shown.present]):
            return
        with np.errstate(all="ignore"):
            logs = np.asarray(self.plain.log_marginal(own))
        is_checkable = logs.shape == (len(own),) and logs.dtype.kind == "f"
        if is_checkable and len(units := np.flatnonzero(~np.isfinite(logs))):
            found = "NaN" if np.isnan(logs).any() else "an infinite value"
            shown.refuse(self.plain, "log_marginal", units, f"returned {found}")

    def statistics(self, plain: Any, shown: Shown) -> Floats:
        if not shown.data.n_units:
            return np.zeros((shown.layer.n_units, self.n_statistics))
        return shown.everyone(by_unit(plain, "statistics", shown.data, self.n_statistics))

    def formula_at(self, plain: Any, statistics: Floats) -> _core.Formula | None:
        if self.compiled.functions:
            return None
        step = len(statistics) // 16 + 1
        extremes = statistics[[*statistics.argmax(axis=0)[:8], *statistics.argmin(axis=0)[:8]]]
        sums = statistics.cumsum(axis=0)[::-step]
        rows = np.vstack([0 * statistics[:1], statistics[::step], extremes, sums])
        return formula_of(plain.log_marginal, rows, log_marginals(plain, rows))

    def _basis(self, shown: Shown) -> Basis | None:
        def at(plain: Any) -> Basis | None:
            statistics = self.statistics(plain, shown)[shown.present]
            return find_basis(plain, shown.data, statistics, not self.statistics_vary)

        basis = at(self.plain)
        for values in self.fields.probes() if basis and shown is self.fullest else ():
            other = at(self.at(values))
            if basis and other and np.abs(other.offsets - basis.offsets).max() > 0.02:
                raise PluginError(
                    f"{title(self.plain, 'log_marginal')} and log_likelihood differ by a term that "
                    f"depends on {listing(self.fields.lengths)}; to sample a field, both must keep "
                    "every term that it appears in"
                )
        return basis

    @cached_property
    def _bases(self) -> list[Basis | None]:
        return [self._basis(shown) if self.has_likelihood else None for shown in self.shown]

    @property
    def n_parameters(self) -> int:
        return self.width + (0 if self.has_likelihood else self.n_statistics)

    @property
    def _is_light(self) -> bool:
        says_little = self.n_statistics <= MAX_LIGHT_STATISTICS and all(
            len(shown.data.y) == shown.data.n_units for shown in self.shown
        )
        return None not in self._bases and (says_little or not self._is_native)

    @property
    def features(self) -> frozenset[str]:
        is_collapsed = self._keeps_parameters is None or not any(self._bases_in_use())
        found = {"light_units": self._is_light, "marginal": is_collapsed}
        return frozenset(name for name, has in found.items() if has)

    def choose_route(self, keeps_parameters: bool | None) -> None:
        """Where the marginal is a call to Python, it is worth one for each unit only on request."""
        self._keeps_parameters = (
            not self._is_native if keeps_parameters is None else keeps_parameters
        )

    def _native(self, shown: Shown, basis: Basis | None) -> _core.Likelihood:
        if functions := self.compiled.functions:
            keep_exceptions()
        # A formula is written afresh for each value of the fields, which a column sweep would
        # not repay.
        formula = None if basis and self.fields else self.formula
        compiled_rows = {}
        if basis and "log_density" in functions:
            starts = np.searchsorted(basis.data.unit, np.arange(basis.data.n_units + 1))
            few = (as_rows(basis.data), starts.astype(np.uintp))
            compiled_rows = {
                "basis": (few, basis.offsets[basis.units]),
                "units": ((as_rows(shown.data), shown.layer.starts), shown.everyone(basis.offsets)),
            }
        return _core.summed_likelihood(
            partial(_Adapter, self, shown, basis, formula is not None),
            statistics=self.statistics(self.plain, shown),
            statistics_vary=self.statistics_vary,
            n_parameters=self.width,
            records_statistics=not self.has_likelihood,
            weights=basis and shown.everyone(basis.weights),
            formula=formula,
            guide=None if formula or functions else self.guide(shown.layer),
            log_marginal=functions.get("log_marginal"),
            sample_posterior=functions.get("sample_posterior"),
            log_density=functions["log_density"] if compiled_rows else None,
            **compiled_rows,
            **self.native_fields(),
        )

    def _bases_in_use(self) -> list[Basis | None]:
        keeps = self._is_light if self._keeps_parameters is None else self._keeps_parameters
        return self._bases if keeps else [None] * len(self.shown)

    def native(self, threads: int) -> _core.Likelihood:
        return _core.Likelihood.sequence(list(map(self._native, self.shown, self._bases_in_use())))

    def family_for(self, layer: Observations, n_fitted: int) -> _core.Family:
        native = self._native(self.show(layer), None)
        return _core.Family.of(native, self.n_parameters, self.n_statistics)

    def log_marginals(self, partitions: NativeLabels) -> Floats:
        if self.fields:
            raise ValueError(
                f"{title(self.plain, '')} has hyperpriors, so as a covariate model it serves only "
                "in a fit; give numbers in their place"
            )
        return super().log_marginals(partitions)

    @cached_property
    def _mass(self) -> float:
        """At least this much of a new row's predictive law lies within the range of the data."""
        data, masses = self.fullest.data, []
        if data.y.shape[1] > 1 or self.layers[0].table is None:
            return 0.0
        low, high = data.y.min(), data.y.max()
        step = (high - low) / 400 if (data.y % 1).any() else np.ceil((high - low + 1) / 400)
        # A sharp peak cannot fall on both grids.
        for first in (low, low + step / 2):
            # The plugin need not make sense of values between those of the data.
            with suppress(Exception), np.errstate(all="ignore"):
                grid = np.arange(first, high + step / 4, step)
                rows = replace(as_units(data, np.zeros(len(grid), int)), y=grid[:, None])
                sums = self._fullest_statistics.sum(axis=0, keepdims=True)
                masses.append(np.exp(self._gains(self.plain, rows, sums)).sum() * step)
        return float(min(masses, default=0.0))

    def _warn_of_lost_constants(self) -> None:
        if not self.has_likelihood and self._mass > _MOST_MASS:
            warn(
                f"{title(self.plain, 'log_marginal')} leaves out constants, so densities, scores, "
                "WAIC and the evidence are not normalised; partitions and memberships are right. "
                "Keep each row's constant as a further statistic, and add it to log_marginal.",
                PluginWarning,
            )

    def log_constant(self) -> float:
        self._warn_of_lost_constants()
        if self.has_likelihood and None in self._bases:
            warn(
                f"the constants in {title(self.plain, 'log_likelihood')} could not be worked out, "
                "so the evidence is only as normalised as log_marginal",
                PluginWarning,
            )
        return float(sum(basis.offsets.sum() for basis in self._bases if basis))

    def draw_prior(self, plain: Any, count: int, rng: Generator) -> Floats:
        nothing = np.zeros((count, self.n_statistics))
        parts = [sample_posterior(plain, nothing, self.width, rng)] if self.width else []
        return np.hstack(parts if self.has_likelihood else [*parts, nothing])

    @property
    def _statistics_name(self) -> str:
        """They are shown only in place of parameters."""
        return "_statistics" if self.width else "statistics"

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        named = super().decode_clusters(raw[:, : self.width]) if self.width else {}
        if not self.has_likelihood:
            named[self._statistics_name] = Variable(("statistic",), raw[:, self.width :])
        return named

    def _raw(self, values: Mapping[str, Floats]) -> Floats:
        if self.has_likelihood:
            return super()._raw(values)
        parameters = [super()._raw(values)] if self.width else []
        return np.concatenate([*parameters, values[self._statistics_name]], axis=-1)

    def row_densities(self, plain: Any, rows: Data, raw: Floats) -> Floats:
        if self.has_likelihood:
            return super().row_densities(plain, rows, raw)
        self._warn_of_lost_constants()
        return self._gains(plain, rows, raw[:, self.width :])

    def _gains(self, plain: Any, rows: Data, sums: Floats) -> Floats:
        """What each row would add to the log marginal of each row of `sums`."""
        own = by_unit(plain, "statistics", rows, self.n_statistics)
        joined = [
            log_marginals(plain, (part[:, None] + sums).reshape(-1, self.n_statistics))
            for part in np.array_split(own, min(len(own), len(own) * sums.size // _CELLS + 1))
        ]
        return np.concatenate(joined).reshape(len(own), -1) - log_marginals(plain, sums)

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        if self.has_likelihood:
            return super().log_density(time, draws)
        self._warn_of_lost_constants()
        rows = as_units(self.shown[time].data)
        sums = draws.per_unit(self._statistics_name, self.layers[time].unit)
        densities = np.empty(sums.shape[:2])
        for plain, own in self.grouped(self.field_values(draws)):
            others = sums[own] - by_unit(plain, "statistics", rows, self.n_statistics)
            after, before = (
                log_marginals(plain, part.reshape(-1, self.n_statistics))
                for part in (sums[own], others)
            )
            densities[own] = (after - before).reshape(-1, rows.n_units)
        return densities


class _Adapter:
    """What one chain calls: flat arrays in, checked flat arrays out."""

    def __init__(
        self, bound: BoundSummed, shown: Shown, basis: Basis | None, has_formula: bool
    ) -> None:
        self._bound, self._shown, self._plain = bound, shown, bound.plain
        self._has_formula, self._rng = has_formula, np.random.default_rng(0)
        self._state: Any = self._rng.bit_generator.state
        if basis is not None:
            self._few, self._their_offsets = basis.data, basis.offsets[basis.units]
            self._offsets = shown.everyone(basis.offsets)

    def set_fields(
        self, values: Floats, settled: bool
    ) -> tuple[Floats | None, _core.Formula | None]:
        bound, formula = self._bound, None
        self._plain = plain = bound.at(values)
        statistics = bound.statistics(plain, self._shown) if bound.statistics_vary else None
        if settled and self._has_formula:
            rows = bound._fullest_statistics if statistics is None else statistics
            formula = bound.formula_at(plain, rows)
        return statistics, formula

    def log_marginals(self, flat: Floats) -> Floats:
        statistics = flat.reshape(-1, self._bound.n_statistics)
        return np.ascontiguousarray(log_marginals(self._plain, statistics))

    def draw(self, flat: Floats, seed: int, with_natural: bool) -> tuple[Floats, Floats | None]:
        # Moving a generator to a random state takes a tenth of the time of making one.
        self._state["state"]["state"] = seed * 0x9E3779B97F4A7C15
        self._rng.bit_generator.state = self._state
        statistics = flat.reshape(-1, self._bound.n_statistics)
        drawn = sample_posterior(self._plain, statistics, self._bound.width, self._rng).ravel()
        return drawn, self.natural(drawn) if with_natural else None

    def natural(self, flat: Floats) -> Floats:
        parameters = flat.reshape(-1, self._bound.width)
        logs = by_unit(self._plain, "log_likelihood", self._few, len(parameters), parameters)
        return np.subtract(logs.T, self._their_offsets, order="C").ravel()

    def columns(self, flat: Floats) -> Floats:
        logs = self._shown.log_likelihoods(self._plain, flat.reshape(-1, self._bound.width))
        return (logs.T - self._offsets).ravel()
