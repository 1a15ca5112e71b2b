"""Running out of memory ends in a MemoryError, and Ctrl-C stops whatever is running."""

import json
import subprocess
import sys

import numpy as np
import pytest

import partita
from partita._base import checks, containers, memory

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and signals")
PREAMBLE = """
import json, os, resource, signal, sys, threading, time, warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
import numpy as np, psutil
from partita import *
from partita import _core, lattice
warnings.simplefilter("ignore")
rng, outcomes = np.random.default_rng(1), {}
model = Model("dirichlet_process", "gaussian")
model.fit(y=[1.0, 2.0], draws=9, warmup=0)
"""


def outcomes_of(script, calls):
    """In one child, so that a crash fails the test and the imports are paid for once."""
    code = f"{PREAMBLE}{script}\nprint(json.dumps(outcomes))"
    done = subprocess.run(
        [sys.executable, "-c", code, *calls], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@linux_only
def test_under_ulimit_large_work_raises_memory_error():
    script = """
limit = psutil.Process().memory_info().vms + 500 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
for call in sys.argv[1:]:
    try: eval(compile(call, 'call', 'eval'))
    except MemoryError as error: outcomes[call] = str(error)
"""
    calls = {
        "similarity(rng.integers(3, size=(2, 12_000)))": "subset of units",
        "DirichletProcess().sample(10**6, 200)": "Draw fewer",
        "estimate(np.arange(8000) // [[1], [2]] % 7000, search='greedy')": "default search",
        "calibrate([0, 0, 1], method='local_search', draws=10**8)": "Lower draws",
        # These pass every estimate made beforehand, or are not preceded by one.
        "Model('dirichlet_process', 'multivariate_gaussian').fit(y=rng.normal(size=(300, 700)), "
        "draws=1, warmup=0, chains=1, threads=1, init='singletons')": "Use fewer",
        "_core.Eppf.named('uniform').sample(10**6, 500, 1, 1)": ("Use fewer"),
    }
    found = outcomes_of(script, calls)
    for call, advice in calls.items():
        assert advice in found[call]


@linux_only
def test_ctrl_c_stops_long_work_within_about_a_second():
    script = """
signal.signal(signal.SIGINT, signal.default_int_handler)
draws = rng.integers(20, size=(1000, 3000), dtype=np.uint8)
def fit_on(pool):
    with pool(1) as executor:
        assert model.fit(y=rng.normal(size=300), warmup=10**7, executor=executor).n_draws == 0
    raise KeyboardInterrupt
def interrupt():
    global sent
    sent = time.process_time()
    os.kill(os.getpid(), signal.SIGINT)
for call in sys.argv[1:]:
    threading.Timer(0.6, interrupt).start()
    try: eval(compile(call, 'call', 'eval'))
    except KeyboardInterrupt: outcomes[call] = time.process_time() - sent
"""
    calls = [
        "estimate(draws, threads=1)",
        "estimate(draws, search='draws', threads=1)",
        "polya_gamma(np.ones(100), 10**8)",
        "lattice.log_stirling2(34_000, 17_000)",
        "fit_on(ThreadPoolExecutor)",
        "fit_on(ProcessPoolExecutor)",
    ]
    seconds = outcomes_of(script, calls)
    assert list(seconds) == calls
    assert max(seconds.values()) < 1.5, seconds


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/memory.max": 900, "job/memory.current": 700}),
        (
            "4:memory:/job",
            {"memory/job/memory.limit_in_bytes": 900, "memory/job/memory.usage_in_bytes": 700},
        ),
    ],
    ids=["cgroup 2", "cgroup 1"],
)
def test_a_container_leaves_its_limit_less_its_usage(membership, files, tmp_path, monkeypatch):
    for name, size in files.items():
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{size}\n")
    path.with_name("memory.stat").write_text("inactive_file 50\ntotal_inactive_file 50\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text(f"{membership}\n")
    monkeypatch.setattr(containers, "_CGROUPS", tmp_path)
    monkeypatch.setattr(containers, "_OWN_CGROUPS", tmp_path / "own")
    assert memory.available_bytes() == 250


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("3:cpu,cpuacct:/a", {"cpu/a/cpu.cfs_quota_us": 500, "cpu/a/cpu.cfs_period_us": 1000}, 1),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 1000}, 64),
    ],
)
def test_threads_keep_to_a_containers_quota(membership, files, cores, tmp_path, monkeypatch):
    for name, text in (files | {"own": membership}).items():
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    monkeypatch.setattr(containers, "_CGROUPS", tmp_path)
    monkeypatch.setattr(containers, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert checks.thread_count() == cores
    assert checks.thread_count(100) == 100


def test_the_extension_asks_before_it_takes_what_a_container_would_kill_it_for(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 0)
    with pytest.raises(MemoryError, match="Use fewer"):
        partita._core.Eppf.named("uniform").sample(10**5, 100, 1, 1)


@pytest.mark.parametrize(
    ("n_times", "error", "message"),
    [(200_000, ValueError, "limit of 100,000"), (50_000, MemoryError, "at 50,000 times")],
)
def test_too_many_times_are_refused_before_any_is_prepared(n_times, error, message, monkeypatch):
    monkeypatch.delattr(partita._data.Table, "layers")
    rows = np.arange(n_times)
    with pytest.raises(error, match=message):
        partita.Model(partita.Informed(None, 0.5), "gaussian").fit(
            y=rows, unit=rows % 10_000, time=rows, draws=10**4
        )
