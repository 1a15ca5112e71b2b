"""Odd shapes and values at every public entry point: a result or a clear error, never a panic."""

import inspect
import math

import numpy as np
import pandas as pd
import pytest

import partita
from partita import Model, lattice

ODD = [
    None,
    True,
    -1,
    0,
    1,
    2,
    3,
    0.5,
    -0.5,
    1e-300,
    1e300,
    10**30,
    math.nan,
    math.inf,
    -math.inf,
    "",
    "vi",
    "y",
    b"x",
    1j,
    [],
    (),
    {},
    {1},
    [0],
    [0, 0, 1],
    [0, 1, None],
    [0.5, 1.5, 2.5],
    ["a", 1, 2.0],
    [[0, 1, 1], [0, 0, 1]],
    [[0], [0, 1]],
    [math.nan] * 3,
    [1e300, -1e300, 0],
    [1e-200, 0, 0],
    {"a": 0, "b": 1},
    {0: 1, 1: 1, 2: 2},
    np.empty((0, 3)),
    np.empty((3, 0)),
    np.zeros((2, 2, 3)),
    np.eye(3),
    np.array(1.0),
    pd.Series([1, 1, 2], [5, 5, 6]),
    pd.DataFrame({"y": [1.0, 2.0, 4.0], "x": [0, 1, 1]}),
    partita.Partition([0, 0, 1]),
    partita.Gamma(1, 1),
    partita.Beta(1, 1),
    partita.Uniform(),
    object(),
]
CLEAR = (TypeError, ValueError, MemoryError, FloatingPointError)
CENTER, Y, X, DRAWS = [0, 0, 1], [0.0, 1.0, 1.0], [0.3, 1.0, -2.0], [[0, 0, 1], [0, 1, 1]]
TINY = {"draws": 3, "warmup": 2, "chains": 1, "threads": 1, "seed": 1}
FIT = Model(partita.CovariateDependent(X), partita.Gaussian()).fit(y=Y, **TINY)
LOGISTIC = Model("dirichlet_process", "logistic_regression").fit(y=Y, x=X, **TINY)
PREDICTION = FIT.predict([0.0, 1.0])
CALIBRATION = partita.calibrate(CENTER, 0.5)

#: A valid value for each argument that has no default.
VALID = {
    "edges": [(0, 1), (1, 2)],
    "data": {"score": [0.5, 2.0, 1.0]},
    "outcome": "score",
    "center": CENTER,
    "a": CENTER,
    "b": CENTER,
    "c": CENTER,
    "partition": CENTER,
    "labels": CENTER,
    "draws": DRAWS,
    "psi": 1.0,
    "stay": 0.5,
    "probability": 0.5,
    "scale": 1.0,
    "shrinkage": 1.0,
    "covariates": X,
    "concentration": 1.0,
    "discount": 0.2,
    "components": 2,
    "n": 3,
    "k": 2,
    "steps": 1,
    "sizes": [2, 1],
    "size": 2,
    "n_units": 3,
    "z": X,
    "rand_index": 0.9,
    "shape": 1,
    "rate": 1,
    "n_clusters": 2,
    "likelihoods": "gaussian",
    "function": lattice.rank,
    "blocks": [[0], [1]],
    "text": "1|2",
    "q": 0.5,
    "distance": 0.5,
    "psis": [1],
    "fits": [FIT],
    "spec": {"prior": "uniform", "likelihood": "poisson"},
    "prior": "uniform",
    "value": "uniform",
    "likelihood": "gaussian",
}


def use(made):
    """Objects are lazy, so each is also put to work."""
    kind = getattr(made, "_kind", None)
    if kind in ("prior", "eppf"):
        Model(made, "gaussian").fit(y=Y, **TINY)
        assert not math.isnan(made.log_prob(CENTER))
        made.sample(2, 3, seed=1)
    elif kind == "likelihood":
        Model("dirichlet_process", made).fit(y=Y, x=X if made._takes_x else None, **TINY)
    elif kind == "reallocation":
        Model(partita.Informed(CENTER, made), "gaussian").fit(y=Y, **TINY)
    elif kind == "distance":
        assert partita.distance(CENTER, [0, 1, 1], made) >= 0
    elif isinstance(made, Model):
        made.fit(y=Y, **TINY)


def fit(
    data=None,
    y=Y,
    x=None,
    unit=None,
    time=None,
    init=None,
    seed=1,
    chains=1,
    threads=1,
    progress=None,
    executor=None,
):
    return (
        Model(partita.Centered(CENTER, 1), "gaussian" if x is None else "linear_regression")
        .fit(
            data,
            y=y,
            x=x,
            unit=unit,
            time=time,
            init=init,
            seed=seed,
            chains=chains,
            threads=threads,
            executor=executor,
            draws=3,
            warmup=2,
        )
        .summary()
    )


RESULTS = {
    "Bound",
    "Calibration",
    "Changes",
    "Relation",
    "CredibleBall",
    "Criterion",
    "Diagnostics",
    "Estimate",
    "Evidence",
    "Fit",
    "Forecast",
    "Listing",
    "Groups",
    "Sensitivity",
    "Mode",
    "Modes",
    "Prediction",
    "PsiSweep",
    "Summary",
}
ELSEWHERE = {"fit_many", "sweep_psi", "sensitivity", "hookimpl", "load", "register"}
PUBLIC = {
    name: getattr(module, name)
    for module in (partita, lattice)
    for name in module.__all__
    if name not in RESULTS | ELSEWHERE and not name.endswith(("Warning", "Error"))
}
ENTRY_POINTS = (
    {name: value for name, value in PUBLIC.items() if callable(value)}
    | {
        f"{type(owner).__name__}.{name}": getattr(owner, name)
        for owner, names in (
            (partita.Partition(CENTER), "parse from_blocks"),
            (partita.Centered(CENTER, 1), "log_prob sample"),
            (partita.Informed(CENTER, 0.5), "log_prob sample co_clustering expected_rand_index"),
            (partita.PitmanYor(1, 0.2), "log_prob sample expected_clusters log_v log_cohesion"),
            (FIT, "similarity estimate credible_ball waic predict coefficients lagged_ari"),
            (FIT, "clusters membership replicate forecast groups ask impute"),
            (FIT.model, "from_dict"),
            (PREDICTION, "density quantile probability sample log_score membership"),
            (CALIBRATION, "cdf table distribution n_clusters"),
        )
        for name in names.split()
    }
    | {"Model.fit": fit, "logistic predict": LOGISTIC.predict}
)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_a_result_or_a_clear_error(name):
    function, rng = ENTRY_POINTS[name], np.random.default_rng(1)
    parameters = [
        p
        for p in inspect.signature(function).parameters.values()
        # Any true value of evidence starts a long computation.
        if p.kind != p.VAR_KEYWORD and p.name != "evidence"
    ]
    valid = {
        p.name: 1.0 if name == "Beta" else VALID[p.name] for p in parameters if p.default is p.empty
    }
    changes = [{p.name: value} for p in parameters for value in ODD]
    changes += [
        {
            parameters[i].name: ODD[rng.integers(len(ODD))]
            for i in rng.integers(len(parameters), size=2)
        }
        for _ in range(30 if parameters else 0)
    ]
    for change in changes:
        try:
            use(function(**valid | change))
        except CLEAR as error:
            assert str(error), change
        except BaseException as error:
            pytest.fail(f"{name} with {change} raised {error!r}")
