"""Choosing ψ by what it means."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from partita._base.checks import choice, integer, number, stream_key, thread_count
from partita._base.errors import ConvergenceWarning, warn
from partita._base.typing import PartitionLike, Seed
from partita._calibration.methods import Estimated, Exact, search_and_sample
from partita._data.alignment import without_marks
from partita._priors.eppfs import DirichletProcess
from partita._priors.guesses import SizesGuess, own_domain
from partita._priors.normalizer.spectrum import ROUNDING
from partita._priors.normalizer.tempering import Ladder
from partita._priors.normalizer.tilt import Tilt
from partita._priors.plugins.whole import as_eppf

_LARGEST_PSI = 1e12
_PROBABILITY, _STEPS = 0.9, 3


def _psi(value: object) -> float:
    return number("psi", value, at_least=0, infinite=True)


def _solve(cdf: Callable[[float], float], probability: float) -> float:
    """The smallest ψ at which `cdf` reaches `probability`; NaN if there is none."""
    from scipy.optimize import brentq

    low, high = 0.0, 1.0
    if cdf(low) >= probability:
        return 0.0
    while cdf(high) < probability:
        low, high = high, 2 * high
        if high > _LARGEST_PSI:
            return math.nan
    return float(brentq(lambda psi: cdf(psi) - probability, low, high, rtol=1e-10))


class Calibration:
    """How far a centered prior strays from its centre, for any ψ.

    `psi` meets the target that was set, if one was, with `standard_error` 0 where it is exact.
    `method` is "recursion", "enumeration", "tempering" or "local_search". Methods that take
    `psi` use the calibrated one by default.
    """

    def __init__(
        self,
        source: Exact | Estimated,
        method: str,
        tilt: Tilt,
        within: float | None,
        probability: float,
    ) -> None:
        self._source, self._tilt = source, tilt
        self.method, self.within, self.probability = method, within, probability
        self.psi = self.standard_error = math.nan
        if within is not None:
            self._meet_target(within)

    def _meet_target(self, within: float) -> None:
        self.psi = _solve(partial(self._source.cdf, within), self.probability)
        if math.isnan(self.psi):
            spectrum = self._source.spectrum
            nearest = spectrum.distances[spectrum.log_masses > -np.inf].min()
            raise ValueError(
                f"no psi puts {self.probability:.0%} of the prior within {within:g} of the "
                f"center: the nearest partition that the base allows is at {nearest:.3g}"
            )
        if self.psi == 0 and (mass := self.cdf(within, 0)) > self.probability + ROUNDING:
            raise ValueError(
                f"no psi puts only {self.probability:.0%} of the prior within {within:g} of the "
                "center: the base "
                f"alone (psi = 0) puts {mass:.1%} there. Lower within or raise probability."
            )
        estimates = [
            _solve(partial(part.cdf, within), self.probability) for part in self._source.replicates
        ]
        self.standard_error = (
            float(np.std(estimates, ddof=1) / math.sqrt(len(estimates))) if estimates else 0.0
        )
        if not self.standard_error <= 0.05 * self.psi:
            warn(
                f"psi = {self.psi:.4g} has a standard error of {self.standard_error:.2g}; "
                "raise draws",
                ConvergenceWarning,
            )

    def _or_calibrated(self, psi: float | None) -> float:
        if psi is None and self.within is None:
            raise TypeError("psi is needed, since calibrate was given no target (within)")
        return self.psi if psi is None else _psi(psi)

    def cdf(self, distance: Any, psi: float | None = None) -> Any:
        """The prior probability of lying within `distance` (a number or an array) of the centre."""
        psi = self._or_calibrated(psi)
        if np.ndim(distance) == 0:
            return self._source.cdf(number("distance", distance, infinite=True), psi)
        limits = np.array(
            [number("distance", value, infinite=True) for value in np.ravel(distance)]
        )
        probabilities = self.distribution(psi)
        below = np.searchsorted(probabilities.index, limits + ROUNDING, side="right")
        return np.minimum(np.append(0, probabilities.cumsum())[below], 1).reshape(
            np.shape(distance)
        )

    def distribution(self, psi: float | None = None) -> pd.Series[float]:
        """The probability of each distance; from exact draws where they are too many to list."""
        spectrum = self._source.spectrum
        probabilities = pd.Series(
            spectrum.probabilities(self._or_calibrated(psi)), name="probability"
        )
        return (
            probabilities.groupby(spectrum.distances.round(10) + 0.0).sum().rename_axis("distance")
        )

    def log_normalizer(self, psi: float | None = None) -> float:
        """The log of the base's mean of exp(−ψ × distance)."""
        return float(self._source.log_normalizer(self._or_calibrated(psi)))

    def probability_of_center(self, psi: float | None = None) -> float:
        """The prior probability of a distance of zero."""
        return self._source.cdf(0.0, self._or_calibrated(psi))

    def mean_distance(self, psi: float | None = None) -> float:
        psi = self._or_calibrated(psi)
        if isinstance(self._source, Exact) and psi < 1e6:
            # It is minus the slope of the exact log normaliser.
            step = 1e-4 / max(-self._source.log_normalizer(1.0), 1)
            return max(
                (self._source.log_normalizer(psi - step) - self._source.log_normalizer(psi + step))
                / (2 * step),
                0.0,
            )
        return float(self._source.spectrum.probabilities(psi) @ self._source.spectrum.distances)

    def n_clusters(self, psi: float | None = None) -> pd.Series[float]:
        """The prior probability of each number of clusters."""
        probabilities = pd.Series(
            self._source.n_clusters(self._or_calibrated(psi)), name="probability"
        )
        return probabilities.reindex(
            pd.RangeIndex(1, self._tilt.domain.n_units + 1, name="n_clusters"), fill_value=0.0
        )

    def table(self, psis: Iterable[float]) -> pd.DataFrame:
        """By ψ: the chances of the centre and the target, and the mean distance and clusters."""
        if not isinstance(psis, Iterable):
            raise TypeError(f"psis must list values of psi, not {psis!r}")
        rows = {
            psi: {
                "probability_of_center": self.probability_of_center(psi),
                **(
                    {}
                    if self.within is None
                    else {"probability_within": self.cdf(self.within, psi)}
                ),
                "mean_distance": self.mean_distance(psi),
                "mean_clusters": (counts := self.n_clusters(psi)) @ counts.index.to_numpy(),
            }
            for psi in map(_psi, psis)
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("psi")

    def __repr__(self) -> str:
        if self.within is None:
            return f"Calibration(by {self.method}, with no target)"
        error = f" ± {self.standard_error:.2g}" if self.standard_error else ""
        return (
            f"Calibration(psi={self.psi:.4g}{error} puts {self.probability:.0%} "
            f"within {self.within:g}, by {self.method})"
        )


def calibrate(
    center: PartitionLike,
    within: float | None = None,
    probability: float = _PROBABILITY,
    base: Any = DirichletProcess(),  # noqa: B008
    distance: Any = "vi",
    seed: Seed = None,
    *,
    method: str = "auto",
    draws: int | None = None,
    steps: int = _STEPS,
    threads: int | None = None,
) -> Calibration:
    """Find the ψ under which `Centered` puts `probability` within a distance `within` of `center`.

    Parameters
    ----------
    center : partition
        The guess.
    within : float, optional
        The distance. Without it, the result only describes the prior.
    probability : float
        How sure you are that the truth lies that near.
    base, distance : optional
        As in `Centered`.
    seed : int, optional
        It makes the result repeatable.
    method : str
        "auto" takes the first of "recursion", "enumeration" and "tempering" that can cope.
        "local_search" is the paper's method: `steps` steps of search, then uniform draws.
    draws : int, optional
        The number of those, or of draws or sweeps at each ψ.
    steps : int
        See `method`.
    threads : int, optional
        As in `Model.fit`.

    Returns
    -------
    Calibration

    Examples
    --------
    >>> import partita
    >>> groups = partita.datasets.heart_defects()["group"]
    >>> round(partita.calibrate(groups, within=0.8, seed=1).psi)
    22
    """
    within = None if within is None else number("within", within, at_least=0)
    if number("probability", probability, above=0, at_most=1) == 1:
        raise ValueError(
            "no finite psi reaches a probability of 1; use psi=inf, or a probability below 1"
        )
    choice("method", method, ["auto", "recursion", "enumeration", "tempering", "local_search"])
    draws = None if draws is None else integer("draws", draws, at_least=8, at_most=10**8)
    steps, threads = integer("steps", steps, at_least=1), thread_count(threads)
    if steps != _STEPS and method != "local_search":
        warn("steps has no effect unless method='local_search'")
    if probability != _PROBABILITY and within is None:
        warn("probability has no effect without within, the distance that it is the chance of")
    key = stream_key(seed)
    if not isinstance(center, SizesGuess):
        without_marks(center, None, "If it means no label, put None in its place.")
    tilt = Tilt(center, own_domain(center, None), as_eppf(base), distance)
    if tilt.base._random():
        raise ValueError(
            f"base must have numbers for its parameters to be calibrated, not {base!r}"
        )
    method = (tilt.exact_method or "tempering") if method == "auto" else method
    source: Exact | Estimated
    if method == "tempering":
        source = Estimated(*Ladder(tilt, key, threads=threads).spectra(draws))
    elif method == "local_search":
        source = search_and_sample(tilt, steps, draws or 20_000, key, threads)
    else:
        source = Exact(tilt, method, key, draws or 40_000)
    return Calibration(source, method, tilt, within, probability)
