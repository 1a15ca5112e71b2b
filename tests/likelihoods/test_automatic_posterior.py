"""`Automatic()` against its posterior on four units."""

import functools
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln

import exact
import partita
from automatic_reference import Numbers, angle_evidence, ordinal_evidence, rate_evidence
from partita import Automatic, DirichletProcess, Model
from partita._likelihoods.automatic import angles, robust
from partita._likelihoods.automatic import likelihood as automatic
from partita._likelihoods.discrete import negative_binomial
from small_cases import draws, tempered_draws

#: Heavier tails and more borrowing than by default, so that an error in either shows.
HYPERPRIORS = robust.HYPERPRIORS | {
    "tail_dof": (3.0, 0.4, 1.5, 300.0),
    "borrowed": (2.0, 0.7, 1e-10, 30.0),
}
PROCESS = exact.table(exact.pitman_yor(0.7), 4)
NAN = np.nan
TABLES = {
    "complete": ([[0.0, 0.1], [0.3, 0.5], [2.0, 0.2], [2.2, 3.0]], range(4)),
    "gaps": ([[0.0, 0.1], [0.3, NAN], [2.0, 2.4], [NAN, 3.0]], range(4)),
    "ties": ([[1.0, 0.1], [1.0, 0.5], [1.0, 2.2], [2.0, 3.0]], range(4)),
    "several rows": ([[0.0, 0.1], [0.3, 0.5], [0.6, NAN], [2.0, 1.4], [2.2, 3.0]], [0, 0, 1, 2, 3]),
}
MOVES = {
    "default": None,
    "gibbs": {"gibbs": 1},
    "split_merge": {"split_merge": 6},
    "refined": {"refined_split_merge": 8},
    "walk": {"lattice_walk": 10, "lattice_split_merge": 5},
    "blocked": {"blocked": 3},
    "births": {"blocked_birth_death": 2},
    "reallocation": {"reallocation": 3, "split_merge": 1},
    "tempered": {"tempered_transition": 0.3, "split_merge": 1},
}
NUMBERS = Automatic({"a": "number", "b": "number"})


@pytest.fixture(autouse=True)
def heavy_tails(monkeypatch):
    monkeypatch.setattr(robust, "HYPERPRIORS", HYPERPRIORS)


@functools.lru_cache(1)
def reference(name):
    values, units = TABLES[name]
    return Numbers(np.array(values), list(units), HYPERPRIORS)


@functools.cache
def evidence(name, power=1.0):
    return reference(name).evidence(power)


def columns(name):
    values, units = TABLES[name]
    data = pd.DataFrame(values, columns=["a", "b"]).assign(unit=list(units))
    return {"data": data, "y": ["a", "b"], "unit": "unit"}


@pytest.mark.parametrize("name", TABLES)
class TestNumbers:
    def test_each_move(self, name):
        for moves in MOVES.values():
            found = draws(DirichletProcess(0.7), NUMBERS, moves, 20, 3000, **columns(name))
            exact.assert_posterior(found, PROCESS * evidence(name))

    def test_powers(self, name):
        for power, moves in itertools.product([0.15, 0.6], ["gibbs", {"split_merge": 6}]):
            model = Model(DirichletProcess(0.7), NUMBERS, moves)
            found = tempered_draws(model, power, 12, 3000, **columns(name))
            exact.assert_posterior(found, PROCESS * evidence(name, power))

    @pytest.mark.parametrize("moves", ["default", "blocked"])
    def test_hyperparameters(self, name, moves):
        model = Model(DirichletProcess(0.7), NUMBERS, MOVES[moves])
        fit = model.fit(**columns(name), draws=8000, thin=10, chains=1, threads=1, seed=2)
        kept = {name: own.values[0, :, 0] for name, own in fit._run.trace.parameters.items()}
        found = {name: np.log(kept[name]) for name in ("likeness", "kappa", "tail_dof")}
        found["borrowed"] = np.log(kept["_borrowed"])
        for j in range(2):
            found |= {f"power {j}": np.log(kept["_power"][:, j]), f"on {j}": kept["_on"][:, j]}
        for quantity, (mean, error) in reference(name).posterior_means(PROCESS).items():
            batches = found[quantity].reshape(40, -1).mean(axis=1)
            both = math.hypot(error, batches.std(ddof=1) / math.sqrt(40))
            assert abs(batches.mean() - mean) < 4.5 * both, quantity

    def test_evidence(self, name):
        found = Model(DirichletProcess(0.7), NUMBERS).log_evidence(
            **columns(name), seed=1, threads=1
        )
        expected = math.log(PROCESS @ evidence(name)) + reference(name).log_units
        assert abs(found - expected) < 4 * math.hypot(found.standard_error, 0.02)


def test_another_hyperprior_is_told_apart():
    light = Numbers(
        np.array(TABLES["complete"][0]), range(4), HYPERPRIORS | {"kappa": (0.02, 1, 1e-8, 1)}
    )
    found = draws(DirichletProcess(0.7), NUMBERS, None, 20, 3000, **columns("complete"))
    assert exact.p_value(found, PROCESS * light.evidence()) < exact.LEVEL


MIXED = pd.DataFrame(
    {"a": [0.0, 0.3, 2.0, 2.2], "n": [0, 9, 1, 14], "m": [3, NAN, 0, 8], "c": list("uuvu")}
).assign(d=["x", None, "y", "y"])
KINDS = {"a": "number", "n": "count", "m": "count", "c": "category", "d": "category"}


@functools.cache
def apart(name, power):
    """Each partition's evidence from a column that is on."""
    column = MIXED[name]
    if KINDS[name] == "number":
        return Numbers(MIXED[[name]].to_numpy(), range(4), HYPERPRIORS).evidence(power)
    if KINDS[name] == "count":
        logs = np.log(column + 0.5)
        prior = (logs.mean(), 2 + logs.var(ddof=0), negative_binomial.DISPERSION_PRIOR)
        return rate_evidence(column, np.ones(4), *prior, power)

    def block(members):
        counts = column[members].value_counts().to_numpy()
        return math.exp(power * (gammaln(counts + 1).sum() - gammaln(counts.sum() + 2)))

    return np.array([math.prod(map(block, exact.blocks(c))) for c in exact.partitions(4)])


def mixed_evidence(names, power=1.0):
    """By set of columns that are on, and by partition. One of the first kind must be on."""
    found = {}
    for size in range(1, len(names) + 1):
        for on in itertools.combinations(names, size):
            if any(KINDS[name] == KINDS[names[0]] for name in on):
                terms = (apart(name, power)[slice(None) if name in on else 0] for name in names)
                found[on] = math.prod(terms) / math.comb(len(names), size)
    return found


@pytest.mark.parametrize("names", ["anmcd", "nmc", "cd"])
@pytest.mark.parametrize("moves", ["default", "gibbs", "split_merge", "blocked", "reallocation"])
def test_columns_of_every_kind_switch_together(names, moves):
    model = Model(DirichletProcess(0.7), Automatic({n: KINDS[n] for n in names}), MOVES[moves])
    fit = model.fit(MIXED, y=list(names), draws=4000, thin=20, chains=1, threads=1, seed=1)
    terms = mixed_evidence(names)
    exact.assert_posterior(fit.partitions, PROCESS * sum(terms.values()))
    total = PROCESS @ sum(terms.values())
    for name in names.replace("a", ""):
        # Only with several clusters can a column tell any apart.
        expected = sum(PROCESS[1:] @ own[1:] for on, own in terms.items() if name in on) / total
        assert abs(fit.relevance()[name] - expected) < 4.5 * math.sqrt(2 * 0.25 / 4000)


def test_columns_of_every_kind_at_a_power():
    model = Model(DirichletProcess(0.7), Automatic(KINDS))
    found = tempered_draws(model, 0.5, 15, 4000, MIXED, list(KINDS))
    exact.assert_posterior(found, PROCESS * sum(mixed_evidence("anmcd", 0.5).values()))


@pytest.mark.parametrize("name", ["centered", "informed"])
@pytest.mark.parametrize("moves", ["default", "reallocation"])
def test_other_priors(name, moves):
    center, base = [0, 1, 0, 1], exact.pitman_yor(1)
    prior, weight = {
        "centered": (partita.Centered(center, 1.5), exact.centered(center, 1.5, base)),
        "informed": (partita.Informed(center, 0.6), exact.informed(center, [0.6] * 4, base)),
    }[name]
    found = draws(prior, NUMBERS, MOVES[moves], 20, 3000, **columns("gaps"))
    exact.assert_posterior(found, exact.table(weight, 4) * evidence("gaps"))


def assert_each_move_and_a_power(kinds, data, evidence_at, **roles):
    likelihood, y = Automatic(kinds), list(kinds)
    for moves in ("default", "gibbs", "split_merge", "refined", "blocked"):
        found = draws(
            DirichletProcess(0.7), likelihood, MOVES[moves], 20, 3000, data=data, y=y, **roles
        )
        exact.assert_posterior(found, PROCESS * evidence_at(1.0))
    found = tempered_draws(
        Model(DirichletProcess(0.7), likelihood), 0.5, 15, 3000, data, y, **roles
    )
    exact.assert_posterior(found, PROCESS * evidence_at(0.5))


@pytest.mark.parametrize("side", [-1, 1])
def test_a_pile_at_a_limit(side):
    values = np.array([[0.0, 0.1], [0.0, 0.5], [0.6, 2.0], [2.0, 1.4], [2.2, 3.0]]) * [-side, 1]
    units = [0, 1, 2, 3, 3]
    own = Numbers(values, units, HYPERPRIORS, {0: (-side * 0.3, side)})
    data = pd.DataFrame(values, columns=["a", "b"]).assign(unit=units)
    assert_each_move_and_a_power({"a": "censored", "b": "number"}, data, own.evidence, unit="unit")


def test_a_pile_at_zero():
    amounts = Numbers(np.array([[NAN], [0.3], [2.0], [2.2]]), range(4), HYPERPRIORS)

    def evidence_at(power):
        zeros = exact.evidence(exact.categorical(1, 2), [0, 1, 1, 1]) ** power
        return amounts.evidence(power) * (zeros + zeros[0] / 2)

    assert_each_move_and_a_power({"a": "zero_inflated"}, MIXED, evidence_at)


def test_dummies_and_an_ordinal_column():
    data = pd.DataFrame({"u": [1, 1, 0, 0], "v": [0, 0, 1, 0], "grade": [0, 0, 2, 1]})

    def evidence_at(power):
        factor = exact.evidence(exact.categorical(1, 3), [0, 0, 1, 2]) ** power
        grade = ordinal_evidence(data["grade"], 3, power)
        return factor * grade + (factor * grade[0] + factor[0] * grade) / 2

    assert_each_move_and_a_power(
        {"u": "dummy", "v": "dummy", "grade": "ordinal"}, data, evidence_at
    )


def test_angles():
    data = pd.DataFrame({"wind": [350, 10, 25, 200], "phase": [-3.0, 3.1, 0.4, 0.9]})
    # The scale is held under 1 / step², where the step is the median gap between the angles.
    steps = math.radians(82.5), np.median(np.diff([0.4, 0.9, 3.1, 2 * math.pi - 3, 2 * math.pi]))

    def evidence_at(power):
        wind, phase = (
            angle_evidence(own, (*angles.SCALE_PRIOR[:3], max(step**-2, 1)), power)
            for own, step in zip((np.radians(data["wind"]), data["phase"]), steps, strict=True)
        )
        return wind * phase + (wind * phase[0] + wind[0] * phase) / 2

    assert_each_move_and_a_power({"wind": "degrees", "phase": "radians"}, data, evidence_at)


def test_a_promising_column_stays_on(monkeypatch):
    monkeypatch.setattr(automatic, "survey", lambda values: [np.array([False, True])] * 2)
    found = draws(DirichletProcess(0.7), NUMBERS, None, 20, 3000, **columns("complete"))
    own = reference("complete")
    weights = [
        math.exp(own.log_evidence(labels, (1,))) / 2 + math.exp(own.log_evidence(labels, (0, 1)))
        for labels in exact.partitions(4)
    ]
    exact.assert_posterior(found, PROCESS * weights)
