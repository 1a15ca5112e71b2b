"""Choosing moves, and refusing those that would not be valid."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from partita import _core
from partita._base.checks import choice, number
from partita._data import Domain
from partita._data.alignment import Groups
from partita._likelihoods.base import BoundLikelihood, Likelihood
from partita._priors.base import BoundPrior, Prior

SWEEPS = ("gibbs", "blocked", "neal2", "neal3", "neal8", "path", "quick")
#: A sweep over the units that an earlier round found slowest.
FOCUS = "focus"
#: The moves that draw conjugate clusters' parameters and hold them fixed.
_GIVEN_PARAMETERS = ("neal2", "blocked", "blocked_birth_death")
_WALKS = ("lattice_split_merge", "lattice_walk", "birth_death")
_SPLITS = ("split_merge", "neighbor_split_merge", "refined_split_merge", "lineage_split_merge")
#: The moves that work on the quick sweep's copy of the state.
_ON_A_COPY = ("retie", "melt", "mode_jump")
_OTHERS = ("blocked_birth_death", "group_transfer", "tempered_transition")
NAMES = (*SWEEPS, *_SPLITS, *_WALKS, *_OTHERS, *_ON_A_COPY)
#: With more units and times than this, a tempered transition is hardly ever accepted.
_MOST_CELLS_TO_TEMPER = 400
#: From so many units on, sweeps are blocked where they can be.
_FEWEST_TO_BLOCK = 2000
#: Beyond so many units single precision will not do.
_MOST_UNITS_TO_COPY = 20_000
#: Applications of the search for modes, for each plain sweep of its stage.
_SCOUTS_A_SWEEP = 0.04


def read_moves(
    moves: Any, prior: Prior, likelihoods: Sequence[Likelihood]
) -> dict[str, float | None] | None:
    """The user's moves, each with its rate if one was given."""
    if moves is None:
        return None
    if not isinstance(moves, Iterable):
        raise TypeError(
            f"moves must be a name, a list of names or a dict from names to rates, not {moves!r}"
        )
    pairs = (
        moves.items()
        if isinstance(moves, Mapping)
        else [(name, None) for name in ([moves] if isinstance(moves, str) else moves)]
    )
    rates = {
        choice("moves", name, NAMES): None
        if rate is None
        else number(f"the rate of {name}", rate, at_least=0, at_most=1e6)
        for name, rate in pairs
    }
    rates = {name: rate for name, rate in rates.items() if rate != 0}
    if not set(rates) - {"group_transfer", "retie", "mode_jump"}:
        raise ValueError("moves must hold a move that can reach every partition, such as 'gibbs'")
    if "group_transfer" in rates and "group_transfer" not in prior._moves():
        raise ValueError(
            "moves: 'group_transfer' moves the groups of a centre, so it needs a Centered prior"
        )
    for name in ("lineage_split_merge", "retie"):
        if name in rates and "path" not in prior._moves():
            raise ValueError(f"moves: {name!r} follows stayers, so it needs an Informed prior")
    if "path" in prior._moves() and not set(rates) & set(SWEEPS):
        raise ValueError(
            "moves: an Informed prior needs 'path' or a Gibbs sweep, "
            "since only those redraw who stays"
        )
    for likelihood in likelihoods:
        if not likelihood._conjugate and (collapsed := set(rates) & {"neal3", *_GIVEN_PARAMETERS}):
            raise ValueError(
                f"moves: {min(collapsed)!r} integrates parameters out or draws them exactly, "
                f"which needs a conjugate likelihood, and {likelihood!r} is none; "
                "use 'gibbs' or 'neal8'"
            )
    return rates


def moves_on_a_copy(n_units: int, prior: BoundPrior, parts: Sequence[BoundLikelihood]) -> set[str]:
    """Which of them the model allows, and "quick" if that is any quicker than a plain sweep."""
    if not prior.is_urn or prior.covariates or not 2 <= n_units <= _MOST_UNITS_TO_COPY:
        return set()
    allowed = (
        {"quick", "retie", "melt"} if all(part.has_predictive_form for part in parts) else set()
    )
    return allowed | set(_ON_A_COPY if all(part.is_collapsed for part in parts) else ())


def _check_allowed(chosen: Iterable[str], allowed: set[str]) -> None:
    for name in chosen:
        if name in _ON_A_COPY and name not in allowed:
            other = "" if name == "mode_jump" else " or a plain HierarchicalGaussian"
            raise ValueError(
                f"moves: {name!r} needs a conjugate likelihood{other}, 2 to "
                f"{_MOST_UNITS_TO_COPY:,} units, and a DirichletProcess or PitmanYor prior, alone "
                "or as the base of an Informed prior with a plain dependence and no sure stayers"
            )


def mix(
    chosen: Mapping[str, float | None] | None,
    prior: Prior,
    likelihoods: Sequence[Likelihood],
    domain: Domain,
    bound: tuple[BoundPrior, Sequence[BoundLikelihood]],
) -> dict[str, float]:
    """How often each move is applied in an iteration, in order, until the warm-up tunes that."""
    n_units = domain.n_units
    allowed = moves_on_a_copy(n_units, *bound)
    if chosen is not None:
        _check_allowed(chosen, allowed)
        return {
            name: rate or (float(min(n_units, 50)) if name in _WALKS else 1.0)
            for name, rate in chosen.items()
        }
    rates = {"split_merge": 0.25} | prior._moves()
    for likelihood in likelihoods:
        rates |= likelihood._moves(n_units)
    if n_units * domain.n_times <= _MOST_CELLS_TO_TEMPER:
        rates["tempered_transition"] = 0.0005
    if "path" not in rates:
        rates |= {"neighbor_split_merge": 0.05} | _sweeps(n_units, *bound)
    elif "retie" in allowed:
        rates = {"retie": 0.02} | rates
    if "quick" in allowed and "blocked" not in rates:
        return {
            "quick" if name in ("gibbs", "path") else name: rate for name, rate in rates.items()
        }
    return rates


def _sweeps(n_units: int, prior: BoundPrior, parts: Sequence[BoundLikelihood]) -> dict[str, float]:
    """For a light model Neal's algorithm 2 is so much cheaper that it beats the collapsed sweep.
    A blocked sweep seldom opens a cluster for one odd unit, so another runs now and then."""
    is_light = prior.is_light and all(part.is_light for part in parts)
    if n_units < _FEWEST_TO_BLOCK or not (prior.is_light and all(p.has_blocks for p in parts)):
        return {"neal2": 3.0} if is_light else {"gibbs": 1.0}
    rates = {"split_merge": 0.03, "neighbor_split_merge": 0.01, "blocked": 1.0}
    if not is_light:
        return rates | {"gibbs": 0.025}
    # Births and deaths cost several sweeps, so the largest problems take fewer.
    births = round(min(max(35 / n_units**0.5, 0.15), 0.35), 2)
    return rates | ({"neal2": 0.05, "blocked_birth_death": births} if prior.has_weights else {})


def collapsed_sweep(rates: Mapping[str, float]) -> str | None:
    """The leading sweep, if it integrates the clusters' parameters out."""
    return next((name for name in ("quick", "path", "gibbs") if rates.get(name, 0) >= 1), None)


def sweeps_at_once(rates: Mapping[str, float]) -> int:
    """How many sweeps one application of the leading sweep makes."""
    return 3 if "quick" in rates else 1


def tempered_mix(rates: Mapping[str, float]) -> dict[str, float]:
    """The moves for powers below 1, where the collapsed sweep stands in for those that cannot
    take a power."""
    dropped = (*_GIVEN_PARAMETERS, "tempered_transition", "melt", "mode_jump", FOCUS)
    kept = {name: rate for name, rate in rates.items() if name not in dropped}
    return kept if kept and not rates.keys() & _GIVEN_PARAMETERS else kept | {"gibbs": 1.0}


def settling_mix(rates: Mapping[str, float]) -> dict[str, float]:
    """The moves that find the clusters of many units, in place of annealing."""
    return {**rates, "split_merge": 1.5, "neighbor_split_merge": 0.5, "coalesce": 0.25}


def scouting_mix(rates: Mapping[str, float]) -> dict[str, float]:
    """The moves while each chain searches for modes to jump between, or else for a heavier one."""
    if "mode_jump" not in rates:
        return {"crowd": 1.0, **rates}
    kept = {name: rate for name, rate in rates.items() if name not in ("melt", FOCUS)}
    return kept | {"scout": _SCOUTS_A_SWEEP * sweeps_at_once(rates)}


def native_moves(
    rates: Mapping[str, float], center: Groups | None, focus: Sequence[int] = ()
) -> list[tuple[_core.Move, float]]:
    # One move, known by the thesis's name and by what it does to clusters.
    one_unit_transfer = _core.Move.transfer(None)
    moves = {
        "gibbs": _core.Move.gibbs(3),
        "blocked": _core.Move.blocked(False),
        "blocked_birth_death": _core.Move.blocked(True),
        "coalesce": _core.Move.coalesce(),
        "neal2": _core.Move.gibbs(2),
        "neal3": _core.Move.gibbs(3),
        "neal8": _core.Move.gibbs(8),
        "path": _core.Move.unit_path(),
        "quick": _core.Move.quick_sweep([]),
        FOCUS: _core.Move.quick_sweep(list(focus)),
        "retie": _core.Move.retie(),
        "melt": _core.Move.melt(),
        "mode_jump": _core.Move.mode_jump(),
        "crowd": _core.Move.crowd(),
        "scout": _core.Move.scout(),
        "split_merge": _core.Move.split_merge(),
        "neighbor_split_merge": _core.Move.neighbor_split_merge(),
        "refined_split_merge": _core.Move.refined_split_merge(),
        "lineage_split_merge": _core.Move.lineage_split_merge(),
        "tempered_transition": _core.Move.tempered_transition(),
        "lattice_split_merge": _core.Move.lattice_split_merge(),
        "lattice_walk": one_unit_transfer,
        "birth_death": one_unit_transfer,
        "group_transfer": _core.Move.transfer(None if center is None else center.native),
    }
    return [(moves[name], rate) for name, rate in rates.items()]
