"""Chains that agree because they all sit in one mode do not end a run."""

import numpy as np
import pytest

import exact
import partita
from partita import DirichletProcess, Gaussian, Model

#: Four corners in 40 columns. Two clusters fit best, in two ways that are equally likely.
CORNERS = np.repeat([[-1, -1], [-1, 1], [1, -1], [1, 1]], 6, axis=0).repeat(20, axis=1) * 1.0
BY_FIRST = partita.Partition(CORNERS[:, 0] > 0)
PRIOR, LIKELIHOOD = DirichletProcess(1e-120), Gaussian(0, 1, 2, 1)
RUN = {"y": CORNERS, "init": BY_FIRST, "seed": 1}


def test_a_run_of_fixed_length_is_fooled():
    fit = Model(PRIOR, LIKELIHOOD, "gibbs").fit(**RUN, draws=1000)
    assert fit.diagnostics.ok and (fit.partitions == BY_FIRST.labels).all()


def test_a_mode_that_the_moves_cannot_weigh_draws_a_warning():
    with pytest.warns(partita.ConvergenceWarning):
        fit = Model(PRIOR, LIKELIHOOD, "gibbs").fit(**RUN, effort=0.02)
    assert len(fit.modes(2)) == 2


def test_a_mode_found_when_the_budget_is_spent_is_named_and_saved(tmp_path):
    with pytest.warns(partita.ConvergenceWarning, match="found a mode that the draws lack"):
        fit = Model(PRIOR, LIKELIHOOD, "gibbs").fit(**RUN, effort=1e-6)
    fit.save(tmp_path / "fit.nc")
    assert partita.load(tmp_path / "fit.nc").diagnostics.problems == fit.diagnostics.problems


@pytest.mark.filterwarnings("error::partita.ConvergenceWarning")
def test_default_moves_give_the_mode_its_weight():
    fit = Model(PRIOR, LIKELIHOOD).fit(**RUN)
    exact.assert_mean((fit.partitions == BY_FIRST.labels).all(axis=2), 0.5)
