"""Plugin likelihoods that are a compiled prior and density."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator

from partita import _core
from partita._base.typing import Floats
from partita._components.returns import title
from partita._likelihoods.adapters.bound import BoundPlugin
from partita._likelihoods.adapters.functions import as_rows, keep_exceptions


class BoundCompiled(BoundPlugin):
    def _first_look(self) -> int:
        return self.compiled.width

    def draw_prior(self, plain: Any, count: int, rng: Generator) -> Floats:
        return np.asarray(plain.sample_prior(count, rng))

    def native(self, threads: int) -> _core.Likelihood:
        keep_exceptions()
        return _core.Likelihood.sequence(
            [
                _core.compiled_likelihood(
                    title(self.plain, ""),
                    (as_rows(shown.data), shown.layer.starts),
                    dimensions=(self.compiled.n_normals, self.width),
                    guide=self.guide(shown.layer),
                    **self.compiled.functions,
                    **self.native_fields(),
                )
                for shown in self.shown
            ]
        )
