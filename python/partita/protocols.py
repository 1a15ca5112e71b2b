"""What a plugin must have. These are for type checkers and readers; a plugin inherits nothing.

`rng` is always a NumPy generator: draw from it alone, and a seed reproduces the fit. One plugin
object serves all chains at once, so it must not change itself.
"""

from __future__ import annotations

from partita._components.draws import draw_gamma, draw_normal, draw_uniform
from partita._components.protocols import (
    BlockDistance,
    CompiledLikelihood,
    ConjugateLikelihood,
    Data,
    DensityLikelihood,
    GeneralDistance,
    GeneralEppf,
    Likelihood,
    MarginalLikelihood,
    ProductEppf,
    ProductPartitionPrior,
    ReallocationModel,
    WholePrior,
)

__all__ = [
    "BlockDistance",
    "CompiledLikelihood",
    "ConjugateLikelihood",
    "Data",
    "DensityLikelihood",
    "GeneralDistance",
    "GeneralEppf",
    "Likelihood",
    "MarginalLikelihood",
    "ProductEppf",
    "ProductPartitionPrior",
    "ReallocationModel",
    "WholePrior",
    "draw_gamma",
    "draw_normal",
    "draw_uniform",
]
