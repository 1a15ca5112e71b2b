"""Columns and centres in the forms that real tables come in."""

import datetime as dt
import warnings
import zoneinfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import partita
from partita import Centered, DirichletProcess, Gaussian, Informed, Model

RUN = {"draws": 20, "warmup": 20, "chains": 1, "threads": 1, "seed": 1}
GROUP = np.arange(60) % 3
WEIGHT = np.round(np.random.default_rng(0).normal(20 + 10 * GROUP), 1)
AUTOMATIC = Model(DirichletProcess())


def fitted(model=AUTOMATIC, **columns):
    return model.fit(pd.DataFrame(columns), y=list(columns), **RUN)


@pytest.mark.parametrize("form", ["{} kg", "{}kg", "{} €", "${}", "{} %", "{}\xa0µg/m³", "EUR {}"])
def test_numbers_with_a_unit_are_numbers(form):
    with pytest.warns(UserWarning, match="reads column 'w' as numbers in"):
        fit = fitted(w=[form.format(own) for own in WEIGHT])
    plain = fitted(w=WEIGHT)
    np.testing.assert_array_equal(fit.partitions, plain.partitions)
    scores = [
        own.predict({"w": [new]}).log_score() for own, new in [(fit, form.format(21)), (plain, 21)]
    ]
    pd.testing.assert_series_equal(*scores)
    with pytest.raises(ValueError, match="'w' is in 'lb'"):
        fit.predict({"w": ["21 lb"]}).log_score()


def test_marks_for_a_missing_value_are_missing_however_many():
    is_missing = np.arange(60) % 5 < 3
    with pytest.warns(UserWarning, match="'w' as numbers, with '-' as missing"):
        fit = fitted(w=np.where(is_missing, "-", WEIGHT.astype(str)), v=WEIGHT[::-1])
    plain = fitted(w=np.where(is_missing, np.nan, WEIGHT), v=WEIGHT[::-1])
    np.testing.assert_array_equal(fit.partitions, plain.partitions)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["ND" if row % 5 < 3 else str(own) for row, own in enumerate(WEIGHT)], "'ND' in rows 0"),
        ([f"{own} {'g' if row == 4 else 'kg'}" for row, own in enumerate(WEIGHT)], "'kg', 'g'"),
        ([f"{own} kg".replace(".", ",") for own in WEIGHT], "decimal comma"),
        ([f"{1 + row % 28:02}.02.2022" for row in range(60)], "pandas.to_datetime"),
        ([f"{1 + row % 12:02}/02/2022" for row in range(60)], "pandas.to_datetime"),
        ([f"({own})" if own < 35 else str(own) for own in WEIGHT], "marks"),
        ([f"{own}-" if own < 35 else str(own) for own in WEIGHT], "marks"),
        ([f"{1000 + 37 * (row % 25):05}" for row in range(60)], "postal codes"),
    ],
)
def test_text_that_could_mean_several_things_is_named(cells, message):
    with pytest.raises(ValueError, match=f"column 'w'.*{message}") as caught:
        fitted(w=cells)
    assert "to_numeric" not in str(caught.value)


@pytest.mark.parametrize("form", ["{}A", "{}th", "group {}", "{}-{}"])
def test_a_few_codes_with_digits_stay_categories(form):
    fit = fitted(w=WEIGHT, code=[form.format(own % 5, own % 5) for own in range(60)])
    assert fit.hyperparameters["kinds"]["code"] == "category"


@pytest.mark.parametrize(
    "column",
    [np.arange(60), np.arange(60)[::-1] * 2 + 1001.0, 2**60 + np.arange(60), [None] * 60],
    ids=["row numbers", "with gaps", "huge", "empty"],
)
def test_identifiers_and_empty_columns_are_left_out(column):
    with pytest.warns(UserWarning, match="leaves out 'other'"):
        fit = fitted(w=WEIGHT, other=column)
    np.testing.assert_array_equal(fit.partitions, fitted(w=WEIGHT).partitions)
    assert fit.clusters().notna().all(axis=None)


def test_an_empty_column_is_left_out_of_a_gaussian():
    with pytest.warns(UserWarning, match="empty columns.*'other'"):
        fitted(Model(DirichletProcess(), Gaussian()), w=WEIGHT, other=np.nan)


@pytest.mark.parametrize("signs", ["−0123456789.", "－０１２３４５６７８９．"])
def test_typeset_numbers_are_numbers(signs):
    values = (WEIGHT - 30).round(1)
    cells = [str(own).translate(str.maketrans("-0123456789.", signs)) for own in values]
    with pytest.warns(UserWarning, match="'w' as numbers$"):
        fit = fitted(w=cells)
    pd.testing.assert_frame_equal(fit.clusters(), fitted(w=values).clusters())


@pytest.mark.parametrize(
    "form", ["stamps", "dates", "%Y-%m-%d", "%Y/%m/%d", "%d %b %Y", "%d-%b-%Y", "%B %d, %Y"]
)
def test_dates_are_days(form):
    days = 19_000 + (10 * WEIGHT).round()
    stamps = pd.to_datetime(days, unit="D")
    cells = stamps.strftime(form) if "%" in form else stamps if form == "stamps" else stamps.date
    with pytest.warns(UserWarning, match="'day' as da"):
        fit = fitted(day=cells)
    pd.testing.assert_frame_equal(fit.clusters(), fitted(day=days).clusters())


def test_a_saved_fit_keeps_the_kinds_that_it_was_made_with(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("partita._likelihoods.automatic.column_kinds._looks_serial", lambda _: False)
        fit = fitted(w=WEIGHT, row=np.arange(60) + 10)
        expected = fit.extend(5).partitions
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(partita.load(tmp_path / "fit.nc").extend(5).partitions, expected)


def test_an_empty_row_is_a_unit_unless_the_table_ends_with_it():
    data = pd.DataFrame({"a": WEIGHT, "b": WEIGHT[::-1]})
    data.loc[[7, 58, 59]] = np.nan
    with pytest.warns(UserWarning, match="ends with empty rows 58, 59"):
        assert list(fitted(**data).units) == list(range(58))


def test_a_declared_category_that_no_fitted_row_has(tmp_path):
    colour = pd.Categorical.from_codes(GROUP % 2, ["red", "blue", "green"])
    fitted(w=WEIGHT, colour=colour).save(tmp_path / "fit.nc")
    fit = partita.load(tmp_path / "fit.nc")
    with pytest.warns(UserWarning, match="no fitted row has 'green'"):
        chances = fit.predict({"w": [20.0], "colour": ["green"]}).membership()
    pd.testing.assert_frame_equal(chances, fit.predict({"w": [20.0]}).membership())
    with pytest.raises(ValueError, match="'gren'"):
        fit.predict({"w": [20.0], "colour": ["gren"]}).membership()


def times_of(data):
    return list(
        Model(Informed(None, 0.5), Gaussian()).fit(data, y="y", unit="u", time="t", **RUN).times
    )


@pytest.mark.parametrize("step", [100, 3600 * 10**9])
def test_distinct_instants_stay_distinct(step):
    ticks = pd.Timestamp("2023-10-28 23:00", tz="UTC").value + step * np.arange(4)
    column = pl.Series(ticks).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone("Europe/Berlin")
    data = pl.DataFrame({"u": [0] * 4, "t": column, "y": WEIGHT[:4]})
    for form in (data, data.to_arrow()):
        assert [time.value for time in times_of(form)] == ticks.tolist()
    twice = dt.datetime(2023, 10, 29, 2, tzinfo=zoneinfo.ZoneInfo("Europe/Berlin"))
    assert len(times_of({"u": [0, 0], "t": [twice, twice.replace(fold=1)], "y": [1, 2]})) == 2


def test_an_arrow_dictionary_keeps_its_order():
    order = ["11", "12", "1"]
    times = pa.DictionaryArray.from_arrays(np.arange(3, dtype=np.int8), order, ordered=True)
    table = pa.table({"u": [0] * 3, "t": times, "y": WEIGHT[:3]})
    for form in (table.to_batches()[0], table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert times_of(form) == order


@pytest.mark.parametrize("make", [Centered, Informed])
@pytest.mark.parametrize("form", [list, np.array, pd.Series, lambda own: list(map(str, own))])
def test_minus_one_in_a_centre(make, form, tmp_path):
    center = form([0, -1, 1, -1])
    with pytest.warns(UserWarning, match="label -1.*unlabelled=-1"):
        make(center, 0.5)
    with warnings.catch_warnings(action="error", category=UserWarning):
        priors = [make(center, 0.5, unlabelled=marks) for marks in (-1, [])]
    for prior, n_missing in zip(priors, (2, 0), strict=True):
        Model(prior, Gaussian()).fit(y=WEIGHT[:4], **RUN).save(tmp_path / "fit.nc")
        assert partita.load(tmp_path / "fit.nc").extend(1).center.isna().sum() == n_missing


def test_crosstab_counts_the_units_that_both_label():
    full = pd.Series(list("aabb"), list("wxyz"))
    for partial in (
        {"z": 1, "w": 0},
        pd.Series([1, None, None, 0], list("zyxw")),
        [0, None, None, 1],
    ):
        table = partita.crosstab(full, partial)
        assert table.to_numpy().sum() == 2 and table.loc["a", 0] == table.loc["b", 1] == 1
        assert (
            partita.crosstab(partial, full)
            .T.sort_index(axis=1)
            .sort_index()
            .equals(table.sort_index(axis=1).sort_index())
        )


SHUFFLED = pd.DataFrame({"w": WEIGHT, "guess": GROUP}).sample(frac=1, random_state=0)
SHORT = {"draws": 20, "warmup": 20, "chains": 1, "random_state": 1}


@pytest.mark.parametrize("index", [SHUFFLED.index, [f"unit {row}" for row in range(60)]])
def test_a_centre_reaches_its_rows_through_a_pipeline(index):
    data = SHUFFLED.set_axis(index)
    steps = make_pipeline(
        StandardScaler(), partita.Clusterer(Informed(data["guess"], 0.9), **SHORT)
    )
    with pytest.warns(UserWarning, match="X has no index"):
        steps.fit(data[["w"]])
    assert steps[-1].posterior_.center.tolist() == data["guess"].tolist()


def test_an_array_beside_a_centre_with_an_index_draws_a_warning():
    with pytest.warns(UserWarning, match="center has an index of its own"):
        Model(Informed(SHUFFLED["guess"], 0.9), Gaussian()).fit(y=SHUFFLED["w"].to_numpy(), **RUN)


def test_a_clusterer_takes_nested_parameters_all_cores_and_text():
    clusterer = partita.Clusterer(Centered(GROUP, 1), threads=-1, **SHORT)
    clusterer = clone(clusterer).set_params(prior__base__concentration=0.3, prior__psi=4)
    assert clusterer.get_params()["prior__base__concentration"] == 0.3 and clusterer.prior.psi == 4
    with pytest.raises(ValueError, match="prior has no argument 'phi'"):
        clusterer.set_params(prior__phi=1)
    data = pd.DataFrame({"w": WEIGHT, "colour": np.array(list("rgb"))[GROUP]})
    np.testing.assert_array_equal(clusterer.fit(data).predict(data), clusterer.labels_)
