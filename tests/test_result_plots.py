"""The plots of clusters' parameters, checks and gaps show the numbers of the tables behind them."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import partita
from partita import Model, plot

RNG = np.random.default_rng(1)
DATA = pd.DataFrame({"unit": [*"abcd"] * 15, "time": np.arange(60) // 20, "x": RNG.normal(size=60)})
DATA["y"] = RNG.normal(3 * DATA["x"] * np.tile([1, -1], 30))
DATA["yes"] = DATA["y"] > 0
RUN = {"unit": "unit", "draws": 40, "warmup": 10, "chains": 2, "seed": 1}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def ends(collection, axis):
    return np.array(collection.get_segments())[:, :, axis]


def test_profiles_and_coefficients():
    fit = Model("dirichlet_process", "linear_regression").fit(DATA, y="y", x="x", **RUN)
    (ax,) = plot.profiles(fit, "slope", level=0.8).axes
    table = fit.clusters(level=0.8).query("parameter == 'slope'")
    np.testing.assert_allclose(ends(ax.collections[0], 0), table[["lower", "upper"]])
    (ax,) = plot.coefficients(fit, ["x"]).axes
    order = [label.get_text() for label in ax.get_yticklabels()]
    assert order == [*"acbd"]
    table = fit.coefficients().query("covariate == 'x'").set_index("unit").loc[order]
    np.testing.assert_allclose(ends(ax.collections[0], 0), table[["lower", "upper"]])


def test_odds_ratios_by_psi():
    model = Model(partita.Centered([0, 0, 1, 1], 1), "logistic_regression")
    sweep = partita.sweep_psi(model, [np.inf, 0], DATA, y="yes", x="x", **RUN)
    ax = plot.odds_ratios_by_psi(sweep)
    assert [label.get_text() for label in ax.get_legend().get_texts()] == ["0", "∞"]
    for lines, psi in zip(ax.collections[::2], [0, np.inf], strict=True):
        np.testing.assert_allclose(
            ends(lines, 1), sweep.fits[psi].odds_ratios()[["lower", "upper"]]
        )


def test_predictive_check():
    fit = Model("dirichlet_process", "categorical").fit(DATA, y="yes", **RUN)
    ax = plot.predictive_check(fit, size=50, level=0.8, seed=1)
    assert [bar.get_height() for bar in ax.patches] == list(np.bincount(DATA["yes"]))
    expected = np.quantile(fit.replicate(50, seed=1).sum(axis=1), [0.1, 0.9])
    np.testing.assert_allclose(ends(ax.collections[0], 1)[1], expected)


def test_with_shared_rows_the_check_is_of_each_units_total():
    data = DATA.assign(control=~DATA["yes"])
    fit = Model("dirichlet_process", partita.LogisticRegression(shared="control")).fit(
        data, y="yes", x="x", **RUN
    )
    ax = plot.predictive_check(fit, seed=1)
    cases = data.groupby("unit")["yes"].sum()[fit.units].to_numpy()
    assert [bar.get_height() for bar in ax.patches] == list(cases)
    lower, upper = ends(ax.collections[0], 1).T
    assert ((lower < cases) & (cases < upper)).all()


def test_a_unit_without_data_is_marked():
    fit = Model(partita.Informed(None, 0.5), "gaussian").fit(
        DATA.query("unit != 'a' or time > 0"), y="y", time="time", **RUN
    )
    line = plot.pair_similarity(fit, "a", "c").lines[0].get_ydata()
    np.testing.assert_allclose(line, [np.nan, *(fit.similarity(t).loc["a", "c"] for t in (1, 2))])
    ax = plot.similarity(fit, time=0)
    assert ax.get_yticklabels()[-1].get_text() == "a (no data)"
    assert ax.images[0].get_array().mask.sum() == 7
    ax = plot.flows(fit)
    assert [bar.get_height() for bar in ax.patches if bar.get_hatch() == "////"] == [1]
    assert ax.get_legend().get_texts()[0].get_text() == "no data"
    with pytest.raises(ValueError, match="'z'"):
        plot.pair_similarity(fit, "a", "z")
