import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pytest

import copies
import partita
from partita import Beta, Centered, DirichletProcess, Gamma, Gaussian, Informed, Model, Normal

RNG = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "unit": list("abcdef") * 4,
        "time": np.arange(24) // 12,
        "y": RNG.normal(size=24),
        "z": RNG.normal(size=24),
        "n": RNG.poisson(2, 24),
        "yes": RNG.random(24) < 0.5,
        "kind": list("pqrpqp") * 4,
    }
)
DATA["gappy"] = DATA["z"].mask(DATA.index % 5 == 0)
CENTER = pd.Series([0, 0, 1, 1, 2, None], list("abcdef"))
BY_UNIT, OVER_TIME = {"unit": "unit"}, {"unit": "unit", "time": "time"}
CASES = {
    "gaussian": (Model(partita.PitmanYor(Gamma(1, 1), Beta(1, 2)), Gaussian()), {"y": "y"}),
    "imputed": (
        Model(
            partita.MixtureOfFiniteMixtures(concentration=Gamma(2, 2)),
            partita.MultivariateGaussian(),
        ),
        {"y": ["y", "gappy"]},
    ),
    "centered": (
        Model(
            Centered(CENTER, Gamma(2, 1), distance=partita.Binder(2, 1)),
            partita.Poisson(),
            ["neal8", "lattice_walk"],
        ),
        {"y": "n", **BY_UNIT},
    ),
    "informed": (
        Model(
            Informed(CENTER, partita.AutoregressiveStay(per="unit_time")),
            partita.HierarchicalGaussian(),
        ),
        {"y": "y", **OVER_TIME},
    ),
    "beta": (
        Model(
            Informed(None, partita.UnitStay(dict.fromkeys("abcdef", 2))), partita.LinearRegression()
        ),
        {"y": "y", "x": "z + C(n)", **OVER_TIME},
    ),
    "shrinkage": (
        Model(partita.Shrinkage(CENTER.fillna(2), 1.0), partita.Categorical()),
        {"y": "kind", **BY_UNIT},
    ),
    "logistic": (
        Model(Centered(CENTER, np.inf), partita.LogisticRegression(common="kind")),
        {"y": "yes", "x": "z", **BY_UNIT},
    ),
    "covariates": (
        Model(
            partita.CovariateDependent(DATA[["z", "gappy", "n", "kind"]]),
            Gaussian(Normal(0, 1), Gamma(1, 1)),
        ),
        {"y": "y"},
    ),
    "views": (
        Model(Informed(CENTER, 0.5), {"y": Gaussian(), "n": partita.Poisson()}),
        {"y": ["y", "n"], **BY_UNIT},
    ),
}
RUN = {"warmup": 7, "thin": 2, "chains": 2, "seed": 1}


@pytest.mark.parametrize("name", CASES)
def test_extending_gives_the_draws_of_one_longer_run(name, tmp_path):
    model, roles = CASES[name]
    short, whole = (model.fit(DATA, **roles, **RUN, draws=draws) for draws in (10, 40))
    short.save(tmp_path / "fit.nc")
    loaded = partita.load(tmp_path / "fit.nc")
    assert loaded.posterior.identical(short.posterior)
    assert loaded.waic() == short.waic()
    for start in (short, loaded, pickle.loads(pickle.dumps(short))):
        assert start.extend(11).extend(19, threads=1).posterior.identical(whole.posterior)
    assert short.n_draws == 10


def test_a_file_of_format_1_still_opens():
    fit = partita.load(Path(__file__).parents[1] / "data" / "format_1.nc")
    assert fit.partitions.shape == (2, 5, 2, 4)
    assert (fit.units.tolist(), fit.times.tolist(), fit.model.prior.base.stay.b) == (
        list("abcd"),
        ["Jan", "Feb"],
        3,
    )
    assert (fit.partitions.sum(), float(fit.posterior["mean"].mean())) == pytest.approx(
        (53, 2.65284646)
    )
    assert fit.extend(3).partitions.shape == (2, 8, 2, 4)


def test_bad_files_give_clear_errors(tmp_path):
    path = tmp_path / "fit.nc"
    Model(DirichletProcess(), Gaussian()).fit(DATA, y="y", draws=50, seed=1).save(path)
    whole = path.read_bytes()
    for content in (whole[: len(whole) // 2], whole[:-1], b"", b"y\n1\n"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated, damaged or not a saved fit"):
            partita.load(path)
    path.write_bytes(whole)
    with h5netcdf.File(path, "a") as file:
        file.attrs["partita_format"] = 4
    with pytest.raises(ValueError, match="format version 4.*Upgrade"):
        partita.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    fit = Model(DirichletProcess(), Gaussian()).fit(DATA, y="y", draws=5, seed=1)
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("os.fsync", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fit.extend(5).save(tmp_path / "fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
    assert partita.load(tmp_path / "fit.nc").n_draws == 5


@pytest.mark.parametrize(
    "likelihood", [copies.Gaussian(0, 1, 2, 1), "student_t"], ids=["unregistered", "uninstalled"]
)
def test_a_fit_whose_plugin_is_missing_opens_for_summaries(likelihood, tmp_path, monkeypatch):
    fit = Model(DirichletProcess(), likelihood).fit(DATA, y="y", draws=20, **RUN)
    fit.save(tmp_path / "fit.nc")
    monkeypatch.delitem(
        partita._components.registry.registry().entries, ("likelihood", "student_t")
    )
    with pytest.warns(partita.PluginWarning, match="could not be rebuilt"):
        loaded = partita.load(tmp_path / "fit.nc")
    assert loaded.posterior.identical(fit.posterior)
    assert str(loaded.summary()) == str(fit.summary())
    with pytest.raises(ValueError, match="install its plugins"):
        loaded.extend(1)
    assert (
        partita.load(tmp_path / "fit.nc", model=fit.model)
        .extend(4)
        .posterior.identical(fit.extend(4).posterior)
    )


LONG_RUN = """
import sys, warnings, numpy as np, partita
model = partita.Model(partita.DirichletProcess(), partita.Gaussian())
options = dict(y=np.random.default_rng(1).normal(size=300), warmup=0, chains=3, threads=1, seed=1)
"""


def start(script, *arguments):
    return subprocess.Popen(
        [sys.executable, "-c", LONG_RUN + script, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def long_run(**more):
    scope = {}
    exec(LONG_RUN, scope)
    return scope["model"].fit(**scope["options"] | more)


@pytest.fixture
def iterations_run(monkeypatch):
    """The length of each round that the chains are asked to run, from now on."""
    rounds, make = [], partita._core.Sampler

    class Counting:
        def __init__(self, *arguments):
            self.sampler = make(*arguments)

        def advance(self, iterations, *schedule):
            rounds.append(iterations)
            self.sampler.advance(iterations, *schedule)

        def __getattr__(self, name):
            return getattr(self.sampler, name)

    monkeypatch.setattr(partita._core, "Sampler", Counting)
    return rounds


def test_a_run_killed_while_writing_its_checkpoint_resumes(tmp_path, iterations_run):
    script = """
import os, signal
real, path = os.fsync, sys.argv[1]
def die_once_draws_are_saved(handle):
    if os.path.exists(path) and partita.load(path).n_draws >= 100:
        os.kill(os.getpid(), signal.SIGKILL)
    real(handle)
os.fsync = die_once_draws_are_saved
model.fit(**options | {"warmup": 30}, draws=10**5, checkpoint=path, checkpoint_seconds=0)
"""
    path = tmp_path / "run.nc"
    child = start(script, path)
    child.communicate(timeout=200)
    assert child.returncode == -signal.SIGKILL
    run = {"warmup": 30, "draws": partita.load(path).n_draws + 50}
    assert run["draws"] >= 150
    resumed = long_run(**run, checkpoint=path)
    # Starting again would give the same draws, so only the work done tells the two apart.
    assert sum(iterations_run) == 50
    assert resumed.posterior.identical(long_run(**run).posterior)
    for change, cause in (({"seed": 2}, "seed"), ({"y": np.arange(300)}, "data")):
        with pytest.raises(ValueError, match=f"another {cause}"):
            long_run(**run, checkpoint=path, **change)


def test_ctrl_c_returns_the_draws_so_far(tmp_path, iterations_run):
    child = start(
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "model.fit(**options, draws=10**5, thin=5, progress=True).save(sys.argv[1])",
        tmp_path / "fit.nc",
    )
    seen = ""
    while "sampling" not in seen:
        seen += child.stderr.read(1) or pytest.fail(seen)
    time.sleep(0.3)
    child.send_signal(signal.SIGINT)
    assert "interrupted with" in child.communicate(timeout=100)[1]
    fit = partita.load(tmp_path / "fit.nc")
    assert 0 < fit.n_draws < 10**5
    extended = fit.extend(3)
    # The interrupt may have come between two draws.
    assert 2 * 5 < sum(iterations_run) <= 3 * 5
    assert extended.posterior.identical(long_run(draws=fit.n_draws + 3, thin=5).posterior)


@pytest.mark.parametrize("name", ["gaussian", "informed"])
def test_arviz_works_on_a_fit(name):
    model, roles = CASES[name]
    fit = model.fit(DATA, **roles, draws=200, seed=1)
    converted = fit.to_arviz()
    assert az.summary(converted, var_names=["n_clusters"])["mean"].astype(
        float
    ).mean() == pytest.approx(fit.posterior["n_clusters"].mean().item(), rel=0.05)
    assert az.plot_trace(converted, var_names=["n_clusters"]) is not None
    assert converted.log_likelihood["y"].shape == (4, 200, 24)
    assert az.loo(converted, pointwise=True).pareto_k.size == 24
