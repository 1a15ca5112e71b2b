"""The hyperpriors in a plugin's dataclass fields, which the engine samples for it."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator

from partita._base.checks import number
from partita._base.errors import PluginError
from partita._base.typing import Floats
from partita._components.hyperpriors import Beta, Gamma, Normal
from partita._components.returns import title

Hyperprior: TypeAlias = Gamma | Beta | Normal
Values: TypeAlias = Sequence[float] | Floats

#: What every fit calls its own variables and axes.
RESERVED_NAMES = frozenset({"chain", "draw", "time", "unit", "n_clusters"})


def _is_read_as_a_prior(field: dataclasses.Field[Any]) -> bool:
    """A field that is declared to hold nothing but a prior is the author's own to read."""
    words = set(re.findall(r"\w+(?![\w.])", str(field.type))) - {"class", "None", "Optional"}
    return bool(words) and words <= {"Gamma", "Beta", "Normal", "Union"}


def _hyperpriors(plugin: Any) -> dict[str, Hyperprior]:
    if not dataclasses.is_dataclass(plugin):
        return {}
    found = {
        field.name: value
        for field in dataclasses.fields(plugin)
        if field.init
        and isinstance(value := getattr(plugin, field.name, None), Hyperprior)
        and not _is_read_as_a_prior(field)
    }
    for name, prior in found.items():
        if name in RESERVED_NAMES:
            raise PluginError(
                f"{title(plugin, name)} cannot take a hyperprior, since every fit has a "
                f"{name!r} of its own; rename the field"
            )
        number(f"the mean of the prior for {title(plugin, name)}", prior.mean)
    return found


def _is_same(a: object, b: object) -> bool:
    try:
        return a is b or bool(np.array_equal(a, b))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False


class RandomFields:
    """A plugin as a function of its random fields. Values always come in the order of `priors`."""

    def __init__(self, plugin: Any) -> None:
        self.priors = _hyperpriors(plugin)
        self._template = plugin
        self._settle: Callable[[Any], Any] | None = None

    def __len__(self) -> int:
        return len(self.priors)

    @property
    def means(self) -> Floats:
        return np.array([prior.mean for prior in self.priors.values()], float)

    def at(self, values: Values) -> Any:
        """A copy of the plugin with plain numbers; its `__post_init__` sees them."""
        if not self.priors:
            return self._template
        numbers = dict(zip(self.priors, map(float, values), strict=True))
        plain = dataclasses.replace(self._template, **numbers)
        return plain if self._settle is None else self._settle(plain)

    def settled(self, method: str, *arguments: Any) -> RandomFields:
        """After a hook such as `for_data`, if the plugin has it, which returns the plugin to use.

        The hook runs again for each value only if what it returns depends on the values.
        """
        if not hasattr(self._template, method):
            return self

        def settle(plain: Any) -> Any:
            if (result := getattr(plain, method)(*arguments)) is None:
                raise PluginError(f"{title(plain, method)} must return the plugin to use, not None")
            return result

        result = object.__new__(RandomFields)
        result.priors, result._settle = self.priors, None
        result._template = settle(self.at(self.means))
        if self.priors and not result._reproduces(settle, self):
            result._template, result._settle = self._template, settle
        return result

    def _reproduces(self, settle: Callable[[Any], Any], unsettled: RandomFields) -> bool:
        """Whether swapping numbers into the settled plugin is the same as settling it again."""
        kind = type(self._template)
        if not dataclasses.is_dataclass(kind):
            return False
        if not self.priors.keys() <= {own.name for own in dataclasses.fields(kind) if own.init}:
            return False
        rng = np.random.default_rng(0)
        for values in (self.means, *((self.means + self.draw(rng)) / 2 for _ in range(2))):
            quick, full = self.at(values), settle(unsettled.at(values))
            names = {own.name for own in dataclasses.fields(kind)} | set(
                getattr(full, "__dict__", ())
            )
            if type(full) is not kind or not all(
                _is_same(getattr(quick, name, None), getattr(full, name, None)) for name in names
            ):
                return False
        return True

    def draw(self, rng: Generator) -> Floats:
        return np.array([prior._draw(rng) for prior in self.priors.values()], float)

    def update(
        self, values: Values, log_likelihood: Callable[[Any], float], rng: Generator
    ) -> Floats:
        """A slice-sampling step for each field, which keeps hyperprior × exp(`log_likelihood`)
        invariant. That function gets the plugin with plain numbers, and may return −inf."""
        updated = np.array(values, float)

        def with_one(place: int, value: float) -> float:
            updated[place] = value
            return log_likelihood(self.at(updated))

        for place, prior in enumerate(self.priors.values()):
            updated[place] = prior._native().update(
                updated[place], partial(with_one, place), int(rng.integers(2**63))
            )
        return updated
