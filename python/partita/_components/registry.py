"""Everything that can be asked for by name: the built-ins, installed plugins and the user's own."""

from __future__ import annotations

import inspect
import re
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from partita._base.checks import choice, listing
from partita._base.errors import PluginWarning, silenced, warn
from partita._components.protocols import FORMS, ProductPartitionPrior, methods_of
from partita._components.spelling import misspellings, suggestions

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

Factory = TypeVar("Factory", bound=Callable[..., Any])

HOOKS = {
    "eppf": "partita_eppfs",
    "distance": "partita_distances",
    "reallocation": "partita_reallocation_models",
    "likelihood": "partita_likelihoods",
    "prior": "partita_priors",
}
_BUILT_IN, _OWN = "built-in", "partita."
_NEVER_PLUGINS = ("builtins", "numpy", "pandas", "partita")


def conforms(candidate: object, kind: str) -> bool:
    """Whether a class or an object runs natively as a `kind`, or has the methods of one."""
    if (native_kind := getattr(candidate, "_kind", None)) is not None:
        return bool(native_kind == kind)
    return any(has_form(candidate, form) for form in FORMS[kind])


def has_form(candidate: object, form: type) -> bool:
    if not all(hasattr(candidate, name) for name in methods_of(form)):
        return False
    return form is not ProductPartitionPrior or not _weighs_sizes(candidate)


def _weighs_sizes(candidate: Any) -> bool:
    """Whether its `log_cohesion` is an EPPF's, even if the rest of the EPPF is missing."""
    with suppress(TypeError, ValueError):
        if "size" in inspect.signature(candidate.log_cohesion).parameters:
            return True
    return hasattr(candidate, "log_v") or hasattr(candidate, "log_prob")


def requirement(kind: str) -> str:
    return ", or ".join(
        " + ".join(methods_of(form)) + "(members)" * (form is ProductPartitionPrior)
        for form in FORMS[kind]
    )


def advice(candidate: object, kinds: tuple[str, ...]) -> str:
    """What to add to the complaint that it is none of `kinds`."""
    is_plugin = type(candidate).__module__.partition(".")[0] not in _NEVER_PLUGINS
    if not (is_plugin or inspect.isclass(candidate)):
        return ""
    if kinds == ("eppf",) and has_form(candidate, ProductPartitionPrior):
        return " A cohesion by members can be the base only of Centered and CovariateDependent."
    found = suggestions(candidate, misspellings(candidate, kinds, loosely=True))
    return found and f" {found}"


@dataclass(frozen=True)
class Entry:
    kind: str
    name: str
    factory: Callable[..., Any]
    source: str


class Registry:
    """A built-in always answers to "partita." and its name. Unless `builtins.RESERVED` has the
    name, it is newer than some plugins, and any of them may take the name alone."""

    def __init__(self, builtins: Any) -> None:
        from importlib import metadata

        import pluggy

        from partita._components import hookspecs

        self._manager = pluggy.PluginManager("partita")
        self._manager.add_hookspecs(hookspecs)
        self.entries: dict[tuple[str, str], Entry] = {}
        self._waiting = sorted(metadata.entry_points(group="partita"), key=lambda point: point.name)
        self._is_importing = self._is_asking = False
        self._reserved = builtins.RESERVED
        self._own: dict[tuple[str, str], Entry] = {}
        self.add(builtins, _BUILT_IN)
        self._own = {
            (kind, _OWN + name): Entry(kind, _OWN + name, entry.factory, _BUILT_IN)
            for (kind, name), entry in self.entries.items()
        }

    def gives_way(self, entry: Entry) -> bool:
        is_plain = entry.source == _BUILT_IN and not entry.name.startswith(_OWN)
        return is_plain and entry.name not in self._reserved[entry.kind]

    def lasting_name(self, factory: type) -> str | None:
        """One that means the same whatever else is installed."""
        entries = [*self.entries.values(), *self._own.values()]
        entries.sort(key=lambda entry: entry.source != _BUILT_IN)
        return next(
            (e.name for e in entries if e.factory is factory and not self.gives_way(e)), None
        )

    def listed(self) -> list[Entry]:
        """Each built-in once, by its long name if a plugin has the short one."""
        shown = {entry.factory for entry in self.entries.values() if entry.source == _BUILT_IN}
        return [*self.entries.values(), *(e for e in self._own.values() if e.factory not in shown)]

    def load_entry_points(self) -> None:
        """Add the installed plugins that are still waiting.

        A plugin may use partita while it is being imported, before it has defined its hooks. It
        then gives what it has so far, and waits to be asked again.
        """
        if self._is_asking:
            return
        for point in list(self._waiting):
            source = f"{point.dist.name} {point.dist.version}" if point.dist else point.value
            if _is_being_imported(point.value):
                with silenced(), suppress(Exception, SystemExit):
                    self.add(point.load(), source)
            elif not self._is_importing:
                self._load(point, source)

    def _load(self, point: EntryPoint, source: str) -> None:
        self._is_importing = True
        try:
            self.add(point.load(), source)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            problem = f"the plugin {point.name!r} from {source} was skipped: {error!r}"
        else:
            problem = ""
        finally:
            self._is_importing = False
        self._waiting.remove(point)
        if problem:
            warn(problem, PluginWarning)

    def _provided(self, plugin: object, source: str) -> list[Entry]:
        """What the plugin's hooks return, validated."""
        self._manager.register(plugin)
        self._is_asking = True
        try:
            self._manager.check_pending()
            provided = [
                Entry(kind, name, factory, source)
                for kind, hook in HOOKS.items()
                for mapping in getattr(self._manager.hook, hook)()
                for name, factory in mapping.items()
            ]
        finally:
            self._is_asking = False
            # Asked once and alone, a plugin cannot break or shadow another.
            self._manager.unregister(plugin)
        if not provided:
            raise ValueError("it has no hooks marked with @partita.hookimpl that provide anything")
        for entry in provided:
            if not isinstance(entry.name, str) or not callable(entry.factory):
                raise TypeError(
                    f"hooks must map names to classes, not {entry.name!r} to {entry.factory!r}"
                )
            if inspect.isclass(entry.factory) and not conforms(entry.factory, entry.kind):
                raise TypeError(
                    f"{entry.factory.__name__} is no {entry.kind}: "
                    f"it needs {requirement(entry.kind)}.{advice(entry.factory, (entry.kind,))}"
                )
        return provided

    def add(
        self, plugin: object, source: str, *, strict: bool = False, replace: bool = False
    ) -> None:
        accepted = []
        for entry in self._provided(plugin, source):
            # EPPFs are priors too, so the two kinds share their names.
            kinds = ("eppf", "prior") if entry.kind in ("eppf", "prior") else (entry.kind,)
            holder = self.find(kinds, entry.name)
            if holder is not None and self.gives_way(holder):
                del self.entries[holder.kind, holder.name]
                holder = None
            if (
                holder is None
                or _redefines(entry, holder)
                or (replace and holder.source != _BUILT_IN)
            ):
                accepted.append(entry)
                continue
            clash = f"the {entry.kind} name {entry.name!r} is already taken by {holder.source}"
            if strict:
                way_out = "" if holder.source == _BUILT_IN else " or pass replace=True"
                raise ValueError(f"{clash}; choose another{way_out}")
            warn(f"{clash}, so the one from {source} is ignored", PluginWarning)
        self.entries.update({(entry.kind, entry.name): entry for entry in accepted})

    def find(self, kinds: tuple[str, ...], name: str) -> Entry | None:
        found = (own.get((kind, name)) for own in (self._own, self.entries) for kind in kinds)
        return next(filter(None, found), None)


def _is_being_imported(target: str) -> bool:
    """Whether the import of any module of the entry point's package is under way."""
    package = re.split(r"[.:\s]", target)[0]
    return any(
        getattr(getattr(module, "__spec__", None), "_initializing", False)
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] == package
    )


def _redefines(entry: Entry, holder: Entry) -> bool:
    """Whether a notebook cell that defines and registers a class has been run again."""
    old, new = (
        (e.kind, e.source, getattr(e.factory, "__qualname__", e.factory)) for e in (holder, entry)
    )
    return old == new


_LOCK = threading.RLock()
_load_builtins: Callable[[], object]
_registry: Registry | None = None


def use_builtins(load: Callable[[], object]) -> None:
    """Say how to load the built-ins' hooks, which lie in a layer that this one cannot import."""
    global _load_builtins
    _load_builtins = load


def registry() -> Registry:
    """The registry; installed plugins are imported on first use, not with the package."""
    global _registry
    with _LOCK:
        if _registry is None:
            _registry = Registry(_load_builtins())
        _registry.load_entry_points()
        return _registry


def lookup(kinds: tuple[str, ...], name: str, argument: str) -> Callable[..., Any]:
    if (entry := registry().find(kinds, name)) is None:
        known = sorted(name for kind, name in registry().entries if kind in kinds)
        raise ValueError(
            f"{argument}: nothing is registered as {name!r}; known are {listing(known, 40)}"
        )
    return entry.factory


def registered_name(component: object) -> str | None:
    return registry().lasting_name(type(component))


def is_plugin(name: str) -> bool:
    return any(own.name == name and own.source != _BUILT_IN for own in registry().listed())


def require_lasting(kinds: tuple[str, ...], name: str) -> None:
    """A built-in is never written down by a name that it may lose, so that name was a plugin's."""
    if (entry := registry().find(kinds, name)) is not None and registry().gives_way(entry):
        raise ValueError(f"its {entry.kind} {name!r} is a plugin that is not registered")


def register(kind: str, name: str, *, replace: bool = False) -> Callable[[Factory], Factory]:
    """A class decorator that registers a plugin under `name`, for the life of the process.

    `kind` is "eppf", "distance", "reallocation", "likelihood" or "prior". A name that is taken
    is an error unless `replace` is set. Built-ins cannot be replaced, but those that the first
    release lacked give up their names, and go by "partita." and the name.
    """
    from partita._components import hookspecs

    hook = HOOKS[choice("kind", kind, HOOKS)]

    def decorate(factory: Factory) -> Factory:
        def provide() -> hookspecs.Provided:
            return {name: factory}

        plugin = SimpleNamespace(**{hook: hookspecs.hookimpl(provide)})
        source = f"registered from {getattr(factory, '__module__', '?')}"
        with _LOCK:
            registry().add(plugin, source, strict=True, replace=replace)
        return factory

    return decorate


def registered(kind: str | None = None) -> pd.DataFrame:
    """A table of what is registered, of one kind or of all, and where each came from."""
    kinds = HOOKS if kind is None else [choice("kind", kind, HOOKS)]
    rows = [
        (entry.kind, entry.name, getattr(entry.factory, "__name__", ""), entry.source)
        for entry in registry().listed()
        if entry.kind in kinds
    ]
    return pd.DataFrame(sorted(rows), columns=["kind", "name", "class", "source"])
