"""Each plot shows the numbers that it is given, in the right places and under the right names."""

from collections import Counter

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import exact
import partita
from partita import Centered, Model, Partition, plot

RNG = np.random.default_rng(1)
UNITS = list("abcdef")
DATA = pd.DataFrame({"unit": UNITS * 3, "time": np.arange(18) // 6, "x": RNG.normal(size=18)})
DATA["y"] = DATA["x"] + RNG.normal(size=18)
RUN = {"draws": 40, "warmup": 10, "chains": 2, "seed": 1}
CENTER = [0, 0, 1, 1]
LINES = pd.DataFrame({"unit": [*"abcd"] * 15, "time": np.arange(60) // 20})
LINES["x"], NOISE = np.random.default_rng(1).normal(size=(2, 60))
LINES["y"] = 3 * LINES["x"] * np.tile([1, -1], 30) + NOISE
LINES["yes"] = LINES["y"] > 0


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def temporal():
    model = Model(partita.Informed(None, partita.GlobalStay()), partita.Gaussian())
    return model.fit(DATA, y="y", unit="unit", time="time", **RUN)


@pytest.fixture(scope="module")
def regression():
    return Model("dirichlet_process", partita.LinearRegression()).fit(DATA, y="y", x="x", **RUN)


def texts(artists):
    return [artist.get_text() for artist in artists]


def edges(area):
    """The lower and upper edge of a filled area, from left to right."""
    heights = pd.DataFrame(area.get_paths()[0].vertices).groupby(0)[1]
    return np.array([heights.min(), heights.max()])


def assert_line_and_band(ax, index, x, table):
    mean, *band = table.to_numpy().T
    np.testing.assert_allclose(ax.lines[index].get_data(), [x, mean])
    np.testing.assert_allclose(edges(ax.collections[index]), band)


def marked_partition(ax, values):
    """The partition that a scatter plot shows, given each unit's distinct abscissa."""
    marks = {x: k for k, points in enumerate(ax.collections) for x, _ in points.get_offsets()}
    return exact.canonical(marks[value] for value in values)


def test_every_plot_is_checked_here():
    assert [name for name in plot.__all__ if f"test_{name}" not in globals()] == []


def test_similarity():
    draws = partita.Informed(np.arange(12) % 3, 0.9).sample(200, seed=1)
    ax = plot.similarity(draws)
    order = list(map(int, texts(ax.get_yticklabels())))
    np.testing.assert_allclose(
        ax.images[0].get_array(), partita.similarity(draws).loc[order, order]
    )
    assert np.count_nonzero(np.diff(np.array(order) % 3)) == 2
    assert sorted((box.get_x(), box.get_width()) for box in ax.patches) == [
        (-0.5, 4),
        (3.5, 4),
        (7.5, 4),
    ]


def test_group_tree():
    y = np.random.default_rng(0).normal(np.repeat([0, 4.5, 30], 300))
    fit = Model(partita.DirichletProcess()).fit(y=y, **RUN | {"warmup": 300})
    ax = plot.group_tree(fit, valley=0.05)
    *branches, cut = ax.lines
    # Between unit normals 4.5 apart, the pass is at 2 exp(-4.5² / 8) of the peaks.
    assert [own.get_ydata()[1] for own in branches] == pytest.approx([0.16, 0], abs=0.06)
    assert cut.get_ydata()[0] == 0.05
    assert sorted(len(own.get_offsets()) for own in ax.collections) == [1, 2]
    sizes = enumerate(fit.estimate().partition.sizes)
    assert sorted(texts(ax.get_xticklabels())) == [f"{code} ({size})" for code, size in sizes]


def test_clusters():
    points = pd.DataFrame(RNG.normal(size=(6, 2)), UNITS, ["u", "v"])
    ax = plot.clusters(points[::-1], pd.Series([0, 1, 1, 2, 1, 2], UNITS))
    for marks, members in zip(ax.collections, ["bce", "df", "a"], strict=True):
        np.testing.assert_allclose(marks.get_offsets(), points.loc[list(members)])
    assert texts(ax.get_legend().get_texts()) == ["1 (3)", "2 (2)", "0 (1)"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("u", "v")


def test_credible_ball():
    center, upper, lower, far = (0, 0, 0, 1, 1, 1), (0,) * 6, (0, 0, 1, 2, 2, 3), (0, 1, 2) * 2
    ball = partita.credible_ball([center] * 4 + [upper, lower, far] * 2, center, level=0.99)
    values = np.arange(6.0)
    shown = {
        ax.get_title().split(":")[0]: marked_partition(ax, values)
        for ax in plot.credible_ball(values, ball).axes
    }
    assert shown == {
        "estimate": center,
        "upper bound": upper,
        "lower bound": lower,
        "horizontal bound": far,
    }


def test_trace(temporal):
    counts = temporal.partitions.max(axis=-1) + 1
    for time, expected in ((None, counts.mean(axis=2)), (2, counts[..., 2])):
        top, bottom = plot.trace(temporal, ["n_clusters", "stay"], time=time).axes
        np.testing.assert_allclose([line.get_ydata() for line in top.lines], expected)
    np.testing.assert_allclose(
        [line.get_ydata() for line in bottom.lines], temporal.posterior["stay"]
    )
    assert (top.get_ylabel(), bottom.get_ylabel()) == ("n_clusters", "stay")


def test_n_clusters(temporal):
    counts = temporal.partitions.max(axis=-1).reshape(80, 3) + 1
    ax = plot.n_clusters(temporal)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), counts.mean(axis=0))
    np.testing.assert_allclose(
        edges(ax.collections[0]), np.quantile(counts, [0.025, 0.975], axis=0)
    )
    bars = plot.n_clusters(temporal, time=1).patches
    assert {round(bar.get_center()[0]): 80 * bar.get_height() for bar in bars} == pytest.approx(
        dict(Counter(counts[:, 1].tolist()))
    )


def test_calibration():
    ax = plot.calibration(partita.calibrate(CENTER, 0.6), [1, 4])
    *curves, target = ax.lines
    distances = exact.table(lambda c: exact.vi(CENTER, c), 4)
    for curve, psi in zip(curves, [1, 4], strict=True):
        weights = exact.table(exact.centered(CENTER, psi, exact.pitman_yor(1)), 4)
        grid, heights = curve.get_data()
        np.testing.assert_allclose(heights, (distances <= grid[:, None] + 1e-9) @ weights)
    assert target.get_xydata().tolist() == [[0.6, 0.9]]
    assert texts(ax.get_legend().get_texts()) == ["1", "4"]


def test_prior_probabilities():
    psis, center = [0, 2, 8], [0, 0, 1]
    ax = plot.prior_probabilities(lambda psi: Centered(center, psi), psis)
    priors = [exact.centered(center, psi, exact.pitman_yor(1)) for psi in psis]
    legend = ax.get_legend()
    names = {
        to_hex(handle.get_facecolor()): name
        for handle, name in zip(legend.legend_handles, texts(legend.get_texts()), strict=True)
    }
    floor = np.zeros(3)
    for area in ax.collections:
        labels = Partition.parse(names[to_hex(area.get_facecolor()[0])]).labels.tolist()
        top = floor + [prior(labels) for prior in priors]
        np.testing.assert_allclose(edges(area), [floor, top], atol=1e-12)
        floor = top
    np.testing.assert_allclose(floor, 1)


def test_hasse():
    ax = plot.hasse(4, "vi", highlight=CENTER)
    nodes = {
        text.get_position(): tuple(Partition.parse(text.get_text()).labels.tolist())
        for text in ax.texts
    }
    listed = exact.partitions(4)
    assert sorted(nodes.values()) == listed
    assert [depth for _, depth in nodes] == pytest.approx(list(map(exact.entropy, nodes.values())))
    drawn = [sorted(nodes[tuple(end)] for end in edge) for edge in ax.collections[0].get_segments()]
    assert sorted(drawn) == [
        [a, b] for a in listed for b in listed if a < b and exact.rank(a, b) == 1
    ]
    colored = [
        text for text in ax.texts if to_hex(text.get_bbox_patch().get_facecolor()) != "#ffffff"
    ]
    assert texts(colored) == ["12|34"]


def test_odds_ratios():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(600, 2)), columns=["u", "v"]).assign(unit=UNITS * 100)
    data["y"] = np.tile([2, -2], 300) * data["u"] > rng.logistic(size=600)
    fit = Model("dirichlet_process", "logistic_regression").fit(
        data, y="y", x=["u", "v"], unit="unit", **RUN
    )
    ax = plot.odds_ratios(fit, ["v", "u"])
    rows, columns = texts(ax.get_yticklabels()), texts(ax.get_xticklabels())
    assert (rows, columns) == (list("acebdf"), ["v", "u"])
    table = fit.odds_ratios().pivot(index="unit", columns="covariate")
    median, lower, upper = (
        table[name].loc[rows, columns].to_numpy() for name in ("median", "lower", "upper")
    )
    np.testing.assert_allclose(ax.images[0].get_array(), median)
    dots = np.argwhere((lower > 1) | (upper < 1))
    assert 0 < len(dots) < median.size
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), dots[:, ::-1])
    assert [line.get_ydata()[0] for line in ax.lines] == [2.5]


def test_flows():
    ax = plot.flows(pd.DataFrame({"Jan": list("pppqqqqq"), "Feb": list("ppqqqqqr")}))
    bars = {
        (round(bar.get_center()[0]), name): bar
        for bar, name in zip(ax.patches, texts(ax.texts), strict=True)
    }
    sizes = {(0, "p"): 3, (0, "q"): 5, (1, "p"): 2, (1, "q"): 5, (1, "r"): 1}
    assert {key: bar.get_height() for key, bar in bars.items()} == pytest.approx(sizes)

    def bar_at(time, low, high):
        (name,) = (
            name
            for (own, name), bar in bars.items()
            if own == time
            and bar.get_y() - 1e-9 <= low < high <= bar.get_y() + bar.get_height() + 1e-9
        )
        return name

    ends = [edges(ribbon).T[[0, -1]] for ribbon in ax.collections]
    assert {
        bar_at(0, *left) + bar_at(1, *right): left[1] - left[0] for left, right in ends
    } == pytest.approx({"pp": 2, "pq": 1, "qq": 4, "qr": 1})
    assert texts(ax.get_xticklabels()) == ["Jan", "Feb"]


def test_lagged_ari(temporal):
    draws = temporal.partitions.reshape(80, 3, 6).tolist()
    distances = [[[exact.one_minus_ari(a, b) for a in draw] for b in draw] for draw in draws]
    np.testing.assert_allclose(
        plot.lagged_ari(temporal).images[0].get_array(), 1 - np.mean(distances, axis=0)
    )


def test_density(regression):
    grid = np.linspace(-3, 3, 7)
    prediction = regression.predict([1.0, -0.5])
    ax = plot.density(prediction, grid)
    for index in range(2):
        assert_line_and_band(
            ax, index, grid, prediction.density(grid).iloc[7 * index : 7 * index + 7]
        )
    assert texts(ax.get_legend().get_texts()) == ["1", "-0.5"]


def test_curve(regression):
    prediction, x, order = regression.predict([1.0, -0.5, 0.0]), [-0.5, 0, 1], [1, 2, 0]
    ax = plot.curve(prediction, quantiles=[0.1])
    assert_line_and_band(ax, 0, x, prediction.mean().iloc[order])
    assert_line_and_band(ax, 1, x, prediction.quantile(0.1).iloc[order])
    assert texts(ax.get_legend().get_texts()) == ["mean", "10% quantile"]
    ax = plot.curve(prediction, above=0.3)
    assert_line_and_band(ax, 0, x, prediction.probability(above=0.3).iloc[order])
    assert ax.get_ylabel().startswith("P(y > 0.3)")


def ends(collection, axis):
    return np.array(collection.get_segments())[:, :, axis]


@pytest.fixture(scope="module")
def lines():
    model = Model("dirichlet_process", "linear_regression")
    return model.fit(LINES, y="y", x="x", unit="unit", **RUN)


def test_profiles(lines):
    (ax,) = plot.profiles(lines, "slope", level=0.8).axes
    table = lines.clusters(level=0.8).query("parameter == 'slope'")
    np.testing.assert_allclose(ends(ax.collections[0], 0), table[["lower", "upper"]])


def test_coefficients(lines):
    (ax,) = plot.coefficients(lines, ["x"]).axes
    order = [label.get_text() for label in ax.get_yticklabels()]
    assert order == [*"acbd"]
    table = lines.coefficients().query("covariate == 'x'").set_index("unit").loc[order]
    np.testing.assert_allclose(ends(ax.collections[0], 0), table[["lower", "upper"]])


def test_odds_ratios_by_psi():
    model = Model(partita.Centered([0, 0, 1, 1], 1), "logistic_regression")
    sweep = partita.sweep_psi(model, [np.inf, 0], LINES, y="yes", x="x", unit="unit", **RUN)
    ax = plot.odds_ratios_by_psi(sweep)
    assert [label.get_text() for label in ax.get_legend().get_texts()] == ["0", "∞"]
    for bars, psi in zip(ax.collections[::2], [0, np.inf], strict=True):
        np.testing.assert_allclose(ends(bars, 1), sweep.fits[psi].odds_ratios()[["lower", "upper"]])


def test_predictive_check():
    fit = Model("dirichlet_process", "categorical").fit(LINES, y="yes", unit="unit", **RUN)
    ax = plot.predictive_check(fit, size=50, level=0.8, seed=1)
    assert [bar.get_height() for bar in ax.patches] == list(np.bincount(LINES["yes"]))
    expected = np.quantile(fit.replicate(50, seed=1).sum(axis=1), [0.1, 0.9])
    np.testing.assert_allclose(ends(ax.collections[0], 1)[1], expected)


def test_with_shared_rows_the_check_is_of_each_units_total():
    data = LINES.assign(control=~LINES["yes"])
    fit = Model("dirichlet_process", partita.LogisticRegression(shared="control")).fit(
        data, y="yes", x="x", unit="unit", **RUN
    )
    ax = plot.predictive_check(fit, seed=1)
    cases = data.groupby("unit")["yes"].sum()[fit.units].to_numpy()
    assert [bar.get_height() for bar in ax.patches] == list(cases)
    lower, upper = ends(ax.collections[0], 1).T
    assert ((lower < cases) & (cases < upper)).all()


@pytest.fixture(scope="module")
def late():
    """Unit a has no data at the first time."""
    data = LINES.query("unit != 'a' or time > 0")
    model = Model(partita.Informed(None, 0.5), "gaussian")
    return model.fit(data, y="y", unit="unit", time="time", **RUN)


def test_pair_similarity(late):
    line = plot.pair_similarity(late, "a", "c").lines[0].get_ydata()
    np.testing.assert_allclose(line, [np.nan, *(late.similarity(t).loc["a", "c"] for t in (1, 2))])
    with pytest.raises(ValueError, match="'z'"):
        plot.pair_similarity(late, "a", "z")


def test_a_unit_without_data_is_marked(late):
    ax = plot.similarity(late, time=0)
    assert ax.get_yticklabels()[-1].get_text() == "a (no data)"
    assert ax.images[0].get_array().mask.sum() == 7
    ax = plot.flows(late)
    assert [bar.get_height() for bar in ax.patches if bar.get_hatch() == "////"] == [1]
    assert texts(ax.get_legend().get_texts()) == ["no data"]
    assert sorted(texts(plot.modes(late, time=0).get_xticklabels())) == [*"bcd"]


def test_modes():
    ax = plot.modes([[0, 0, 0, 1]] * 3 + [[0, 0, 1, 1]], 2)
    assert texts(ax.get_yticklabels()) == ["75%: 2 clusters", "25%: 2 clusters"]
    assert [block.get_width() for block in ax.patches] == [3, 1, 2, 2]


def test_sensitivity():
    model = Model(Centered([0, 1] * 4, 0), partita.Gaussian())
    y = np.repeat([0, 30.0], 4) + np.linspace(0, 1, 8)
    found = partita.sensitivity(model, y=y, vary={"prior.psi": [0, 500]}, **RUN)
    ax = plot.sensitivity(found)
    assert texts(ax.get_xticklabels()) == ["0", "500"]
    assert ax.get_xlabel() == "prior.psi"
    assert ax.get_title() == f"{len(found.units)} of 8 units depend on the setting"
    assert len(found.units) >= 4


def two_lines():
    unit, x = np.divmod(np.arange(60), 10)
    y = np.where(unit < 3, 1, -1) * x + np.sin(np.arange(60)) / 10
    data = pd.DataFrame({"unit": unit, "x": x, "y": y, "score": unit**2 + 0.5})
    model = Model(partita.DirichletProcess(0.01), partita.LinearRegression("cluster"))
    return data, model.fit(data, y="y", x="x", unit="unit", draws=100, warmup=100, seed=1)


def test_trajectories():
    ax = plot.trajectories(two_lines()[1])
    for line, slope in zip(ax.lines, (1, -1), strict=True):
        np.testing.assert_allclose(line.get_ydata(), slope * line.get_xdata(), atol=0.3)
    assert len(ax.collections[0].get_segments()) == 3


def test_outcome():
    data, fit = two_lines()
    relation = fit.relate(data, "score")
    bars, points = plot.outcome(relation).collections
    np.testing.assert_allclose(points.get_offsets()[:, 1], relation.estimates["estimate"])
    ends = np.array(bars.get_segments())[..., 1]
    np.testing.assert_allclose(ends, relation.estimates[["lower", "upper"]])


def test_map():
    places = np.column_stack(np.divmod(np.arange(6), 3))
    colors = plot.map(two_lines()[1], places).collections[0].get_facecolors()
    assert exact.canonical(map(tuple, colors.round(1))) == (0, 0, 0, 1, 1, 1)
