"""Far-apart modes get their posterior weights, and are reported."""

import itertools

import numpy as np
import pytest
from scipy import stats

import exact
import partita
from partita import Model, Partition, SymmetricDirichlet

#: Two clusters for four tight corners: split by the first column, or by the second.
CORNERS = np.repeat([[-1, -1], [-1, 1], [1, -1], [1, 1]], 2, axis=0) * [1, 0.99944]
BY_FIRST, BY_SECOND = (0, 0, 0, 0, 1, 1, 1, 1), (0, 0, 1, 1, 0, 0, 1, 1)
LIKELIHOOD = partita.KnownVarianceGaussian(0.004, 0, 1)


def weight_of_the_first():
    marginal, prior = exact.known_variance(0.004, 0, 1), exact.symmetric_dirichlet(2, 1)
    halves = [(0, *rest) for rest in itertools.product([0, 1], repeat=7)]
    logs = np.array(
        [sum(marginal(CORNERS[b]) for b in exact.blocks(c)) + np.log(prior(c)) for c in halves]
    )
    weights = dict(zip(halves, exact.normalized(np.exp(logs - logs.max())), strict=True))
    assert 1 - weights[BY_FIRST] - weights[BY_SECOND] < 1e-12
    assert 0.7 < weights[BY_FIRST] < 0.8
    return weights[BY_FIRST]


@pytest.mark.filterwarnings("error::partita.ConvergenceWarning")
def test_default_fits_give_the_modes_their_weights_within_their_stated_errors():
    gaps, errors = [], []
    for seed in range(1, 11):
        fit = Model(SymmetricDirichlet(2, 1), LIKELIHOOD).fit(y=CORNERS, seed=seed)
        first, second = fit.modes()
        assert (first.partition, second.partition) == (Partition(BY_FIRST), Partition(BY_SECOND))
        gaps.append(first.weight - weight_of_the_first())
        errors.append(fit.diagnostics.similarity_error)
    assert abs(sum(gaps)) < 4 * np.linalg.norm(errors)
    assert stats.chi2.sf(np.sum(np.square(gaps)) / np.mean(np.square(errors)), 10) > 1e-4


def test_tempered_transitions_alone_cross_between_them():
    model = Model(SymmetricDirichlet(2, 1), LIKELIHOOD, "tempered_transition")
    fit = model.fit(y=CORNERS, draws=3000, warmup=50, chains=1, seed=1)
    is_first = (fit.partitions == BY_FIRST).all(axis=2)
    assert np.count_nonzero(np.diff(is_first)) > 100
    exact.assert_mean(is_first, weight_of_the_first())


def test_sweeps_alone_do_not_and_the_warning_says_where():
    model = Model(SymmetricDirichlet(2, 1), LIKELIHOOD, "gibbs")
    with pytest.warns(partita.ConvergenceWarning, match="Contested: units '[a-h]', .*No unit is"):
        fit = model.fit(
            y=CORNERS,
            unit=list("abcdefgh"),
            init=[list(BY_FIRST), list(BY_SECOND)],
            chains=2,
            draws=200,
            seed=1,
        )
    assert fit.diagnostics.similarity_gap == 1
    assert fit.diagnostics.similarity_error > 0.3


def noisy(labels, count, rng):
    rows = np.tile(labels, (count, 1))
    rows[np.arange(count), rng.integers(len(labels), size=count)] = rng.integers(5, size=count)
    return rows


def test_modes_of_any_draws():
    rng, units = np.random.default_rng(1), np.arange(40)
    centers, counts = [units // 20, units % 3, units // 10], [1000, 700, 300]
    draws = rng.permutation(np.vstack(list(map(noisy, centers, counts, [rng] * 3))))
    found = partita.modes(draws, 3)
    assert [mode.partition for mode in found] == list(map(Partition, centers))
    assert [mode.weight for mode in found] == pytest.approx([0.5, 0.35, 0.15])
    assert found.expected_loss == pytest.approx(
        np.mean([min(exact.vi(row, c) for c in centers) for row in draws])
    )
    assert "3 modes of 40 units" in repr(found)

    [only] = partita.modes(draws, 1)
    assert only.weight == pytest.approx(1)
    assert only.expected_loss == pytest.approx(partita.expected_loss(draws, only.partition))


def test_weights_and_fewer_draws_than_modes():
    found = partita.modes([[0, 0, 1], [0, 1, 1], [0, 1, 2]], 5, weights=[1, 3, 0])
    assert [(mode.partition.labels.tolist(), mode.weight) for mode in found] == [
        ([0, 1, 1], 0.75),
        ([0, 0, 1], 0.25),
    ]
    with pytest.raises(ValueError, match="n must be at least 1"):
        partita.modes([[0, 1]], 0)


def test_the_plot_has_a_block_for_each_cluster():
    ax = partita.plot.modes([[0, 0, 0, 1]] * 3 + [[0, 1, 1, 2]], 2)
    blocks = sorted((round(p.get_y() + 0.4), p.get_width()) for p in ax.patches)
    assert blocks == [(0, 1), (0, 3), (1, 1), (1, 1), (1, 2)]
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "75%: 2 clusters",
        "25%: 3 clusters",
    ]
