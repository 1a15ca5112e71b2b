"""A default fit that has to call on the moves between modes."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import partita
from partita._engine import runner
from partita._engine.loop.rounds import Verdict
from partita._engine.loop.settings import SETTINGS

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
def stuck_for_two_rounds(monkeypatch):
    """So that a small problem takes the way of a hard one."""

    def verdict(run, found):
        is_stuck = run.progress.rounds.number <= 2
        return Verdict(5e3 * is_stuck, is_stuck, "", 0.3 * is_stuck)

    monkeypatch.setattr("partita._api.sampling.verdict", verdict)


def assert_same(fit, other):
    assert (fit.warmup, fit.thin, fit.moves) == (other.warmup, other.thin, other.moves)
    np.testing.assert_array_equal(fit.partitions, other.partitions)


def test_they_join_the_mix_within_the_budget():
    fit = MODEL.fit(**RUN)
    progress = fit._run.progress
    assert progress.rounds.number == 3
    assert (fit.diagnostics.moves.loc[["melt", "mode_jump"], "acceptance"] > 0).all()
    assert progress.work / 2 < 1.3 * 0.02 * SETTINGS.budget


def test_landmarks_survive_an_executor_and_a_file(tmp_path):
    whole = MODEL.fit(**RUN)
    with ThreadPoolExecutor(2) as executor:
        assert_same(whole, MODEL.fit(**RUN, executor=executor))
    whole.save(tmp_path / "run.nc")
    assert_same(whole.extend(20), partita.load(tmp_path / "run.nc").extend(20))


def test_a_checkpoint_in_the_search_for_modes_goes_on_exactly(monkeypatch, tmp_path):
    advance = runner.LocalChains.advance

    def stopping(self, start, target):
        is_due = start.stage is not None and start.stage.name == "search"
        yield from advance(self, start, start.iterations + 10 if is_due else target)
        if is_due:
            os.kill(os.getpid(), signal.SIGINT)

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="finishes the run"):
        patch.setattr(runner.LocalChains, "advance", stopping)
        MODEL.fit(**RUN, checkpoint=tmp_path / "run.nc")
    assert partita.load(tmp_path / "run.nc")._run.progress.stage.name == "search"
    assert_same(MODEL.fit(**RUN), MODEL.fit(**RUN, checkpoint=tmp_path / "run.nc"))


def test_a_later_warm_up_keeps_draws_of_the_round_before(monkeypatch):
    advance = runner.LocalChains.advance

    def stopping(self, start, target):
        if start.rounds.number == 2:
            os.kill(os.getpid(), signal.SIGINT)
        yield from advance(self, start, target)

    monkeypatch.setattr(runner.LocalChains, "advance", stopping)
    with pytest.warns(UserWarning, match="finishes the run"):
        assert MODEL.fit(**RUN).n_draws == 50
