"""Plugins written for the first release still work, with no warning."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import copies
import exact
import partita
from partita import DirichletProcess, Informed, Model

pytestmark = pytest.mark.filterwarnings("error::partita.PluginWarning")


@pytest.fixture
def manual(monkeypatch):
    registry = partita._components.registry.registry()
    monkeypatch.setattr(registry, "entries", dict(registry.entries))
    path, scope = Path(__file__).parents[1] / "data" / "released_manual.txt", {"__name__": __name__}
    exec(compile(path.read_text(encoding="utf-8"), str(path), "exec"), scope)
    return scope


def test_the_released_manuals_examples(manual):
    assert manual["fit"].posterior["rate"].shape == (4, 200, 6)
    y = np.array([0.1, 0.3, 4, 9])

    def marginal(rows):
        return np.log(np.arange(2, len(rows) + 2)).sum() - (2 + len(rows)) * np.log(1 + rows.sum())

    weights = exact.table(exact.pitman_yor(2), 4) * exact.evidence(marginal, y)
    for name in ("Exponential", "ConjugateExponential"):
        model = Model(manual["Ewens"](2), manual[name]())
        fit = model.fit(y=y, chains=1, draws=800, thin=2, warmup=20, seed=1)
        exact.assert_posterior(fit.partitions, weights)
    Model(DirichletProcess(), manual["CompiledExponential"]()).fit(y=y, draws=5, warmup=5, seed=1)


def test_a_released_eppf_takes_a_hyperprior():
    extras = pytest.importorskip("partita_extras")
    prior = Informed([0, 0, 1], extras.ChangePointStay(), extras.Gnedin(partita.Beta(2, 2)))
    rows = {"y": [0, 1, 5, 0, 1, 6], "unit": [0, 1, 2] * 2, "time": [1, 1, 1, 2, 2, 2]}
    fit = Model(prior, partita.Gaussian()).fit(**rows, draws=50, warmup=10, seed=1)
    assert fit.posterior["gamma"].std() > 0.1


@dataclass(frozen=True)
class HoldsPriors:
    first: object
    second: object

    def sample_prior(self, size, rng):
        prior = self.second
        return rng.gamma(self.first.shape, rng.beta(prior.a, prior.b), (size, 1))

    log_likelihood = copies.Poisson.log_likelihood

    def update(self, data, labels, parameters, rng):
        return parameters


def test_a_prior_that_a_plugin_takes_apart_stays_a_prior():
    model = Model(DirichletProcess(), HoldsPriors(partita.Gamma(2, 1), partita.Beta(2, 2)))
    fit = model.fit(y=[0, 1, 5], draws=5, warmup=5, seed=1)
    assert set(fit.posterior) == {"n_clusters", "parameters"}
