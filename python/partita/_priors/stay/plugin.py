"""The adapter for reallocation models that are plugins."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.random import Generator

from partita import _core
from partita._base.checks import listing
from partita._base.errors import PluginError, warn
from partita._base.memory import require_memory
from partita._base.names import name_index
from partita._base.typing import Flags, Floats
from partita._base.variables import Variable
from partita._components.base import resolve
from partita._components.fields import RESERVED_NAMES, Hyperprior, RandomFields
from partita._components.hyperpriors import Beta, Gamma
from partita._components.registry import conforms
from partita._components.returns import call_for_number, checked_array, title
from partita._data import Domain
from partita._data.alignment import Groups, find_all
from partita._priors.stay.reallocation import FixedStay, StayModel
from partita._priors.stay.single_steps import SingleSteps

#: "stay" by row and unit, and whatever else the plugin keeps.
State: TypeAlias = dict[str, Floats]
#: The proposals for the hyperparameters in a sweep, where there is no `log_prior`.
_PROPOSALS = 4
#: With more random probabilities than this, a draw from their prior hardly ever fits.
_FEW_PROBABILITIES = 3


def _at_score(prior: Hyperprior, score: float) -> float:
    """The value at the quantile that `score` has under the standard normal."""
    from scipy import special

    if isinstance(prior, Gamma):
        value = special.gammainccinv(prior.shape, float(special.ndtr(-score))) / prior.rate
        return max(float(value), 1e-300)
    if isinstance(prior, Beta):
        value = special.betaincinv(prior.a, prior.b, special.ndtr(score))
        return min(max(float(value), 1e-300), 1 - 1e-15)
    return float(prior.mean + math.sqrt(prior.variance) * score)


class PluginStay(StayModel):
    def __init__(self, plugin: Any) -> None:
        self.plugin = plugin

    def _over(self, domain: Domain, gaps: Floats) -> StayModel:
        return _BoundPlugin(self.plugin, domain, gaps)


class _BoundPlugin(StayModel):
    """Rust keeps each chain's state as one vector: the hyperparameters and the plugin's entries,
    which are recorded, and then the hyperparameters' normal scores and each step's stay."""

    def __init__(self, plugin: Any, domain: Domain, gaps: Floats) -> None:
        self.plugin, self._units = plugin, domain.units
        self._fields = RandomFields(plugin).settled("for_units", domain.units)
        typical = self._fields.at(self._fields.means)
        takes_gaps = _takes_gaps(typical)
        self._keywords = {"gaps": gaps.copy()} if takes_gaps else {}
        self._steps = None if takes_gaps or (gaps == 1).all() else self._single_steps(gaps)
        self._powers = gaps[:, None] if takes_gaps else 1.0
        self._grid = (len(gaps) if self._steps is None else self._steps.n_rows, domain.n_units)
        self._has_density = hasattr(typical, "log_prior")
        returned = self._call(typical, None, np.random.default_rng(0))
        self._is_dict = isinstance(returned, Mapping)
        self._entries = self._entry_shapes(returned) if self._is_dict else {}
        self._check_names()
        self._first = self._checked(returned)

    def _single_steps(self, gaps: Floats) -> SingleSteps:
        name = title(self.plugin, "update")
        if (gaps != gaps.round()).any():
            raise ValueError(
                f'spacing="elapsed" gives a gap of {gaps[gaps != gaps.round()][0]:g} steps, but '
                f"{name} counts only whole steps. Give it an argument `gaps`, or use a built-in "
                "reallocation model."
            )
        require_memory(
            200.0 * gaps.sum() * len(self._units),
            f"a row for each of {gaps.sum():,.0f} steps",
            f"Give {name} an argument `gaps`, or round the times.",
        )
        return SingleSteps(gaps)

    def _entry_shapes(self, returned: Mapping[Any, Any]) -> dict[str, tuple[int, ...]]:
        if "stay" not in returned or not all(isinstance(name, str) and name for name in returned):
            raise PluginError(
                f"{title(self.plugin, 'update')} must return a dict with 'stay' and other names, "
                f"but its keys are {listing(returned)}"
            )
        return {
            name: np.shape(np.asarray(value, object))
            for name, value in returned.items()
            if name != "stay"
        }

    def _check_names(self) -> None:
        names = self._own_names()
        taken = RESERVED_NAMES | {"stay", "stayed"}
        if clashes := [name for name in names if name in taken or names.count(name) > 1]:
            raise PluginError(
                f"{title(self.plugin, '')} cannot record {clashes[0]!r}, since the fit has "
                "another of that name; rename it"
            )

    def _own_names(self) -> list[str]:
        return [*self._fields.priors, *self._entries]

    def _call(self, plain: Any, given: tuple[Flags, Flags, State] | None, rng: Generator) -> Any:
        if given is None:
            stayed, eligible = np.zeros((2, *self._grid), bool)
            return plain.update(stayed, eligible, None, rng, **self._keywords)
        return plain.update(*given[:2], self._as_returned(given[2]), rng, **self._keywords)

    def _as_returned(self, state: State) -> Any:
        if not self._is_dict:
            return state["stay"]
        return {name: value if value.ndim else float(value) for name, value in state.items()}

    def _checked(self, returned: Any) -> State:
        entries = returned if isinstance(returned, Mapping) else {"stay": returned}
        if set(entries) != {"stay", *self._entries}:
            raise PluginError(
                f"{title(self.plugin, 'update')} must always return the same entries, but gave "
                f"{listing(['stay', *self._entries], 20)} and then {listing(entries, 20)}"
            )
        return {"stay": self._checked_stay(entries["stay"])} | {
            name: checked_array(self.plugin, f"update[{name!r}]", entries[name], shape)
            for name, shape in self._entries.items()
        }

    def _checked_stay(self, stay: Any) -> Floats:
        name, (rows, columns) = title(self.plugin, "update"), self._grid
        if isinstance(stay, pd.Series):
            places = find_all(name_index(stay.index, name), self._units, name, "unit")
            stay = stay.to_numpy()[None, places]
        try:
            array = checked_array(
                self.plugin, "update", stay, self._grid, (rows, 1), (1, columns), ()
            )
        except PluginError as error:
            if self._steps is None:
                raise
            raise PluginError(
                f'{error}. Under spacing="elapsed" it gets a row for each of the {rows} steps, '
                "unless it has an argument `gaps`."
            ) from None
        if array.min() < 0 or array.max() > 1:
            raise PluginError(f"{name} returned a probability outside 0 to 1")
        return np.broadcast_to(array, self._grid).copy()

    def _values_at(self, scores: Floats) -> Floats:
        return np.array(list(map(_at_score, self._fields.priors.values(), scores)), float)

    def _draw(self, values: Floats, rng: Generator) -> State:
        return self._checked(self._call(self._fields.at(values), None, rng))

    def _propose_afresh(
        self, scores: Floats, state: State, stayed: Flags, eligible: Flags, rng: Generator
    ) -> tuple[Floats, State]:
        """Metropolis-Hastings steps that need no density. The scores take a step that keeps their
        prior, the state is drawn from its own given them, and so the indicators alone decide."""

        def log_likelihood(state: State) -> float:
            chances = state["stay"] ** self._powers
            with np.errstate(divide="ignore"):
                return float(np.log(np.where(stayed, chances, 1 - chances)[eligible]).sum())

        present = log_likelihood(state)
        for _ in range(_PROPOSALS):
            step = min(10 ** rng.uniform(-1.5, 0.5), 1.0)
            moved = math.sqrt(1 - step**2) * scores + step * rng.normal(size=len(scores))
            drawn = self._draw(self._values_at(moved), rng)
            if (proposed := log_likelihood(drawn)) >= present - rng.exponential():
                scores, state, present = moved, drawn, proposed
        return scores, state

    def _update(
        self, seed: int, present: tuple[Flags, Flags, Floats, Floats] | None
    ) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(seed)
        if present is None:
            scores = rng.normal(size=len(self._fields))
            values = self._values_at(scores)
            return self._packed(values, scores, self._draw(values, rng))
        stayed, eligible = (flags.reshape(-1, len(self._units)) for flags in present[:2])
        values, scores, state = self._unpacked(*present[2:])
        if self._steps is not None:
            stayed, eligible = self._steps.indicators(stayed, eligible, state["stay"], rng)
        if self._fields and self._has_density:
            current = self._as_returned(state)
            values = self._fields.update(values, lambda plain: _log_prior(plain, current), rng)
        elif self._fields:
            scores, state = self._propose_afresh(scores, state, stayed, eligible, rng)
            values = self._values_at(scores)
        returned = self._call(self._fields.at(values), (stayed, eligible, state), rng)
        return self._packed(values, scores, self._checked(returned))

    def _packed(self, values: Floats, scores: Floats, state: State) -> tuple[Floats, Floats]:
        parts, stay = (
            [values, *(state[name].ravel() for name in self._entries), scores],
            state["stay"],
        )
        if self._steps is None:
            return stay.ravel(), np.concatenate(parts)
        return self._steps.by_time(stay).ravel(), np.concatenate([*parts, stay.ravel()])

    @property
    def _sizes(self) -> list[int]:
        """Of the recorded parts of the state."""
        return [len(self._fields), *map(math.prod, self._entries.values())]

    def _unpacked(self, stay: Floats, packed: Floats) -> tuple[Floats, Floats, State]:
        values, *entries, scores, by_step = np.split(
            packed, np.cumsum([*self._sizes, len(self._fields)])
        )
        state = {"stay": (stay if self._steps is None else by_step).reshape(self._grid)}
        for (name, shape), entry in zip(self._entries.items(), entries, strict=True):
            state[name] = entry.reshape(shape)
        return values, scores, state

    def _native(self, domain: Domain, center: Groups | None, gaps: Floats) -> _core.Stay:
        if domain.table is not None and self._fields and not self._has_density:
            self._warn_of_many_probabilities()
        means = self._fields.means
        n_saved = len(self._packed(means, means, self._first)[1])
        return _core.Stay.callback(self._update, sum(self._sizes), n_saved)

    def _warn_of_many_probabilities(self) -> None:
        first = self._first["stay"]
        second = self._draw(self._fields.means, np.random.default_rng(1))["stay"]
        if len(np.unique(first[first != second])) > _FEW_PROBABILITIES:
            warn(
                f"{title(self.plugin, '')} draws many stay probabilities and has no log_prior, so "
                f"{listing(self._fields.priors)} may hardly move. Add log_prior(current), the log "
                "prior density of what update returns."
            )

    def _n_recorded(self, domain: Domain) -> int:
        return super()._n_recorded(domain) + sum(self._sizes)

    def _decode(self, columns: Mapping[str, Floats], domain: Domain) -> dict[str, Variable]:
        found = super()._decode({"stay": columns["stay"]}, domain)
        if not sum(self._sizes):
            return found
        values, *entries, _ = np.split(columns["stay_state"], np.cumsum(self._sizes), axis=1)
        for name, column in zip(self._fields.priors, values.T, strict=True):
            found[name] = Variable((), column)
        for (name, shape), entry in zip(self._entries.items(), entries, strict=True):
            axes = _axes(name, shape, domain)
            found[name] = Variable(tuple(axes), entry.reshape(len(entry), *axes.values()))
        return found


def _takes_gaps(plugin: Any) -> bool:
    try:
        return "gaps" in inspect.signature(plugin.update).parameters
    except (TypeError, ValueError):
        return False


def _log_prior(plain: Any, current: Any) -> float:
    return call_for_number(plain, "log_prior", current, log=True)


def _axes(name: str, shape: tuple[int, ...], domain: Domain) -> dict[str, int]:
    """An entry's axes with their lengths: the fit's own, where its shape is one of theirs."""
    times, units = domain.n_times, domain.n_units
    if shape in ((units,), (1, units)):
        return {"unit": units}
    if shape == (times, 1):
        return {"time": times}
    if shape == (times, units):
        return {"time": times, "unit": units}
    return {f"{name}_axis_{axis}": length for axis, length in enumerate(shape)}


def resolve_stay(stay: Any) -> Any:
    """A model for a name or a spec; numbers, in whatever container, stay as they are."""
    is_spec = isinstance(stay, str) or (
        isinstance(stay, Mapping) and isinstance(stay.get("name"), str)
    )
    is_values = not is_spec and (
        (hasattr(stay, "__len__") and not isinstance(stay, type))
        or isinstance(stay, int | float | np.number)
    )
    return stay if is_values else resolve(stay, ("reallocation",), "stay")


def as_stay_model(stay: Any) -> StayModel:
    stay = resolve_stay(stay)
    if isinstance(stay, StayModel):
        return stay
    return (
        PluginStay(stay)
        if conforms(stay, "reallocation") and not hasattr(stay, "__len__")
        else FixedStay(stay)
    )
