"""A default fit that has to call on the moves between modes."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import partita
from partita._engine import policy, runner
from partita._engine.progress import Tally
from partita._engine.tuning import reinforced
from partita._results import diagnostics
from partita._results.focus import slow_units

MODEL = partita.Model(partita.Informed(None, partita.GlobalStay(5, 1)), partita.Gaussian())
TIME, UNIT = np.indices((4, 16)).reshape(2, -1)
RUN = {
    "y": np.random.default_rng(1).normal(UNIT / 3, 0.3),
    "unit": UNIT,
    "time": TIME,
    "draws": 100,
    "warmup": 100,
    "thin": "auto",
    "effort": 0.02,
    "chains": 2,
    "seed": 1,
}


@pytest.fixture(autouse=True)
def stuck_for_four_rounds(monkeypatch):
    """So that a small problem takes the way of a hard one: a trial, and then a last round."""

    def verdict(run, found, threads):
        is_stuck = run.progress.rounds.number <= 4
        own = diagnostics.verdict(run, found, threads)
        return replace(
            own, shortfall=5e3 * is_stuck, is_stuck=is_stuck, started_badly=False, focus=[1, 2, 3]
        )

    monkeypatch.setattr("partita._api.sampling.verdict", verdict)


def assert_same(fit, other):
    assert (fit.warmup, fit.thin, fit.moves) == (other.warmup, other.thin, other.moves)
    np.testing.assert_array_equal(fit.partitions, other.partitions)


def test_they_join_the_mix_within_the_budget():
    fit = MODEL.fit(**RUN)
    progress = fit._run.progress
    assert progress.rounds.number == 5
    assert (fit.diagnostics.moves.loc[["melt", "mode_jump", "focus"], "acceptance"] > 0).all()
    assert 0.4 < progress.work / 2 / (0.02 * policy.QUICK_PANEL.budget) < 1.3


def test_landmarks_and_the_focus_survive_an_executor_and_a_file(tmp_path):
    whole = MODEL.fit(**RUN)
    with ThreadPoolExecutor(2) as executor:
        assert_same(whole, MODEL.fit(**RUN, executor=executor))
    whole.save(tmp_path / "run.nc")
    assert_same(whole.extend(20), partita.load(tmp_path / "run.nc").extend(20))


def test_a_checkpoint_in_the_search_for_modes_goes_on_exactly(monkeypatch, tmp_path):
    advance = runner.LocalChains.advance

    def stopping(self, start, target):
        is_due = start.is_scouting and start.rounds.number == 5
        yield from advance(self, start, start.iterations + 10 if is_due else target)
        if is_due:
            os.kill(os.getpid(), signal.SIGINT)

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="finishes the run"):
        patch.setattr(runner.LocalChains, "advance", stopping)
        MODEL.fit(**RUN, checkpoint=tmp_path / "run.nc")
    assert partita.load(tmp_path / "run.nc")._run.progress.is_scouting
    assert_same(MODEL.fit(**RUN), MODEL.fit(**RUN, checkpoint=tmp_path / "run.nc"))


@pytest.mark.parametrize(
    ("melts", "jumps", "kept"),
    [(30, 400, {"melt", "mode_jump"}), (30, 5, {"melt"}), (0, 20, {"mode_jump"}), (0, 0, set())],
)
def test_those_that_fail_their_trial_are_dropped(melts, jumps, kept):
    tallies = {
        "quick": Tally(1000, 0, 0, 10**6),
        "parameters": Tally(1000, 0, 0, 10**5),
        "melt": Tally(100, 100, melts, 10**6),
        "mode_jump": Tally(10_000, 10_000, jumps, 10**6),
    }
    rates, _ = reinforced({"quick": 1, "melt": 0.1, "mode_jump": 10}, tallies, "quick", ())
    assert rates.keys() == kept | {"quick"}


def test_the_focus_is_on_slow_units_and_their_companions_if_those_are_few():
    labels, errors = np.tile(np.arange(40) // 4, (2, 10, 1, 1)), np.full((1, 40), 0.01)
    errors[0, 5] = 0.1
    assert slow_units(labels, errors, np.arange(40)) == [4, 5, 6, 7]
    errors[0, ::10] = 0.1
    assert slow_units(labels, errors, np.arange(40)) == []
