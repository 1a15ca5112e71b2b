"""Input that could be taken for something else is read rightly, or draws a warning."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import partita
from partita import CovariateDependent, Gaussian, Informed, Model

SHORT = {"draws": 4, "warmup": 2, "chains": 1, "threads": 1, "seed": 1}
PLAIN, OVER_TIME = Model("dirichlet_process", Gaussian()), Model(Informed(None, 0.5), Gaussian())
ROLES = {"y": "y", "unit": "unit", "time": "time"}
Y = np.random.default_rng(1).normal(size=12)
DRAWS = np.random.default_rng(1).integers(3, size=(6, 9))
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::partita.ConvergenceWarning")


def panel(times, units="ab"):
    rows = [(unit, time) for time in times for unit in units]
    return pd.DataFrame(rows, columns=["unit", "time"]).assign(y=Y[: len(rows)])


def through_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


@pytest.mark.parametrize(
    ("values", "model"),
    [
        ([0, 1, 1], "Categorical"),
        ([True, False, True], "Categorical"),
        ([0, 2, 7], "Poisson"),
        ([-1, 2, 7], "NormalWishart"),
        ([0, 0.5, 1], "NormalWishart"),
    ],
)
def test_a_gap_does_not_change_a_covariates_model(values, model):
    for cells in (values * 4, [None, *(values * 4)[1:]]):
        table = through_csv(pd.DataFrame({"y": Y, "c": pd.Series(cells, dtype=object)}))
        fit = Model(CovariateDependent("c"), Gaussian()).fit(table, y="y", **SHORT)
        assert fit.hyperparameters["covariates"][0]["model"] == model


def test_whole_floats_without_a_gap_are_counts_with_a_warning():
    with pytest.warns(UserWarning, match="modelled as counts.*NormalWishart"):
        Model(CovariateDependent(np.arange(12.0)), Gaussian()).fit(y=Y, **SHORT)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([11.2005, 12.2005, 1.2006], "month.year.*01.2006 first"),
        ([12.2009, 1.201], "month.year.*01.2010 first"),
        ([1970, 1971, 1990], "1971 to 1990 counts the same as 1970 to 1971"),
        ([200511, 200512, 200603], "200512 to 200603"),
        (["Jan", "Feb", "Jun"], "Feb to Jun"),
        (["2020Q3", "2020Q4", "2021Q3"], "2020Q4 to 2021Q3"),
        (["2020-01-01", "2020-01-02", "2020-01-04"], "2020-01-02 to 2020-01-04"),
        (pd.PeriodIndex(["2020-01", "2020-02", "2020-05"], freq="M"), "2020-02 to 2020-05"),
        (pd.to_timedelta([1, 2, 5], "h"), "unevenly"),
    ],
)
def test_misleading_times_are_named(times, message):
    with pytest.warns(UserWarning, match=message):
        OVER_TIME.fit(panel(times), **ROLES, **SHORT)


@pytest.mark.parametrize(
    "times",
    [
        [0.1, 0.2, 0.3],
        [2005.083, 2005.167, 2005.25],
        [200511, 200512, 200601],
        [43831, 43862, 43891],
        [20051230, 20051231, 20060101],
        ["11.2005", "12.2005", "01.2006"],
        ["2020Q3", "2020Q4", "2021Q1"],
        [(2020, 11), (2020, 12), (2021, 1)],
        pd.date_range("2021-01-31", periods=4, freq="ME"),
        pd.date_range("2021-03-27", periods=4, tz="Europe/Berlin"),
    ],
    ids=lambda times: str(times[0]),
)
def test_even_times_draw_no_warning(times):
    assert OVER_TIME.fit(panel(times)[::-1], **ROLES, **SHORT).times.tolist() == list(times)


@pytest.mark.parametrize(
    "twin",
    [
        "Ulm.",
        "Ｕｌｍ",
        "Ul\u200bm",
        "Ulm\ufe0f",
        "\u3164Ulm",
        "ulm ",
        "**Ulm**",
        "\x1b[1mUlm\x1b[0m",
    ],
)
def test_labels_that_look_alike_draw_a_warning(twin):
    labels = ["Ulm", twin, "Bonn"] * 4
    regression = Model("dirichlet_process", "linear_regression")
    for use in (
        lambda: PLAIN.fit(y=Y, unit=labels, **SHORT),
        lambda: PLAIN.fit(y=Y, unit=pd.DataFrame({"town": labels, "site": 1}), **SHORT),
        lambda: PLAIN.fit(y=pd.Series(Y[:3], labels[:3]), **SHORT),
        lambda: regression.fit(y=Y, x=pd.Categorical(labels), **SHORT),
        lambda: Informed(labels, 0.5),
        lambda: partita.Partition(labels),
    ):
        with pytest.warns(UserWarning, match="has both.*Ulm"):
            use()


def test_a_repeated_row_draws_a_warning_and_a_replicate_does_not():
    table = panel([1, 2])
    again = pd.concat([table, table[3:]], ignore_index=True)
    for repeated in (again, again.assign(y=[1, 0, 0, 1, 1])):
        with pytest.warns(UserWarning, match="repeated exactly in row 4.*'b' at time 2"):
            OVER_TIME.fit(repeated, **ROLES, **SHORT)
    OVER_TIME.fit(again.assign(sample=range(5)), **ROLES, **SHORT)
    OVER_TIME.fit(pd.concat([table] * 3).assign(y=np.arange(12) // 8), **ROLES, **SHORT)


@pytest.mark.parametrize("likelihood", ["gaussian", "poisson", "hierarchical_gaussian"])
@pytest.mark.parametrize("column", ["y", "time"])
def test_a_stray_cell_is_the_one_blamed(likelihood, column):
    table = panel(range(6)).assign(y=range(12)).astype({column: object})
    table.loc[9, column] = "."
    with pytest.raises(ValueError, match=f"'{column}'.*'\\.' in row 9"):
        Model(Informed(None, 0.5), likelihood).fit(through_csv(table), **ROLES, **SHORT)


def test_a_file_read_with_the_wrong_separator_is_recognised():
    table = pd.read_csv(io.StringIO(panel([1]).to_csv(sep=";", index=False)))
    with pytest.raises(ValueError, match="read the file with sep=';'"):
        PLAIN.fit(table, y="y")


def test_wide_integers_and_a_gap_in_the_index_are_read():
    expected = PLAIN.fit(y=Y, **SHORT).partitions
    ids = pl.Series([2**100 + i for i in range(12)], dtype=pl.Int128)
    for table, unit in (
        (pl.DataFrame({"y": Y, "id": ids}), None),
        (pl.DataFrame({"y": Y, "id": ids}), "id"),
        (pd.DataFrame({"y": Y}, pd.Index([None, *"abcdefghijk"], dtype="string")), None),
    ):
        assert np.array_equal(PLAIN.fit(table, y="y", unit=unit, **SHORT).partitions, expected)


def packed(values):
    """The same values, an odd number of bytes apart."""
    records = np.zeros(values.shape, [("flag", bool), ("value", values.dtype)])
    records["value"] = values
    return records["value"]


@pytest.mark.parametrize(
    ("function", "values"),
    [
        (lambda z: partita.polya_gamma(z, seed=1), Y),
        (lambda counts: partita.polya_gamma(Y, counts, seed=1), np.arange(12.0)),
        (lambda draws: partita.similarity(draws), DRAWS.astype(np.uint32)),
        (lambda weights: partita.similarity(DRAWS, weights=weights), np.arange(6.0)),
        (lambda stay: Informed([0, 0, 1], stay).sample(9, seed=1), np.array([0.1, 0.9, 0.5])),
        (lambda y: PLAIN.fit(y=y, **SHORT).posterior["mean"], Y),
    ],
)
def test_a_field_of_a_packed_record_array_is_read_rightly(function, values):
    assert np.array_equal(function(packed(values)), function(values))


def test_a_masked_value_is_not_read():
    with pytest.raises(ValueError, match="z must be finite"):
        partita.polya_gamma(np.ma.array([1.0, 2.0], mask=[False, True]))


def test_arviz_gets_the_observations_in_the_order_of_the_data():
    table = panel([3, 1, 2], "bacd").assign(y=np.where(np.arange(12) == 4, np.nan, Y))
    fit = OVER_TIME.fit(table, **ROLES, **SHORT)
    converted, rows = fit.to_arviz(), table.dropna()
    assert converted.observed_data["y"].to_series().to_dict() == rows["y"].to_dict()
    at = {name: xr.DataArray(rows[name].to_numpy(), dims="row") for name in ("unit", "time")}
    mean, variance = (fit.posterior[name].sel(at).to_numpy() for name in ("mean", "variance"))
    expected = -0.5 * (np.log(2 * np.pi * variance) + (rows["y"].to_numpy() - mean) ** 2 / variance)
    np.testing.assert_allclose(converted.log_likelihood["y"], expected)


@pytest.mark.parametrize(
    "times",
    [
        pd.period_range("2020-01", periods=2, freq="M"),
        pd.date_range("2020-01-01", periods=2, tz="UTC"),
        [(2020, 1), (2020, 2)],
    ],
    ids=["periods", "zoned", "tuples"],
)
def test_what_arviz_gets_can_be_saved(times, tmp_path):
    converted = OVER_TIME.fit(panel(times, ["a", 1]), **ROLES, **SHORT).to_arviz()
    converted.to_netcdf(str(tmp_path / "az.nc"), engine="h5netcdf")
    with xr.open_dataset(tmp_path / "az.nc", group="posterior", engine="h5netcdf") as saved:
        assert saved["time"].to_numpy().tolist() == list(map(str, times))


def test_restarts_improve_the_greedy_search():
    gains = []
    for draws in np.random.default_rng(1).integers(3, size=(6, 3, 12)):
        once, often = (
            partita.estimate(draws, "binder", search="greedy", restarts=n) for n in (1, 8)
        )
        gains.append(once.expected_loss - often.expected_loss)
    assert min(gains) >= 0
    assert max(gains) > 0


@pytest.mark.parametrize(
    ("argument", "call"),
    [
        ("restarts", lambda: partita.estimate(DRAWS, search="average", restarts=3)),
        ("restarts", lambda: partita.estimate(DRAWS, "mode", restarts=3)),
        ("search", lambda: partita.estimate(DRAWS, "mode", search="greedy")),
        ("steps", lambda: partita.calibrate([0, 0, 1], steps=2)),
        ("probability", lambda: partita.calibrate([0, 0, 1], probability=0.5)),
        ("distance", lambda: partita.calibrate(partita.ClusterSizes([2, 1]), distance="binder")),
        ("standardize", lambda: CovariateDependent([0, 1], standardize=False).log_prob([0, 1])),
    ],
)
def test_an_argument_without_effect_draws_a_warning(argument, call):
    with pytest.warns(UserWarning, match=f"^{argument}.* has no effect"):
        call()


def test_a_fits_summaries_heed_weights_and_threads():
    fit = PLAIN.fit(y=Y, **SHORT)
    for draw, weights in enumerate(np.eye(4)):
        assert fit.estimate(weights=weights).partition == partita.Partition(fit.partitions[0, draw])
    with pytest.raises(ValueError, match="threads must be at least 1"):
        fit.estimate(threads=0)
