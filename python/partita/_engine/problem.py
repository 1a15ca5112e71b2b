"""A model bound to its data: all that Rust needs, and how to read what Rust returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from partita import _core
from partita._base.checks import listing
from partita._base.trace import ClusterVariable, Trace
from partita._base.typing import Floats, Integers
from partita._base.variables import Variable
from partita._data import Table
from partita._engine.moves import ChosenMoves, Planned
from partita._engine.recipe import Recipe
from partita._likelihoods.base import BoundLikelihood, Likelihood, Part
from partita._likelihoods.capabilities import choose_route, shared_names
from partita._priors.base import Prior
from partita._priors.weights import seating_eppf


def _check_x(likelihoods: Sequence[Likelihood], table: Table) -> None:
    for likelihood in likelihoods:
        if likelihood._takes_x and not table.roles.x:
            raise ValueError(f"{type(likelihood).__name__} needs covariates: pass x")
    if table.roles.x and all(likelihood._takes_x is False for likelihood in likelihoods):
        raise ValueError(
            f"{type(likelihoods[0]).__name__} does not use x. Use a regression likelihood, "
            "or let covariates inform the prior with CovariateDependent."
        )


def _check_names(prior: Prior, parts: Sequence[Part]) -> None:
    """A plugin's fields are recorded under their own names, which another part may have too."""
    if not (of_prior := seating_eppf(prior)._random()):
        return
    for part in parts:
        clusters = part.bound.decode_clusters(np.ones((1, part.bound.n_parameters)))
        names = (name + part.suffix for name in (*clusters, *shared_names(part.bound)))
        if both := [name for name in names if name in of_prior]:
            raise ValueError(f"two parts of the model both call a parameter {listing(both)}")


def _by_chain(by_time: Sequence[Floats], n_clusters: Integers) -> Floats:
    """Clusters' rows in the order of chain, time and draw."""
    if len(by_time) == 1:
        return by_time[0]
    ends = n_clusters.sum(axis=1).cumsum(axis=0)[:-1].T
    blocks = (np.split(rows, own) for rows, own in zip(by_time, ends, strict=True))
    return np.concatenate([block for chain in zip(*blocks, strict=True) for block in chain])


class Problem:
    def __init__(self, recipe: Recipe, table: Table) -> None:
        prior, likelihood = recipe.prior, recipe.likelihood
        members = likelihood._members()
        self.recipe, self.table = recipe, table
        _check_x(members, table)
        table.warn_of_spacing(prior._counts_gaps())
        with table.blaming_whole_columns():
            self.parts, self.domain = likelihood._bind_table(table)
        self.prior = prior._bind(self.domain)
        bounds = [part.bound for part in self.parts] + [f.bound for f in self.prior.covariates]
        # A plugin may run in either of two ways, and what it can do depends on which.
        keeps_parameters = self._catalogue(bounds, recipe.chosen_moves()).keeps_parameters
        for bound in bounds:
            choose_route(bound, keeps_parameters)
        self.catalogue = self._catalogue(bounds, recipe.chosen_moves())
        self.plan = [Planned(*row) for row in self.catalogue.plan]
        _check_names(prior, self.parts)
        self.n_cells = self.domain.n_units * self.domain.n_times

    def _catalogue(
        self, bounds: Sequence[BoundLikelihood], chosen: ChosenMoves | None
    ) -> _core.Catalogue:
        shared = frozenset.intersection(*(bound.features for bound in bounds))
        # Only a likelihood alone has a formula for its predictive density.
        shared -= {"predictive_form"} if self.prior.covariates else set()
        shared -= {"fine_start"} if self.domain.n_times > 1 else set()
        center = self.prior.center
        return _core.Catalogue(
            sorted(self.recipe.features | self.prior.features | shared),
            chosen,
            (self.domain.n_units, self.domain.n_times),
            None if center is None else center.native,
        )

    @property
    def starts_fine(self) -> bool:
        """Whether chains start from many small clusters of like units."""
        return self.catalogue.starts_fine

    def rates(self, between_modes: bool = False) -> dict[str, float]:
        """The first rates. Default moves between modes are left out unless they are asked for."""
        is_whole = between_modes or self.recipe.given_moves is not None
        return {own.name: own.rate for own in self.plan if is_whole or not own.is_between_modes}

    def mix(self, rates: Mapping[str, float], stage: str | None = None) -> _core.Mix:
        return self.catalogue.mix(list(rates.items()), stage)

    def part_at(self, time: int) -> Part:
        return next(part for part in self.parts if time in part.times)

    @property
    def _recorded(self) -> list[tuple[int, Part]]:
        """The likelihoods whose clusters are recorded, each with its place among the factors."""
        kept = enumerate((factor.part for factor in self.prior.covariates), 1)
        return [(0, part) for part in self.parts] + [(at, part) for at, part in kept if part]

    def native_likelihood(self, threads: int) -> _core.Likelihood:
        response = _core.Likelihood.sequence([part.bound.native(threads) for part in self.parts])
        if not self.prior.covariates:
            return response
        return _core.Likelihood.product(
            [response, *(factor.native() for factor in self.prior.covariates)], self.domain.n_times
        )

    @property
    def coords(self) -> dict[str, pd.Index[Any]]:
        return {
            dim + part.suffix: index
            for _, part in self._recorded
            for dim, index in part.bound.coords.items()
        } | dict(self.prior.coords)

    @property
    def settings(self) -> dict[str, Any]:
        """The hyperparameters in use."""
        first = self.parts[0]
        settings: dict[Any, Any] = (
            {part.bound.columns[0]: part.bound.settings for part in self.parts}
            if first.suffix
            else dict(first.bound.settings)
        )
        covariates = [
            {"model": type(f.model).__name__, "columns": f.bound.columns, **f.bound.settings}
            for f in self.prior.covariates
        ]
        return settings | ({"covariates": covariates} if covariates else {})

    def bytes_per_draw(self) -> tuple[int, int]:
        """For one chain: the labels, and a guess at all else."""
        n_units, n_times = self.domain.n_units, self.domain.n_times
        likely_clusters = min(n_units, 10)
        parts = sum(
            len(part.times)
            * (8 * likely_clusters * part.bound.n_parameters + part.bound.extra_bytes + 4)
            for _, part in self._recorded
        )
        covariates = sum(n_times * factor.bound.extra_bytes for factor in self.prior.covariates)
        return n_units * n_times, self.prior.bytes_per_draw + parts + covariates

    def decode(self, labels: Integers, n_clusters: Integers, columns: Mapping[str, Any]) -> Trace:
        """Names Rust's columns, each of which runs through one chain after another."""
        trace, leading = Trace(labels, n_clusters), labels.shape[:2]
        if not (n_samples := leading[0] * leading[1]):
            return trace
        nodes: dict[str, dict[str, Floats]] = {}
        for path, values in columns.items():
            node, _, name = path.rpartition(".")
            nodes.setdefault(node, {})[name] = (
                values if name == "clusters" else values.reshape(n_samples, -1)
            )

        def keep(name: str, dims: tuple[str, ...], values: Any) -> None:
            if name in trace.parameters or name in trace.clusters:
                raise ValueError(f"two parts of the model both call a parameter {listing([name])}")
            trace.parameters[name] = Variable(dims, values.reshape(*leading, *values.shape[1:]))

        def over_times(times: Sequence[int], factor: int) -> list[dict[str, Floats]]:
            return [
                nodes.get(f"{time}.{factor}" if self.prior.covariates else str(time), {})
                for time in times
            ]

        for factor, part in self._recorded:
            own = over_times(part.times, factor)
            width = part.bound.n_parameters
            by_time = [node.pop("clusters").reshape(-1, width) for node in own]
            raw = _by_chain(by_time, n_clusters[:, :, part.times.start : part.times.stop])
            for name, (dims, values) in part.bound.decode_clusters(raw).items():
                trace.clusters[name + part.suffix] = ClusterVariable(
                    part.dims(dims), values, part.times
                )
            stacked = {
                name: np.stack([node[name] for node in own if name in node], axis=1)
                for name in own[0]
                if name != "imputed"
            }
            for name, (dims, values) in part.bound.decode_draws(
                stacked, [part.at(trace, time) for time in part.times]
            ).items():
                keep(name + part.suffix, part.dims(dims), values)
        for name, (dims, values) in self.prior.decode(nodes.get("", {})).items():
            keep(name, dims, values)
        for factor in range(1, sum(own.part is None for own in self.prior.covariates) + 1):
            own = over_times(range(self.domain.n_times), factor)
            shared = {"precision", *shared_names(self.prior.covariates[factor - 1].bound)}
            for key in filter(shared.__contains__, own[0]):
                name = f"covariate_{key}"
                name += f"_{factor}" if name in trace.parameters else ""
                keep(name, ("time",), np.column_stack([node[key] for node in own]))
            for time, state in enumerate(own):
                for name, values in state.items():
                    keep(state_name(time, factor, name), ("_entry",), values)
        return trace


def state_name(time: int, factor: int, name: str) -> str:
    """What a covariate model's state is kept as, for prediction."""
    return f"_state_{time}_{factor}_{name}"
