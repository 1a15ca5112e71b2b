"""The missing values of jointly normal rows, given the others."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from partita._base.typing import Flags, Floats, Integers


def precisions_of(roots: Floats) -> Floats:
    """From lower-triangular roots of covariances, of which many may be the same."""
    flat = roots.reshape(-1, *roots.shape[-2:])
    _, firsts, places = np.unique(flat.sum(axis=(1, 2)), return_index=True, return_inverse=True)
    inverses = np.linalg.inv(flat[firsts])
    return np.asarray((inverses.swapaxes(1, 2) @ inverses)[places].reshape(roots.shape))


@dataclass(frozen=True)
class Conditioned:
    """Arrays run by row, component and column. A value that was seen has no meaning here."""

    center: Floats
    deviation: Floats
    #: What each column adds to the squared distance of the values seen from their centre.
    squares: Floats
    #: For each pattern of gaps: its rows, its missing columns, and a root of their covariance.
    roots: list[tuple[Integers, Integers, Floats]]

    @classmethod
    def of(cls, center: Floats, precision: Floats, values: Floats, seen: Flags) -> Conditioned:
        gaps = np.where(seen[:, None], values - center, 0)
        pulls = (precision @ gaps[..., None])[..., 0]
        deviation, roots = np.ones(gaps.shape), list[Any]()
        patterns, pattern_of = np.unique(seen, axis=0, return_inverse=True)
        order = np.argsort(pattern_of.ravel(), kind="stable")
        groups = np.split(order, np.bincount(pattern_of.ravel()).cumsum()[:-1])
        for pattern, rows in zip(patterns, groups, strict=True):
            if not len(missing := np.flatnonzero(~pattern)):
                continue
            components = np.arange(gaps.shape[1])
            sources = rows if len(precision) > 1 else np.zeros(1, int)
            block = precision[np.ix_(sources, components, missing, missing)]
            ridged = block * (1 + 1e-12 * np.eye(len(missing)))
            root = np.linalg.inv(np.linalg.cholesky(ridged)).swapaxes(2, 3)
            own = np.ix_(rows, components, missing)
            gaps[own] = -(root @ (root.swapaxes(2, 3) @ pulls[own][..., None]))[..., 0]
            deviation[own] = np.linalg.norm(root, axis=3)
            roots.append((rows, missing, root))
        return cls(center + gaps, deviation, gaps * pulls, roots)

    def sample(self, stretches: Any, rng: Generator) -> Floats:
        noise = rng.normal(size=self.center.shape)
        for rows, missing, root in self.roots:
            own = np.ix_(rows, np.arange(noise.shape[1]), missing)
            noise[own] = (root @ noise[own][..., None])[..., 0]
        return np.asarray(self.center + stretches * noise)
