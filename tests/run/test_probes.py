"""Chains that agree on one mode of two must not pass for converged."""

import numpy as np
import pytest

import partita

#: Four tight groups at the corners of a square, which two clusters can divide in either direction.
CORNERS = np.column_stack(np.divmod(np.arange(40) % 4, 2))
MODEL = partita.Model(
    partita.SymmetricDirichlet(2), partita.KnownVarianceGaussian(1.0, 0, 100), {"gibbs": 1}
)
ONE_MODE = {"y": 8.0 * CORNERS - 4, "init": partita.Partition(CORNERS[:, 0]), "seed": 1}


def test_the_chains_alone_see_no_trouble():
    assert MODEL.fit(**ONE_MODE, draws=1000).diagnostics.ok


def test_a_missed_mode_is_reported_when_the_budget_is_spent(tmp_path):
    with pytest.warns(partita.ConvergenceWarning, match="a fresh start found a mode"):
        fit = MODEL.fit(**ONE_MODE, effort=1e-6)
    fit.save(tmp_path / "fit.nc")
    assert partita.load(tmp_path / "fit.nc").diagnostics.problems == fit.diagnostics.problems


def test_otherwise_a_chain_moves_to_it():
    with pytest.warns(partita.ConvergenceWarning, match="two chains differ"):
        fit = MODEL.fit(**ONE_MODE, effort=0.01)
    found = {partita.Partition(chain[-1]) for chain in fit.partitions}
    assert found == {partita.Partition(side) for side in CORNERS.T}
