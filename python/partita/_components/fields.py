"""The hyperpriors in a plugin's dataclass fields, which the engine samples for it."""

from __future__ import annotations

import dataclasses
import dis
import functools
import inspect
import re
from collections.abc import Callable, Sequence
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
_RECORDED_BY_RUST = frozenset({"clusters", "imputed", "stay", "stayed"})


@functools.cache
def _chained_attributes(kind: type) -> set[tuple[str, str]]:
    """Each `a.b` that the class's methods read from some object, or by way of a local variable."""
    found = set()
    for member in (member for base in kind.__mro__ for member in vars(base).values()):
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if not inspect.isfunction(function):
            continue
        aliases: dict[str, str] = {}
        owner = ""
        for step in dis.get_instructions(function):
            # Newer versions of Python join two steps on variables into one.
            names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            if step.opname == "LOAD_ATTR":
                found.add((owner, step.argval))
                owner = step.argval
                continue
            if step.opname.startswith("STORE_FAST"):
                aliases[names[0]] = owner
            owner = aliases.get(names[-1], "") if "LOAD_FAST" in step.opname else ""
    return found


def _is_read_as_a_prior(plugin: Any, field: dataclasses.Field[Any], prior: Hyperprior) -> bool:
    """A field is the author's own if it is declared to hold nothing but a prior, or if the methods
    take that prior apart, as plugins could before the engine sampled fields."""
    words = set(re.findall(r"\w+(?![\w.])", str(field.type))) - {"class", "None", "Optional"}
    if words and words <= {"Gamma", "Beta", "Normal", "Union"}:
        return True
    # An array has a mean too.
    parts = {own.name for own in dataclasses.fields(prior)} - {"mean"}
    kind: type = type(plugin)
    return any((field.name, part) in _chained_attributes(kind) for part in parts)


def _hyperpriors(plugin: Any) -> dict[str, Hyperprior]:
    if not dataclasses.is_dataclass(plugin):
        return {}
    found = {
        field.name: value
        for field in dataclasses.fields(plugin)
        if field.init
        and isinstance(value := getattr(plugin, field.name, None), Hyperprior)
        and not _is_read_as_a_prior(plugin, field, value)
    }
    if taken := found.keys() & (RESERVED_NAMES | _RECORDED_BY_RUST):
        raise PluginError(
            f"{title(plugin, min(taken))} cannot take a hyperprior, since fits use that name "
            "themselves; rename the field"
        )
    return found


def _is_same(a: object, b: object) -> bool:
    if isinstance(a, Normal) and isinstance(b, Normal):
        return a.variance == b.variance and _is_same(a.mean, b.mean)
    try:
        return a is b or bool(np.array_equal(a, b))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False


class RandomFields:
    """A plugin as a function of its random fields. Values always come in the order of `priors`.

    With `vectors`, a `Normal` with several means makes its field an array, and has an entry of
    `priors` for each.
    """

    def __init__(self, plugin: Any, *, vectors: bool = False) -> None:
        self.priors: dict[str, Hyperprior] = {}
        #: By field; None for a single number.
        self.lengths: dict[str, int | None] = {}
        self._given: dict[str, Hyperprior] = {}
        self._template, self._vectors = plugin, vectors
        #: A hook that must run for each value, and the fields that only its result has.
        self._settle: Callable[[Any], Any] | None = None
        self._late: list[str] = []
        self._add(plugin)

    def _add(self, plugin: Any) -> None:
        for name, prior in _hyperpriors(plugin).items():
            self._given[name], entries = prior, {name: prior}
            is_vector = self._vectors and np.ndim(prior.mean) == 1
            self.lengths[name] = np.size(prior.mean) if is_vector else None
            if is_vector and isinstance(prior, Normal):
                means = enumerate(prior.mean)
                entries = {f"{name}[{j}]": Normal(mean, prior.variance) for j, mean in means}
            for entry in entries.values():
                number(f"the mean of the prior for {title(plugin, name)}", entry.mean)
            self.priors |= entries

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def means(self) -> Floats:
        return np.array([prior.mean for prior in self.priors.values()], float)

    def probes(self) -> list[Floats]:
        """Typical values, to see what depends on the fields: all low, all high, and mixed."""
        shifts = np.arange(len(self.priors)) % 2 * 0.9 - 0.4
        return [
            np.array(
                [prior._spread_out(z)[0] for prior, z in zip(self.priors.values(), zs, strict=True)]
            )
            for zs in (0.1 * shifts - 0.9, 0.1 * shifts + 0.8, shifts)
            if self.priors
        ]

    def by_field(self, values: Floats) -> dict[str, Floats]:
        """Splits the last axis."""
        split, first = {}, 0
        for name, length in self.lengths.items():
            split[name] = values[..., first if length is None else slice(first, first + length)]
            first += 1 if length is None else length
        return split

    def at(self, values: Values) -> Any:
        """A copy of the plugin with plain numbers; its `__post_init__` sees them."""
        if not self.lengths:
            return self._template
        numbers: dict[str, Any]
        if self.lengths.keys() == self.priors.keys():
            numbers = dict(zip(self.priors, map(float, values), strict=True))
        else:
            split = self.by_field(np.array(values, float))
            numbers = {name: own if own.ndim else float(own) for name, own in split.items()}
        if self._settle is None:
            return dataclasses.replace(self._template, **numbers)
        late = {name: numbers.pop(name) for name in self._late}
        settled = self._settle(dataclasses.replace(self._template, **numbers))
        return dataclasses.replace(settled, **late) if late else settled

    @property
    def plugin(self) -> Any:
        """With its hyperpriors, and as far settled as it can be without numbers."""
        if self._settle is not None or not self._given:
            return self._template
        return dataclasses.replace(self._template, **self._given)

    def settled(self, method: str, *arguments: Any) -> RandomFields:
        """After a hook such as `for_data`, if the plugin has it, which returns the plugin to use.

        The hook runs again for each value only if what it returns depends on the values. It may
        put hyperpriors of its own in other fields.
        """
        if not hasattr(self._template, method):
            return self

        def settle(plain: Any) -> Any:
            if (result := getattr(plain, method)(*arguments)) is None:
                raise PluginError(f"{title(plain, method)} must return the plugin to use, not None")
            return result

        result = RandomFields(self._template, vectors=self._vectors)
        result._template = first = settle(self.at(self.means))
        if self and not result._reproduces(settle, self):
            result._template, result._settle = self._template, settle
        result._add(first)
        result._late = [name for name in result.lengths if name not in self.lengths]
        return result

    def _reproduces(self, settle: Callable[[Any], Any], unsettled: RandomFields) -> bool:
        """Whether swapping numbers into the settled plugin is the same as settling it again."""
        kind = type(self._template)
        if not dataclasses.is_dataclass(kind):
            return False
        if not self.lengths.keys() <= {own.name for own in dataclasses.fields(kind) if own.init}:
            return False
        for values in (self.means, *self.probes()):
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
                updated[place], functools.partial(with_one, place), int(rng.integers(2**63))
            )
        return updated
