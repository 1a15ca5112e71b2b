import functools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

import copies
import exact
import partita
from partita import Partition, credible_ball, estimate, expected_loss, similarity

DRAWS = partita.Centered([0, 0, 0, 1, 1, 2, 2], 2.5).sample(60, seed=1)
LOSSES = ["vi", "binder", "one_minus_ari", "normalized_vi", "information"]
SALSO = {
    "galaxy": [0.9393739, 0.2182427, 0.4372926, 0.5738804, 0.7166285],
    "four_normals_1": [0.7704115, 0.0622665, 0.1770317, 0.3033727, 0.4765830],
    "four_normals_2": [0.9691543, 0.0880394, 0.2523773, 0.3619235, 0.5852757],
}


@functools.cache
def published(folder, name):
    return np.loadtxt(folder / f"{name}_draws.csv.gz", delimiter=",", dtype=int)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("name", SALSO)
def test_no_higher_loss_than_salso(reference_data, name, loss):
    # salso's figures are rounded to seven decimals.
    assert (
        estimate(published(reference_data, name), loss).expected_loss
        <= SALSO[name][LOSSES.index(loss)] + 5e-8
    )


def test_the_galaxy_figures(reference_data):
    draws = published(reference_data, "galaxy")
    for found in (
        estimate(draws),
        estimate(draws, "vi_lb"),
        estimate(draws, "vi_lb", search="greedy"),
    ):
        assert found.partition.sizes == (7, 72, 3)
    assert found.expected_loss == pytest.approx(0.572872, abs=1e-6)
    ball = credible_ball(draws, found)
    assert [(set(b.n_clusters), b.distance) for b in (ball.upper, ball.lower, ball.horizontal)] == [
        ({2}, pytest.approx(1.363592, abs=1e-6)),
        ({15}, pytest.approx(1.669325, abs=1e-6)),
        ({8}, pytest.approx(1.832173, abs=1e-6)),
    ]


@pytest.mark.parametrize(
    "loss",
    [
        *LOSSES,
        "hamming",
        "rank",
        "vi_lb",
        partita.Binder(3, 1),
        partita.VariationOfInformation(1, 2),
        copies.VariationOfInformation(),
    ],
    ids=lambda loss: loss if isinstance(loss, str) else type(loss).__name__,
)
@pytest.mark.parametrize("max_clusters", [None, 2])
def test_the_estimate_is_the_minimum_over_all_partitions(loss, max_clusters):
    for seed in range(3):
        draws = partita.Centered([0, 0, 0, 1, 1, 2], 1.5).sample(25, seed=seed)
        best = min(
            expected_loss(draws, c, loss)
            for c in exact.partitions(6)
            if len(set(c)) <= (max_clusters or 6)
        )
        for search in ("default", "local"):
            assert estimate(
                draws, loss, search=search, max_clusters=max_clusters
            ).expected_loss == pytest.approx(best)


def test_losses_and_similarities_match_their_definitions_under_weights():
    weights = np.random.default_rng(1).random(60)
    c = [0, 0, 1, 1, 1, 2, 0]
    together = np.average(DRAWS[:, None] == DRAWS[..., None], 0, weights)
    np.testing.assert_allclose(similarity(DRAWS, weights=weights), together)
    assert expected_loss(DRAWS, c, weights=weights) == pytest.approx(
        np.average([exact.vi(c, row.tolist()) for row in DRAWS], weights=weights)
    )
    same = np.equal.outer(c, c)
    assert expected_loss(DRAWS, c, "vi_lb", weights=weights) == pytest.approx(
        np.log2(same.sum(1) * together.sum(1) / (same * together).sum(1) ** 2).mean()
    )
    sure = partita.certainty(DRAWS, c, weights=weights)
    assert sure[0] == pytest.approx(together[0, [1, 6]].mean())
    assert sure[5] == pytest.approx(
        np.average((DRAWS[:, 5:6] == DRAWS).sum(1) == 1, weights=weights)
    )


@functools.cache
def rough_samples():
    """Few and noisy draws, on which searches part ways, with weights that break all ties."""
    rng = np.random.default_rng(1)
    return [(rng.integers(3, size=(4, 7)), 1 + rng.random(4)) for _ in range(20)]


def mean_binder(draws, weights, labels):
    return np.average([exact.binder(row, labels) for row in draws], weights=weights)


@pytest.mark.parametrize("method", ["average", "complete"])
def test_a_linkage_search_gives_the_best_cut_of_its_tree(method):
    for draws, weights in rough_samples():
        apart = np.average(draws[:, None] != draws[..., None], 0, weights)
        cuts = hierarchy.cut_tree(hierarchy.linkage(squareform(apart), method)).T
        assert estimate(
            draws, "binder", search=method, weights=weights
        ).expected_loss == pytest.approx(min(mean_binder(draws, weights, cut) for cut in cuts))


def test_the_greedy_search_goes_on_from_average_linkage_to_a_local_minimum():
    n_improved = 0
    for draws, weights in rough_samples():
        start, end = (
            estimate(draws, "vi", search=search, weights=weights)
            for search in ("average", "greedy")
        )
        labels = end.partition.labels
        merges = [np.where(labels == a, b, labels) for a in set(labels) for b in range(a)]
        splits = [np.where(np.arange(7) == unit, 7, labels) for unit in range(7)]
        here, *nearby = (
            np.average([exact.vi(row.tolist(), c.tolist()) for row in draws], weights=weights)
            for c in (labels, *merges, *splits)
        )
        assert end.expected_loss == pytest.approx(here)
        assert here < min(nearby) + 1e-9
        n_improved += here < start.expected_loss - 1e-9
    assert n_improved > 0


def test_the_best_draw_and_the_mode():
    assert estimate(DRAWS, search="draws").expected_loss == pytest.approx(
        min(expected_loss(DRAWS, row) for row in DRAWS)
    )
    rows, counts = np.unique(DRAWS, axis=0, return_counts=True)
    mode = estimate(DRAWS, "mode")
    assert mode.partition in map(Partition, rows[counts == counts.max()])
    assert (
        mode.expected_loss
        == pytest.approx(1 - counts.max() / 60)
        == expected_loss(DRAWS, mode.partition, "mode")
    )


def test_a_ball_keeps_ties():
    draws = [[0, 0, 1, 1]] * 6 + [[0, 1, 2, 2], [0, 0, 1, 2], [0, 0, 0, 0], [0, 1, 0, 1]]
    ball = credible_ball(draws, [0, 0, 1, 1], level=0.7)
    assert (ball.radius, ball.probability) == pytest.approx((0.5, 0.8))
    assert (
        set(ball.lower.partitions)
        == set(ball.horizontal.partitions)
        == {Partition.parse("1|2|34"), Partition.parse("12|3|4")}
    )
    assert ball.upper.partitions == (Partition.parse("12|34"),)
    assert credible_ball(draws, [0, 0, 1, 1], level=0.9).upper.n_clusters == (1,)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d + 1,
        lambda d: d * 10**12 - 5,
        lambda d: d.astype(np.float32),
        np.asfortranarray,
        lambda d: d.astype(">i2"),
        lambda d: np.array(list("abcdefg"))[d],
        lambda d: d.tolist(),
        pd.DataFrame,
        pl.DataFrame,
        lambda d: d.reshape(3, 20, 7),
        lambda d: list(map(Partition, d)),
    ],
)
def test_draws_in_any_form(convert):
    np.testing.assert_allclose(similarity(convert(DRAWS)), similarity(DRAWS))
    assert (
        estimate(convert(DRAWS)).partition.labels.tolist()
        == estimate(DRAWS).partition.labels.tolist()
    )


def test_named_columns_are_matched_by_name():
    frame = pd.DataFrame(DRAWS, columns=list("abcdefg"))
    center = pd.Series([0, 0, 0, 1, 1, 2, 2], list("abcdefg"))
    assert expected_loss(frame, center[::-1]) == pytest.approx(
        expected_loss(DRAWS, center.tolist())
    )
    assert similarity(frame, units=["g", "a"]).loc["a", "g"] == similarity(DRAWS).loc[0, 6]
    assert (
        partita.crosstab(
            center, {**dict.fromkeys("gfed", "late"), **dict.fromkeys("abc", "early")}
        ).loc[2, "late"]
        == 2
    )
    assert pickle.loads(pickle.dumps(estimate(frame))).certainty.index.tolist() == list("abcdefg")


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        ([[0, np.nan]], "missing label in row 0, for unit 1"),
        (np.array([[0, 0.5]]), "not a whole number"),
        ([0, 1], "matrix"),
        ([[0, 1], [0]], "same number"),
        (np.empty((0, 3)), "empty"),
    ],
)
def test_bad_draws(draws, message):
    with pytest.raises(ValueError, match=message):
        estimate(draws)


def test_many_units_need_no_matrix_and_a_huge_one_is_refused():
    draws = np.tile(np.arange(400_000) % 3, (4, 1))
    assert credible_ball(draws, estimate(draws)).radius == 0
    with pytest.raises(MemoryError, match=r"1\.28 TB.*subset of units"):
        similarity(draws)


def test_threads_do_not_change_the_estimate():
    draws = partita.Informed(np.arange(40) % 5, 0.5).sample(600, seed=1)
    assert (
        estimate(draws, seed=3, threads=1).partition == estimate(draws, seed=3, threads=2).partition
    )
