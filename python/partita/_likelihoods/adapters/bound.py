"""What all plugin likelihoods have in common: their data, names, fields and laws."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.checks import listing
from partita._base.errors import PluginError
from partita._base.names import name_index
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._components.fields import RESERVED_NAMES, RandomFields
from partita._components.protocols import Data, NamedColumns
from partita._components.returns import checked_array, title
from partita._data import Observations
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.adapters.functions import CompiledFunctions
from partita._likelihoods.adapters.rows import (
    Shown,
    as_units,
    by_unit,
    column_sources,
    end_to_end,
    explaining_absent_columns,
    read_columns,
)
from partita._likelihoods.base import BoundLikelihood, Parameters
from partita._likelihoods.laws.base import JointLaw, Shape
from partita._likelihoods.laws.predictive import Components, Rows


class BoundPlugin(BoundLikelihood):
    def __init__(self, plugin: Any, layers: Sequence[Observations]) -> None:
        super().__init__(layers)
        self._sources = column_sources(plugin)
        if (table := layers[0].table) is None and self._sources:
            raise ValueError(
                f"{title(plugin, '')} reads further columns, so it cannot be a covariate model"
            )
        self._design = None if table is None else table.design(table.roles.x, table.roles.formula)
        self.shown = [self.show(layer) for layer in self.layers]
        self.fullest = max(self.shown, key=lambda own: len(own.data.y))
        with explaining_absent_columns(plugin, self.fullest.data):
            self.fields = RandomFields(plugin, vectors=True)
            if hasattr(plugin, "for_data"):
                pooled = end_to_end([own.data for own in self.shown])
                self.fields = self.fields.settled("for_data", pooled)
            plain = self.fields.at(self.fields.means)
            self.compiled = CompiledFunctions(plain, self.fields, self.fullest.data)
            #: With its random fields at their prior means.
            self.plain = self.compiled.around(plain)
            #: How many parameters the plugin gives a cluster.
            self.width = self._first_look()
        self.plugin = self.fields.plugin
        self.can_simulate = bool(self.width) and hasattr(plain, "simulate")
        self.names = self._read_names()
        self.coords["parameter"] = name_index(range(self.width), "parameter")
        for name, length in self.fields.lengths.items():
            if length is not None:
                self.coords[f"{name}_entry"] = name_index(range(length), name)
        self.settings = {
            name: value
            for name, value in getattr(plain, "__dict__", {}).items()
            if isinstance(value, int | float | str) and name not in self.fields.lengths
        }

    def _first_look(self) -> int:
        """Try the plugin on the data, and return how many parameters a cluster has."""
        raise NotImplementedError

    def draw_prior(self, plain: Any, count: int, rng: Generator) -> Floats:
        """A raw row for each of `count` empty clusters."""
        raise NotImplementedError

    def _read_names(self) -> list[str] | None:
        names = getattr(self.plain, "parameter_names", None) if self.width else None
        label = title(self.plain, "parameter_names")
        if isinstance(names, str) and len(names) != self.width:
            raise PluginError(f"{label} must be a tuple of names, such as ({names!r},)")
        if names is not None and len(names) != self.width:
            raise PluginError(
                f"{label} has {len(names)} names, but a cluster has {self.width} parameters"
            )
        if taken := RESERVED_NAMES.intersection(names or ()):
            raise PluginError(f"{label} cannot use {min(taken)!r}, which every fit has")
        if both := set(self.fields.lengths).intersection(names or ()):
            raise PluginError(
                f"{label} has {listing(both)}, which is also a field with a hyperprior; "
                "rename one of them"
            )
        return None if names is None else [str(name) for name in name_index(names, label)]

    @property
    def n_parameters(self) -> int:
        return self.width

    @property
    def shared_names(self) -> list[str]:
        return list(self.fields.priors)

    def at(self, values: Floats) -> Any:
        """The plugin with these values in its random fields, and all its methods in NumPy."""
        return self.compiled.around(self.fields.at(values)) if self.fields else self.plain

    def grouped(self, values: Floats) -> Iterator[tuple[Any, Any]]:
        """For each distinct row of the fields' values, the plugin and the places of those rows."""
        if not self.fields:
            yield self.plain, slice(None)
            return
        distinct, codes = np.unique(values, axis=0, return_inverse=True)
        order, ends = np.argsort(codes.ravel()), np.bincount(codes.ravel()).cumsum()
        for own, places in zip(distinct, np.split(order, ends[:-1]), strict=True):
            yield self.at(own), places

    def show(self, layer: Observations) -> Shown:
        present, unit = np.unique(layer.unit, return_inverse=True)
        x_names: tuple[str, ...] = ()
        x, columns = np.empty((len(unit), 0)), NamedColumns({})
        if self._design is not None:
            x, x_names = layer.covariates(self._design), tuple(self._design.names)
        if self._sources:
            columns = read_columns(self._sources, Rows.fitted(layer))
        y = layer.numbers.copy()
        data = Data(y, x, unit, len(present), tuple(self.columns), x_names, columns)
        return Shown(data, present, layer)

    def native_fields(self) -> dict[str, Any]:
        """The arguments by which Rust knows the fields."""
        return {
            "names": list(self.fields.priors),
            "priors": [prior._native() for prior in self.fields.priors.values()],
            "passed": self.compiled.passed,
        }

    def guide(self, layer: Observations) -> _core.Likelihood:
        """A plain normal model of the responses, to advise splits."""
        location, scale = hyper.location_and_scale(self.pooled())
        units = hyper.moments(layer, location, scale)
        units[..., 2] = units[..., 1] ** 2 / np.maximum(units[..., 0], 1)
        units *= 4 / np.maximum(units[..., :1], 1)
        return _core.Family.named(
            "known_variance",
            layer.n_units,
            units=units.reshape(layer.n_units, -1),
            priors=[[0.0, 1.0]] * len(scale),
        ).likelihood

    def log_constant(self) -> float:
        return 0.0

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        if self.names is None:
            return {"parameters": Variable(("parameter",), raw)}
        return {name: Variable((), raw[:, j].copy()) for j, name in enumerate(self.names)}

    def _raw(self, values: Mapping[str, Floats]) -> Floats:
        """The reverse of `decode_clusters`, along the last axis."""
        if self.names is None:
            return values["parameters"]
        return np.stack([values[name] for name in self.names], axis=-1)

    def decode_draws(
        self, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
    ) -> dict[str, Variable]:
        if not self.fields:
            return {}
        values = np.concatenate([columns[name] for name in self.fields.priors], axis=-1)
        return {
            name: Variable(("time", f"{name}_entry")[: own.ndim - 1], own)
            for name, own in self.fields.by_field(values).items()
        }

    def field_values(self, draws: TimeSlice) -> Floats:
        """By draw. A covariate model's are kept entry by entry."""
        is_by_entry = all(map(draws.has, self.fields.priors))
        names = self.fields.priors if is_by_entry else self.fields.lengths
        return np.column_stack([np.empty((len(draws.draws), 0)), *map(draws.parameter, names)])

    def row_densities(self, plain: Any, rows: Data, raw: Floats) -> Floats:
        """By row of the data, each of which is a unit, and row of `raw`."""
        return by_unit(plain, "log_likelihood", rows, len(raw), raw)

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        rows, counts = as_units(self.shown[time].data), draws.n_clusters
        raw = self._raw(self.fitted_clusters(draws))
        cluster = (counts.cumsum() - counts)[:, None] + draws.labels[:, self.layers[time].unit]
        densities = np.empty((len(raw), rows.n_units))
        for plain, own in self.grouped(self.field_values(draws).repeat(counts, axis=0)):
            densities[own] = self.row_densities(plain, rows, raw[own]).T
        return np.take_along_axis(densities, cluster, axis=0)

    def law(self, components: Components, rows: Rows) -> JointLaw:
        x = np.empty((len(rows), 0)) if self._design is None else rows.covariates(self._design)
        blank = replace(
            self.fullest.data,
            y=np.empty((len(x), 0)),
            x=x,
            columns=read_columns(self._sources, rows),
        )
        fields = self.field_values(components.draws)[components.draw]
        return _PluginLaw(self, self._raw(components.values), fields, blank)

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        raw = np.empty((len(components), self.n_parameters))
        for plain, own in self.grouped(self.field_values(components.draws)[components.draw[0]]):
            raw[own] = self.draw_prior(plain, len(raw[own]), rng)
        return {name: variable.values for name, variable in self.decode_clusters(raw).items()}

    def default_grid(self, column: int) -> Floats:
        """Within the data, since a plugin's density need not vanish where it has no meaning."""
        observed = self.pooled()[:, column]
        grid = np.linspace(np.nanmin(observed), np.nanmax(observed), 101)
        return np.unique(grid if (observed % 1 > 0).any() else grid.round())

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        values = self.fields.draw(rng)
        raw = self.draw_prior(self.at(values), len(labels), rng)[labels, : self.width]
        clusters = BoundPlugin.decode_clusters(self, raw)
        shared = self.fields.by_field(np.tile(values, (len(labels), 1)))
        return {name: variable.values for name, variable in clusters.items()} | shared

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        values = np.hstack([[], *(parameters[name][0] for name in self.fields.lengths)])
        raw = BoundPlugin._raw(self, parameters)
        return self.simulate(self.at(values), raw, x, self.fullest.data.columns, rng)

    def simulate(
        self, plain: Any, raw: Floats, x: Floats, columns: Mapping[str, Floats], rng: Generator
    ) -> Floats:
        """The responses for each row of all three."""
        if not self.can_simulate:
            needs = "a method" if self.width else "sample_posterior and"
            raise TypeError(
                f"{title(plain, '')} needs {needs} simulate(parameters, x, rng) "
                "to be checked, or to give samples, means, tails and quantiles"
            )
        takes_columns = hasattr(plain, "column_fields") and (
            "columns" in inspect.signature(plain.simulate).parameters
        )
        further = {"columns": columns} if takes_columns else {}
        drawn = plain.simulate(raw[:, : self.width], x, rng, **further)
        size, width = len(raw), len(self.columns)
        shapes: list[Shape] = [(size, width), (size,)] if width == 1 else [(size, width)]
        return checked_array(plain, "simulate", drawn, *shapes).reshape(size, width)


@dataclass(frozen=True)
class _PluginLaw(JointLaw):
    bound: BoundPlugin
    #: Both start with the axes (row, component), as the components do.
    raw: Floats
    fields: Floats
    #: The rows, without responses.
    blank: Data

    def _rows(self, places: Integers) -> Data:
        return as_units(self.blank, places if len(self.blank.x) > 1 else np.zeros_like(places))

    def log_density(self, values: Floats) -> Floats:
        densities = np.zeros((len(values), self.raw.shape[1]))
        if len(seen := np.flatnonzero(~np.isnan(values).all(axis=1))):
            rows, found = replace(self._rows(seen), y=values[seen]), densities[seen]
            for plain, own in self.bound.grouped(self.fields[0]):
                found[:, own] = self.bound.row_densities(plain, rows, self.raw[0, own])
            densities[seen] = found
        return densities

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        row = np.repeat(np.arange(shape[0]), shape[1])
        raw, fields = (
            np.broadcast_to(own, (*shape, own.shape[2])).reshape(len(row), own.shape[2])
            for own in (self.raw, self.fields)
        )
        drawn = np.empty((len(row), len(self.bound.columns)))
        for plain, own in self.bound.grouped(fields):
            rows = self._rows(row[own])
            drawn[own] = self.bound.simulate(
                plain, raw[own].copy(), rows.x.copy(), rows.columns, rng
            )
        return drawn.reshape(*shape, -1)
