"""Sharing what the chains have found of the modes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partita._engine.progress import ChainState

_COLUMN = "landmarks"


def pooled(chains: tuple[ChainState, ...]) -> tuple[ChainState, ...]:
    """Each chain with the landmarks of all. They only guide exact jumps, so a chain still has to
    earn its agreement with the others."""
    found = [own.saved[_COLUMN] for own in chains if own.saved and _COLUMN in own.saved]
    if not found:
        return chains
    shared = {_COLUMN: np.concatenate(found)}
    return tuple(replace(own, saved=(own.saved or {}) | shared) for own in chains)
