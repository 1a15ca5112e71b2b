"""A fit leaves its host program as it found it."""

import copy
import os
import pickle
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import partita
from partita._engine import executors, watch

MODEL = partita.Model(partita.DirichletProcess(), partita.Gaussian())
RUN = {
    "y": np.random.default_rng(0).normal(size=30),
    "draws": 20,
    "warmup": 200,
    "chains": 2,
    "seed": 1,
}


def test_a_fit_with_a_bar_never_touches_the_warning_filters(monkeypatch):
    MODEL.fit(**RUN, progress=True)
    monkeypatch.setattr(warnings, "catch_warnings", None)
    with watch.progress_bar(True, 5, "sampling") as bar:
        bar.advance(1)
    assert bar._tqdm.n == 1


def test_a_notebooks_bar_grows_with_the_run():
    widget = SimpleNamespace(max=10)
    quiet = dict.fromkeys(["set_description", "set_postfix_str"], lambda *_, **__: None)
    watch.Bar(SimpleNamespace(container=SimpleNamespace(children=[0, widget]), **quiet)).aim(40, "")
    assert widget.max == 40


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda fit: pickle.loads(pickle.dumps(fit))])
def test_a_copys_partitions_are_read_only(duplicate):
    assert not duplicate(MODEL.fit(**RUN)).partitions.flags.writeable


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    MODEL.fit(**RUN, checkpoint="~/run.nc").save("~/fit.nc")
    assert (tmp_path / "fit.nc").exists() and partita.load("~/fit.nc").n_draws == 20
    with pytest.raises(ValueError, match="another seed"):
        MODEL.fit(**RUN | {"seed": 2}, checkpoint="~/run.nc")


@pytest.mark.parametrize("is_forgetful", [False, True])
def test_the_table_is_sent_once_and_again_only_to_a_worker_that_lacks_it(is_forgetful):
    carried = []

    class Counting(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            carried.append(arguments[3] is not None)
            if is_forgetful and len(carried) == 3:
                executors._RECEIVED.clear()
            return super().submit(function, *arguments)

    with Counting(1) as pool:
        fit = MODEL.fit(**RUN, executor=pool)
    assert len(carried) > 6 and sum(carried) == 2 + 2 * is_forgetful
    np.testing.assert_array_equal(fit.partitions, MODEL.fit(**RUN).partitions)


def test_ctrl_c_abandons_a_slow_iteration():
    """One iteration would take minutes, so the test ends only if it is abandoned."""
    start = partita.Model(MODEL.prior, MODEL.likelihood, {"gibbs": 1e6})
    y = np.random.default_rng(0).normal(size=5000)
    timer = threading.Timer(2, os.kill, [os.getpid(), signal.SIGINT])
    MODEL.fit(**RUN)
    timer.start()
    with pytest.warns(UserWarning, match="interrupted with 0 of 5 draws"):
        fit = start.fit(y=y, draws=5, warmup=0, chains=1, seed=1)
    assert fit._run.progress.iterations == 0
