"""The mixture that each draw stands for, at some new rows of one time.

A draw's mixture has its own clusters and unseen ones. Estimates use the mean weights, and the
prior predictive law for what is unseen. Bands use one draw of everything: the weights, a few unseen
clusters, and the covariate models' parameters.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.checks import stream_key
from partita._base.typing import Floats, Integers
from partita._data.columns import standardized
from partita._likelihoods.base import BoundLikelihood
from partita._likelihoods.laws.base import JointLaw, log_gamma_draws, log_sum
from partita._likelihoods.laws.predictive import Components, Rows
from partita._priors.covariates.prior import one_row_per_unit
from partita._priors.weights import WeightLaw, seating_eppf, weight_law
from partita._results.clusters import covariate_clusters
from partita._results.run import Run

#: Rows × components held at a time, and numbers kept for the unseen clusters of all draws.
_CHUNK, _ATOM_NUMBERS = 1 << 20, 1 << 23
_FEWEST_ATOMS, _MOST_ATOMS = 8, 32


@dataclass(frozen=True)
class Block:
    """Some components of every draw, in the order of the draws."""

    components: Components
    law: JointLaw
    #: By row and component.
    weights: Floats

    @property
    def draw(self) -> Integers:
        return np.asarray(self.components.draw[0])

    def by_draw(self, values: Floats) -> Floats:
        """Weighted sums by row and draw."""
        starts = np.flatnonzero(np.diff(self.draw, prepend=-1))
        return np.add.reduceat(self.weights * values, starts, axis=1)


class Mixture:
    def __init__(self, run: Run, time: int, rows: Rows, threads: int, bound: BoundLikelihood):
        self.rows, self.bound, self.threads = rows, bound, threads
        self._run, self._time = run, time
        self.draws = run.problem.part_at(time).at(run.trace, time)
        self._counts = self.draws.n_clusters
        self._firsts = self._counts.cumsum() - self._counts
        self._eppf = seating_eppf(run.problem.recipe.prior)
        self._factors = run.problem.prior.covariates
        self._n_conjugate = sum(factor.part is None for factor in self._factors)
        self._has_new_units = bool((rows.units < 0).any())
        columns = [name for factor in self._factors for name in factor.bound.columns]
        self.covariates = standardized(rows.frame, columns)
        self._seating = self._seating_likelihood()
        #: By row, the responses that it is conditioned on, with NaN for the others.
        self._known: Floats | None = None

    def given(self, responses: Floats) -> Mixture:
        conditional = copy.copy(self)
        conditional._known = responses
        return conditional

    def law(self, components: Components, chosen: Any) -> JointLaw:
        """At the chosen rows."""
        law = self.bound.law(components, self.rows.take(chosen))
        return law if self._known is None else law.given(self._known[chosen])

    def _conditioned(self, blocks: list[Block], chunk: slice) -> list[Block]:
        if self._known is None:
            return blocks
        known, weights = self._known[chunk], [block.weights for block in blocks]
        if len(blocks) > 1:
            with np.errstate(divide="ignore"):
                logs = [np.log(own.weights) + own.law.log_density(known) for own in blocks]
            weights = self._normalized(*logs)
        pairs = zip(blocks, weights, strict=True)
        return [Block(own.components, own.law.given(known), shares) for own, shares in pairs]

    def _rng(self, purpose: int) -> Generator:
        """One fit always gives the same bands, whatever the rows and the order of the calls."""
        return np.random.default_rng(stream_key(self._run.progress.seed, self._time, purpose))

    def _seating_likelihood(self) -> _core.Likelihood:
        """The conjugate covariate models over the fitted units followed by the new ones."""
        natives = []
        for factor in self._factors[: self._n_conjugate]:
            columns, fitted = factor.bound.columns, factor.frames[self._time]
            both = pd.concat([frame[columns].astype(object) for frame in (fitted, self.covariates)])
            layer = one_row_per_unit(standardized(both, columns)).select(columns)
            natives.append(factor.conjugate.family_for(layer, len(fitted)).likelihood)
        return _core.Likelihood.product(natives, 1)

    @cached_property
    def _eppf_draws(self) -> dict[str, Floats]:
        parameters = self._run.trace.parameters
        return {name: parameters[name].values.ravel() for name in self._eppf._random()}

    def _seats(self, likelihood: _core.Likelihood, rows: slice) -> tuple[Floats, Floats]:
        """By row, the chance of joining each cluster of each draw, and a new one in each draw."""
        states, n_fitted = dict(self._eppf_draws), len(self._run.units)
        for index in range(self._n_conjugate):
            kept = covariate_clusters.states(self._run, self._time, index)
            states |= {f"0.{index}.{name}": values.ravel() for name, values in kept.items()}
        seats = _core.seating_probabilities(
            self._eppf._native(n_fitted),
            likelihood,
            (self.draws.labels, self._counts.astype(np.uint32), states),
            n_fitted,
            (n_fitted + rows.start, n_fitted + rows.stop),
            self.threads,
        ).reshape(-1, rows.stop - rows.start)
        unseen = (self._counts + 1).cumsum() - 1
        return np.delete(seats, unseen, axis=0).T, seats[unseen].T

    @cached_property
    def _base_seats(self) -> tuple[Floats, Floats]:
        return self._seats(_core.Likelihood.product([], 1), slice(0, 1))

    @cached_property
    def _weight_law(self) -> WeightLaw:
        labels = self.draws.labels
        sizes = np.concatenate([np.bincount(row) for row in labels])
        law = weight_law(self._eppf, sizes, self._counts, self._eppf_draws, self._rng(1))
        if law is not None:
            return law
        occupied, unseen = (labels.shape[1] * seats[0] for seats in self._base_seats)
        return WeightLaw(occupied, unseen, 1 / (1 + unseen))

    @cached_property
    def _n_atoms(self) -> int:
        wanted = np.clip(4 / np.median(self._weight_law.coincidence), _FEWEST_ATOMS, _MOST_ATOMS)
        width = self.bound.n_parameters + sum(f.bound.n_parameters for f in self._factors)
        return int(max(min(wanted, _ATOM_NUMBERS / (width * len(self._counts))), 2))

    @cached_property
    def occupied(self) -> Components:
        rng = self._rng(2) if self._has_new_units else None
        return Components.listed(
            self.draws, self._counts, self.bound.fitted_clusters(self.draws, rng)
        )

    @cached_property
    def atoms(self) -> Components:
        """A few unseen clusters for each draw."""
        blank = Components.listed(self.draws, self._n_atoms, {})
        drawn = self.bound.prior_clusters(blank, self._rng(3))
        return Components.listed(self.draws, self._n_atoms, drawn)

    @cached_property
    def _one_a_draw(self) -> Components:
        return Components.listed(self.draws, 1, {})

    @cached_property
    def _log_weights(self) -> tuple[Floats, Floats]:
        """Of the occupied clusters and the atoms, less a constant for each draw."""
        law, rng = self._weight_law, self._rng(4)
        shapes = np.repeat(law.atom_shapes(self._n_atoms)[:, None], self._n_atoms, axis=1)
        shares = log_gamma_draws(shapes, rng)
        scale = log_gamma_draws(law.unseen, rng) - log_sum(shares)
        return log_gamma_draws(law.occupied, rng), (shares + scale[:, None]).ravel()

    def _components_of(self, index: int, rng: Generator) -> tuple[Components, Components]:
        factor = self._factors[index]
        if factor.part is None:
            draws = covariate_clusters.as_its_own(self._run, self.draws, index)
            drawn = covariate_clusters.draw_parameters(self._run, draws, index, self.threads)
            occupied = {name: variable.values for name, variable in drawn.items()}
        else:
            draws = factor.part.at(self._run.trace, self._time)
            occupied = factor.bound.fitted_clusters(draws)
        unseen = factor.bound.prior_clusters(Components.listed(draws, self._n_atoms, {}), rng)
        return (
            Components.listed(draws, self._counts, occupied),
            Components.listed(draws, self._n_atoms, unseen),
        )

    @cached_property
    def covariate_components(self) -> list[tuple[Components, Components]]:
        """For each covariate model, its side of `occupied` and of `atoms`."""
        rng = self._rng(5)
        return [self._components_of(index, rng) for index in range(len(self._factors))]

    def _covariate_logs(self, index: int, chunk: slice) -> list[Floats]:
        """By row, one model's log densities in the occupied clusters and in the atoms."""
        bound, rows = self._factors[index].bound, self.rows.take(chunk)
        values = bound.encode(self.covariates.iloc[chunk][bound.columns])
        return [
            np.broadcast_to(bound.law(own, rows).log_density(values), (len(rows), len(own)))
            for own in self.covariate_components[index]
        ]

    def chunks(self, cells: int = 0) -> Iterator[slice]:
        """As many rows at a time as memory allows, each taking `cells` beside its mixtures."""
        cells += int(self._counts.sum()) + (16 + self._n_atoms) * len(self._counts)
        cells *= 1 if self._known is None else len(self.bound.columns)
        step = max(_CHUNK // cells, 2 * self.threads)
        for first in range(0, len(self.rows), step):
            yield slice(first, min(first + step, len(self.rows)))

    def _keeping_fitted_units(self, chunk: slice, weights: Sequence[Floats]) -> list[Floats]:
        """A fitted unit is where the draw has it."""
        units = self.rows.units[chunk]
        kept = [np.where((units < 0)[:, None], part, 0.0) for part in weights]
        for row in np.flatnonzero(units >= 0):
            kept[0][row, self._firsts + self.draws.labels[:, units[row]]] = 1
        return kept

    def mean_weights(self, chunk: slice) -> list[Floats]:
        """By row: of the occupied clusters, and of all that is unseen in each draw."""
        has_covariates = self._n_conjugate and self._has_new_units
        seats = self._seats(self._seating, chunk) if has_covariates else self._base_seats
        if self._has_new_units and self._n_conjugate < len(self._factors):
            seats = self._given_kept_covariates(chunk, *seats)
        return self._keeping_fitted_units(chunk, seats)

    def _given_kept_covariates(
        self, chunk: slice, occupied: Floats, unseen: Floats
    ) -> tuple[Floats, Floats]:
        """Under models that are not conjugate, a new cluster's density is a mean over the atoms."""
        with np.errstate(divide="ignore"):
            logs = [np.log(occupied), np.log(self.over_atoms(unseen))]
        for index in range(self._n_conjugate, len(self._factors)):
            logs = list(map(np.add, logs, self._covariate_logs(index, chunk)))
        occupied, atoms = self._normalized(*logs)
        return occupied, atoms.reshape(len(atoms), -1, self._n_atoms).sum(axis=2)

    def over_atoms(self, unseen: Floats) -> Floats:
        return np.repeat(unseen / self._n_atoms, self._n_atoms, axis=1)

    def expected(self, chunk: slice) -> list[Block]:
        rows, (occupied, unseen) = self.rows.take(chunk), self.mean_weights(chunk)
        blocks = [Block(self.occupied, self.bound.law(self.occupied, rows), occupied)]
        if not unseen.any():
            return self._conditioned(blocks, chunk)
        if (
            self._known is None
            and (law := self.bound.prior_law(self._one_a_draw, rows)) is not None
        ):
            return [*blocks, Block(self._one_a_draw, law, unseen)]
        blocks.append(Block(self.atoms, self.bound.law(self.atoms, rows), self.over_atoms(unseen)))
        return self._conditioned(blocks, chunk)

    def _drawn_logs(self, chunk: slice, left_out: int | None = None) -> list[Floats]:
        logs = [part[None] for part in self._log_weights]
        for index in range(len(self._factors)):
            if index != left_out:
                logs = list(map(np.add, logs, self._covariate_logs(index, chunk)))
        return logs

    def log_joint_weights(self, row: int, left_out: int) -> list[Floats]:
        """Of `occupied` and `atoms`: drawn weight × the density of a row's covariates under all
        models but one. A fitted unit is where the draw has it."""
        chunk, own = slice(row, row + 1), [part[None] for part in self._log_weights]
        if self.rows.units[row] >= 0:
            with np.errstate(divide="ignore"):
                return [np.log(part[0]) for part in self._keeping_fitted_units(chunk, own)]
        totals = np.logaddexp(
            np.logaddexp.reduceat(own[0][0], self._firsts),
            log_sum(own[1].reshape(-1, self._n_atoms)),
        )
        occupied, atoms = self._drawn_logs(chunk, left_out)
        return [occupied[0] - totals.repeat(self._counts), atoms[0] - totals.repeat(self._n_atoms)]

    def drawn(self, chunk: slice) -> list[Block]:
        rows = self.rows.take(chunk)
        if (rows.units >= 0).all():
            return self.expected(chunk)
        weights = self._keeping_fitted_units(chunk, self._normalized(*self._drawn_logs(chunk)))
        blocks = [
            Block(components, self.bound.law(components, rows), own)
            for components, own in zip((self.occupied, self.atoms), weights, strict=True)
        ]
        return self._conditioned(blocks, chunk)

    def _normalized(self, occupied: Floats, atoms: Floats) -> list[Floats]:
        # The floor leaves some weight where a row is impossible in all of a draw's clusters.
        occupied = np.maximum(occupied, -1e300)
        atoms = atoms.reshape(len(atoms), -1, self._n_atoms)
        top = np.maximum(np.maximum.reduceat(occupied, self._firsts, axis=1), atoms.max(axis=2))
        occupied = np.exp(occupied - top.repeat(self._counts, axis=1))
        atoms = np.exp(atoms - top[..., None])
        total = np.add.reduceat(occupied, self._firsts, axis=1) + atoms.sum(axis=2)
        return [
            occupied / total.repeat(self._counts, axis=1),
            (atoms / total[..., None]).reshape(len(atoms), -1),
        ]
