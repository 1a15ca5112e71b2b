"""The covariate models of a prior, which the chains keep integrated out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partita import _core
from partita._base.checks import stream_key
from partita._base.trace import TimeSlice
from partita._base.typing import Floats
from partita._base.variables import Variable
from partita._engine.problem import state_name
from partita._results.run import Run


def states(run: Run, time: int, factor: int) -> dict[str, Floats]:
    """What a covariate model kept at each draw, by chain, draw and entry."""
    prefix = state_name(time, factor + 1, "")
    return {
        name.removeprefix(prefix): variable.values
        for name, variable in run.trace.parameters.items()
        if name.startswith(prefix)
    }


def as_its_own(run: Run, draws: TimeSlice, factor: int) -> TimeSlice:
    """The draws with that model's hyperparameters in place of the response's."""
    own = {
        name: Variable((), values[..., 0])
        for name, values in states(run, draws.time, factor).items()
        if values.shape[-1] == 1
    }
    return TimeSlice(replace(run.trace, parameters=own, clusters={}), draws.time, draws.draws)


def draw_parameters(run: Run, draws: TimeSlice, factor: int, threads: int) -> dict[str, Variable]:
    """A posterior draw of that model's parameters for each cluster of all the draws."""
    bound = run.problem.prior.covariates[factor].conjugate
    kept = {name: values.ravel() for name, values in states(run, draws.time, factor).items()}
    raw = _core.cluster_parameters(
        bound.native_at(draws.time),
        bound.n_parameters,
        (draws.labels, draws.n_clusters.astype(np.uint32), kept),
        len(run.units),
        stream_key(run.progress.seed, draws.time, factor, 0),
        threads,
    )
    return bound.decode_clusters(raw.reshape(-1, bound.n_parameters))
