"""The finer kinds of column: how they are recognised, and all that a fit does with them."""

import warnings

import numpy as np
import pandas as pd
import pytest

import partita
from partita import Automatic, Binomial, DirichletProcess, Model, Ordinal

N = 240
GROUP = np.arange(N) % 2
RUN = {"draws": 100, "warmup": 300, "thin": 2, "chains": 2, "seed": 1}
SCALE = ["never", "seldom", "often", "always"]
GIVEN = {"wind": "degrees", "phase": "radians"}
KINDS = {
    "size": "number",
    "score": "censored",
    "cost": "zero_inflated",
    "habit": "ordinal",
    **dict.fromkeys(["north", "south", "west"], "dummy"),
    **GIVEN,
}


def table(seed=0):
    rng = np.random.default_rng(seed)
    place = np.where(rng.random(N) < 0.6, GROUP, 2)
    habit = np.digitize(3 * GROUP - 1.5 + rng.logistic(size=N), [-1.5, 0, 1.5])
    return pd.DataFrame(
        {
            "size": rng.normal(8 * GROUP),
            "score": np.minimum(rng.normal(80 + 18 * GROUP, 6), 100),
            "cost": rng.lognormal(3 + GROUP, 0.3) * (rng.random(N) < 0.5 + 0.3 * GROUP),
            "habit": pd.Categorical.from_codes(habit, SCALE, ordered=True),
            **{name: (place == k) * 1 for k, name in enumerate(["north", "south", "west"])},
            "wind": np.degrees(rng.vonmises(np.pi / 2 * GROUP, 10)) % 360,
            "phase": rng.vonmises(np.pi * GROUP, 10),
        }
    )


@pytest.fixture(scope="module")
def fit():
    return Model(DirichletProcess(), Automatic(GIVEN)).fit(y=table(), **RUN)


def read(data, likelihood=None):
    model = Model(DirichletProcess(), likelihood or Automatic())
    return model.fit(y=data, draws=1, warmup=1, chains=1, seed=1).hyperparameters["kinds"]


def test_they_are_recognised_and_named(fit):
    assert fit.hyperparameters["kinds"] == KINDS
    lines = str(fit).splitlines()
    for name, kind in KINDS.items():
        assert any(kind.replace("_", "-")[:4] in line and name in line for line in lines)


def test_no_pile_becomes_a_cluster(fit):
    assert partita.adjusted_rand_index(fit.estimate().partition, GROUP) == 1
    assert partita.adjusted_rand_index(fit.groups().labels, GROUP) == 1


def test_the_first_version_has_three_kinds():
    kinds = read(table(), Automatic(version=1))
    assert set(kinds.values()) == {"number", "category"}
    assert kinds["cost"] == kinds["score"] == "number"


def test_plain_columns_stay_plain():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "rounded": rng.normal(50, 3, N).round(),
            "visits": rng.negative_binomial(1, 0.2, N),
            "smokes": rng.integers(2, size=N),
            "drinks": rng.integers(2, size=N),
            "ward": rng.integers(1, 5, N),
        }
    )
    assert list(read(data).values()) == ["number", "count", "category", "category", "category"]


def test_items_on_one_short_scale_are_ordinal():
    items = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (N, 4)))
    assert set(read(items).values()) == {"ordinal"}


def test_each_has_rows_in_the_table_of_clusters(fit):
    data, found = table(), fit.clusters(GROUP).set_index(["cluster", "variable", "parameter"])
    means = found["mean"].groupby(level=[0, 1]).first()
    for group, own in data.groupby(GROUP):
        assert means[group, "cost=0"] == pytest.approx((own["cost"] == 0).mean(), abs=0.05)
        assert means[group, "west=1"] == pytest.approx(own["west"].mean(), abs=0.05)
        never = (own["habit"] == "never").mean()
        assert means[group, "habit=never"] == pytest.approx(never, abs=0.07)
        assert found.loc[(group, "score", "median"), "mean"] == pytest.approx(
            80 + 18 * group, abs=2
        )
        direction = found.loc[(group, "wind", "direction"), "mean"]
        assert abs((direction - 90 * group + 180) % 360 - 180) < 6


def test_a_groups_mean_direction_may_be_north(fit):
    rows = fit.clusters(level="groups").query("variable == 'wind' and parameter == 'mean'")
    assert np.sort((rows["mean"] + 180) % 360 - 180) == pytest.approx([0, 90], abs=6)
    assert (rows["upper"] - rows["lower"]).max() < 12


def test_replicates_are_like_the_data(fit):
    data, drawn = table(), fit.replicate(40, seed=1)
    by_name = dict(zip(data, np.moveaxis(drawn, -1, 0), strict=True))
    for name, pile in [("score", 100), ("cost", 0), ("habit", "always"), ("west", 1)]:
        assert (by_name[name] == pile).mean() == pytest.approx(
            (data[name] == pile).mean(), abs=0.04
        )
    assert (by_name["north"] + by_name["south"] + by_name["west"] == 1).all()
    assert by_name["score"].max() == 100
    assert 0 <= by_name["wind"].min() < by_name["wind"].max() < 360


@pytest.mark.parametrize("name", ["score", "cost", "habit", "north", "wind", "phase"])
def test_each_alone_tells_of_a_new_rows_cluster(fit, name):
    new = table(1)
    chances = fit.predict(new[[name]]).membership(GROUP).to_numpy()
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    assert chances[np.arange(N), GROUP].mean() > 0.58


def test_predicted_means(fit):
    data = table()
    for name, within in [("score", 1), ("cost", 3), ("west", 0.04)]:
        found = fit.predict(response=name).mean()["mean"].item()
        assert found == pytest.approx(data[name].mean(), abs=within)
    assert fit.predict(response="wind").mean()["mean"].item() == pytest.approx(45, abs=6)


def test_a_saved_fit_goes_on_alike(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = partita.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.extend(5).partitions, fit.extend(5).partitions)
    pd.testing.assert_frame_equal(loaded.clusters(), fit.clusters())
    assert loaded.waic() == pytest.approx(fit.waic())


def test_the_report_shows_them(fit, tmp_path):
    fit.report(tmp_path / "fit.html")
    assert all(name in (tmp_path / "fit.html").read_text() for name in KINDS)


@pytest.mark.parametrize(
    ("kinds", "message"),
    [
        ({"score": "radians"}, "'score' reaches 100"),
        ({"size": "dummy"}, "'size' is a dummy"),
        ({"word": "ordinal"}, "'word' has the categories .* no order"),
        ({"size": "angle"}, "kinds"),
    ],
)
def test_a_kind_that_does_not_suit_is_refused(kinds, message):
    with pytest.raises(ValueError, match=message):
        read(table().assign(word=list("abc") * (N // 3)), Automatic(kinds))


def test_ordinal_takes_its_order_from_a_list():
    words = table()[["habit"]].astype(str)
    fit = Model(DirichletProcess(), Ordinal(SCALE)).fit(y=words, **RUN)
    assert fit.clusters()["variable"].tolist()[:4] == SCALE


@pytest.mark.parametrize("precision", [15, np.inf])
def test_binomial_warns_only_of_overdispersion(precision):
    rng, chance = np.random.default_rng(0), np.where(GROUP, 0.2, 0.7)
    if np.isfinite(precision):
        chance = rng.beta(precision * chance, precision * (1 - chance))
    data = pd.DataFrame({"k": rng.binomial(500, chance), "n": 500})
    with warnings.catch_warnings(record=True, action="always") as caught:
        Model(DirichletProcess(), Binomial("n")).fit(data, y="k", **RUN)
    assert any("dispersion=True" in str(own.message) for own in caught) == np.isfinite(precision)
    fit = Model(DirichletProcess(), Binomial("n", dispersion=True)).fit(data, y="k", **RUN)
    assert partita.adjusted_rand_index(fit.estimate().partition, GROUP) > 0.9
