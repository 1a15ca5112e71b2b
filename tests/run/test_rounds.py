"""A fit that chooses its own length."""

import os
import signal
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest

import exact
import partita
from partita import DirichletProcess, Model
from partita._api import sampling
from partita._engine import runner
from partita._engine.loop.rounds import Verdict
from partita._engine.loop.settings import SETTINGS
from small_cases import LIKELIHOODS, REALS, evidence

GAUSSIAN = Model(DirichletProcess(), partita.Gaussian())
#: So few sweeps in an iteration that several rounds are needed.
SLUGGISH = Model(DirichletProcess(0.7), LIKELIHOODS["gaussian"][0], {"gibbs": 0.01})
PANEL = Model(partita.Informed(None, partita.GlobalStay(20, 1)), partita.Gaussian(rate=0.03))


def panel():
    time, unit = np.indices((6, 20)).reshape(2, -1)
    y = np.random.default_rng(1).normal(unit / 3, 0.15)
    return {"y": y, "unit": unit, "time": time, "draws": 200, "warmup": 100, "thin": "auto"}


def strict(run, found):
    number = run.progress.rounds.number
    return Verdict(2.5 * (number < 3), number == 1, "")


@pytest.fixture(scope="module")
def whole():
    """A run with both a new warm-up and a lengthening."""
    with mock.patch.object(sampling, "verdict", strict):
        fit = PANEL.fit(**panel(), seed=1, threads=1)
    assert fit._run.progress.rounds.number == 3
    return fit


@pytest.fixture(autouse=True)
def judged_as_the_whole_was(request, monkeypatch):
    if "whole" in request.fixturenames:
        monkeypatch.setattr(sampling, "verdict", strict)


def assert_same(fit, other):
    assert (fit.warmup, fit.thin, fit.moves) == (other.warmup, other.thin, other.moves)
    np.testing.assert_array_equal(fit.partitions, other.partitions)
    assert fit.posterior.identical(other.posterior)
    assert fit.diagnostics.moves.equals(other.diagnostics.moves)


def test_an_easy_fit_is_the_run_of_default_lengths():
    data = {"data": partita.datasets.galaxies(), "y": "velocity", "seed": 1}
    fit = GAUSSIAN.fit(**data)
    assert (fit.warmup, fit.thin, fit.n_draws, fit.diagnostics.ok) == (1000, 1, 1000, True)
    assert_same(fit, GAUSSIAN.fit(**data, draws=1000))


@pytest.mark.filterwarnings("error::partita.ConvergenceWarning")
def test_a_slow_fit_lengthens_until_it_is_right():
    fit = SLUGGISH.fit(y=REALS, seed=1)
    assert fit.thin > 8 and fit.warmup > 1000
    assert fit.partitions.shape == (4, 1000, 5)
    assert fit.moves == {"gibbs": 0.01}
    weights = exact.normalized(exact.table(exact.pitman_yor(0.7), 5) * evidence("gaussian"))
    labels = np.array(exact.partitions(5))
    truth = np.tensordot(weights, labels[:, None] == labels[:, :, None], 1)
    assert np.abs(fit.similarity() - truth).max(axis=None) < 4 * fit.diagnostics.similarity_error


#: Without data to go by, every pair of units is in doubt, and sweeps are nearly independent.
IN_DOUBT = Model(partita.SymmetricDirichlet(2, 1e6), partita.KnownVarianceGaussian(1e6, 0, 1))


def test_noise_among_many_pairs_neither_prolongs_a_run_nor_passes_for_a_mode():
    fit = IN_DOUBT.fit(y=np.linspace(-1, 1, 1500), draws=200, warmup=50, thin="auto", seed=1)
    assert fit.diagnostics.ok and fit.diagnostics.similarity_error > SETTINGS.aim
    assert fit.thin <= 2


def test_draws_that_are_too_few_for_any_thinning_are_named_as_the_cause():
    with pytest.warns(partita.ConvergenceWarning, match="Keep more draws"):
        IN_DOUBT.fit(y=np.linspace(-1, 1, 500), draws=50, thin="auto", effort=0.01, seed=1)


def test_draws_kept_from_earlier_rounds_are_those_of_one_run_at_the_last_thinning():
    options = {"y": REALS, "seed": 1, "init": "one"}
    model = Model(SLUGGISH.prior, SLUGGISH.likelihood, {"gibbs": 0.03})

    def doubling(run, found):
        return Verdict(2.0 * (run.progress.thin < 8), False, "")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampling, "verdict", doubling)
        fit = model.fit(**options)
    assert fit.thin == 8
    plain = model.fit(**options, warmup=fit.warmup, thin=fit.thin)
    np.testing.assert_array_equal(fit.partitions, plain.partitions)
    assert fit.posterior.identical(plain.posterior)


@pytest.mark.parametrize("lengths", [{"draws": 1000}, {"warmup": 1000}, {"thin": 1}])
def test_any_given_length_fixes_the_run(lengths):
    with pytest.warns(partita.ConvergenceWarning, match="thin='auto'"):
        fit = SLUGGISH.fit(y=REALS, seed=1, **lengths)
    assert (fit.warmup, fit.thin, fit.n_draws) == (1000, 1, 1000)


def test_effort_scales_the_budget():
    stuck, works = Model(SLUGGISH.prior, SLUGGISH.likelihood, {"gibbs": 1e-5}), []
    for effort in (0.001, 0.004):
        with pytest.warns(partita.ConvergenceWarning, match=f"effort={4 * effort:g} makes"):
            fit = stuck.fit(y=REALS, seed=1, effort=effort)
        works.append(fit._run.progress.work / fit.n_chains / (effort * SETTINGS.budget))
    assert all(0.3 < share < 1.1 for share in works)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thin": "automatic"}, "thin must be a whole number or 'auto'"),
        ({"effort": -1}, "effort must be above 0"),
        ({"effort": 2, "draws": 10}, "effort limits a run that chooses"),
    ],
)
def test_bad_lengths(options, message):
    with pytest.raises(ValueError, match=message):
        GAUSSIAN.fit(y=REALS, **options)


@pytest.mark.parametrize("pool", [None, ThreadPoolExecutor, ProcessPoolExecutor])
def test_the_same_draws_on_any_threads_or_executor(whole, pool, tmp_path):
    if pool is None:
        return assert_same(whole, PANEL.fit(**panel(), seed=1, threads=3))
    with pool(2) as executor:
        fit = PANEL.fit(**panel(), seed=1, executor=executor, checkpoint=tmp_path / "run.nc")
    assert_same(whole, fit)
    assert_same(whole, partita.load(tmp_path / "run.nc"))


def interrupted_at(iteration, monkeypatch, **options):
    advance = runner.LocalChains.advance

    def stopping(self, start, target):
        yield from advance(self, start, min(target, iteration))
        if target > iteration:
            os.kill(os.getpid(), signal.SIGINT)

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="finishes the run"):
        patch.setattr(runner.LocalChains, "advance", stopping)
        return PANEL.fit(**panel(), seed=1, **options)


@pytest.mark.parametrize("share", [0.001, 0.02, 0.07, 0.1, 0.3, 0.9])
def test_ctrl_c_checkpoints_and_extend_work_in_every_round(whole, share, monkeypatch, tmp_path):
    iteration = max(int(share * whole._run.progress.iterations), 5)
    part = interrupted_at(iteration, monkeypatch, checkpoint=tmp_path / "run.nc")
    assert part._run.progress.iterations == iteration
    assert_same(whole, part.extend(200 - part.n_draws))
    assert_same(whole, PANEL.fit(**panel(), checkpoint=tmp_path / "run.nc"))


def test_extend_keeps_the_thinning_and_the_rates(whole):
    longer = whole.extend(30)
    assert (longer.thin, longer.moves, longer.n_draws) == (whole.thin, whole.moves, 230)
    np.testing.assert_array_equal(longer.partitions[:, :200], whole.partitions)


def test_a_checkpoint_of_another_effort_is_refused(whole, tmp_path):
    whole.save(tmp_path / "run.nc")
    with pytest.raises(ValueError, match="another effort"):
        PANEL.fit(**panel(), effort=2, checkpoint=tmp_path / "run.nc")


def test_rates_are_tuned_in_the_warm_up_and_frozen_after_it():
    options = panel() | {"warmup": 400, "thin": 1, "seed": 1}
    short, long = (PANEL.fit(**options | {"draws": draws}) for draws in (1, 300))
    assert short.moves == long.moves != PANEL.fit(**options | {"warmup": 0}).moves
    moves = long.diagnostics.moves
    assert moves["rate"].to_dict() == long.moves
    assert moves["work_share"].sum() == pytest.approx(1)
    assert 0 < moves.loc["lineage_split_merge", "acceptance"] < 1


def test_the_bar_shows_the_round_and_the_disagreement(capsys, monkeypatch):
    from tqdm import tqdm

    monkeypatch.setattr(tqdm, "update", lambda bar, steps: bar.refresh())
    with warnings.catch_warnings(action="ignore"):
        SLUGGISH.fit(y=REALS, seed=1, progress=True)
    shown = capsys.readouterr().err
    assert "round 1, warming up" in shown and "round 2, sampling" in shown
    assert "similarity error 0." in shown and "R-hat 1." in shown


@pytest.mark.slow
@pytest.mark.filterwarnings("error::partita.ConvergenceWarning")
def test_ten_blobs_are_ten():
    truth = np.arange(500) % 10
    centers = 10.0 * np.column_stack([truth % 5, truth // 5])
    fit = GAUSSIAN.fit(y=np.random.default_rng(0).normal(centers), seed=1)
    assert fit.estimate().partition == partita.Partition(truth)


def test_overclustering_leaves_no_large_cluster_cut_in_two():
    time, unit = np.indices((6, 480)).reshape(2, -1)
    model = Model(partita.Informed(None, partita.GlobalStay(5, 1)), partita.Gaussian())
    y = np.random.default_rng(1).normal(10 * (unit % 3))
    fit = model.fit(y=y, unit=unit, time=time, draws=100, seed=1)
    assert "overcluster" in [stage.name for stage in fit._run.progress.stages]
    alike = np.arange(480)[:, None] % 3 == np.arange(480) % 3
    assert np.abs(fit.similarity(3).to_numpy() - alike).mean() < 0.01
