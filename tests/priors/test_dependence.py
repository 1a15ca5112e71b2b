import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import exact
import partita
import sequences
from partita import GlobalStay, Informed, Model
from sequences import CENTER, LIKELIHOOD, SEQUENCES, SHORT, independent, joint, panel

STAY = np.array([[0.6, 1.0, 0.8], [0.9, 0.3, 1.0], [0.0, 0.9, 0.7]])
TREES = {"fork": (None, 0, 0), "backwards": (2, None, 1), "two_roots": (None, None, 0)}
MOVES = [
    "path",
    {"gibbs": 1, "split_merge": 3},
    {"path": 0.05, "lineage_split_merge": 10},
]


def as_dict(parents, times=(0, 1, 2)):
    return {times[time]: times[up] for time, up in enumerate(parents) if up is not None}


@pytest.mark.parametrize("center", [CENTER, [0, None, 0]], ids=["whole", "partial"])
@pytest.mark.parametrize("tree", TREES)
def test_against_enumeration(tree, center):
    prior = Informed(center, STAY, dependence=as_dict(TREES[tree]))
    expected = joint(independent(STAY), center, TREES[tree])
    np.testing.assert_allclose(np.exp([prior.log_prob(s) for s in SEQUENCES[::7]]), expected[::7])
    exact.assert_draws_follow(prior.sample(8000, seed=1), expected, 3)
    for time in range(3):
        together = expected @ (SEQUENCES[:, time, 0] == SEQUENCES[:, time, 2])
        assert prior.co_clustering().loc[(time, 0), 2] == pytest.approx(together)
    sequences.assert_posterior(sequences.fit(prior), [expected], [1])


@pytest.mark.parametrize("moves", MOVES, ids=["path", "gibbs", "lineage"])
@pytest.mark.parametrize("tree", TREES)
def test_each_move_with_a_learnt_stay_over_gaps(tree, moves):
    times, parents = (0, 1, 3), TREES[tree]
    gaps = np.array([[1 if p is None else abs(times[t] - times[p])] for t, p in enumerate(parents)])
    points, weights = sequences.nodes(stats.beta(4, 2))
    priors = np.array([joint(independent(a**gaps), parents=parents) for a in points])
    prior = Informed(
        CENTER, GlobalStay(4, 2), dependence=as_dict(parents, times), spacing="elapsed"
    )
    fit = sequences.fit(prior, panel(times), moves, draws=8000, thin=12)
    sequences.assert_posterior(fit, priors, weights, stay=points)


def test_views_by_name():
    prior = Informed(CENTER, STAY, dependence={"a": "c", "c": "b", "b": None})
    data = pd.DataFrame(sequences.Y.T, columns=[*"abc"])
    model = Model(prior, partita.Views(LIKELIHOOD))
    fit = model.fit(data, y=[*"abc"], **sequences.RUN)
    expected = joint(independent(STAY), parents=(2, None, 1))
    sequences.assert_posterior(fit, [expected], [1])
    found = model.log_evidence(data, y=[*"abc"], seed=1, threads=1)
    assert abs(found - np.log(expected @ sequences.evidence())) < 4 * found.standard_error + 0.01


def test_a_sure_stayer_weighs_evidence_too_strong_for_a_float():
    y = np.array([[0.0, 100.0, 0.0], [0.0, 100.0, 100.1]])
    prior = Informed([0, 1, None], 1.0, partita.SymmetricDirichlet(2), {0: 1})
    model = Model(prior, partita.KnownVarianceGaussian(1, 50, 1e6))
    fit = model.fit(panel((0, 1), y), **sequences.ROLES, **sequences.RUN | {"thin": 1})
    exact.assert_mean((fit.partitions == [0, 1, 1]).all(axis=(2, 3)), expit(5))


def test_a_chain_or_nothing_spelt_out_is_the_named_model():
    for name, parents in {"markov": {1: 0, 2: 1}, "independent": {}}.items():
        named, spelt = (
            sequences.fit(Informed(CENTER, GlobalStay(), dependence=given), **SHORT)
            for given in (name, parents)
        )
        assert named.posterior.equals(spelt.posterior)


def test_saving_with_dates(tmp_path):
    dates = pd.date_range("2020", periods=3, freq="MS")
    prior = Informed(None, GlobalStay(), dependence={dates[1]: "2020-01", "2020-03-01": dates[0]})
    fit = sequences.assert_continues(Model(prior, LIKELIHOOD), panel(dates), tmp_path / "fit.nc")
    assert partita.load(tmp_path / "fit.nc").model.prior.dependence == prior.dependence
    with pytest.raises(TypeError, match="which reference a coming time has"):
        fit.forecast()


@pytest.mark.parametrize(
    ("dependence", "message"),
    [
        ({0: 1, 1: 2, 2: 0}, "in a circle"),
        ({1: 1}, "in a circle: 1, 1"),
        ({1: 7}, "names 7, but the times are"),
        ({"1": 0}, "names '1', but the times are"),
        ({2: [0, 1]}, "give 2 one parent"),
        ([0, 1], "or a dict from each time"),
        ("tree", "dependence must be one of"),
    ],
)
def test_bad_trees_are_named(dependence, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sequences.fit(Informed(CENTER, 0.5, dependence=dependence), **SHORT)


def test_a_tree_needs_times():
    with pytest.raises(ValueError, match="no times or views"):
        Informed(CENTER, 0.5, dependence={1: 0}).sample(1)
