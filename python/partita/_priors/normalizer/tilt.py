"""A centre, a base and a distance over known units, and the exact sum that reaches them."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from partita import _core
from partita._base.errors import warn
from partita._data import Domain
from partita._data.alignment import Center, Groups
from partita._distances import Distance, LatticeDistance, as_distance, native_distance
from partita._priors.eppfs import Eppf, require_room
from partita._priors.guesses import SizesGuess

#: What the recursion may cost: edges held in memory, and edges × numbers of clusters visited.
MAX_EDGES, MAX_WORK = 8e6, 1.5e9
#: The most units that are listed: with native code, with Python callbacks, and by sizes alone.
MAX_LISTED, MAX_LISTED_BY_CALLBACK, MAX_LISTED_BY_SIZES = 12, 10, 60


class Tilt:
    """base(c) × exp(−ψ distance(center, c)), for any ψ."""

    def __init__(self, center: Any, domain: Domain, base: Eppf, distance: Any) -> None:
        self.domain, self.base, n_units = domain, base, domain.n_units
        self.by_sizes = isinstance(center, SizesGuess)
        if isinstance(center, SizesGuess):
            sizes = center._sizes(n_units)
            self.groups = Groups(
                np.repeat(np.arange(len(sizes)), sizes), list(range(len(sizes))), np.arange(n_units)
            )
            self._distance = center._distance(n_units)
            if as_distance(distance) != as_distance("vi"):
                warn(f"distance has no effect: {center!r} brings its own")
            self._calls_back = False
        else:
            self.groups = Center(center).over(domain)
            kind = as_distance(distance)
            self._distance = native_distance(kind, self.groups.n_labelled)
            self._calls_back = isinstance(kind, LatticeDistance) or not (
                isinstance(kind, Distance) or hasattr(kind, "block")
            )
        self.native = _core.Center(self.groups.native, self._distance)
        self.native_base = base._native(n_units)
        #: ln Z and its standard error, by ψ.
        self.normalizers: dict[float, tuple[float, float]] = {}

    @property
    def is_whole(self) -> bool:
        """Whether exactly one partition is at distance 0."""
        return not self.by_sizes and self.groups.n_labelled == self.domain.n_units

    @property
    def evaluation_cost(self) -> float:
        """Roughly how many times slower than a tabulated distance a sweep is."""
        if self._distance.is_linear:
            return 1.0
        return 10.0 if self.by_sizes else self.domain.n_units + (500.0 if self._calls_back else 0.0)

    @property
    def is_linear(self) -> bool:
        """Whether the distance sums a block function."""
        return self._distance.is_linear

    def require_possible_center(self) -> None:
        require_room(self.base, len(self.groups.names), self.domain.n_units)

    def log_center_mass(self, base: _core.Eppf) -> float:
        """The base's probability of the labelled units' partition."""
        sizes = np.bincount(self.groups.codes[self.groups.codes >= 0]).astype(np.uint32)
        return float(base.log_prob(sizes, np.empty((1, 0)))[0])

    @cached_property
    def recursion_obstacle(self) -> str | None:
        if not self._distance.is_linear:
            return "the recursion needs a distance that sums a block function"
        if not self.native_base.is_product:
            return "the recursion needs a base of product form"
        edges = self.native.edge_count()
        if edges > MAX_EDGES or edges * self.domain.n_units / 2 > MAX_WORK:
            size = f"about {edges:.1e}" if math.isfinite(edges) else "too many"
            return f"the recursion for this center would have {size} terms"
        return None

    @property
    def enumeration_obstacle(self) -> str | None:
        most = (
            MAX_LISTED_BY_SIZES
            if self.by_sizes
            else MAX_LISTED_BY_CALLBACK
            if self._calls_back
            else MAX_LISTED
        )
        if (n := self.domain.n_units) <= most:
            return None
        digits = -_core.Eppf.named("uniform").log_v(n, 1) / math.log(10)
        return (
            f"the 10^{digits:.0f} partitions of {n} units are too many to list "
            f"(the limit is {most} units)"
        )

    @property
    def obstacle(self) -> str:
        return f"{self.recursion_obstacle}, and {self.enumeration_obstacle}"

    @property
    def exact_method(self) -> str | None:
        if self.recursion_obstacle is None:
            return "recursion"
        return "enumeration" if self.enumeration_obstacle is None else None

    def exact_by(self, method: str) -> _core.ExactSum:
        obstacle = self.recursion_obstacle if method == "recursion" else self.enumeration_obstacle
        if obstacle is not None:
            raise ValueError(f"method={method!r} is out of reach: {obstacle}")
        return self.native.recursion() if method == "recursion" else self.native.enumeration()

    @cached_property
    def exact(self) -> _core.ExactSum | None:
        return None if self.exact_method is None else self.exact_by(self.exact_method)

    def require_exact(self, purpose: str) -> _core.ExactSum:
        if self.exact is None:
            raise ValueError(
                f"{purpose} needs the exact normaliser, which is out of reach: {self.obstacle}. "
                "Give numbers in place of hyperpriors, or use Informed, which needs no normaliser."
            )
        return self.exact
