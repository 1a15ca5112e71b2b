"""Finding a plugin's misspelt methods."""

from __future__ import annotations

import difflib
from collections.abc import Sequence

from partita._components.protocols import FORMS, OPTIONAL, methods_of
from partita._components.returns import title

_KNOWN = {name for forms in FORMS.values() for form in forms for name in methods_of(form)}
_KNOWN |= {name for names in OPTIONAL.values() for name in names}


def misspellings(plugin: object, kinds: Sequence[str], *, loosely: bool) -> dict[str, str]:
    """Its names that no protocol has, each with the nearest one that it lacks.

    Unless `loosely`, only slips of a letter or two count, since helpers have names too.
    """
    own, fields = set(dir(plugin)), set(getattr(plugin, "__dataclass_fields__", ()))
    wanted = {name for kind in kinds for form in FORMS[kind] for name in methods_of(form)}
    lacking = sorted(wanted.union(*(OPTIONAL.get(kind, ()) for kind in kinds)) - own)
    found = {}
    for name in sorted(name for name in own - _KNOWN - fields if name[0] != "_"):
        near = difflib.get_close_matches(name.lower(), lacking, 1, 0.6 if loosely else 0.81)
        if near and (loosely or abs(len(near[0]) - len(name)) <= 2):
            found[name] = near[0]
    return found


def suggestions(plugin: object, found: dict[str, str]) -> str:
    return " ".join(
        f"It has {title(plugin, name)}: did you mean {right}?" for name, right in found.items()
    )
