"""Plugin likelihoods in NumPy that are not conjugate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.checks import listing
from partita._base.errors import PluginError, PluginWarning, warn
from partita._base.typing import Floats, NativeLabels
from partita._components.returns import checked_array, title
from partita._data import Observations
from partita._likelihoods.adapters.bound import BoundPlugin
from partita._likelihoods.adapters.latent import LatentPrior
from partita._likelihoods.adapters.rows import Shown, by_unit, of_units

#: The search for prior draws that allow each unit: its rounds, and the numbers held in one.
_MOST_ATTEMPTS, _CELLS = 20, 1 << 20


class BoundVectorized(BoundPlugin):
    """Parameters move by the plugin's `update`, or walk among the normals behind `sample_prior`,
    or walk by `log_prior`. A field that shapes the prior needs one of the last two to move."""

    def __init__(self, plugin: Any, layers: Sequence[Observations]) -> None:
        super().__init__(plugin, layers)
        versions = [self.plain, *map(self.at, self.fields.probes())]
        draws = [self.draw_prior(own, 16, np.random.default_rng(0)) for own in versions]
        self.fields_shape_prior = not all(np.array_equal(own, draws[0]) for own in draws)
        self.has_log_prior = hasattr(self.plain, "log_prior")
        has_update = hasattr(self.plain, "update")
        for shown in self.shown if not has_update else ():
            self._require_possible(shown)
        needs_normals = not (self.has_log_prior if self.fields_shape_prior else has_update)
        self.latent = LatentPrior.of(versions, self.width) if needs_normals else None
        self.has_update = has_update and self.latent is None
        self.uses_log_prior = (self.has_log_prior and self.latent is None) and (
            self.fields_shape_prior or not has_update
        )
        if not needs_normals or self.latent is not None or self.has_log_prior:
            return
        obstacle = f"the draws of {title(self.plain, 'sample_prior')} cannot be replayed"
        if self.fields_shape_prior:
            raise PluginError(
                f"{obstacle}, so to sample {listing(self.fields.lengths)} the plugin needs "
                "log_prior(parameters)"
            )
        warn(
            f"{obstacle}, so parameters can only jump to fresh draws from the prior, which mixes "
            "slowly; give the plugin log_prior(parameters) or update",
            PluginWarning,
        )

    def _first_look(self) -> int:
        returned = self.plain.sample_prior(2, np.random.default_rng(0))
        parameters = checked_array(self.plain, "sample_prior", returned, (2, None))
        self.fullest.log_likelihoods(self.plain, parameters)
        return int(parameters.shape[1])

    def _require_possible(self, shown: Shown) -> None:
        """A chain finds its first parameters among prior draws, so some must allow each unit."""
        rng, units = np.random.default_rng(0), np.arange(shown.data.n_units)
        for attempt in range(_MOST_ATTEMPTS):
            if not len(units):
                return
            rows = of_units(shown.data, units)
            count = min(_CELLS // len(rows.y) + 1, 500 if attempt else 2)
            draws = self.draw_prior(self.plain, count, rng)
            units = units[
                np.isinf(by_unit(self.plain, "log_likelihood", rows, count, draws)).all(1)
            ]
        if len(units):
            shown.refuse(
                self.plain, "log_likelihood", units, "is -inf under every prior draw tried"
            )

    def draw_prior(self, plain: Any, count: int, rng: Generator) -> Floats:
        returned = plain.sample_prior(count, rng)
        return checked_array(plain, "sample_prior", returned, (count, self.width))

    @cached_property
    def freedom(self) -> tuple[Floats, bool]:
        """1 for each parameter that is not a whole number, and whether those can move one at a
        time, as shares that sum to 1 cannot."""
        draws = self.draw_prior(self.plain, 64 + 4 * self.width, np.random.default_rng(0))
        is_real = (draws % 1 != 0).any(axis=0) & (np.ptp(draws, axis=0) > 0)
        gaps = np.diff(draws[:, is_real], axis=0)
        rank = np.linalg.matrix_rank(gaps / np.abs(gaps).max(axis=0), 1e-9) if gaps.size else 0
        return is_real * 1.0, bool(rank == is_real.sum())

    def native(self, threads: int) -> _core.Likelihood:
        return _core.Likelihood.sequence(
            [
                _core.numpy_likelihood(
                    partial(_Adapter, self, shown),
                    shown.layer.n_units,
                    n_parameters=self.width if self.latent is None else self.latent.n_normals,
                    has_update=self.has_update,
                    is_latent=self.latent is not None,
                    guide=self.guide(shown.layer),
                    **self.native_fields(),
                )
                for shown in self.shown
            ]
        )


class _Adapter:
    """What one chain calls: flat arrays over all units in, checked flat arrays out."""

    def __init__(self, bound: BoundVectorized, shown: Shown) -> None:
        self._bound, self._shown, self._plain = bound, shown, bound.plain
        self._width = bound.width if bound.latent is None else bound.latent.n_normals

    def set_fields(self, values: Floats) -> None:
        self._plain = self._bound.at(values)

    def _parameters(self, flat: Floats) -> Floats:
        rows, latent = flat.reshape(-1, self._width), self._bound.latent
        return rows if latent is None else latent.transform(self._plain, rows)

    def publish(self, flat: Floats) -> Floats:
        return self._parameters(flat).ravel()

    def _fresh(self, count: int, rng: Generator) -> Floats:
        if self._bound.latent is None:
            return self._bound.draw_prior(self._plain, count, rng)
        return rng.normal(size=(count, self._width))

    def sample_prior(self, count: int, seed: int) -> Floats:
        return self._fresh(count, np.random.default_rng(seed)).ravel()

    def log_likelihood(self, flat: Floats) -> Floats:
        return self._shown.log_likelihoods(self._plain, self._parameters(flat)).T.ravel()

    def _log_priors(self, parameters: Floats) -> Floats:
        # A step may leave the prior's range, where its formula need not mean anything.
        with np.errstate(all="ignore"):
            returned = self._plain.log_prior(parameters)
        if isinstance(returned, np.ndarray):
            returned = np.where(np.isnan(returned), -np.inf, returned)
        return checked_array(self._plain, "log_prior", returned, (len(parameters),), log=True)

    def log_prior(self, flat: Floats) -> float:
        if self._bound.latent is not None or not self._bound.fields_shape_prior:
            return 0.0
        return float(self._log_priors(self._parameters(flat)).sum())

    def update(self, labels: NativeLabels, flat: Floats, seed: int) -> Floats:
        parameters, rng, shown = self._parameters(flat), np.random.default_rng(seed), self._shown

        def updated(labels: Any, parameters: Floats) -> Floats:
            returned = self._plain.update(shown.data, labels, parameters, rng)
            return checked_array(self._plain, "update", returned, parameters.shape)

        if shown.data.n_units == len(labels):
            return updated(labels.astype(np.intp), parameters).ravel()
        # The plugin is shown only the clusters that have rows; the others' posterior is the prior.
        seen, renumbered = np.unique(labels[shown.present], return_inverse=True)
        result = self._fresh(len(parameters), rng).copy()
        if len(seen):
            result[seen] = updated(renumbered, parameters[seen])
        return result.ravel()

    def step(self, flat: Floats, turn: int, scales: Floats, seed: int) -> tuple[Floats, Floats]:
        current, rng, bound = (
            flat.reshape(-1, self._width),
            np.random.default_rng(seed),
            self._bound,
        )
        if turn == 2 * self._width or (bound.latent is None and not bound.has_log_prior):
            return self._fresh(len(current), rng).ravel(), np.zeros(len(current))
        if bound.latent is None:
            return self._step_by_density(current, turn, scales, rng)
        proposed, column = current.copy(), turn % self._width
        proposed[:, column] += scales * rng.normal(size=len(scales))
        return proposed.ravel(), (current[:, column] ** 2 - proposed[:, column] ** 2) / 2

    def _step_by_density(
        self, current: Floats, turn: int, scales: Floats, rng: Generator
    ) -> tuple[Floats, Floats]:
        """Along the gap between two prior draws or, in the second round, by a factor."""
        (is_real, are_free), count = self._bound.freedom, len(current)
        moving = is_real * (np.arange(self._width) == turn % self._width if are_free else 1)
        if are_free and turn >= self._width:
            log_factors = (scales * rng.normal(size=count))[:, None] * moving
            proposed, log_ratios = current * np.exp(log_factors), log_factors.sum(axis=1)
        else:
            gaps = np.diff(self._fresh(2 * count, rng).reshape(2, count, -1), axis=0)[0]
            proposed, log_ratios = current + scales[:, None] * gaps * moving, np.zeros(count)
        after, before = self._log_priors(np.vstack([proposed, current])).reshape(2, count)
        if not np.isfinite(before).all():
            raise PluginError(
                f"{title(self._plain, 'log_prior')} is NaN or -inf at "
                f"{current[~np.isfinite(before)][0]}, which sample_prior drew"
            )
        proposed = np.where(np.isfinite(after)[:, None], proposed, current)
        return proposed.ravel(), log_ratios + after - before
