"""Small panels, and exact sums over their sequences of partitions."""

import functools
import itertools

import numpy as np
import pandas as pd

import exact
import partita

CENTER = [0, 0, 1]
Y = np.array([[-0.9, -0.2, 0.8], [0.1, 1.3, 1.1], [0.4, 0.6, -1.0]])
LIKELIHOOD = partita.Gaussian(0, 0.5, 2, 1)
BASE = exact.pitman_yor(1)
SEQUENCES = np.array(list(itertools.product(exact.partitions(3), repeat=3)))
RUN = {"chains": 1, "threads": 1, "draws": 6000, "thin": 6, "warmup": 50, "seed": 1}
CALLED_BACK = {"draws": 1500, "thin": 4}
SHORT = {"chains": 2, "threads": 1, "draws": 20, "warmup": 20, "seed": 1}
ROLES = {"y": "y", "unit": "unit", "time": "time"}


def panel(times=(0, 1, 2), y=Y, units=None):
    time, unit = np.indices((len(times), y.shape[1])).reshape(2, -1)
    return pd.DataFrame(
        {
            "y": np.resize(y, time.shape),
            "unit": unit if units is None else np.array(units)[unit],
            "time": pd.Series(times).iloc[time].reset_index(drop=True),
        }
    )


def fit(prior, data=None, moves=None, **options):
    data = panel() if data is None else data
    return partita.Model(prior, LIKELIHOOD, moves).fit(data, **ROLES, **RUN | options)


def evidence(y=Y):
    marginal = exact.gaussian(0, 0.5, 2, 1)
    return functools.reduce(np.multiply.outer, [exact.evidence(marginal, row) for row in y]).ravel()


@functools.cache
def _given_stayers(reference):
    """By set of stayers and partition, with the sets themselves. A unit left out never stays."""
    sets = itertools.product(*([0] if label is None else [0, 1] for label in reference))
    sets = np.array(list(sets), bool)
    return sets, np.array(
        [
            [
                exact.informed_given_stayers(labels, reference, np.flatnonzero(stayed), BASE)
                for labels in exact.partitions(len(reference))
            ]
            for stayed in sets
        ]
    )


def joint(law, center=CENTER, parents=(None, 0, 1)):
    """The prior of every sequence. `law(time, reference, sets)` weighs the sets of stayers."""
    listed = exact.partitions(len(center))
    places = np.indices([len(listed)] * len(parents)).reshape(len(parents), -1)
    result = np.ones(places.shape[1])
    for time, parent in enumerate(parents):
        rows = []
        for reference in [tuple(center)] if parent is None else listed:
            sets, chances = _given_stayers(reference)
            rows.append(exact.normalized(law(time, reference, sets)) @ chances)
        result *= np.array(rows)[0 if parent is None else places[parent], places[time]]
    return result


def independent(chances):
    """The law of units that stay independently, with chances that broadcast to times by units."""

    def law(time, reference, sets):
        own = np.broadcast_to(chances, (max(len(np.atleast_2d(chances)), time + 1), len(reference)))
        own = np.where([label is None for label in reference], 0, own[time])
        return np.where(sets, own, 1 - own).prod(axis=1)

    return law


def nodes(law, n=24):
    """Points and weights for a mean under a SciPy distribution."""
    if law.dist.name == "norm":
        points, weights = np.polynomial.hermite_e.hermegauss(n)
        return law.mean() + law.std() * points, exact.normalized(weights)
    points, weights = np.polynomial.legendre.leggauss(n)
    if law.dist.name == "beta":
        return (points + 1) / 2, weights / 2 * law.pdf((points + 1) / 2)
    return law.ppf((points + 1) / 2), weights / 2


def assert_posterior(fitted, priors, weights, **values):
    """`priors` has a row for each point of a mixture, at which the parameters have `values`."""
    posterior = exact.normalized(np.asarray(weights)[:, None] * priors * evidence())
    exact.assert_draws_follow(fitted.partitions, posterior.sum(axis=0), 3)
    for name, at_points in values.items():
        drawn = fitted.posterior[name].to_numpy()
        for power in (1, 2):
            exact.assert_mean(
                drawn.reshape(drawn.shape[1], -1)[:, -1] ** power,
                posterior.sum(axis=1) @ np.asarray(at_points) ** power,
            )


def assert_continues(model, data, path, **roles):
    """A saved fit goes on exactly as one longer run does, and can be shown."""
    model.fit(data, **ROLES | roles, **SHORT).save(path)
    continued = partita.load(path, model=model).extend(20, threads=1)
    whole = model.fit(data, **ROLES | roles, **SHORT | {"draws": 40})
    np.testing.assert_array_equal(continued.partitions, whole.partitions)
    assert continued.posterior.equals(whole.posterior)
    assert "VI estimate" in str(whole.summary())
    return whole
