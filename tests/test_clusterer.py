from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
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
