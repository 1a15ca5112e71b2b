import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import exact
import partita
import sequences
from partita import AutologisticStay, Gamma, Informed, Model, Normal
from sequences import CENTER, LIKELIHOOD, SEQUENCES, SHORT, joint, panel


def autologistic(intercept, coupling):
    """Each pair of neighbours that disagrees costs the coupling over their number of neighbours."""

    def law(time, reference, sets):
        energy = intercept * sets.sum(axis=1)
        for i, j in itertools.combinations(range(len(reference)), 2):
            if reference[i] is not None and reference[i] == reference[j]:
                neighbours = reference.count(reference[i]) - 1
                energy = energy - coupling / neighbours * (sets[:, i] != sets[:, j])
        return np.exp(energy)

    return law


@pytest.mark.parametrize(
    "moves",
    [
        "path",
        {"gibbs": 0.3, "split_merge": 5, "lattice_walk": 5},
        {"path": 0.05, "lineage_split_merge": 10},
    ],
    ids=["path", "gibbs", "lineage"],
)
@pytest.mark.parametrize(
    ("center", "parents"), [([0, 0, 1, 0], (None, 0)), ([0, None, 0, 0], (1, None))]
)
def test_each_move_against_enumeration(center, parents, moves):
    y = np.array([[-0.9, -0.2, 0.8, 1.4], [0.1, -0.3, 1.1, -0.7]])
    dependence = dict(enumerate(parents))
    prior = Informed(center, AutologisticStay(0.3, 2.5), dependence=dependence)
    fit = sequences.fit(prior, panel((0, 1), y), moves, draws=5000, thin=20)
    expected = joint(autologistic(0.3, 2.5), center, parents) * sequences.evidence(y)
    exact.assert_draws_follow(fit.partitions, expected, 2)


@pytest.mark.parametrize("center", [[0, 0, 0], [0, None, 0]])
def test_log_prob_and_draws(center):
    prior = Informed(center, AutologisticStay(-0.4, 3))
    expected = joint(autologistic(-0.4, 3), center)
    np.testing.assert_allclose(np.exp([prior.log_prob(s) for s in SEQUENCES[::3]]), expected[::3])
    exact.assert_draws_follow(prior.sample(20_000, seed=1, times=3), expected, 3)
    together = expected @ (SEQUENCES[:, 0, 0] == SEQUENCES[:, 0, 1])
    assert prior.co_clustering().loc[0, 1] == pytest.approx(together)


def test_without_coupling_units_stay_independently():
    center, labels = np.arange(30) % 3, np.arange(30) % 6 // 2
    found = Informed(center, AutologisticStay(0.7, 0)).log_prob(labels)
    assert found == pytest.approx(Informed(center, expit(0.7)).log_prob(labels))


def test_learnt_parameters_against_enumeration():
    (a, a_weights), (b, b_weights) = (
        sequences.nodes(stats.norm(0.5, 1), 8),
        sequences.nodes(stats.gamma(4, scale=0.5), 40),
    )
    grid, weights = np.array(list(itertools.product(a, b))), np.outer(a_weights, b_weights).ravel()
    priors = np.array([joint(autologistic(*point)) for point in grid])
    fit = sequences.fit(Informed(CENTER, AutologisticStay(Normal(0.5, 1), Gamma(4, 2))))
    sequences.assert_posterior(
        fit, priors, weights, stay_intercept=grid[:, 0], stay_coupling=grid[:, 1]
    )
    found = fit.log_evidence(threads=1)
    expected = np.log(weights @ priors @ sequences.evidence())
    assert abs(found - expected) < 4 * found.standard_error + 0.01


def test_a_forecast_keeps_the_coupling():
    prior = Informed([0, 0, 0], AutologisticStay(Normal(0, 1e-12), 4), dependence="independent")
    coming = sequences.fit(prior, thin=1, draws=3000).forecast(seed=1).partitions
    exact.assert_draws_follow(coming, joint(autologistic(0, 4), [0, 0, 0], (None,)))


def test_saving(tmp_path):
    model = Model(Informed(CENTER, AutologisticStay()), LIKELIHOOD)
    fit = sequences.assert_continues(model, panel(), tmp_path / "fit.nc")
    assert "stay_coupling" in fit.summary().table.index
    assert partita.load(tmp_path / "fit.nc").model.prior.stay == AutologisticStay()


@pytest.mark.parametrize("stay", [AutologisticStay(100, 100), AutologisticStay(-100, -100)])
def test_the_most_extreme_parameters_run(stay):
    y = np.random.default_rng(1).normal(size=(3, 30))
    fit = sequences.fit(Informed(np.arange(30) % 2, stay), panel(y=y), **SHORT)
    assert np.isfinite(fit.posterior["mean"]).all()


def test_refusals():
    with pytest.raises(ValueError, match="coupling must be at most 100"):
        AutologisticStay(coupling=1e3)
    with pytest.raises(ValueError, match="intercept is on the scale of log odds"):
        AutologisticStay(Normal(0, 1e4))
    with pytest.raises(TypeError, match="coupling must be a number"):
        AutologisticStay(coupling="strong")
    with pytest.raises(ValueError, match="under AutologisticStay units have none"):
        sequences.fit(Informed(CENTER, AutologisticStay(), spacing="elapsed"), panel((0, 1, 3)))
