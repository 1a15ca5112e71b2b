"""A checkpoint resumes its own run and no other, and a failed write loses nothing."""

import errno
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pytest

import partita
from partita import Centered, DirichletProcess, Gaussian, Model
from partita._results.saving import netcdf, replacing

resource = pytest.importorskip("resource")
Y = np.random.default_rng(1).normal(size=40)
SHORT = {"y": Y, "draws": 4, "warmup": 2, "chains": 2, "threads": 1, "seed": 1}
MODEL = Model(DirichletProcess(), Gaussian())
STRENGTH = 1.0


@dataclass
class PerCluster:
    cost: object

    @cached_property
    def rate(self):
        return float(np.sum(self.cost))

    def log_density(self, labels):
        return -self.rate * STRENGTH * labels.max()


class ByFunction:
    def __init__(self, function):
        self._function = function

    def log_density(self, labels):
        return self._function(labels.max())


class Flat:
    def log_v(self, n, k):
        return 0.0

    def log_cohesion(self, size):
        return 0.0


def scaled(factor):
    return lambda k: -factor * k


def fit(prior, path, **changes):
    return Model(prior, Gaussian()).fit(**SHORT | changes, checkpoint=path)


PRIORS = {
    "argument": PerCluster,
    "long array": lambda v: PerCluster(np.where(np.arange(2000) == 1000, v, 0.0)),
    "closure": lambda v: ByFunction(scaled(v)),
    "body": lambda v: ByFunction((lambda k: -k) if v == 1 else (lambda k: -2 * k)),
    "partial": lambda v: ByFunction(partial(np.multiply, -v)),
    "long centre": lambda v: Centered(np.arange(40) % (v + 1), 1, Flat()),
}


@pytest.mark.parametrize("make", PRIORS.values(), ids=PRIORS)
def test_an_unregistered_part_resumes_only_its_own_checkpoint(make, tmp_path):
    path = tmp_path / "run.nc"
    first = fit(make(1), path)
    with pytest.raises(ValueError, match="another model"):
        fit(make(2), path)
    with pytest.raises(ValueError, match="another model"):
        partita.load(path, model=Model(make(2), Gaussian()))
    # Without a seed, only resuming can give the same draws.
    assert fit(make(1), path, seed=None, draws=6).posterior.identical(first.extend(2).posterior)


def test_changed_code_stops_a_checkpoint_and_is_pointed_out_by_load(tmp_path, monkeypatch):
    fit(PerCluster(1), path := tmp_path / "run.nc")
    monkeypatch.setitem(globals(), "STRENGTH", 9.0)
    with pytest.raises(ValueError, match="global value that it reads, has changed"):
        fit(PerCluster(1), path)
    with pytest.warns(partita.PluginWarning, match="has changed"):
        assert partita.load(path, model=Model(PerCluster(1), Gaussian())).n_draws == 4


def test_a_part_that_cannot_be_compared_is_refused(tmp_path):
    prior, path = PerCluster(1), tmp_path / "run.nc"
    prior.lock = threading.Lock()
    with pytest.warns(UserWarning, match="will not resume"):
        fit(prior, path)
    with pytest.raises(ValueError, match="cannot be compared"):
        fit(prior, path)


@pytest.mark.parametrize("init", [None, "one", np.arange(40) % 2, ["random", "one"]], ids=range(4))
def test_another_init_is_refused(init, tmp_path):
    first = fit(DirichletProcess(), path := tmp_path / "run.nc", init=init)
    assert fit(DirichletProcess(), path, init=init, seed=None).seed == first.seed
    with pytest.raises(ValueError, match="another init"):
        fit(DirichletProcess(), path, init=np.arange(40) % 3)


def test_an_executor_writes_checkpoints_that_resume_anywhere(tmp_path):
    with ThreadPoolExecutor(2) as executor:
        fit(DirichletProcess(), path := tmp_path / "run.nc", executor=executor)
        assert partita.load(path).n_draws == 4
        fit(DirichletProcess(), path, executor=executor, draws=7, seed=None)
    resumed = fit(DirichletProcess(), path, draws=9, seed=None)
    assert resumed.posterior.identical(MODEL.fit(**SHORT | {"draws": 9}).posterior)


@contextmanager
def files_limited_to(size):
    """Writes beyond `size` then fail as they do on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_raises_and_leaves_the_old_file(tmp_path):
    short, path = MODEL.fit(**SHORT), tmp_path / "fit.nc"
    (longer := short.extend(3000)).save(path)
    size = path.stat().st_size
    short.save(path)
    for room in (0, 3000, size // 2, size - 200):
        with pytest.raises(OSError, match="fit.nc") as caught, files_limited_to(room):
            longer.save(path)
        assert caught.value.errno == errno.EFBIG
    assert os.listdir(tmp_path) == ["fit.nc"]
    assert partita.load(path).n_draws == 4


@pytest.mark.parametrize("room", [0, 150_000], ids=["at once", "later"])
def test_a_checkpoint_on_a_full_disk_does_not_end_the_run(room, tmp_path):
    with pytest.warns(UserWarning, match="could not be written"), files_limited_to(room):
        finished = fit(DirichletProcess(), tmp_path / "run.nc", draws=3000)
    assert finished.n_draws == 3000
    assert (tmp_path / "run.nc").exists() == bool(room)


def test_ctrl_c_during_a_save_leaves_the_old_file(tmp_path, monkeypatch):
    short, write = MODEL.fit(**SHORT), netcdf._NeverFailing.write
    short.save(path := tmp_path / "fit.nc")

    def interrupted(file, data):
        signal.raise_signal(signal.SIGINT)
        return write(file, data)

    monkeypatch.setattr(netcdf._NeverFailing, "write", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        short.extend(1).save(path)
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert os.listdir(tmp_path) == ["fit.nc"]
    assert partita.load(path).n_draws == 4


def test_arrays_of_many_chunks_come_back(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_CHUNK_BYTES", 64)
    values = np.arange(3 * 14 * 21.0).reshape(3, 14, 21)[:, ::2]
    netcdf.write(tmp_path / "a.nc", {"group/a": (("i", "j", "k"), values)}, 1)
    assert np.array_equal(netcdf.read(tmp_path / "a.nc", 1)[0]["group/a"], values)


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400], ids=oct)
def test_saving_again_keeps_the_mode(mode, tmp_path):
    (path := tmp_path / ("long" * 62 + ".nc")).touch()
    path.chmod(mode)
    MODEL.fit(**SHORT).save(path)
    assert path.stat().st_mode & 0o777 == mode


def test_saving_clears_the_parts_of_dead_writers_only(tmp_path):
    path = tmp_path / "fit[1].nc"
    with replacing.replacing(path) as living:
        (tmp_path / ".fit[1].nc.0123abcd.part").write_bytes(b"killed")
        (tmp_path / ".fit[1].nc.notes.part").write_bytes(b"not ours")
        MODEL.fit(**SHORT).save(path)
        living.write(b"last")
    assert sorted(os.listdir(tmp_path)) == [".fit[1].nc.notes.part", "fit[1].nc"]
    assert path.read_bytes() == b"last"
