import numpy as np
import pytest

import partita

NAMES = ["student_t", "student_t_numba"]


@pytest.mark.parametrize("name", NAMES)
def test_geweke_through_the_entry_point(name):
    partita.testing.check_likelihood(
        {"name": name, "mean": 1.0, "spread": 2.0, "scale": 0.7}, rows_per_unit=2, draws=1000
    )


@pytest.mark.parametrize("name", NAMES)
def test_heavy_tails_leave_two_clusters_and_a_saved_fit_goes_on(name, tmp_path):
    truth = np.repeat([0, 1], 60)
    y = 1e6 + 30 * truth + np.random.default_rng(1).standard_t(3, 120)
    fit = partita.Model("dirichlet_process", name).fit(y=y, draws=300, warmup=300, seed=1)
    is_typical = np.abs(y - 1e6 - 30 * truth) < 6
    assert partita.Partition(fit.estimate().partition.labels[is_typical]) == partita.Partition(
        truth[is_typical]
    )
    fit.save(tmp_path / "fit.nc")
    assert partita.load(tmp_path / "fit.nc").extend(5).posterior.equals(fit.extend(5).posterior)
