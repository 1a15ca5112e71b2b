"""Geweke's joint test: a chain that also redraws its data must keep the joint prior."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from partita import _core
from partita._api.model import Model
from partita._base.checks import integer, listing, stream_key
from partita._base.errors import silenced
from partita._base.trace import TimeSlice
from partita._base.typing import Floats, Integers
from partita._data import Domain, Table
from partita._data.alignment import as_floats
from partita._engine.problem import Problem
from partita._likelihoods.adapters.bound import BoundPlugin
from partita._likelihoods.base import BoundLikelihood, Parameters
from partita._likelihoods.capabilities import simulator
from partita._priors.eppfs import DirichletProcess
from partita._priors.informed.prior import Informed
from partita.testing._direct import check_methods
from partita.testing._each_move import MOST_UNITS, check_each_move
from partita.testing._exact import require

_BATCHES = 40
#: A right sampler passes this on a few dozen statistics about 999 times in 1000.
_MAX_Z = 4.8
_SWEEPS_PER_DATA_SET = 3


def compare_with_prior(
    prior: Mapping[str, Floats],
    chain: Mapping[str, Floats],
    pairs: list[tuple[str, str]],
    what: str,
) -> None:
    """Each quantity's rank among the prior draws, that rank's spread, and the products of both over
    `pairs` must have the same mean along the chain. Ranks keep heavy tails harmless."""

    def statistics(draws: Mapping[str, Floats]) -> dict[str, Floats]:
        found: dict[str, Floats] = {}
        for name, values in draws.items():
            ordered = np.sort(prior[name])
            rank = (
                np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
            ) / len(ordered) - 1
            found |= {f"level of {name}": rank, f"spread of {name}": rank**2 - 1 / 3}
        kinds = [("level", "level"), ("level", "spread")]
        return found | {
            f"{p} of {a} × {q} of {b}": found[f"{p} of {a}"] * found[f"{q} of {b}"]
            for a, b in pairs
            for p, q in kinds
        }

    expected = statistics(prior)
    for name, values in statistics(chain).items():
        means = [batch.mean() for batch in np.array_split(values, _BATCHES)]
        error = np.sqrt(
            np.var(means, ddof=1) / _BATCHES + expected[name].var() / len(expected[name])
        )
        gap = values.mean() - expected[name].mean()
        require(
            abs(gap) <= _MAX_Z * error + 1e-12,
            f"{what} fails Geweke's test: the {name} is off by {gap / max(error, 1e-300):.3g} "
            "standard errors",
        )


def _quantities(labels: Integers, parameters: Parameters, y: Any) -> dict[str, float]:
    first_unit = {
        f"{name}[{i}]": float(value)
        for name, values in parameters.items()
        for i, value in enumerate(np.ravel(values[0])[:3])
    }
    first = np.ravel(y)[0]
    return first_unit | {
        "y": float(sum(map(ord, first)) if isinstance(first, str) else first),
        "n_clusters": labels.max() + 1,
        "a pair together": labels[0] == labels[1],
    }


def _parameters(draw: TimeSlice, names: list[str], n_units: int) -> Parameters:
    def by_unit(name: str) -> Any:
        if not draw.has(name):
            return draw.per_unit(name)[0]
        value = draw.parameter(name)[0]
        return (
            value
            if "unit" in draw.trace.parameters[name].dims
            else np.broadcast_to(value, (n_units, *np.shape(value)))
        )

    return {name: by_unit(name) for name in names}


def _set_response(table: Table, response: Any) -> None:
    """Swap the responses of a table without times or gaps, so that nothing else is read again."""
    (layer,), is_text = table.layers, response.dtype.kind in "OU"
    values = response[layer.rows].astype(object if is_text else np.float64)
    if not is_text and not np.isfinite(values).all():
        raise ValueError(f"the simulated responses must be finite, but are {values.ravel()}")
    frame = pd.DataFrame(values, layer.response.index, layer.response.columns, values.dtype)
    table.layers[0] = replace(layer, response=frame)


def _table(
    model: Model, y: Any, x: Any, unit: Integers, columns: Mapping[str, Any] | None
) -> Table:
    plain = Table.read(None, y, x, unit, None)
    # Anything but a list is nothing, or a formula over x.
    lists = [names for _, names in model._recipe.likelihood._columns() if isinstance(names, list)]
    named = [name for names in lists for name in names if name not in plain.roles.x]
    if not named and not columns:
        return model._recipe.read(None, y, x, unit, None)
    if missing := [name for name in named if name not in (columns or {})]:
        raise ValueError(f"columns must give {listing(missing)}, which the likelihood reads")
    for name, values in (columns or {}).items():
        if np.ndim(values) and len(values) != len(unit):
            raise ValueError(f"columns[{name!r}] has {len(values)} values for {len(unit)} rows")
    frame, roles = plain.frame.assign(**columns or {}), plain.roles
    return model._recipe.read(frame, list(roles.y), list(roles.x) or None, roles.unit, None)


@contextmanager
def _explaining_a_runaway(
    prior: list[dict[str, float]], chain: list[dict[str, float]], what: str
) -> Iterator[None]:
    """A wrong chain can drift until something overflows, long before it has enough draws."""
    try:
        yield
    except (ArithmeticError, ValueError) as error:
        for name, value in chain[-1].items() if chain else ():
            if abs(value) > 1e3 * max(abs(row[name]) for row in prior):
                complaint = f"{what} fails Geweke's test: {name} runs away to {value:.3g}"
                raise AssertionError(complaint) from error
        raise


def check_likelihood(
    likelihood: Any,
    *,
    x: Any = None,
    y: Any = None,
    n_units: int = 4,
    rows_per_unit: int = 1,
    moves: Any = None,
    draws: int = 2000,
    seed: int = 0,
    columns: Mapping[str, Any] | None = None,
) -> None:
    """Geweke's test of a likelihood inside the engine, under a Dirichlet process. Before it, a
    plugin's methods are held to one another, and each move alone to the posterior that they define.

    A plugin with parameters needs `simulate(parameters, x, rng)`, and a built-in needs all its
    hyperparameters given. `columns` has the further columns that it names.
    `x` has a row for each of the `n_units` × `rows_per_unit` rows. `y` is any valid
    response for them, by default zeros and ones; it shows the number of columns.
    """
    n_units = integer("n_units", n_units, at_least=2)
    draws = integer("draws", draws, at_least=10 * _BATCHES)
    unit = np.repeat(np.arange(n_units), integer("rows_per_unit", rows_per_unit, at_least=1))
    model = Model(DirichletProcess(), likelihood, moves)
    covariates = np.empty((len(unit), 0)) if x is None else as_floats(x, "x").reshape(len(unit), -1)
    y = np.arange(len(unit)) % 2 if y is None else y
    table = _table(model, y, x, unit, columns)
    if not table.layers[0].is_present.all():
        raise ValueError("y must have no missing values")
    problem = Problem(model._recipe, table)
    part = problem.parts[0]
    if part.suffix:
        raise TypeError(
            f"{model.likelihood!r} cannot be checked whole; check each of its likelihoods"
        )
    first = part.bound
    checks = [partial(_check_jointly, model, table, first, covariates, unit, draws, seed)]
    if isinstance(first, BoundPlugin):
        check_methods(first, np.random.default_rng(seed))
        each_move = partial(check_each_move, problem, first, draws, seed)
        checks = [each_move] * (n_units <= MOST_UNITS) + checks * bool(first.width)
    complaints = []
    for check in checks:
        try:
            check()
        except AssertionError as complaint:
            complaints.append(str(complaint))
    require(not complaints, "\n".join(complaints))


def _check_jointly(
    model: Model,
    table: Table,
    first: BoundLikelihood,
    covariates: Floats,
    unit: Integers,
    draws: int,
    seed: int,
) -> None:
    """`first` is the likelihood on the table's first responses, which this overwrites."""
    rng, n_units = np.random.default_rng(seed), len(table.units)
    likelihood = model.likelihood
    model = replace(model, likelihood=getattr(first, "plugin", model.likelihood))

    def respond(parameters: Parameters) -> Any:
        return np.reshape(
            simulator(first).simulate_response(
                {name: values[unit] for name, values in parameters.items()}, covariates, rng
            ),
            (len(unit), -1),
        )

    from_prior: list[dict[str, float]] = []
    from_chain: list[dict[str, float]] = []
    saved, what = None, repr(model._recipe.likelihood)
    for labels in DirichletProcess().sample(2 * draws, n_units, rng):
        parameters = simulator(first).simulate_parameters(labels, rng)
        response = respond(parameters)
        from_prior.append(_quantities(labels, parameters, response))
    state = labels.astype(np.uint32)
    with _explaining_a_runaway(from_prior, from_chain, what):
        for step in range(draws + 20):
            _set_response(table, response)
            with silenced():
                problem = Problem(model._recipe, table)
            if step == 1 and repr(problem.settings) != repr(first.settings):
                raise ValueError(
                    f"{likelihood!r} sets hyperparameters from the data, "
                    "so it has no fixed prior to check; give them all"
                )
            start = (
                stream_key(seed, step),
                state.reshape(1, -1),
                None if saved is None else (0, saved),
            )
            sampler = _core.Sampler(
                problem.prior.native,
                problem.native_likelihood(1),
                problem.mix(problem.rates()),
                [start],
                1,
            )
            sampler.advance(_SWEEPS_PER_DATA_SET, 0, _SWEEPS_PER_DATA_SET)
            ((drawn, n_clusters, record),) = sampler.take()
            ((state, saved),) = sampler.states()
            trace = problem.decode(drawn.reshape(1, 1, 1, -1), n_clusters.reshape(1, 1, 1), record)
            parameters = _parameters(problem.parts[0].at(trace, 0), list(parameters), n_units)
            # Paired with the data that they were drawn from, so that ignoring the data shows.
            from_chain.append(_quantities(drawn, parameters, response))
            response = respond(parameters)
    prior, chain = (
        {name: np.array([row[name] for row in rows], float) for name in rows[0]}
        for rows in (from_prior, from_chain[20:])
    )
    compare_with_prior(prior, chain, [(name, "y") for name in prior if name != "y"], what)


def check_reallocation_model(
    stay: Any, *, n_units: int = 4, n_times: int = 3, draws: int = 10_000, seed: int = 0
) -> None:
    """Geweke's test of a reallocation model inside the engine, with the indicators as its data."""
    shape = (integer("n_times", n_times, at_least=1), integer("n_units", n_units, at_least=2))
    draws = integer("draws", draws, at_least=10 * _BATCHES)
    rng = np.random.default_rng(seed)
    # One unit is left out of the centre, so that a model that counts it anyway shows.
    center = [None, *(np.arange(n_units - 1) % 2).tolist()]
    prior = (
        Informed(center, stay)._bind(Domain(pd.RangeIndex(n_units), pd.RangeIndex(n_times))).native
    )
    flat = _core.Likelihood.product([], n_times)
    start = np.zeros(shape, np.uint32)

    fresh = _core.Sampler(
        prior,
        flat,
        _core.Mix.plain(),
        [(stream_key(seed, i), start, None) for i in range(draws)],
        1,
    ).states()
    prior_stay = np.array([state["stay"] for _, state in fresh])
    sampler = _core.Sampler(
        prior,
        flat,
        _core.Mix.plain(),
        [
            (
                stream_key(seed),
                np.tile(np.array([0, *center[1:]], np.uint32), (n_times, 1)),
                None,
            )
        ],
        1,
    )
    states = []
    for _ in range(draws + 100):
        sampler.advance(2, 2**62, 1)
        states.append(sampler.states()[0][1])

    def quantities(stay: Floats, stayed: Any) -> dict[str, Floats]:
        # A chain starts with its probabilities capped at 0.999.
        cells = {"first": 1, "last": -1}
        return {
            f"the {name} stay": np.minimum(stay[:, cell], 0.999) for name, cell in cells.items()
        } | {f"the {name} indicator": stayed[:, cell] * 1.0 for name, cell in cells.items()}

    compare_with_prior(
        quantities(prior_stay, rng.random(prior_stay.shape) < prior_stay),
        quantities(
            *(np.array([state[name] for state in states[100:]]) for name in ("stay", "stayed"))
        ),
        [
            ("the first stay", "the first indicator"),
            ("the last stay", "the last indicator"),
            ("the first stay", "the last stay"),
        ],
        repr(stay),
    )
