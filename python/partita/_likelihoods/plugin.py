"""Plugin likelihoods, in NumPy or compiled."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.checks import integer
from partita._base.errors import PluginError
from partita._base.names import name_index
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers, NativeLabels
from partita._base.variables import Variable
from partita._components.base import resolve
from partita._components.protocols import Data
from partita._components.returns import checked_array, title
from partita._data import Observations
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.base import BoundLikelihood, Likelihood, Parameters
from partita._likelihoods.laws import JointLaw, Shape
from partita._likelihoods.predictive import Components, Rows


class PluginLikelihood(Likelihood):
    _conjugate = False
    _takes_x = None

    def __init__(self, plugin: Any) -> None:
        self.plugin = plugin

    def __repr__(self) -> str:
        return title(self.plugin, "")

    def _bind(self, layers: Sequence[Observations]) -> BoundLikelihood:
        is_compiled = hasattr(self.plugin, "prior_transform")
        return (BoundCompiled if is_compiled else BoundPlugin)(self.plugin, layers)


def as_likelihood(value: Any, argument: str = "likelihood") -> Likelihood:
    component = resolve(value, ("likelihood",), argument)
    return component if isinstance(component, Likelihood) else PluginLikelihood(component)


class Adapter:
    """What Rust calls: flat arrays over all units in, checked flat arrays out."""

    def __init__(
        self, plugin: Any, data: Data, present: Integers, n_units: int, width: int | None
    ) -> None:
        self.plugin = plugin
        self.data = data
        self.present = present
        self.n_units = n_units
        self.width = width
        self.is_conjugate = hasattr(plugin, "log_marginal")

    def _parameters(self, method: str, count: int, *arguments: Any) -> Floats:
        return checked_array(
            self.plugin, method, getattr(self.plugin, method)(*arguments), (count, self.width)
        )

    def _by_unit(self, method: str, width: int | None, *arguments: Any) -> Floats:
        shapes = [(self.data.n_units, width), (len(self.data.y), width)]
        returned = getattr(self.plugin, method)(self.data, *arguments)
        values = checked_array(
            self.plugin, method, returned, *shapes, log=method == "log_likelihood"
        )
        values = values if len(values) == self.data.n_units else self.data.sum_by_unit(values)
        if len(values) == self.n_units:
            return values
        everyone = np.zeros((self.n_units, values.shape[1]))
        everyone[self.present] = values
        return everyone

    @cached_property
    def statistics(self) -> Floats:
        return self._by_unit("statistics", None)

    def _summed(self, blocks: Sequence[NativeLabels]) -> Floats:
        return np.array([self.statistics[block].sum(axis=0) for block in blocks])

    def sample_prior(self, count: int, seed: int) -> Floats:
        rng = np.random.default_rng(seed)
        if self.is_conjugate:
            return self._parameters(
                "sample_posterior", count, np.zeros((count, self.statistics.shape[1])), rng
            ).ravel()
        return self._parameters("sample_prior", count, count, rng).ravel()

    def log_likelihood(self, flat: Floats) -> Floats:
        parameters = flat.reshape(-1, self.width or 1)
        if not self.data.n_units:
            return np.zeros(len(parameters) * self.n_units)
        return self._by_unit("log_likelihood", len(parameters), parameters).T.ravel()

    def update(self, labels: NativeLabels, flat: Floats, seed: int) -> Floats:
        parameters = flat.reshape(-1, self.width or 1)
        rng = np.random.default_rng(seed)
        if self.is_conjugate:
            sums = np.stack([np.bincount(labels, column) for column in self.statistics.T], axis=1)
            return self._parameters("sample_posterior", len(sums), sums, rng).ravel()
        if self.data.n_units == self.n_units:
            return self._parameters(
                "update", len(parameters), self.data, labels.astype(np.intp), parameters, rng
            ).ravel()
        # The plugin is shown only the clusters that have rows; the others' posterior is the prior.
        seen, renumbered = np.unique(labels[self.present], return_inverse=True)
        updated = self._parameters("sample_prior", len(parameters), len(parameters), rng).copy()
        if len(seen):
            updated[seen] = self._parameters(
                "update", len(seen), self.data, renumbered, parameters[seen], rng
            )
        return updated.ravel()

    def log_marginal_ratio(self, new: list[NativeLabels], old: list[NativeLabels]) -> float:
        marginals = checked_array(
            self.plugin,
            "log_marginal",
            self.plugin.log_marginal(self._summed([*new, *old])),
            (4,),
            log=True,
        )
        return float(
            sum(
                sign * value
                for sign, value, block in zip(
                    (1, 1, -1, -1), marginals.tolist(), [*new, *old], strict=True
                )
                if len(block)
            )
        )

    def sample_posterior(self, blocks: list[NativeLabels], seed: int) -> Floats:
        return self._parameters(
            "sample_posterior", 2, self._summed(blocks), np.random.default_rng(seed)
        ).ravel()


class BoundPlugin(BoundLikelihood):
    def __init__(self, plugin: Any, layers: Sequence[Observations]) -> None:
        super().__init__(layers)
        table = layers[0].source
        self._design = table.design(table.roles.x, table.roles.formula)
        self._names = (tuple(self.columns), tuple(self._design.names))
        self._matrices = [
            (layer.numbers.copy(), layer.covariates(self._design)) for layer in self.layers
        ]
        if hasattr(plugin, "for_data"):
            y, x = (np.concatenate(part) for part in zip(*self._matrices, strict=True))
            plugin = plugin.for_data(Data(y, x, np.arange(len(y)), len(y), *self._names))
        self.plugin = plugin
        self.can_simulate = hasattr(plugin, "simulate")
        self._n_parameters = self._width()
        names = getattr(plugin, "parameter_names", None)
        if names is not None and len(names) != self.n_parameters:
            raise PluginError(
                f"{title(plugin, 'parameter_names')} has {len(names)} names, "
                f"but a cluster has {self.n_parameters} parameters"
            )
        if taken := {"chain", "draw", "time", "unit", "n_clusters"}.intersection(names or ()):
            raise PluginError(
                f"{title(plugin, 'parameter_names')} cannot use {taken.pop()!r}, "
                "which every fit has"
            )
        self.names = (
            None
            if names is None
            else [str(name) for name in name_index(names, title(plugin, "parameter_names"))]
        )
        self.coords["parameter"] = name_index(range(self.n_parameters), "parameter")
        self.settings = {
            name: value
            for name, value in getattr(plugin, "__dict__", {}).items()
            if isinstance(value, int | float | str)
        }

    @property
    def n_parameters(self) -> int:
        return self._n_parameters

    def _width(self) -> int:
        time = int(np.argmax([len(layer.unit) for layer in self.layers]))
        return len(self.adapter(time, None).sample_prior(2, 0)) // 2

    def adapter(self, time: int, width: int | None) -> Adapter:
        present, unit = np.unique(self.layers[time].unit, return_inverse=True)
        return Adapter(
            self.plugin,
            Data(*self._matrices[time], unit, len(present), *self._names),
            present,
            self.layers[time].n_units,
            width,
        )

    def _guide(self, layer: Observations) -> _core.Likelihood:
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

    def native(self, threads: int) -> _core.Likelihood:
        return _core.Likelihood.sequence(
            [self._native_at(time, layer) for time, layer in enumerate(self.layers)]
        )

    def _native_at(self, time: int, layer: Observations) -> _core.Likelihood:
        adapter = self.adapter(time, self.n_parameters)
        return _core.Likelihood.callback(
            adapter, self.n_parameters, adapter.is_conjugate, self._guide(layer), layer.n_units
        )

    def log_constant(self) -> float:
        return 0.0

    def decode_clusters(self, raw: Floats) -> dict[str, Variable]:
        if self.names is None:
            return {"parameters": Variable(("parameter",), raw)}
        return {name: Variable((), raw[:, j].copy()) for j, name in enumerate(self.names)}

    def row_densities(self, y: Floats, x: Floats, parameters: Floats) -> Floats:
        """By row of `parameters` and row of data; the plugin sees each row as a unit."""
        returned = self.plugin.log_likelihood(
            Data(y, x, np.arange(len(y)), len(y), *self._names), parameters
        )
        return checked_array(
            self.plugin, "log_likelihood", returned, (len(y), len(parameters)), log=True
        ).T

    def log_density(self, time: int, draws: TimeSlice) -> Floats:
        unit, counts = self.layers[time].unit, draws.n_clusters
        parameters = np.column_stack(
            [draws.per_cluster(name) for name in self.names or ["parameters"]]
        )
        cluster = (counts.cumsum() - counts)[:, None] + draws.labels[:, unit]
        densities = self.row_densities(*self._matrices[time], parameters)
        return np.take_along_axis(densities, cluster, axis=0)

    def law(self, components: Components, rows: Rows) -> JointLaw:
        parameters = (
            components["parameters"]
            if self.names is None
            else np.stack([components[name] for name in self.names], axis=-1)
        )
        return _PluginLaw(self, parameters, rows.covariates(self._design))

    def prior_clusters(self, components: Components, rng: Generator) -> Parameters:
        raw = self._draw_prior(len(components), rng).reshape(len(components), -1)
        return {name: variable.values for name, variable in self.decode_clusters(raw).items()}

    def default_grid(self, column: int) -> Floats:
        """Within the data, since a plugin's density need not vanish where it has no meaning."""
        observed = self.pooled()[:, column]
        grid = np.linspace(np.nanmin(observed), np.nanmax(observed), 101)
        return np.unique(grid if (observed % 1 > 0).any() else grid.round())

    def simulate_parameters(self, labels: Integers, rng: Generator) -> Parameters:
        clusters = self.decode_clusters(self._draw_prior(len(labels), rng).reshape(len(labels), -1))
        return {name: variable.values[labels] for name, variable in clusters.items()}

    def _draw_prior(self, count: int, rng: Generator) -> Floats:
        return self.adapter(0, self.n_parameters).sample_prior(count, int(rng.integers(2**63)))

    def simulate_response(self, parameters: Parameters, x: Floats, rng: Generator) -> Any:
        rows = np.column_stack([parameters[name] for name in self.names or ["parameters"]])
        return self.simulate(rows, x, rng)

    def simulate(self, parameters: Floats, x: Floats, rng: Generator) -> Any:
        if not self.can_simulate:
            raise TypeError(
                f"{type(self.plugin).__name__} needs a method simulate(parameters, x, rng) "
                "to be checked, or to give samples, means, tails and quantiles"
            )
        return self.plugin.simulate(parameters, x, rng)


@dataclass(frozen=True)
class _PluginLaw(JointLaw):
    bound: BoundPlugin
    parameters: Floats
    x: Floats

    def log_density(self, values: Floats) -> Floats:
        densities = np.zeros((len(values), self.parameters.shape[1]))
        if (seen := ~np.isnan(values).all(axis=1)).any():
            x = np.broadcast_to(self.x, (len(values), self.x.shape[1]))
            densities[seen] = self.bound.row_densities(values[seen], x[seen], self.parameters[0]).T
        return densities

    def sample(self, shape: Shape, rng: Generator) -> Floats:
        size, width = shape[0] * shape[1], len(self.bound.columns)
        parameters = np.broadcast_to(self.parameters, (*shape, self.parameters.shape[2]))
        drawn = self.bound.simulate(
            parameters.reshape(size, -1).copy(), np.repeat(self.x, shape[1], axis=0), rng
        )
        shapes: list[Shape] = [(size, width), (size,)] if width == 1 else [(size, width)]
        return checked_array(self.bound.plugin, "simulate", drawn, *shapes).reshape(*shape, width)


_POINTER = ctypes.POINTER(ctypes.c_double)


def _address(plugin: Any, method: str, result: Any, signature: str) -> int:
    function = getattr(getattr(plugin, method), "ctypes", getattr(plugin, method))
    if (
        tuple(getattr(function, "argtypes", None) or ()) != (_POINTER, _POINTER)
        or function.restype is not result
    ):
        raise PluginError(
            f"{title(plugin, method)} must be a numba cfunc or a ctypes function with the "
            f"signature {signature}"
        )
    return int(ctypes.cast(function, ctypes.c_void_p).value or 0)


class BoundCompiled(BoundPlugin):
    def _width(self) -> int:
        plugin = self.plugin
        if not len(getattr(plugin, "parameter_names", ())) or not hasattr(plugin, "n_columns"):
            raise PluginError(
                f"{title(plugin, '')} must have parameter_names and n_columns, "
                "so that its functions get buffers of the right size"
            )
        if (given := sum(map(len, self._names))) != plugin.n_columns:
            raise ValueError(
                f"{title(plugin, '')} reads {plugin.n_columns} columns, "
                f"but y and x together have {given}"
            )
        width = len(plugin.parameter_names)
        self.n_normals = integer(
            title(plugin, "n_normals"), getattr(plugin, "n_normals", width), at_least=1
        )
        self.compiled = _core.Compiled(
            title(plugin, ""),
            _address(
                plugin,
                "log_density",
                ctypes.c_double,
                "float64(CPointer(float64), CPointer(float64))",
            ),
            _address(plugin, "prior_transform", None, "void(CPointer(float64), CPointer(float64))"),
            (self.n_normals, width),
            (plugin.log_density, plugin.prior_transform),
        )
        return width

    def _native_at(self, time: int, layer: Observations) -> _core.Likelihood:
        return _core.Likelihood.compiled(
            self.compiled, (np.hstack(self._matrices[time]), layer.starts), self._guide(layer)
        )

    def row_densities(self, y: Floats, x: Floats, parameters: Floats) -> Floats:
        densities = self.compiled.log_densities(np.hstack([y, x]), parameters)
        return densities.reshape(len(parameters), -1)

    def _draw_prior(self, count: int, rng: Generator) -> Floats:
        return self.compiled.transform(rng.normal(size=(count, self.n_normals)))
