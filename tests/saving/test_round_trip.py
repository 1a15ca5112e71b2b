"""Whatever `fit` accepts comes back equal from `load`, and extends to the same draws."""

import datetime as dt
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import partita
import saved_files
from partita import Centered, CovariateDependent, Gaussian, Informed, Model
from partita._results.saving.encoding import decode, encode

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = Path(__file__).parents[1] / "data"
SHORT = {"draws": 3, "warmup": 2, "chains": 1, "threads": 1, "seed": 1}
Y = np.array([0.1, 0.5, 4.2, 4.4, 0.3, 0.2, 4.9, 4.1])


def assert_comes_back(fit, path):
    fit.save(path)
    loaded = partita.load(path)
    assert loaded.units.tolist() == fit.units.tolist()
    assert fit.times is None or loaded.times.tolist() == fit.times.tolist()
    assert fit.center is None or loaded.center.tolist() == fit.center.tolist()
    assert loaded.extend(3).posterior.identical(fit.extend(3).posterior)


ZONES = st.sampled_from([None, "UTC", "Europe/Berlin", dt.timezone(dt.timedelta(hours=-3.5))])
MOMENTS = st.datetimes(dt.datetime(1950, 1, 1), dt.datetime(2035, 1, 1))
WORDS = st.text(st.characters(codec="utf-8"), min_size=1, max_size=4).filter(str.strip)
NUMBERS = st.floats(-1e9, 1e9).map(lambda x: x + 0.0)


def several(values, n):
    return st.lists(values, min_size=n, max_size=n, unique=True)


def zoned(moments, zone):
    index = pd.DatetimeIndex(moments)
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def ordered(n):
    return st.one_of(
        st.builds(zoned, several(MOMENTS, n), ZONES),
        *(several(v, n).map(pd.Index) for v in (st.integers(), NUMBERS, st.dates(), st.times())),
        several(st.timedeltas(dt.timedelta(0), dt.timedelta(9999)), n).map(pd.Index),
        st.sampled_from(["M", "Q-NOV", "W"]).map(lambda f: pd.period_range("2020", None, n, f)),
        st.just(pd.interval_range(0.0, periods=n)),
        several(WORDS, n).map(lambda words: pd.CategoricalIndex(words, words, ordered=True)),
    )


def labels(n):
    others = (
        WORDS,
        WORDS | st.integers(),
        st.uuids(),
        st.binary(min_size=1).filter(bytes.strip),
        st.tuples(WORDS, st.integers()),
        st.frozensets(st.integers(), max_size=2),
    )
    return ordered(n) | st.one_of(
        several(values, n).map(lambda v: pd.Index(v, object, tupleize_cols=False))
        for values in others
    )


@given(labels(4))
@settings(max_examples=80, deadline=None, derandomize=True, database=None)
def test_labels_keep_their_values_and_type(index):
    restored = decode(encode(index))
    assert restored.tolist() == index.tolist()
    assert type(restored) is type(index)


CONTAINERS = {
    "array": np.array,
    "pandas array": pd.array,
    "categorical": pd.Categorical,
    "categorical index": pd.CategoricalIndex,
    "masked": lambda values: np.ma.array(values, mask=[True, False, False, False]),
    "polars": pl.Series,
    "arrow": pa.array,
    "dictionary": lambda values: pa.array(values).dictionary_encode(),
}
TABLES = {
    "data array": xr.DataArray,
    "records": lambda values: pd.DataFrame({"a": values, "b": Y[:4]}).to_records(index=False),
    "dict": lambda values: {"a": values},
    "polars frame": lambda values: pl.DataFrame({"a": values}),
    "arrow table": lambda values: pa.table({"a": values}),
}
VALUES = st.sampled_from([[5, 6, 5, 7], [0, 1, 1, 0], [0.5, 1.5, 0.5, 9.0], list("pqpr")])


@given(labels(4), ordered(2), st.data())
@settings(max_examples=20, deadline=None, derandomize=True, database=None)
def test_any_fit_comes_back(tmp_path_factory, units, times, data):
    def held_in(containers):
        return containers[data.draw(st.sampled_from(list(containers)))](data.draw(VALUES))

    by_name = {"series": lambda values: pd.Series(values, units)}
    prior = CovariateDependent(
        held_in(CONTAINERS | TABLES | by_name), Informed(held_in(CONTAINERS | by_name), 0.5)
    )
    fit = Model(prior, Gaussian()).fit(
        y=Y, unit=units.take([0, 1, 2, 3] * 2), time=times.repeat(4), **SHORT
    )
    assert_comes_back(fit, tmp_path_factory.mktemp("fits") / "fit.nc")


@pytest.mark.parametrize("name", CONTAINERS | TABLES)
def test_covariates_keep_their_model_and_their_order(name, tmp_path):
    # Units named 3, 0, … would be looked up by name in a table that had gained an index.
    prior = CovariateDependent((CONTAINERS | TABLES)[name]([5, 60, 5, 7]))
    fit = Model(prior, Gaussian()).fit(y=Y[:4], unit=[3, 0, 1, 2], **SHORT)
    assert_comes_back(fit, tmp_path / "fit.nc")
    restored = partita.load(tmp_path / "fit.nc").model.prior
    assert not restored._covariates._is_named
    assert restored._given().astype(object).to_numpy().tolist() == (
        prior._given().astype(object).to_numpy().tolist()
    )


def test_a_missing_row_label_stays_missing(tmp_path):
    y = pd.Series(Y, pd.Index([None, *"abcdefg"], dtype="string"))
    Model("uniform", Gaussian()).fit(y=y, **SHORT).save(tmp_path / "fit.nc")
    pd.testing.assert_index_equal(partita.load(tmp_path / "fit.nc").units, y.index)


def test_a_masked_centre_stays_unlabelled(tmp_path):
    center = np.ma.array(np.arange(8) % 2, mask=np.arange(8) < 3)
    fit = Model(Centered(center, 1), Gaussian()).fit(y=Y, **SHORT)
    assert fit.center.isna().sum() == 3
    assert_comes_back(fit, tmp_path / "fit.nc")


def test_a_format_1_checkpoint_with_utc_times_opens_and_resumes(tmp_path):
    path = shutil.copy(DATA / "format_1_utc.nc", tmp_path)
    saved = partita.load(path)
    assert saved.times.tolist() == saved_files.TABLE["time"].unique().tolist()
    longer = saved_files.FORMAT_1 | {"draws": 9}
    resumed = saved_files.MODEL.fit(
        saved_files.TABLE, **saved_files.ROLES, **longer, checkpoint=path
    )
    assert resumed.posterior.identical(saved.extend(4).posterior)


def test_a_format_1_fit_keeps_the_normal_model_of_its_floats(tmp_path):
    path = shutil.copy(DATA / "format_1_flag.nc", tmp_path)
    for model in (None, saved_files.WITH_FLAG):
        longer = partita.load(path, model=model).extend(2)
        assert longer.posterior["covariate_precision"].shape[:2] == (2, 7)
    with pytest.raises(ValueError, match="another model of the covariates"):
        saved_files.WITH_FLAG.fit(
            saved_files.TABLE, **saved_files.ROLES, **saved_files.FORMAT_1, checkpoint=path
        )


def test_a_file_of_format_2_still_opens_and_resumes(tmp_path):
    path = shutil.copy(DATA / "format_2.nc", tmp_path)
    saved = partita.load(path)
    assert (saved.partitions.shape, saved.warmup, saved.thin) == ((2, 20, 2, 4), 200, 1)
    assert saved.partitions.sum() == 206
    assert float(saved.posterior["mean"].mean()) == pytest.approx(3.05238128)
    assert saved._run.progress.rounds.is_finished
    assert saved.extend(3).n_draws == 23
    resumed = saved_files.MODEL.fit(
        saved_files.TABLE, **saved_files.ROLES, **saved_files.FORMAT_2, checkpoint=path
    )
    assert resumed.posterior.identical(saved.posterior)


def test_a_file_with_landmarks_still_opens_and_jumps():
    saved = partita.load(DATA / "format_2_landmarks.nc")
    assert (saved.partitions.shape, saved.partitions.sum()) == ((2, 20, 2, 4), 209)
    jumps = [fit._run.progress.tallies["mode_jump"].accepted for fit in (saved, saved.extend(200))]
    assert jumps[1] > jumps[0]


@pytest.mark.parametrize(
    ("kind", "moment", "n_draws", "total"),
    [
        ("static", "first", 0, 0),
        ("static", "later", 30, 1431),
        ("static", "trial", 30, 1259),
        ("panel", "first", 0, 0),
        ("panel", "later", 30, 6274),
        ("panel", "trial", 30, 6424),
        ("panel", "trial_draws", 30, 6290),
    ],
)
def test_a_checkpoint_of_format_2_goes_on_from_any_round(kind, moment, n_draws, total, tmp_path):
    path = shutil.copy(DATA / f"format_2_{kind}_{moment}.nc", tmp_path)
    saved, (model, data) = partita.load(path), saved_files.IN_ROUNDS[kind]
    assert (saved.n_draws, saved.partitions.sum()) == (n_draws, total)
    assert ("focus" in saved.moves) == moment.startswith("trial")
    resumed = model.fit(**data, **saved_files.ROUNDS, checkpoint=path)
    assert resumed.n_draws == 60 and resumed._run.progress.rounds.is_finished
    assert resumed.posterior.identical(saved.extend(60 - n_draws).posterior)
    fresh, time = model.fit(**data, seed=2), None if kind == "static" else 2
    error = np.hypot(resumed.diagnostics.similarity_error, fresh.diagnostics.similarity_error)
    assert np.abs(resumed.similarity(time) - fresh.similarity(time)).max(axis=None) < 4 * error


def test_a_file_of_format_3_still_opens_and_resumes(tmp_path):
    path = shutil.copy(DATA / "format_3.nc", tmp_path)
    saved = partita.load(path)
    assert (saved.partitions.shape, saved.partitions.sum()) == ((2, 20, 4), 93)
    assert saved.groups().to_series().tolist() == ["low", "low", "high", "high"]
    assert saved.extend(3).n_draws == 23
    resumed = saved_files.GUIDED.fit(saved_files.TABLE, **saved_files.FORMAT_3, checkpoint=path)
    assert resumed.posterior.identical(saved.posterior)
