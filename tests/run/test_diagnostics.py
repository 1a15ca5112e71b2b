"""The similarity error and the contested units, on draws whose law is known."""

from dataclasses import replace

import numpy as np
import pytest

import partita
from partita._base.trace import Trace
from partita._results.convergence.diagnostics import advice, diagnose


def diagnosed(labels):
    """The diagnostics of labels by chain, draw, time and unit; times count from 2001."""
    chains, _, n_times, n_units = labels.shape
    time, unit = np.indices((n_times, n_units)).reshape(2, -1)
    model = partita.Model(partita.DirichletProcess(), partita.Gaussian())
    y, names = np.sin(np.arange(len(unit))), [f"u{index:04}" for index in unit]
    run = model.fit(y=y, unit=names, time=time + 2001, draws=1, warmup=0, chains=chains)._run
    run = replace(run, trace=Trace(labels.astype(np.uint8), np.full(labels.shape[:3], 2)))
    return run, diagnose(run, 1)


def switching(shape, chance, seed):
    """Labels that start at random, and change with that chance from one draw to the next."""
    rng = np.random.default_rng(seed)
    flips = rng.random(shape) < chance
    flips[:, 0] = rng.random(flips[:, 0].shape) < 0.5
    return flips.cumsum(axis=1) % 2


@pytest.mark.parametrize("chance", [0.5, 0.1, 0.02])
def test_the_error_is_that_of_a_two_state_chain(chance):
    errors = []
    for seed in range(12):
        labels = switching((4, 1000, 1, 2), chance, seed) * [0, 1]
        errors.append(diagnosed(labels)[1].similarity_error)
    truth = np.sqrt(0.25 * (1 - chance) / chance / 4000)
    # An estimate varies by about a tenth, and never assumes negative correlation.
    assert 0.85 < np.mean(errors) / truth < 1.25


def test_a_gap_that_many_pairs_explain_is_no_problem():
    labels = np.zeros((4, 1000, 1, 3000), int)
    labels[..., :2900] = switching((4, 1000, 1, 2900), 0.09, 1)
    found = diagnosed(labels)[1]
    assert found.similarity_gap > 0.2
    assert found.ok and found.contested.empty


def test_a_smaller_gap_that_lasts_is_one():
    labels = switching((4, 1000, 1, 3), 0.5, 1) * [0, 0, 1]
    labels[0, ::3, :, 2] = labels[0, 1::4, :, 2] = 0
    found = diagnosed(labels)[1]
    assert 0.25 < found.similarity_gap < 0.32
    assert any("more than chance" in problem for problem in found.problems)


def test_one_unit_among_many_is_found_and_named():
    labels = np.zeros((4, 100, 3, 1500), int)
    labels[:, :, :, 700:] = 1
    labels[:2, :, 1, 1234] = 0
    labels[:, :, 1, :700] = 2
    run, found = diagnosed(labels)
    assert set(found.contested["time"]) == {2002}
    assert "u1234" in set(found.contested["unit"])
    assert (found.contested[["unit", "other_unit"]] == "u1234").any(axis=1).all()
    assert found.contested["unit"][0] == "u1234"
    message = advice(run, found)
    assert "Contested: units 'u1234'" in message and "at time 2002" in message
    assert "Settled: 3,700 of the 4,500" in message


def test_diagnostics_print_as_tables():
    fit = partita.Model(partita.DirichletProcess(), partita.Gaussian()).fit(
        y=[0.1, 0.4, 3.0], seed=1
    )
    for shown in (repr(fit.diagnostics), fit.diagnostics._repr_html_()):
        assert all(word in shown for word in ("no sign of trouble", "r_hat", "acceptance", "neal2"))
