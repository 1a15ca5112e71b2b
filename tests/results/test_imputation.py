"""Filling gaps, and predicting one response from the others."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import partita
from partita import Automatic, Gaussian, Joint, Model, MultivariateGaussian, Poisson

RUN = {"draws": 100, "warmup": 300, "chains": 2, "seed": 1}


def lines(n=300):
    """Two groups whose columns are correlated in opposite ways, whole and with gaps."""
    rng, kind = np.random.default_rng(0), np.arange(n) % 2
    shared = rng.normal(size=(n, 1)) * np.array([[1, 1, 1], [1, -1, 1]])[kind]
    whole = pd.DataFrame(shared + rng.normal(7 * kind[:, None], 0.4, (n, 3)), columns=[*"abc"])
    return whole, whole.mask(rng.random((n, 3)) < 0.12)


WHOLE, GAPPY = lines()


@pytest.fixture(scope="module", params=[Automatic(), MultivariateGaussian()], ids=str)
def fit(request):
    return Model("dirichlet_process", request.param).fit(GAPPY, y=[*"abc"], **RUN)


def test_a_conditional_law_is_a_ratio_of_joint_densities(fit):
    row = pd.DataFrame({"a": [1.5], "c": [0.3]})
    mixture = fit.predict(row)._mixtures[0][1]
    law = mixture.law(mixture.occupied.pick(np.array([[0]])), [0])
    grid, known = np.linspace(-4, 6, 2001), np.array([[1.5, np.nan, 0.3]])
    joint = law.log_density(np.column_stack([0 * grid + 1.5, grid, 0 * grid + 0.3]))
    column = law.given(known).column(1)
    expected = np.exp(joint - law.log_density(known))[:, 0]
    np.testing.assert_allclose(np.exp(column.log_density(grid[:, None]))[:, 0], expected, atol=1e-6)
    below = integrate.cumulative_trapezoid(expected, grid, initial=0)
    many = mixture.law(mixture.occupied.pick(np.zeros((1, 4000), int)), [0])
    drawn = many.given(known).sample((1, 4000), np.random.default_rng(0))[0, :, 1]
    assert stats.kstest(drawn, lambda y: np.interp(y, grid, below)).pvalue > 0.001


def test_predictions_use_the_responses_that_a_row_has(fit):
    new = pd.DataFrame({"a": [1.0, 8.0, np.nan], "b": np.nan})
    found = fit.predict(new, response="b")
    np.testing.assert_allclose(found.mean()["mean"], [0.86, 6.14, 3.5], atol=0.45)
    drawn = fit.predict(new).sample(2000, seed=1)
    assert (drawn[:, 0, 0] == 1).all() and drawn[:, 0, 1].std() < 1 < drawn[:, 2, 1].std()
    quartile = found.quantile(0.25)["quantile"].to_numpy()[:2]
    np.testing.assert_allclose((drawn[:, :2, 1] < quartile).mean(axis=0), 0.25, atol=0.04)
    with pytest.warns(UserWarning, match="do not use 'a'"):
        fit.predict({"a": ["high"]}, response="b").mean()


def test_gaps_are_filled_closely_and_their_intervals_cover(fit):
    is_gap, filled = GAPPY.isna().to_numpy(), fit.impute()
    pd.testing.assert_frame_equal(filled.mask(is_gap), GAPPY)
    told = is_gap & ~is_gap.all(axis=1, keepdims=True)
    assert np.sqrt(((filled - WHOLE).to_numpy()[told] ** 2).mean()) < 0.65
    ranks = (np.array(fit.impute(199)) < WHOLE.to_numpy()).mean(axis=0)[is_gap]
    assert stats.kstest(ranks, "uniform").pvalue > 0.001
    assert fit.impute().equals(filled) and not fit.impute(1, seed=2)[0].equals(fit.impute(1)[0])


def test_the_table_keeps_its_rows_columns_and_types(tmp_path):
    rng, kind = np.random.default_rng(0), np.arange(120) % 2
    whole = pd.DataFrame(
        {
            "size": rng.normal(9 * kind).astype("float32"),
            "count": pd.array(rng.poisson(2 + 9 * kind), "UInt8"),
            "grade": pd.Categorical(np.array(["lo", "hi"])[kind], ["lo", "mid", "hi"], True),
            "word": np.array(["oak", "elm"])[kind],
            "flag": pd.array(kind > 0, "boolean"),
            "day": pd.Timestamp("2020") + pd.to_timedelta(rng.normal(900 * kind, 50).round(), "D"),
            "same": 4.0,
        }
    ).set_axis([f"tree {i}" for i in range(120)])
    data = whole.mask(rng.random(whole.shape) < 0.1).assign(note=["x", None] * 60)
    with pytest.warns(UserWarning):
        fit = Model("dirichlet_process").fit(data, y=list(whole), **RUN)
    for filled in (fit.impute(), *fit.impute(2)):
        assert filled.dtypes.equals(data.dtypes) and filled["note"].equals(data["note"])
        assert filled[list(whole)].notna().all().all() and filled.mask(data.isna()).equals(data)
    names = ["grade", "word", "flag", "same"]
    assert fit.impute()[names].equals(whole[names])
    fit.save(tmp_path / "fit.nc")
    for again in (partita.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert again.impute()["word"].tolist() == whole["word"].tolist()


def test_times_exposures_and_rows_that_cannot_be_filled():
    unit, time = np.divmod(np.arange(60), 3)
    data = pd.DataFrame(
        {"unit": unit, "time": time, "n": 10.0 ** (time + 1), "y": 5.0 * (unit % 2)}
    )
    data = data.assign(y=data["y"] + np.sin(np.arange(60)) / 5, cases=data["n"] * (1 + unit % 2))
    data.loc[[2, 4, 5], "cases"], data.loc[4, "n"] = np.nan, np.nan
    model = Model(
        partita.Informed(None, 0.9), Joint({"y": Gaussian(), "cases": Poisson(exposure="n")})
    )
    fit = model.fit(data, y=["y", "cases"], unit="unit", time="time", **RUN)
    with pytest.warns(UserWarning, match="gaps remain in column 'cases'"):
        np.testing.assert_allclose(fit.impute()["cases"][[2, 4, 5]], [1000, np.nan, 2000], 0.15)
    with pytest.raises(ValueError, match="m must be at least 1"):
        fit.impute(0)


def test_a_total_is_filled_from_its_parts():
    data = GAPPY.assign(total=(WHOLE["a"] + 2 * WHOLE["b"]).mask(WHOLE.index % 9 == 0))
    with pytest.warns(UserWarning, match="leaves out 'total'"):
        fit = Model("dirichlet_process").fit(data, y=list(data), **RUN)
    rows = fit.impute(1)[0][data["total"].isna()]
    np.testing.assert_allclose(rows["total"], rows["a"] + 2 * rows["b"], atol=1e-6)
