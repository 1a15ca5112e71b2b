"""Survival curves from the shares of each cluster that are at risk, and that have the event."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from partita._base.typing import Floats

_MOST_STEPS = 60


@dataclass(frozen=True)
class LifeTable:
    """Its steps end at event times. With few of those it gives Kaplan and Meier's estimate."""

    ends: Floats
    #: By unit: for each step whether it is at risk, and then whether it has the event there.
    values: Floats

    @classmethod
    def of(cls, times: Floats, events: Floats) -> LifeTable:
        seen = np.sort(times[events > 0])
        ends = np.unique(seen)
        if len(ends) > _MOST_STEPS:
            ends = np.unique(seen[np.linspace(0, len(seen) - 1, _MOST_STEPS).astype(int)])
        passed, reached = (np.searchsorted(seen, own, "right") for own in (ends, times))
        before = np.append(0, passed[:-1])
        # A censored unit counts for the share of a step's events that it was there for.
        at_risk = np.clip((reached[:, None] - before) / (passed - before), 0, 1)
        has_event = (np.searchsorted(ends, times)[:, None] == np.arange(len(ends))) * events[
            :, None
        ]
        return cls(ends, np.hstack([np.maximum(at_risk, has_event), has_event]))

    def curves(self, shares: Floats) -> Floats:
        """By step. Corrected shares may be negative, and to cut those off would bias the rest."""
        at_risk, events = np.split(shares, 2, axis=-1)
        hazards = np.divide(events, at_risk, np.zeros(events.shape), where=at_risk > 1e-9)
        curves = np.cumprod(1 - hazards.clip(-0.5, 1), axis=-1).clip(0, 1)
        from_the_end = np.maximum.accumulate(curves[..., ::-1], axis=-1)[..., ::-1]
        return np.asarray((np.minimum.accumulate(curves, axis=-1) + from_the_end) / 2)

    def restricted_means(self, shares: Floats, horizon: float) -> Floats:
        """The mean time free of the event, up to `horizon`."""
        curves, edges = self.curves(shares), np.minimum(np.append(self.ends, np.inf), horizon)
        return np.asarray(edges[0] + curves @ np.diff(edges))

    @staticmethod
    def hazard_ratios(shares: Floats, sizes: Floats, reference: int) -> Floats:
        """Mantel and Haenszel's, of each cluster to the reference."""
        at_risk, events = np.split(shares * sizes[:, None], 2, axis=-1)
        at_risk = at_risk.clip(0)
        others, their_events = at_risk[..., [reference], :], events[..., [reference], :]
        both = np.maximum(at_risk + others, 1e-9)
        above = (events * others / both).sum(axis=-1)
        return np.asarray(above.clip(0) / (their_events * at_risk / both).sum(axis=-1).clip(1e-300))
