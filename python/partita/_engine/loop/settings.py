"""The constants of a run, which are the same for every model."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Work is counted in rough nanoseconds of one core, and never timed."""

    #: The similarity error at which a run may stop.
    aim: float = 0.035
    #: A chain's work over all rounds at an effort of 1, and the share that stuck chains may use.
    budget: float = 3.6e10
    stuck_budget: float = 0.5
    #: The least and the most times longer that a round is than the one before.
    growth: tuple[float, float] = (1.5, 4.0)
    #: The share of the draws that becomes warm-up when a run goes on.
    dropped: float = 0.2
    #: The length of a later warm-up, as a share of the sampling that follows it.
    later_warmup: float = 0.2
    #: The first warm-up of a model with blocked sweeps, unless one is given.
    large_warmup: int = 200
    #: A shorter warm-up has no stages.
    shortest_warmup: int = 100
    #: The shares of a warm-up for its stages, where it has them. The rest runs at the final rates.
    stages: tuple[tuple[str, float], ...] = (
        ("subsample", 0.0),
        ("start", 0.3),
        ("split", 0.3),
        ("overcluster", 0.0),
        ("search", 0.4),
        ("tune", 0.25),
    )
    #: The power on the likelihood when annealing starts.
    first_power: float = 0.4
    #: The share of its allowance that a move gets in the first round, and the least that it keeps
    #: when it is seldom accepted.
    lean_share: float = 0.15
    #: The work of the probes' warm-ups: this much, or that share of the run's if it is more.
    probe_work: tuple[float, float] = (3e8, 0.05)
    #: A probe has found a mode if it stays away from the draws for this share of their span.
    patience: float = 0.25


SETTINGS = Settings()
