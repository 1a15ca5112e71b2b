"""ln Z for every ψ, estimated by tempering, so that ψ can have a prior where no sum reaches."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from partita import _core
from partita._base.checks import stream_key
from partita._base.errors import EstimateWarning, warn
from partita._base.typing import Floats, Integers
from partita._components.hyperpriors import Gamma
from partita._priors.normalizer.spectrum import ROUNDING, Spectrum
from partita._priors.normalizer.tempering import Ladder
from partita._priors.normalizer.tilt import Tilt

#: Nodes from one rung to the next, and doublings of ψ beyond the last.
_NODES_A_RUNG, _DOUBLINGS = 4, 10


def _tabulate(spectrum: Spectrum, psis: Floats) -> Floats:
    """ln Z and its slope, which is minus the mean distance, by ψ."""
    rounded = np.where(spectrum.distances > ROUNDING, spectrum.distances, 0.0)
    order = np.argsort(rounded)
    distances, starts = np.unique(rounded[order], return_index=True)
    pooled = Spectrum(distances, np.logaddexp.reduceat(spectrum.log_masses[order], starts))
    return np.array(
        [(pooled.log_normalizer(psi), -pooled.probabilities(psi) @ distances) for psi in psis]
    )


@dataclass(frozen=True)
class Curve:
    #: Rows of ψ, ln Z and its slope.
    nodes: Floats
    #: The largest standard error of ln Z at any ψ.
    error: float
    #: The centre that it is for.
    codes: Integers

    @classmethod
    def estimate(cls, tilt: Tilt) -> Curve:
        """The ladder goes all the way to the centre, since data can carry ψ far past its prior.

        The key is fixed, so that a run that is continued, or spread over machines, has one target.
        """
        ladder = Ladder(tilt, stream_key(0))
        together, each = ladder.spectra(most=1000)
        rungs = np.append(ladder.psis, ladder.psis[-1] * 2.0 ** np.arange(1, _DOUBLINGS))
        places = np.arange((len(rungs) - 1) * _NODES_A_RUNG + 1) / _NODES_A_RUNG
        psis = np.interp(places, np.arange(len(rungs)), rungs)
        apart = [_tabulate(spectrum, ladder.psis)[:, 0] for spectrum in each]
        error = float(np.std(apart, axis=0, ddof=1).max() / np.sqrt(len(each)))
        return cls(np.vstack([psis, _tabulate(together, psis).T]), error, tilt.groups.codes)

    def prior(self, tilt: Tilt, psi: Gamma) -> _core.Prior:
        return _core.Prior.centered_given_curve(
            tilt.native_base, tilt.native, psi._native(), self.nodes.tolist()
        )

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicHermiteSpline

        return CubicHermiteSpline(*self.nodes)

    def log_normalizer(self, psi: float) -> float:
        top, _, slope = self.nodes[:, -1]
        return float(self._spline(min(psi, top)) + slope * max(psi - top, 0))


def estimated_curve(tilt: Tilt, memory: dict[str, Any]) -> Curve | None:
    """For a random ψ, unless the exact sum is in reach or the base is random too.

    `memory` belongs to one prior, and keeps the curve for its last centre.
    """
    if tilt.base._random() or tilt.exact is not None:
        return None
    curve: Curve | None = memory.get("_curve")
    if curve is None or not np.array_equal(curve.codes, tilt.groups.codes):
        curve = memory["_curve"] = Curve.estimate(tilt)
    warn(
        f"the exact normaliser is out of reach ({tilt.obstacle}), so the prior on psi uses one "
        f"estimated by tempering, with a standard error of at most {curve.error:.2g} in the log",
        EstimateWarning,
    )
    return curve
