"""Members of a cluster that tend to stay or leave together."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from partita import _core
from partita._base.checks import number
from partita._base.typing import Floats
from partita._components.hyperpriors import Gamma, Normal
from partita._data import Domain
from partita._data.alignment import Groups
from partita._priors.stay.reallocation import StayModel

#: Log odds beyond this say nothing more, and not far beyond it their weights overflow.
_MOST = 100.0
_NAMES = ("intercept", "coupling")


def _check(name: str, value: float | Normal | Gamma) -> None:
    if not isinstance(value, Normal | Gamma):
        number(name, value, at_least=-_MOST, at_most=_MOST)
        return
    variance = value.variance if isinstance(value, Normal) else value.mean / value.rate
    if abs(number(f"the mean of {name}", value.mean)) + 5 * math.sqrt(variance) > _MOST:
        raise ValueError(
            f"{name} is on the scale of log odds, so its prior must keep well within ±{_MOST:g}, "
            f"which {value!r} does not"
        )


@dataclass(frozen=True, repr=False)
class AutologisticStay(StayModel):
    """The units that share a cluster of the reference are neighbours. Given the others, a unit
    stays with log odds `intercept` + `coupling` × (the share of its neighbours that stay − the
    share that leave).

    Each is a number, a `Normal` or a `Gamma`; random ones are recorded as `stay_intercept` and
    `stay_coupling`. With no coupling, units stay independently.
    """

    intercept: float | Normal | Gamma = Normal(0.0, 2.25)  # noqa: RUF009
    coupling: float | Normal | Gamma = Gamma(1.0, 1.0)  # noqa: RUF009
    _dims = ()

    def __post_init__(self) -> None:
        for name in _NAMES:
            _check(name, getattr(self, name))

    def _random(self) -> dict[str, Normal | Gamma]:
        given = {name: getattr(self, name) for name in _NAMES}
        return {name: value for name, value in given.items() if isinstance(value, Normal | Gamma)}

    def _over(self, domain: Domain, gaps: Floats) -> StayModel:
        if (gaps != 1).any():
            raise ValueError(
                'spacing="elapsed" raises each unit\'s own stay probability to a power, and under '
                "AutologisticStay units have none. Add rows with missing responses for the times "
                "in the gaps instead."
            )
        return self

    def _native(self, domain: Domain, center: Groups | None, gaps: Floats) -> _core.Stay:
        random = self._random()
        values = [0.0 if name in random else getattr(self, name) for name in _NAMES]
        priors = [random[name]._native() if name in random else None for name in _NAMES]
        return _core.Stay.autologistic(values, *priors)

    def _native_at(self, drawn: Mapping[str, Floats], draw: int) -> _core.Stay:
        """With the parameters of one draw of a fit."""
        random = self._random()
        values = [
            drawn[f"stay_{name}"][draw] if name in random else getattr(self, name)
            for name in _NAMES
        ]
        return _core.Stay.autologistic(values, None, None)

    def _n_recorded(self, domain: Domain) -> int:
        return len(self._random())

    def _can_integrate(self, n_times: int) -> bool:
        return not self._random()

    def _integrated(
        self, domain: Domain, center: Groups | None, gaps: Floats
    ) -> tuple[StayModel, None]:
        return self, None
