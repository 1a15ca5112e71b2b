"""Default fits across priors and likelihoods, by which the rules of a run are judged.

Earlier releases of partita can run it too.
"""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import partita
from harness import r_dataset
from partita import Centered, DirichletProcess, Gaussian, GlobalStay, Informed, Model, PitmanYor

#: A model, and the arguments that give its `fit` the data.
Case = tuple[Model, dict[str, Any]]
#: The similarities of more units than this are compared on a sample of them.
MOST_UNITS = 600


def similarities(fit: partita.Fit) -> Any:
    units = fit.units[:: math.ceil(len(fit.units) / MOST_UNITS)]
    times = [None] if fit.times is None else fit.times
    return np.vstack([fit.similarity(time, units=units) for time in times])


def _table(package: str, name: str, *dropped: str) -> pd.DataFrame:
    table: pd.DataFrame = r_dataset(package, name).drop(columns=["rownames", *dropped])
    return table.dropna().reset_index(drop=True)


def _all_columns(model: Model, table: pd.DataFrame) -> Case:
    return model, {"data": table, "y": list(table)}


def _panel(likelihood: Any, data: pd.DataFrame, roles: str, center: str | None = None) -> Case:
    """`roles` names the response, the unit and the time."""
    y, unit, time = roles.split()
    guess = None if center is None else data.groupby(unit)[center].first()
    model = Model(Informed(guess, GlobalStay(1, 1)), likelihood)
    return model, {"data": data, "y": y, "unit": unit, "time": time}


def _sklearn(name: str) -> Any:
    from sklearn import datasets

    return getattr(datasets, f"load_{name}")().data


def galaxies() -> Case:
    model = Model(DirichletProcess(), Gaussian())
    return model, {"data": partita.datasets.galaxies(), "y": "velocity"}


def wine() -> Case:
    return Model(DirichletProcess(), Gaussian()), {"y": _sklearn("wine")}


def iris() -> Case:
    return Model(DirichletProcess()), {"y": _sklearn("iris")}


def breast_cancer() -> Case:
    return Model(DirichletProcess(), Gaussian()), {"y": _sklearn("breast_cancer")}


def blobs() -> Case:
    y = 6.0 * np.column_stack(np.divmod(np.arange(10_000) % 4, 2))
    y += np.random.default_rng(0).normal(size=y.shape)
    return Model(DirichletProcess(), Gaussian()), {"y": y}


def pm10() -> Case:
    data = partita.datasets.pm10().dropna(subset="number").sort_values(["number", "month"])
    prior = Informed(data.groupby("station")["region"].first(), GlobalStay(1, 9))
    model = Model(prior, partita.HierarchicalGaussian(2.5, 100, 5, 0, 100))
    return model, {"data": data, "y": "pm10", "unit": "station", "time": "month"}


def gapminder() -> Case:
    data = _table("causaldata", "gapminder")
    return _panel(Gaussian(), data, "lifeExp country year", "continent")


def petrol() -> Case:
    return _panel(Gaussian(), _table("plm", "Gasoline"), "lgaspcar country year")


def investment() -> Case:
    data = _table("plm", "Grunfeld").assign(y=lambda own: np.log(own["inv"]))
    return _panel(partita.HierarchicalGaussian(), data, "y firm year")


def crime() -> Case:
    data = _table("plm", "Crime").assign(y=lambda own: np.log(own["crmrte"]))
    return _panel(Gaussian(), data, "y county year", "region")


def road_deaths() -> Case:
    data = r_dataset("AER", "Fatalities")
    return _panel(partita.Poisson(exposure="pop"), data, "nfatal state year")


def athletes() -> Case:
    return _all_columns(Model(DirichletProcess()), _table("DAAG", "ais", "sex", "sport"))


def diabetes() -> Case:
    table = _table("heplots", "Diabetes")
    return _all_columns(Model(Informed(table.pop("group"), GlobalStay(1, 1))), table)


def olive_oils() -> Case:
    table = _table("dslabs", "olive", "area")
    return _all_columns(Model(Centered(table.pop("region"), 20), Gaussian()), table)


def crabs() -> Case:
    model = Model(PitmanYor(1, 0.1), partita.MultivariateGaussian())
    return _all_columns(model, _table("MASS", "crabs", "sp", "sex", "index"))


def biopsies() -> Case:
    model = Model(DirichletProcess(partita.Gamma(2, 1)), partita.Categorical())
    return _all_columns(model, _table("MASS", "biopsy", "ID", "class"))


def house_prices() -> Case:
    model = Model(partita.CovariateDependent(["lstat", "rm", "nox"]), Gaussian())
    return model, {"data": _table("MASS", "Boston"), "y": "medv"}


def absences() -> Case:
    model = Model(DirichletProcess(), partita.NegativeBinomial())
    return model, {"data": _table("MASS", "quine"), "y": "Days"}


def chicks() -> Case:
    data = _table("datasets", "ChickWeight")
    model = Model(DirichletProcess(), partita.LinearRegression())
    return model, {"data": data, "y": "weight", "x": "Time", "unit": "Chick"}


def eruptions() -> Case:
    """A plugin in NumPy, from plugins/partita-student-t."""
    data = _table("datasets", "faithful")
    return Model(DirichletProcess(), "student_t"), {"data": data, "y": "eruptions"}


#: Data on which some rule or move of an earlier release was tuned, and data new to the family.
SEEN = (galaxies, wine, iris, breast_cancer, blobs, pm10, gapminder, petrol)
FRESH = (
    *(investment, crime, road_deaths, athletes, diabetes, olive_oils),
    *(crabs, biopsies, house_prices, absences, chicks, eruptions),
)
FAMILY: dict[str, Callable[[], Case]] = {case.__name__: case for case in (*SEEN, *FRESH)}


class Outcome(NamedTuple):
    seconds: float
    #: Counted work, over all chains.
    work: int
    is_ok: bool
    error: float
    similarities: Any
    moves: tuple[str, ...]


def outcome(name: str, seed: int, **options: Any) -> Outcome:
    model, data = FAMILY[name]()
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(**data, seed=seed, progress=False, **options)
    return Outcome(
        time.perf_counter() - began,
        fit._run.progress.work,
        fit.diagnostics.ok,
        fit.diagnostics.similarity_error,
        similarities(fit).astype(np.float32),
        tuple(fit.moves),
    )
