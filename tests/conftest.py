import gc
import importlib
import os
import signal
import warnings
from pathlib import Path

import pytest

import partita

os.environ["MPLBACKEND"] = "Agg"


def pytest_collection_finish():
    # Otherwise every full collection walks the objects of all the packages imported.
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_interrupts():
    """A shell starts its background jobs with the signal ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def reference_data():
    if "PARTITA_REFERENCE_DATA" not in os.environ:
        pytest.skip("PARTITA_REFERENCE_DATA is not set, so the third-party data is not at hand")
    return Path(os.environ["PARTITA_REFERENCE_DATA"])


@pytest.fixture(scope="session")
def stations():
    """The 60 stations of the informed-partition paper, in its order."""
    return partita.datasets.pm10().dropna(subset="number").sort_values(["number", "month"])


@pytest.fixture(scope="session")
def regions(stations):
    return stations.groupby("station")["region"].first()


@pytest.fixture(scope="session")
def pm10_likelihood():
    return partita.HierarchicalGaussian(
        sigma_max=2.5, tau_max=100, lambda_max=5, mean=0, mean_variance=100
    )


def pytest_configure(config):
    """ArviZ's first import of a day writes a file, over which two workers would fall."""
    if getattr(config.option, "numprocesses", None) and not hasattr(config, "workerinput"):
        with warnings.catch_warnings(action="ignore"):
            importlib.import_module("arviz")
