import itertools

import numpy as np
import pytest
from scipy import stats

import exact
import partita
import sequences
from partita import HierarchicalGaussian, Informed, Model
from sequences import ROLES, SHORT, independent, joint, panel

LIKELIHOOD = HierarchicalGaussian(1.5, 1.2, 0.8, 1, 0.5, sigma_min=0.5, autoregressive=True)
#: A gap inside, a gap at the start, and two times to forecast.
Y = np.array([[2.9, np.nan], [np.nan, -0.8], [2.4, -1.0], [2.6, np.nan], [np.nan, np.nan]])


@pytest.fixture(scope="module")
def weighted():
    """Prior draws of everything, with the missing responses, weighted by the observed ones."""
    rng, size, (n_times, _) = np.random.default_rng(1), 600_000, Y.shape
    listed = np.array(list(itertools.product([0, 1], repeat=n_times)))
    prior = joint(independent(0.7), [None] * 2, (None, *range(n_times - 1)))
    which = rng.choice(len(listed), size, p=prior)
    rho, phi, spread = (
        rng.uniform(-1, 1, size),
        rng.normal(1, 0.5**0.5, size),
        rng.uniform(0, 0.8, size),
    )
    taus, y, weights = rng.uniform(0, 1.2, (2, size)), [], np.ones(size)
    for time, row in enumerate(Y):
        theta = rng.normal(phi, spread) if time else rng.normal(1, 0.5**0.5, size)
        means, sigmas = (
            rng.normal(theta, taus[min(time, 1)], (2, size)),
            rng.uniform(0.5, 1.5, (2, size)),
        )
        for values in (means, sigmas):
            values[1] = np.where(listed[which, time], values[1], values[0])
        means += rho * (y[-1] - 1) if time else 0
        y.append(np.where(np.isnan(row)[:, None], rng.normal(means, sigmas), row[:, None]))
        for unit in np.flatnonzero(~np.isnan(row)):
            weights *= stats.norm.pdf(row[unit], means[unit], sigmas[unit])
    return weights, {
        "autocorrelation": rho,
        "phi": phi,
        "tau": taus[1],
        "y": y,
        "apart": listed[which],
    }


def assert_matches(series, values, weights):
    shares = exact.normalized(weights)
    mean = shares @ values
    exact.assert_mean(series, mean, slack=4 * np.sqrt(shares**2 @ (values - mean) ** 2))


def test_against_importance_sampling(weighted):
    weights, values = weighted
    model = Model(Informed(None, 0.7), LIKELIHOOD)
    fit = model.fit(panel(range(5), Y), **ROLES, **sequences.RUN | {"draws": 20_000, "thin": 3})
    for name in ("autocorrelation", "phi", "tau"):
        drawn = fit.posterior[name].to_numpy().reshape(20_000, -1)[:, -1]
        for power in (1, 2):
            assert_matches(drawn**power, values[name] ** power, weights)
    for time in range(5):
        assert_matches(fit.partitions[:, :, time, 1] * 1.0, values["apart"][:, time], weights)
    for place, (time, unit) in enumerate([(0, 1), (1, 0)]):
        filled = fit._run.trace.parameters["_filled"].values[..., place]
        assert_matches(filled, values["y"][time][unit], weights)
    coming = fit.predict({"unit": [0, 1], "time": 4}, threads=1).sample(20_000, seed=1)
    for unit, power in itertools.product((0, 1), (1, 2)):
        assert_matches(coming[:, unit] ** power, values["y"][4][unit] ** power, weights)
    found = fit.log_evidence(threads=1)
    error = np.hypot(found.standard_error, stats.sem(weights) / weights.mean())
    assert abs(found - np.log(weights.mean())) < 4 * error


def test_scores_are_given_the_previous_response():
    y = sequences.Y
    fit = Model(Informed(None, 0.7), LIKELIHOOD).fit(panel(), **ROLES, **SHORT)
    drawn = fit.posterior.isel(chain=0, draw=0)
    means = drawn["mean"].to_numpy() + float(drawn["autocorrelation"]) * np.vstack(
        [[0] * 3, y[:-1] - 1]
    )
    found = fit.to_arviz().log_likelihood["y"][0, 0]
    np.testing.assert_allclose(found, stats.norm.logpdf(y, means, drawn["sigma"]).ravel())


def test_saving_and_all_results(tmp_path):
    model = Model(Informed(None, 0.7), HierarchicalGaussian(autoregressive=True))
    fit = sequences.assert_continues(model, panel(range(5), Y), tmp_path / "fit.nc")
    assert "autocorrelation" in fit.summary().table.index
    assert partita.load(tmp_path / "fit.nc").model.likelihood.autoregressive
    assert np.isfinite(fit.predict(time=2).density().to_numpy()).all()
    assert (np.isnan(fit.replicate(3, seed=1)) == np.isnan(Y.ravel())).all()
    fit.report(tmp_path / "report.html")


def test_refusals():
    model = Model("dirichlet_process", HierarchicalGaussian(autoregressive=True))
    with pytest.raises(ValueError, match="two or more times"):
        model.fit(y=[1.0, 2.0, 4.0])
    with pytest.raises(ValueError, match="units 0 have several at 0"):
        model.fit(panel().replace({"unit": {1: 0}}), **ROLES)
    with pytest.raises(TypeError, match="autoregressive must be True or False"):
        HierarchicalGaussian(autoregressive="yes")
