import datetime as dt
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import exact
import partita
from partita import Centered, DirichletProcess, Gaussian, Informed, Model

RNG = np.random.default_rng(1)
CLEAN = pd.DataFrame(
    {
        "unit": list("abcd") * 3,
        "time": np.repeat([1, 2, 10], 4),
        "y": RNG.integers(0, 9, 12) * 1.0,
        "x": RNG.integers(0, 2, 12),
        "kind": list("pqr") * 4,
    }
)
CLEAN.loc[5, "y"] = np.nan
CENTER = {"a": 0, "b": 0, "c": 1, "d": 1}
MODEL = Model(Informed(CENTER, 0.5), partita.LinearRegression())
ROLES = {"y": "y", "x": ["x", "kind"], "unit": "unit", "time": "time"}
SHORT = {"draws": 20, "warmup": 5, "chains": 2, "seed": 1}


def with_empty_rows(frame):
    lines = frame.to_csv(index=False).splitlines()
    return pd.read_csv(io.StringIO("\n".join([*lines[:3], ",,,,", *lines[3:], " ,,,,"])))


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: pl.from_pandas(d),
        lambda d: pl.from_pandas(d).lazy(),
        lambda d: pl.from_pandas(d).cast(
            {"unit": pl.Categorical, "kind": pl.Categorical, "x": pl.Boolean, "y": pl.Int8}
        ),
        lambda d: pa.Table.from_pandas(d),
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype(
            {"unit": "category", "kind": "category", "time": "category", "y": "category", "x": bool}
        ),
        lambda d: d.astype({"y": np.float32, "x": np.uint8}),
        lambda d: d.to_dict("list"),
        lambda d: d.to_records(index=False),
        lambda d: d.set_index(["unit", "time"]),
        lambda d: d.set_axis([7] * 12),
        with_empty_rows,
    ],
)
def test_every_kind_of_table_gives_the_same_draws(convert):
    assert MODEL.fit(convert(CLEAN), **ROLES, **SHORT).posterior.equals(
        MODEL.fit(CLEAN, **ROLES, **SHORT).posterior
    )


@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray,
        lambda y: y.astype(">f4"),
        lambda y: y.tolist(),
        lambda y: np.repeat(y, 2, axis=1)[:, ::2],
        lambda y: np.ma.masked_equal(np.nan_to_num(y, nan=-1).astype(int), -1),
        pd.DataFrame,
        pl.DataFrame,
    ],
)
def test_every_kind_of_array_gives_the_same_draws(convert):
    y = CLEAN[["y", "x"]].to_numpy()
    model = Model(DirichletProcess(), Gaussian())
    assert np.array_equal(
        model.fit(y=convert(y), **SHORT).partitions, model.fit(y=y, **SHORT).partitions
    )


def test_shuffled_rows_give_the_same_posterior():
    first, second = (
        MODEL.fit(rows, **ROLES, draws=4000, seed=1)
        for rows in (CLEAN, CLEAN.sample(frac=1, random_state=3))
    )
    assert second.units.tolist() != first.units.tolist()
    assert second.times.tolist() == [1, 2, 10]
    a, b = second.units.get_indexer(["a", "b"])
    together = [
        (fit.partitions[:, :, 2, i] == fit.partitions[:, :, 2, j]) * 1.0
        for fit, i, j in ((first, 0, 1), (second, a, b))
    ]
    exact.assert_mean(together[0] - together[1], 0)


def test_a_named_centre_is_aligned_by_name_and_a_positional_one_may_skip_empty_rows():
    center = pd.Series(CENTER)[["d", "a", "c", "b"]]
    assert (
        Model(Centered(center, np.inf), Gaussian())
        .fit(CLEAN, y="y", unit="unit", **SHORT)
        .partitions
        == [0, 0, 1, 1]
    ).all()
    frame = pd.DataFrame({"y": [1, np.nan, 2, 3], "z": [1, np.nan, 5, 2]})
    for given, expected in [([0, 0, 1, 1], [0, 0, 1, 1]), ([0, 1, 1], [0, None, 1, 1])]:
        fit = Model(Centered(given, np.inf), Gaussian()).fit(frame, y=["y", "z"], **SHORT)
        assert fit.center.tolist() == expected
    with pytest.warns(UserWarning, match="not in the data.*'e'"):
        Model(Centered(CENTER | {"e": 2}, 1), Gaussian()).fit(CLEAN, y="y", unit="unit", **SHORT)


@pytest.mark.parametrize(
    "times",
    [
        ["Feb", "Mar", "Apr"],
        ["february", "August", "Dec"],
        ["2", "10", "11"],
        ["2020-12-31", "2021-01-02", "2021-10-01"],
        ["31/12/2020", "02/01/2021", "01/10/2021"],
        ["Dec 2020", "Jan 2021", "Apr 2021"],
        ["2020Q4", "2021Q1", "2021Q2"],
        [dt.date(2020, 5, 1), dt.date(2021, 1, 1), dt.date(2021, 2, 1)],
        list(pd.period_range("2020-11", periods=3, freq="M")),
        [-1.5, 0.0, 2.0],
    ],
    ids=lambda times: str(times[0]),
)
def test_times_are_put_in_their_true_order(times, tmp_path):
    data = CLEAN.assign(time=pd.Series(times, dtype=object).repeat(4).to_numpy())[::-1]
    fit = MODEL.fit(data, **ROLES, **SHORT)
    fit.save(tmp_path / "fit.nc")
    assert fit.times.tolist() == partita.load(tmp_path / "fit.nc").extend(1).times.tolist() == times


def test_ordered_categories_give_the_order():
    seasons = ["spring", "summer", "autumn"]
    data = CLEAN.assign(time=pd.Categorical(np.repeat(seasons[::-1], 4), seasons, ordered=True))
    for table in (
        data,
        pl.from_pandas(data.astype({"time": str})).cast({"time": pl.Enum(seasons)}),
        pa.Table.from_pandas(data),
    ):
        assert MODEL.fit(table, **ROLES, **SHORT).times.tolist() == seasons


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda d: d.assign(y=["1,5", *d["y"][1:].astype(str)]),
            "'y' holds numbers as text, such as '1,5' in row 0.*decimal comma",
        ),
        (lambda d: d.assign(x=d["x"].astype(str)), "'x' holds numbers as text"),
        (lambda d: d.assign(y=["4", "\u22123.5", *"2" * 10]), "such as '\u22123.5'"),
        (lambda d: d.assign(unit=d["unit"].replace("a", "a\u200b")), "differ only.*invisibly"),
        (
            lambda d: d.assign(y=d["y"].mask(d.index == 3, np.inf)),
            r"'y' is infinite \(inf\) in row 3",
        ),
        (
            lambda d: d.assign(unit=d["unit"].replace("a", "A ")),
            "center has 'a' where the data has 'A '.*case, spaces",
        ),
        (lambda d: d.assign(unit=d["unit"].mask(d.index == 2)), "'unit' is missing in row 2"),
        (lambda d: d.rename(columns={"kind": "x"}), "duplicate column names: 'x'"),
        (lambda d: d.rename(columns={"y": "Y "}), "no column 'y'; did you mean 'Y '"),
        (
            lambda d: d.assign(time=np.repeat(["01/02/2020", "01/03/2020", "02/01/2020"], 4)),
            "day and month could be swapped",
        ),
        (
            lambda d: d.assign(time=np.repeat(["spring", "summer", "autumn"], 4)),
            "no clear order.*ordered=True",
        ),
        (lambda d: d.assign(time=np.repeat(["Nov", "Dec", "Jan"], 4)), "New Year"),
        (lambda d: d.assign(y=np.nan), "'y' has no values"),
        (lambda d: d[:0], "no rows"),
    ],
)
def test_what_is_ambiguous_names_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        MODEL.fit(change(CLEAN), **ROLES)


def test_a_number_and_its_text_are_not_silently_different_units():
    with pytest.raises(ValueError, match="center has '1' where the data has 1"):
        Model(Centered({"1": 0, "2": 1}, 1), Gaussian()).fit(y=[1.0, 2.0], unit=[1, 2])


def test_series_with_different_indexes_are_not_matched_by_position():
    with pytest.raises(ValueError, match="different indexes"):
        Model(DirichletProcess(), Gaussian()).fit(y=CLEAN["y"], unit=CLEAN["unit"][::-1])


@pytest.mark.parametrize(
    "likelihood",
    [Gaussian(), partita.MultivariateGaussian(), partita.KnownVarianceGaussian()],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:constant columns")
def test_one_unit_a_constant_column_and_wide_data(likelihood):
    model = Model(DirichletProcess(), likelihood)
    truth = np.arange(16) % 2
    assert model.fit(y=[[1.0, 2.0]], **SHORT).estimate().partition.n_clusters == 1
    wide = np.random.default_rng(1).normal(size=(16, 40)) + 4 * truth[:, None]
    wide[:, 3] = 7.0
    fit = model.fit(y=wide, draws=30, warmup=30, seed=1)
    assert fit.estimate().partition <= truth
    assert fit.estimate().partition.n_clusters <= 4


def test_draws_that_cannot_fit_are_refused_before_sampling():
    with pytest.raises(MemoryError, match=r"would take .* TB.*thin"):
        Model(DirichletProcess(), Gaussian()).fit(y=np.arange(10_000), draws=10**9)


def test_an_accent_encoded_in_two_ways_is_not_taken_for_another_unit():
    model = partita.Model(partita.Centered({"K\u00f6ln": 0, "Ulm": 1}, 1), "gaussian")
    with pytest.raises(ValueError, match="differ only"):
        model.fit(y=[1.0, 2.0], unit=["Ko\u0308ln", "Ulm"])
