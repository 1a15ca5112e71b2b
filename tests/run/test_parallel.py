import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import copies
import partita
from partita import Centered, Gaussian, Model

Y = np.random.default_rng(1).normal(np.arange(40) % 2 * 4)
MODEL = Model(Centered(np.arange(40) % 2, 5), Gaussian())
RUN = {"y": Y, "draws": 50, "warmup": 20, "seed": 1}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_any_executor_gives_the_local_draws():
    local = MODEL.fit(**RUN)
    for executor in (
        ThreadPoolExecutor(2),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    ):
        with executor:
            fit = MODEL.fit(**RUN, executor=executor)
            assert fit.posterior.identical(local.posterior)
            assert fit.extend(5, executor=executor).posterior.identical(local.extend(5).posterior)


@pytest.mark.xdist_group("dask")
def test_sweeps_and_studies_on_dask(client):
    here, there = (
        partita.sweep_psi(MODEL, [0, 30], **RUN, executor=executor)
        for executor in (None, client.get_executor())
    )
    assert there.fits[30].posterior.identical(here.fits[30].posterior)
    options = {"y": "y", "draws": 20, "seed": 1, "summarize": lambda fit: fit.partitions.tolist()}
    models = {"centered": MODEL, "plain": Model("dirichlet_process", "gaussian")}
    data = [{"y": Y}, {"y": -Y}]
    assert partita.fit_many(models, data, **options, executor=client) == partita.fit_many(
        models, data, **options
    )


@pytest.mark.xdist_group("dask")
def test_a_dask_worker_killed_mid_run_changes_nothing(client, tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    class DiesOnce:
        calls = 0

        def update(self, stayed, eligible, current, rng):
            self.calls += 1
            if os.getpid() != parent and self.calls == 30 and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return rng.beta(1 + stayed.sum(), 1 + (eligible & ~stayed).sum())

    model = Model(partita.Informed(np.arange(40) % 2, DiesOnce()), Gaussian())
    fit = model.fit(**RUN, executor=client)
    assert marker.exists()
    assert fit.posterior.identical(model.fit(**RUN).posterior)


def fit_and_summarize():
    fit = MODEL.fit(**RUN, threads=2)
    logistic = Model("dirichlet_process", "logistic_regression").fit(
        y=Y > 2, x=Y, unit=np.arange(40) % 3, draws=5, warmup=5, seed=1
    )
    return fit.partitions.tolist(), fit.estimate().expected_loss, logistic.partitions.tolist()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fit_in_a_forked_child_after_one_in_the_parent():
    expected = fit_and_summarize()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(fit_and_summarize).get(timeout=120) == expected


@pytest.mark.parametrize(
    "likelihood", [Gaussian(), copies.Gaussian(2, 0.1, 2, 1)], ids=["native", "plugin"]
)
def test_two_fits_at_once_from_python_threads(likelihood):
    model = Model(MODEL.prior, likelihood)
    together = threading.Barrier(2)

    def fit(seed):
        together.wait(60)
        return model.fit(**RUN | {"seed": seed, "draws": 300})

    with ThreadPoolExecutor(2) as pool:
        fits = list(pool.map(fit, [1, 2], timeout=120))
    for seed, found in zip([1, 2], fits, strict=True):
        assert found.posterior.identical(model.fit(**RUN | {"seed": seed, "draws": 300}).posterior)
