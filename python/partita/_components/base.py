"""The parts of a model as names and plain dicts, and back."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from partita._base.errors import PluginWarning, warn
from partita._components import protocols
from partita._components.registry import (
    advice,
    conforms,
    has_form,
    lookup,
    registered_name,
    require_lasting,
    requirement,
)
from partita._components.spelling import misspellings, suggestions

_FULL_FORMS = (
    protocols.Likelihood,
    protocols.ConjugateLikelihood,
    protocols.CompiledLikelihood,
    protocols.WholePrior,
    protocols.GeneralEppf,
)
_CHOOSE_THE_FORM = frozenset({"update", "sample_posterior", "log_likelihood", "log_v"})
_REQUIRED = {
    name
    for forms in protocols.FORMS.values()
    for own in forms
    for name in protocols.methods_of(own)
}

#: Small values that can stand in a spec without being plugins, by name.
VALUES: dict[str, Callable[..., Any]] = {}

#: The kinds of plugin that an argument of this name takes.
ARGUMENT_KINDS = {
    "prior": ("prior", "eppf"),
    "base": ("prior", "eppf"),
    "distance": ("distance",),
    "stay": ("reallocation",),
    "likelihood": ("likelihood",),
    "likelihoods": ("likelihood",),
    "models": ("likelihood",),
}


class Component:
    """A built-in part of a model: a frozen dataclass with a short repr."""

    _kind: ClassVar[str]
    #: Arguments that came after the class was released. At their defaults they are left out of its
    #: spec and repr, so that it still matches the files that were saved before.
    _later: ClassVar[tuple[str, ...]] = ()

    def _unspoken(self) -> list[str]:
        pairs = {name: (getattr(self, name), getattr(type(self), name)) for name in self._later}
        return [name for name, (own, usual) in pairs.items() if (own == usual) is True]

    def _stated(self) -> dict[str, Any]:
        names = (field.name for field in dataclasses.fields(self))  # type: ignore[arg-type]
        return {name: getattr(self, name) for name in names if name not in self._unspoken()}

    def __repr__(self) -> str:
        given = self._stated().items()
        shown = (f"{name}={_brief(value)}" for name, value in given if value is not None)
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        """Only the arguments: what is cached beside them may be native."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}


class Value(Component):
    """A component that is no plugin, such as a hyperprior."""

    _name: ClassVar[str]

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            cls._name, VALUES[name] = name, cls


def _brief(value: object) -> str:
    text = repr(value.item() if isinstance(value, np.generic) else value)
    if isinstance(value, Component) or (len(text) <= 60 and "\n" not in text):
        return text
    return (
        f"<{type(value).__name__} of {len(value)}>"
        if hasattr(value, "__len__")
        else f"<{type(value).__name__}>"
    )


def _is_spec(value: object) -> bool:
    return isinstance(value, Mapping) and isinstance(value.get("name"), str)


def resolve(value: Any, kinds: tuple[str, ...], argument: str) -> Any:
    """The component that a name, a spec or an object stands for."""
    if isinstance(value, str):
        value = {"name": value}
    if _is_spec(value):
        factory = lookup(kinds, value["name"], argument)
        value = factory(
            **{key: _argument(key, item) for key, item in value.items() if key != "name"}
        )
    if inspect.isclass(value):
        raise TypeError(
            f"{argument} must be an object, not the class itself: write {value.__name__}()"
        )
    if not any(conforms(value, kind) for kind in kinds):
        needs = "; or ".join(f"for kind {kind!r} {requirement(kind)}" for kind in kinds)
        raise TypeError(
            f"{argument} must be a built-in {' or '.join(kinds)}, a registered name or a plugin, "
            f"not {_brief(value)}. A plugin needs {needs}.{advice(value, kinds)}"
        )
    if not isinstance(value, Component):
        _check_spelling(value, kinds)
    return value


def _check_spelling(plugin: object, kinds: tuple[str, ...]) -> None:
    """A slip in an optional method would silently give another sampler, or another prior."""
    wrong, right = ("for_units", "for_data") if "likelihood" in kinds else ("for_data", "for_units")
    is_hooked = any(right in protocols.OPTIONAL.get(k, ()) and conforms(plugin, k) for k in kinds)
    if is_hooked and hasattr(plugin, wrong) and not hasattr(plugin, right):
        warn(
            f"{suggestions(plugin, {wrong: right})} As it is, the engine ignores it.", PluginWarning
        )
    if not (found := misspellings(plugin, kinds, loosely=False)):
        return
    # What has a full form may have named its helpers before the engine looked for such names.
    is_full = any(has_form(plugin, form) for form in _FULL_FORMS)
    if not is_full and _CHOOSE_THE_FORM.intersection(found.values()):
        raise TypeError(f"{suggestions(plugin, found)} If not, start its name with _.")
    if unused := {own: right for own, right in found.items() if right not in _REQUIRED}:
        warn(f"{suggestions(plugin, unused)} As it is, the engine ignores it.", PluginWarning)


def _argument(name: str, value: Any) -> Any:
    if _is_spec(value) and value["name"] in VALUES:
        return VALUES[value["name"]](**{key: item for key, item in value.items() if key != "name"})
    if _is_spec(value) and name in ARGUMENT_KINDS:
        return resolve(value, ARGUMENT_KINDS[name], name)
    return value


def describe(component: object) -> dict[str, Any]:
    """The spec of a registered component whose arguments are kept as attributes."""
    title = type(component).__name__
    name = component._name if isinstance(component, Value) else registered_name(component)
    if name is None:
        raise ValueError(f"{title} is not registered, so it has no name; see partita.register")
    spec: dict[str, Any] = {"name": name}
    for argument in inspect.signature(type(component)).parameters:
        if not hasattr(component, argument):
            raise ValueError(f"{title} does not keep its argument {argument!r} as an attribute")
        if not (isinstance(component, Component) and argument in component._unspoken()):
            spec[argument] = _described(argument, getattr(component, argument))
    return spec


def _described(argument: str, value: Any) -> Any:
    kinds = ARGUMENT_KINDS.get(argument, ())
    if isinstance(value, dict) and kinds == ("likelihood",):
        return {key: _described(argument, item) for key, item in value.items()}
    is_data = hasattr(value, "__len__")
    if isinstance(value, Component) or (not is_data and any(conforms(value, k) for k in kinds)):
        return describe(value)
    return value


def require_same_parts(spec: Mapping[str, Any], kinds: tuple[str, ...] = ()) -> None:
    """Refuse what `describe` wrote, if a built-in would stand in for a plugin of the same name."""
    if is_spec := _is_spec(spec):
        require_lasting(kinds, spec["name"])
    for key, item in spec.items():
        if isinstance(item, Mapping):
            is_by_column = bool(kinds) and not is_spec
            require_same_parts(item, kinds if is_by_column else ARGUMENT_KINDS.get(key, ()))
