"""`Fit.update`: its posterior, and the names that it keeps."""

import numpy as np
import pandas as pd
import pytest

import exact
import partita
from partita import Centered, Informed, KnownVarianceGaussian, Model

LIKELIHOOD = KnownVarianceGaussian(1.0, 0.0, 900.0)
MODEL = Model(partita.DirichletProcess(0.1), LIKELIHOOD)
RUN = {"draws": 200, "warmup": 100, "chains": 2, "seed": 1}


def test_the_posterior_is_that_of_all_the_rows():
    y, model = (
        np.array([0.0, 1.0, 3.0, 2.0]),
        Model("dirichlet_process", KnownVarianceGaussian(1, 0, 4)),
    )
    fit = model.fit(y=y[:2], draws=3000, warmup=10, thin=5, chains=1, seed=1).update(y[2:])
    marginal = exact.known_variance(1, 0, 4)
    logs = [sum(marginal(y[own, None]) for own in exact.blocks(c)) for c in exact.partitions(4)]
    exact.assert_draws_follow(fit.partitions, exact.table(exact.pitman_yor(1), 4) * np.exp(logs))


def test_names_last_when_the_first_unit_moves(tmp_path):
    old = pd.DataFrame({"id": [*"abcdef"], "y": [0, 0.1, 9, 9.2, -0.2, 8.9]})
    more = pd.DataFrame({"id": [*"a" * 30, "g", "h"], "y": [*np.linspace(29, 31, 30), 29, 9]})
    first = MODEL.fit(old, y="y", unit="id", **RUN)
    fit, names = first.update(more), [2, 0, 1, 1, 0, 1, 2, 1]
    assert first.changes is None and fit.changes.labels.tolist() == names
    assert fit.changes.moved[["before", "after"]].to_dict("index") == {
        "a": {"before": 0, "after": 2}
    }
    assert fit.changes.new_clusters == [2] and "1 of the 6 old units moved" in str(fit.changes)
    fit.save(tmp_path / "fit.nc")
    for own in (fit, partita.load(tmp_path / "fit.nc").extend(5)):
        assert own.membership().idxmax(axis=1).tolist() == names == own.groups().labels.tolist()
        assert own.clusters().set_index("cluster")["mean"].round(-1).tolist() == [0, 10, 30]
        assert own.predict({"y": [29.0]}).membership().idxmax(axis=1).item() == 2
    assert fit.update({"id": ["i"], "y": [-30.0]}).estimate().labels.tolist() == [*names, 3]


def test_the_default_model_keeps_its_reading_and_its_groups():
    birds = partita.datasets.penguins().dropna().sample(frac=1, random_state=0)
    birds = birds.astype({"island": "category"})
    first = Model("dirichlet_process").fit(birds[:250], y=list(birds)[1:6], seed=1)
    fit = first.update(birds[250:])
    assert fit.diagnostics.ok and fit.units.equals(birds.index) and fit.warmup < first.warmup
    assert fit.hyperparameters["kinds"] == first.hyperparameters["kinds"]
    assert (fit.groups().to_series().iloc[:250] == first.groups().to_series()).mean() > 0.9


def test_a_new_time_and_a_new_prior():
    data = pd.DataFrame(
        {"id": [*"abcd"] * 3, "year": np.repeat([1, 2, 3], 4), "y": [0, 0.1, 9, 9.1] * 3}
    )
    fit = Model(Informed(None, 0.8), LIKELIHOOD).fit(data[:8], y="y", unit="id", time="year", **RUN)
    fit = fit.update(data[8:])
    assert fit.times.tolist() == [1, 2, 3] and fit.changes.moved.empty
    fit = Model(Centered([0, 0, 1, 1], 1.0), LIKELIHOOD).fit(data[:4], y="y", **RUN)
    with pytest.raises(ValueError, match="center"):
        fit.update(data[4:6])
    assert len(fit.update(data[4:6], prior=Centered([0, 0, 1, 1, 0, 0], 1.0)).units) == 6


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (pd.DataFrame({"y": [1.0]}, ["a"]), "more has rows named 'a'"),
        (pd.DataFrame({"z": [1.0]}, ["c"]), "'y'"),
        (pd.DataFrame({"y": ["1.5"]}, ["c"]), "text"),
        (pd.DataFrame({"y": []}), "no rows"),
        ({"y": [1.0]}, "needs an index"),
    ],
)
def test_what_is_refused(more, message):
    with pytest.raises(ValueError, match=message):
        MODEL.fit(pd.DataFrame({"y": [0.0, 9.0]}, ["a", "b"]), y="y", **RUN).update(more)
