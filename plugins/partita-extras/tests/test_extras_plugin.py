import numpy as np
import pytest

import partita


def test_each_conforms_through_the_entry_point():
    partita.testing.check_eppf({"name": "gnedin", "gamma": 0.3}, consistent=True)
    partita.testing.check_prior("gnedin")
    partita.testing.check_distance("transfer")
    partita.testing.check_reallocation_model({"name": "change_point", "a": 2}, draws=3000)


def test_transfer_counts_the_units_to_move():
    assert partita.distance(list("aabbbc"), [0, 1, 1, 1, 1, 1], "transfer") == 2


def test_the_change_is_found():
    rng, groups = np.random.default_rng(1), np.arange(30) % 3
    labels = np.array([groups] * 4 + [rng.permutation(groups) for _ in range(4)])
    time, unit = np.indices(labels.shape).reshape(2, -1)
    model = partita.Model(
        partita.Informed(groups, "change_point", "gnedin"), partita.KnownVarianceGaussian(1)
    )
    fit = model.fit(
        y=10 * labels.ravel() + rng.normal(size=240),
        unit=unit,
        time=time,
        draws=300,
        warmup=300,
        seed=1,
    )
    stay = fit.posterior["stay"].mean(["chain", "draw", "unit"]).to_numpy()
    assert stay[:4].min() > 0.9
    # Among three shuffled groups a third of the units keep their place by chance.
    assert stay[4:].max() < 1 / 3
    assert stay[4] == pytest.approx(stay[-1])
