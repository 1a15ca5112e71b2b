"""Groups that nobody described: the hills of the density."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_circles, make_moons

import partita
from partita import DirichletProcess, Model
from partita import adjusted_rand_index as agreement

RUN = {"draws": 100, "warmup": 300, "thin": 2, "chains": 2, "seed": 1}
POINTS, MOON = make_moons(300, noise=0.07, random_state=0)


def fitted(y, likelihood=None, **options):
    return Model(DirichletProcess(), likelihood or partita.Automatic()).fit(y=y, **RUN | options)


@pytest.fixture(scope="module")
def moons():
    return fitted(POINTS)


def test_moons_are_made_of_several_clusters(moons):
    assert moons.estimate().partition.n_clusters > 3
    assert agreement(moons.groups().labels, MOON) > 0.97
    np.testing.assert_allclose(moons.groups().probabilities.sum(axis=1), 1)


def test_a_piece_that_some_draws_cut_off_is_no_group_of_its_own(moons):
    for valley in (0.85, 0.95, 1):
        assert "new" not in set(moons.groups(valley=valley).to_series())


def test_rings():
    points, ring = make_circles(400, noise=0.04, factor=0.4, random_state=0)
    assert agreement(fitted(points).groups().labels, ring) > 0.97


def test_each_draws_groups_are_unions_of_its_clusters(moons):
    clusters, groups = (moons._at(own).partitions[0] for own in ("clusters", "groups"))
    for fine, coarse in zip(clusters, groups, strict=True):
        assert len(set(zip(fine, coarse, strict=True))) == fine.max() + 1
        np.testing.assert_array_equal(pd.factorize(coarse)[0], coarse)
    assert (moons.similarity(level="groups") >= moons.similarity()).all(axis=None)
    assert moons.credible_ball("groups").center.n_clusters == 2


def test_a_higher_valley_joins_less(moons):
    counts = [moons.groups(valley=own).partition.n_clusters for own in (1e-4, 0.85, 1)]
    assert counts == sorted(counts)
    overlapping = np.random.default_rng(0).normal(4.0 * (np.arange(600) % 2))
    fit = fitted(overlapping)
    # The pass between unit normals 4 apart is at 2 exp(-2) = 0.27 of their peaks.
    assert [fit.groups(valley=own).partition.n_clusters for own in (0.1, 0.5)] == [1, 2]


@pytest.mark.parametrize("width", [1, 2, 6])
def test_overlapping_normal_groups_are_kept(width):
    group = np.arange(800) % 2
    y = np.random.default_rng(width).normal(size=(800, width))
    y[:, 0] += 3.2 * group
    best = agreement(y[:, 0] > 1.6, group)
    assert agreement(fitted(y).groups().labels, group) > best - 0.06


def test_groups_that_differ_across_a_strong_correlation_are_kept():
    rng, group = np.random.default_rng(0), np.arange(600) % 2
    size, shape = rng.normal(0, 50, 600), rng.normal(4.0 * group)
    found = fitted(np.column_stack([size + shape, size - shape])).groups()
    assert agreement(found.labels, group) > agreement(shape > 2, group) - 0.06


NO_GROUPS = {
    "normal": lambda rng, size: rng.normal(size=size),
    "lognormal": lambda rng, size: rng.lognormal(size=size),
    "uniform": lambda rng, size: rng.random(size),
    "heavy-tailed": lambda rng, size: rng.standard_t(2, size),
    "counts": lambda rng, size: rng.negative_binomial(2, 0.3, size),
    "items": lambda rng, size: rng.integers(1, 6, size),
}


@pytest.mark.parametrize(
    "size",
    [
        *[(300, width) for width in (1, 2, 5, 20)],
        *[pytest.param((3000, width), marks=pytest.mark.slow) for width in (1, 3)],
    ],
    ids=str,
)
@pytest.mark.parametrize("law", NO_GROUPS)
def test_data_with_no_groups_give_one(law, size):
    fit = fitted(NO_GROUPS[law](np.random.default_rng(0), size))
    assert max(fit.groups().partition.sizes) >= 0.98 * size[0]


def test_gaps_stray_values_and_other_columns():
    rng, data = np.random.default_rng(0), pd.DataFrame(POINTS.copy(), columns=["u", "v"])
    data.loc[:9, "u"], data.loc[10, "v"] = np.nan, 1e6
    data = data.assign(noise=rng.normal(size=300), word=rng.choice(list("abc"), 300))
    assert agreement(fitted(data).groups().labels[11:], MOON[11:]) > 0.95


def test_a_change_of_unit_changes_nothing(moons):
    found = fitted(POINTS * [1000, 0.25] + 8).groups()
    np.testing.assert_array_equal(found.labels, moons.groups().labels)


def test_new_rows_are_classified(moons):
    new, moon = make_moons(100, noise=0.07, random_state=1)
    found = moons.predict(new, level="groups")
    assert found.probabilities.columns.equals(moons.groups().probabilities.columns)
    np.testing.assert_allclose(found.probabilities.sum(axis=1), 1)
    assert agreement([*found.labels, *moons.groups().labels], [*moon, *MOON]) > 0.95


def test_the_summary_and_the_report_show_both_levels(moons, tmp_path):
    summary = moons.summary()
    assert "groups (hills of the density): 0 (" in str(summary)
    assert summary.makeup["size"].tolist() == list(np.bincount(moons.groups().labels))
    assert summary.clusters["cluster"].nunique() > summary.groups["group"].nunique() == 2
    moons.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert "a hill of the density" in page
    assert "clusters join into groups" in page


def test_the_summary_has_one_level_if_they_agree():
    summary = fitted(np.random.default_rng(0).normal(20.0 * (np.arange(100) % 2))).summary()
    assert summary.groups.empty


def test_a_warning_says_whether_the_groups_have_settled():
    flat = np.random.default_rng(0).uniform(0, 20, 300)
    with pytest.warns(partita.ConvergenceWarning, match="do agree on fit.groups"):
        fit = fitted(flat, partita.KnownVarianceGaussian(5.0), thin=1)
    assert not fit.diagnostics.ok
    with pytest.warns(partita.ConvergenceWarning, match="On fit.groups.*they disagree"):
        fitted(POINTS, draws=40, thin=1)


def test_saved_and_pickled_fits_have_the_same_groups(moons, tmp_path):
    moons.save(tmp_path / "fit.nc")
    for other in (partita.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(moons))):
        pd.testing.assert_frame_equal(other.groups().probabilities, moons.groups().probabilities)


def test_the_clusterer_gives_hills_only_when_asked():
    options = {"draws": 100, "warmup": 300, "chains": 2, "random_state": 0}
    plain = partita.Clusterer(likelihood=partita.Automatic(), **options)
    assert plain.fit(POINTS).n_clusters_ > 3
    hills = plain.set_params(level="groups").fit(POINTS)
    assert agreement(hills.labels_, MOON) > 0.97
    assert (hills.predict(POINTS) == hills.labels_).mean() > 0.98


def test_where_distances_mean_nothing_the_groups_are_the_clusters():
    data = pd.DataFrame(
        {"deaths": [1, 20, 2, 900, 55, 480] * 3, "people": [1, 20, 2, 90, 5, 50] * 3}
    )
    fit = Model(DirichletProcess(), partita.Poisson(exposure="people")).fit(data, y="deaths", **RUN)
    assert fit.groups().partition == fit.estimate().partition
    with pytest.raises(ValueError, match="valley is for groups that are hills"):
        fit.groups(valley=0.5)


@pytest.mark.parametrize("valley", [0, 1.5, float("nan")])
def test_a_valley_is_a_share(moons, valley):
    with pytest.raises(ValueError, match="valley"):
        moons.groups(valley=valley)
