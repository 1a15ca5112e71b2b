"""A stay probability of its own for the step from the centre."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from partita import _core
from partita._base.typing import Flags, Floats
from partita._base.variables import Variable
from partita._components.hyperpriors import Beta, mean_of
from partita._data import Domain
from partita._data.alignment import Groups
from partita._priors.stay.reallocation import StayModel


@dataclass(frozen=True, repr=False, eq=False)
class WithFirstStay(StayModel):
    later: StayModel
    first: float | Beta
    #: By time, whether its reference is the centre.
    is_first: Flags

    def _known(self, domain: Domain, center: Groups | None) -> Floats | None:
        later = self.later._known(domain, center)
        if later is None or isinstance(self.first, Beta):
            return None
        return np.where(self.is_first[:, None], self.first, later)

    def _native(self, domain: Domain, center: Groups | None, gaps: Floats) -> _core.Stay:
        later = self.later._known(domain, center)
        if self.first == 1 or (later is not None and (later[~self.is_first] == 1).any()):
            raise ValueError("one of stay and first_stay is learnt, so the other must be below 1")
        shapes = (self.first.a, self.first.b) if isinstance(self.first, Beta) else None
        cells = self.is_first.repeat(domain.n_units).tolist()
        return self.later._native(domain, center, gaps).with_first(
            cells, mean_of(self.first), shapes
        )

    def _n_recorded(self, domain: Domain) -> int:
        return self.later._n_recorded(domain) + 1

    def _own_names(self) -> list[str]:
        return self.later._own_names()

    def _decode(self, columns: Mapping[str, Floats], domain: Domain) -> dict[str, Variable]:
        later = {name: own for name, own in columns.items() if name != "stay_first"}
        first = (
            {"first_stay": Variable((), columns["stay_first"][:, 0])}
            if "stay_first" in columns
            else {}
        )
        return first | self.later._decode(later, domain)
