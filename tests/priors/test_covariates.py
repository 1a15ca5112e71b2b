import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import exact
import partita
from partita import CovariateDependent, DirichletProcess, Gamma, Gaussian, Model, Normal

Y = np.array([-0.8, -0.2, 1.1, 1.6, 0.5])
FRAME = pd.DataFrame(
    {
        "u": [0.1, 0.3, 2.0, 2.4, 1.0],
        "v": [1.0, 0.2, 0.4, -1.0, 0.0],
        "visits": [0, 1, 5, 7, 2],
        "site": list("aabcb"),
        "y": Y,
    }
)
LIKELIHOOD = Gaussian(0, 0.5, 2, 1)
MARGINAL = exact.gaussian(0, 0.5, 2, 1)
PROCESS = exact.table(exact.pitman_yor(1), 5)
CENTER = [0, 0, 1, 1, 1]


def wishart(rows):
    """Model (3.6) on standardised columns, with c_x summed over its grid."""
    rows = np.asarray(rows, float).reshape(5, -1)
    rows, d = (rows - np.nanmean(rows, 0)) / np.nanstd(rows, 0), rows.shape[1]

    def marginal(c):
        whole = exact.normal_wishart(0, 0.1 / c, d, 0.25 * np.eye(d) / c)
        return lambda block: (
            whole(block[~np.isnan(block).any(1)]) if (~np.isnan(block)).any() else 0.0
        )

    return sum(exact.evidence(marginal(c), rows) for c in np.arange(1, 21) / 20)


COUNTS = exact.evidence(exact.poisson(1, 1 / 3), FRAME["visits"])
SITES = exact.evidence(exact.categorical(1, 3), pd.factorize(FRAME["site"])[0])
GAPPY = FRAME["u"].mask(FRAME.index == 1)
PRIORS = {
    "continuous": (CovariateDependent(["u", "v"]), PROCESS * wishart(FRAME[["u", "v"]])),
    "count": (CovariateDependent("visits"), PROCESS * COUNTS),
    "category": (CovariateDependent("site"), PROCESS * SITES),
    "mixed": (
        CovariateDependent(FRAME[["u", "visits", "site"]]),
        PROCESS * wishart(FRAME["u"]) * COUNTS * SITES,
    ),
    "missing": (CovariateDependent(GAPPY.to_numpy()), PROCESS * wishart(GAPPY)),
    "chosen": (
        CovariateDependent(["visits", "site"], models={"visits": LIKELIHOOD}),
        PROCESS * exact.evidence(MARGINAL, FRAME["visits"]) * SITES,
    ),
    "centered": (
        CovariateDependent("site", partita.Centered(CENTER, 2)),
        exact.table(exact.centered(CENTER, 2, exact.pitman_yor(1)), 5) * SITES,
    ),
    "informed": (
        CovariateDependent("u", partita.Informed(CENTER, 0.6)),
        exact.table(exact.informed(CENTER, [0.6] * 5, exact.pitman_yor(1)), 5)
        * wishart(FRAME["u"]),
    ),
}


@pytest.mark.parametrize("moves", [None, {"gibbs": 1, "split_merge": 3}])
@pytest.mark.parametrize("name", PRIORS)
def test_each_covariate_model_against_enumeration(name, moves):
    fit = Model(PRIORS[name][0], LIKELIHOOD, moves).fit(
        FRAME, y="y", chains=1, draws=4000, thin=8, warmup=50, seed=1
    )
    exact.assert_draws_follow(fit.partitions, PRIORS[name][1] * exact.evidence(MARGINAL, Y))


def test_a_partly_missing_correlated_covariate_is_integrated_out():
    rows = FRAME[["u", "v"]].to_numpy(copy=True)
    rows[2, 0] = np.nan
    whole = exact.normal_wishart(0, 0.1 / 0.5, 3, np.eye(2) / 0.5)

    def marginal(block):
        return (
            math.log(
                integrate.quad(
                    lambda gap: math.exp(whole(np.nan_to_num(block, nan=gap))), -np.inf, np.inf
                )[0]
            )
            if np.isnan(block).any()
            else whole(block)
        )

    prior = CovariateDependent(
        rows, models=partita.NormalWishart(dof=3, scale=1, precision=0.5, standardize=False)
    )
    fit = Model(prior, LIKELIHOOD).fit(y=Y, chains=1, draws=4000, thin=10, seed=1)
    exact.assert_draws_follow(
        fit.partitions, PROCESS * exact.evidence(marginal, rows) * exact.evidence(MARGINAL, Y)
    )
    assert fit.predict([[np.nan, 0.3]]).membership().sum(axis=1).item() == pytest.approx(1)


def test_log_prob_and_sample():
    prior, weights = PRIORS["mixed"]
    np.testing.assert_allclose(
        np.exp([prior.log_prob(c) for c in exact.partitions(5)[::7]]),
        exact.normalized(weights)[::7],
    )
    exact.assert_draws_follow(prior.sample(4000, seed=1), weights)
    large = CovariateDependent(np.arange(30.0))
    with pytest.raises(ValueError, match="normalized=False"):
        large.log_prob([0] * 30)
    with pytest.warns(partita.EstimateWarning, match="Markov chain"):
        assert large.sample(3, seed=1).shape == (3, 30)


def test_predictions_against_enumeration():
    """Given each partition, a new unit is seated by its covariate and then has a Student t law."""
    grid = np.array([-1.0, 0.5, 2.0])
    visits = FRAME[["visits"]].to_numpy(float)

    def predictive(marginal, rows, new):
        return math.exp(marginal(np.vstack([rows, [[new]]])) - marginal(rows))

    def density(c):
        seats = [*exact.blocks(c), []]
        weights = exact.normalized(
            [max(len(b), 1) * predictive(exact.poisson(1, 1 / 3), visits[b], 6) for b in seats]
        )
        return weights @ [
            [predictive(MARGINAL, Y[b, None], y) for y in grid] for b in seats
        ], weights[-1]

    posterior = exact.normalized(PRIORS["count"][1] * exact.evidence(MARGINAL, Y))
    densities, new = (
        np.array(part) for part in zip(*map(density, exact.partitions(5)), strict=True)
    )
    model = Model(PRIORS["count"][0], LIKELIHOOD)
    runs = [
        model.fit(FRAME, y="y", chains=1, draws=1000, warmup=50, seed=seed).predict({"visits": 6})
        for seed in range(20)
    ]
    for found, expected in zip(
        np.array(
            [[*run.density(grid)["density"], run.membership()["new"].item()] for run in runs]
        ).T,
        [*posterior @ densities, posterior @ new],
        strict=True,
    ):
        exact.assert_mean(found, expected, batches=20)


@pytest.mark.parametrize(
    ("likelihood", "roles"),
    [
        (Gaussian(), {"y": ["y", "v"]}),
        (Gaussian(Normal(0, 1), Gamma(2, 2)), {"y": "y"}),
        (partita.KnownVarianceGaussian(), {"y": "y"}),
        (partita.MultivariateGaussian(), {"y": ["y", "v"]}),
        (partita.HierarchicalGaussian(sigma_min=0.2), {"y": "y"}),
        (partita.LinearRegression(), {"y": "y", "x": "v"}),
        (partita.LinearRegression("unit"), {"y": "y", "x": "v"}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_densities_integrate_to_one_and_all_summaries_agree(likelihood, roles):
    fit = Model(CovariateDependent("u"), likelihood).fit(
        FRAME, **roles, chains=2, draws=100, warmup=50, seed=1
    )
    prediction = fit.predict({"u": 1.5, "v": 0.2}, response="y")
    grid = np.sinh(np.linspace(-7, 7, 4001))
    density = prediction.density(grid)["density"].to_numpy()
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=1e-4)
    assert prediction.mean()["mean"].item() == pytest.approx(
        np.trapezoid(grid * density, grid), abs=2e-3
    )
    below = prediction.probability(below=0.0)["probability"].item()
    assert below == pytest.approx(np.trapezoid(density[:2001], grid[:2001]), abs=1e-4)
    assert prediction.probability(above=0.0)["probability"].item() == pytest.approx(1 - below)
    exact.assert_mean(prediction.sample(20_000, seed=1) <= 0, below)
    single = fit.model.fit(FRAME, **roles, chains=1, draws=1, seed=1).predict(
        {"u": 1.5, "v": 0.2}, response="y"
    )
    assert single.probability(below=single.quantile(0.2)["quantile"].item())[
        "probability"
    ].item() == pytest.approx(0.2)


def test_a_new_clusters_law_is_the_prior_predictive():
    likelihood = partita.LinearRegression(
        intercept_mean=1,
        intercept_variance=2,
        slope_mean=0.5,
        slope_variance=3,
        kappa=2,
        shape=3,
        rate=1.5,
    )
    fit = Model(DirichletProcess(1e12), likelihood).fit(FRAME, y="y", x="v", draws=5, seed=1)
    grid = np.linspace(-5, 9, 15)
    np.testing.assert_allclose(
        fit.predict([2.0]).density(grid)["density"],
        stats.t.pdf(grid, 6, 2, (0.5 * (1 + 7)) ** 0.5),
        rtol=2e-3,
    )


ONE_CHAIN = {"chains": 1, "draws": 800, "thin": 2, "warmup": 300, "seed": 1}


def second_simulation(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return pd.DataFrame(
        {
            "x": x,
            "y": np.where(rng.random(n) < x**4, rng.normal(1 - x**2, 0.1), rng.normal(1, 0.2, n)),
        }
    )


def share_within_bands(fit, points, grid, truth):
    """Among the grid values where the true density is not negligible."""
    bands = fit.predict(points, level=0.99).density(grid)
    truth = truth.ravel()
    return ((bands["lower"] <= truth) & (truth <= bands["upper"]))[truth > 0.01].mean()


@pytest.mark.slow
def test_the_first_simulation():
    """Coverage belongs to the method, not to one data set, so it is averaged over several."""
    points = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
    grid = np.linspace(-0.8, 1.8, 53)
    shares = []
    likelihood = Gaussian(Normal(0, 1), Gamma(1, 1), shape=1, rate=0.02)
    for seed in range(1, 7):
        rng = np.random.default_rng(seed)
        x = rng.random(500)
        fit = Model(CovariateDependent(x), likelihood).fit(y=rng.normal(x**2, 0.2), **ONE_CHAIN)
        shares.append(
            share_within_bands(fit, points, grid, stats.norm.pdf(grid, points[:, None] ** 2, 0.2))
        )
    assert np.mean(shares) > 0.9


def test_the_second_simulation():
    likelihood = partita.LinearRegression(
        slope_mean=Normal(0, 1),
        slope_variance="g",
        intercept_mean=0,
        intercept_variance=1,
        center=True,
        kappa=Gamma(1, 1),
        shape=1,
        rate=0.02,
    )

    def fit(prior, seed):
        return Model(prior, likelihood).fit(second_simulation(500, seed), y="y", x="x", **ONE_CHAIN)

    fits = [fit(CovariateDependent("x"), seed) for seed in range(1, 7)]
    points = np.array([[0.1], [0.5], [0.9]])
    grid = np.linspace(-0.3, 1.8, 64)
    truth = (1 - points**4) * stats.norm.pdf(grid, 1, 0.2) + points**4 * stats.norm.pdf(
        grid, 1 - points**2, 0.1
    )
    assert np.mean([share_within_bands(each, points, grid, truth) for each in fits]) > 0.9
    held_out = second_simulation(500, 7)
    gain = (
        fits[0].predict(held_out).log_score()
        - fit(DirichletProcess(), 1).predict(held_out).log_score()
    )
    assert gain.mean() > 3 * gain.std() / len(gain) ** 0.5


def test_the_left_tail_of_gestational_age_grows_with_dde(reference_data):
    data = pd.read_csv(reference_data / "perinatal.csv")
    fit = Model(
        CovariateDependent("dde"), Gaussian(Normal(39, 10), Gamma(1, 1), shape=1, rate=1)
    ).fit(data, y="gest", draws=300, warmup=300, seed=1)
    risk = fit.predict(data[["dde"]].quantile([0.1, 0.5, 0.9, 0.99])).probability(below=37)
    assert risk["probability"].is_monotonic_increasing
    assert risk["lower"][0.9] > risk["upper"][0.1]


def test_without_covariates_it_is_a_density_estimate_and_a_fitted_unit_keeps_its_cluster():
    data = pd.DataFrame(
        {
            "unit": np.repeat(list("abcd"), 20),
            "y": np.repeat([0, 0, 10, 10], 20) + np.random.default_rng(1).normal(size=80),
        }
    )
    fit = Model(DirichletProcess(), Gaussian()).fit(data, y="y", unit="unit", draws=200, seed=1)
    np.testing.assert_allclose(
        fit.predict({"unit": ["a", "d", "unseen"]}).mean()["mean"], [0, 10, 5], atol=0.5
    )
    assert fit.predict().log_score([5.0]).item() < fit.predict().log_score([0.0]).item() - 2


def test_a_covariate_that_varies_within_a_unit_is_refused():
    with pytest.raises(ValueError, match="'u' varies within units 'a', 'b'"):
        Model(CovariateDependent("u"), LIKELIHOOD).fit(FRAME, y="y", unit="site")
