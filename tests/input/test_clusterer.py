import numpy as np
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

import partita


@parametrize_with_checks([partita.Clusterer(draws=60, warmup=60, chains=2)])
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)


def test_new_rows_join_the_right_cluster():
    x, truth = make_blobs(300, centers=[[0, 0], [8, 0], [0, 8]], random_state=1)
    clusterer = partita.Clusterer(draws=200, warmup=200, random_state=1).fit(x[:200])
    assert clusterer.n_clusters_ == 3
    assert adjusted_rand_score([*clusterer.labels_, *clusterer.predict(x[200:])], truth) == 1


def test_gaps_probabilities_and_scores():
    x, truth = make_blobs(80, centers=[[0, 0], [8, 8]], random_state=1)
    x[0, 0] = x[1] = np.nan
    clusterer = partita.Clusterer(draws=100, warmup=50, chains=1, random_state=1).fit(x)
    assert adjusted_rand_score(np.delete(clusterer.labels_, 1), np.delete(truth, 1)) == 1
    rows = np.vstack([x[:3], [[1e6, -1e6]]])
    chances, scores = clusterer.predict_proba(rows), clusterer.score_samples(rows)
    assert chances.shape == (4, clusterer.n_clusters_)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    assert chances[0, clusterer.labels_[0]] > 0.95
    assert scores[1] == 0 and -np.inf < scores[3] < scores[2]
    assert clusterer.score(rows) == scores.mean()


def test_a_grid_search_needs_no_scoring():
    x, _ = make_blobs(60, centers=[[0, 0], [8, 8]], random_state=1)
    priors = [partita.SymmetricDirichlet(1), partita.DirichletProcess()]
    clusterer = partita.Clusterer(draws=50, warmup=30, chains=1, random_state=1)
    search = GridSearchCV(clusterer, {"prior": priors}, cv=2, error_score="raise").fit(x)
    assert search.best_params_ == {"prior": priors[1]}


def test_it_chooses_its_own_length():
    clusterer = partita.Clusterer(effort=0.5, chains=2, random_state=1).fit([[0.0], [0.1], [9.0]])
    assert clusterer.posterior_._run.progress.rounds.effort == 0.5
