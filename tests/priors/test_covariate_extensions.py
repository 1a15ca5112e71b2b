"""Covariate models that are not conjugate, covariates inside the informed prior, and covariates
predicted from the response."""

import functools
import itertools
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import exact
import partita
import sequences
from partita import CovariateDependent, Gaussian, Informed, Model

FRAME = pd.DataFrame(
    {"u": [0.1, 0.5, 2.0, np.nan], "site": list("aabb"), "y": [-0.8, -0.2, 1.1, 0.5]}
)
LIKELIHOOD, MARGINAL = Gaussian(0, 0.5, 2, 1), exact.gaussian(0, 0.5, 2, 1)
BASE, LISTED = exact.pitman_yor(1), np.array(exact.partitions(4))
SITES = exact.evidence(exact.categorical(1, 2), np.array([0, 0, 1, 1]))
RESPONSES = exact.evidence(MARGINAL, FRAME["y"])
RUN = {"y": "y", "chains": 1, "threads": 1, "draws": 3000, "thin": 5, "warmup": 50, "seed": 1}
SHORT = RUN | {"draws": 30, "thin": 1}
HIERARCHICAL = partita.HierarchicalGaussian(0.9, 2, mean=1, mean_variance=0.5, sigma_min=0.3)


def hierarchical_evidence(values):
    """Of each partition, by quadrature over θ, τ and each cluster's σ."""
    values = np.asarray(values)
    (theta, of_theta), (tau, of_tau), (sigma, of_sigma) = (
        sequences.nodes(law, 16)
        for law in (stats.norm(1, 0.5**0.5), stats.uniform(0, 2), stats.uniform(0.3, 0.6))
    )
    theta, tau, sigma = np.ix_(theta, tau, sigma)

    @functools.cache
    def of_block(block):
        own = values[list(block)]
        if not (n := len(own := own[~np.isnan(own)])):
            return np.ones((16, 16))
        within = np.exp(-0.5 * n * own.var() / sigma**2) / sigma ** (n - 1)
        between = stats.norm.pdf(own.mean(), theta, np.sqrt(tau**2 + sigma**2 / n))
        return within * between / np.sqrt(n * (2 * np.pi) ** (n - 1)) @ of_sigma

    return np.array(
        [
            of_theta @ np.prod([of_block(tuple(b)) for b in exact.blocks(c)], axis=0) @ of_tau
            for c in exact.partitions(len(values))
        ]
    )


@pytest.mark.parametrize("moves", [None, "neal2", "neal8", "blocked", {"split_merge": 4}])
def test_a_model_that_is_not_conjugate_against_enumeration(moves):
    prior = CovariateDependent(["u", "site"], models={"u": HIERARCHICAL})
    weights = exact.table(BASE, 4) * SITES * hierarchical_evidence(FRAME["u"])
    fit = Model(prior, LIKELIHOOD, moves).fit(FRAME, **RUN)
    exact.assert_draws_follow(fit.partitions, weights * RESPONSES)
    if moves is None:
        found = fit.log_evidence(threads=1)
        assert abs(found - np.log(exact.normalized(weights) @ RESPONSES)) < 4 * found.standard_error


@dataclass(frozen=True)
class Laplace:
    def sample_prior(self, size, rng):
        return rng.normal(1, 1, (size, 1))

    def log_likelihood(self, data, parameters):
        return -2 * np.abs(data.y - parameters[:, 0])


def test_a_plugin_against_enumeration():
    grid = np.linspace(-5, 7, 1201)
    shares = exact.normalized(stats.norm.pdf(grid, 1))

    def marginal(block):
        return np.log(shares @ np.exp(-2 * np.nansum(np.abs(block.ravel() - grid[:, None]), 1)))

    fit = Model(CovariateDependent("u", models=Laplace()), LIKELIHOOD).fit(
        FRAME, **RUN | {"draws": 1500}
    )
    weights = exact.table(BASE, 4) * exact.evidence(marginal, FRAME["u"]) * RESPONSES
    exact.assert_draws_follow(fit.partitions, weights)
    assert np.isfinite(fit.predict({"u": [0.3]}).mean().to_numpy()).all()


def test_the_prior_alone_is_sampled_but_has_no_density():
    prior = CovariateDependent(FRAME[["u"]], models=HIERARCHICAL)
    with pytest.warns(partita.EstimateWarning, match="Markov chain"):
        draws = prior.sample(2000, seed=1)
    exact.assert_draws_follow(draws, exact.table(BASE, 4) * hierarchical_evidence(FRAME["u"]))
    with pytest.raises(ValueError, match="not conjugate"):
        prior.log_prob([0, 0, 1, 1])
    for model in (partita.LinearRegression(), partita.NegativeBinomial(exposure="years")):
        with pytest.raises(ValueError, match="without x or further columns"):
            CovariateDependent("u", models=model)


@functools.cache
def two_groups():
    rng = np.random.default_rng(1)
    group = np.arange(120) % 2
    return pd.DataFrame(
        {
            "dose": rng.normal(2 + 4 * group, 0.7),
            "visits": rng.poisson(rng.gamma(8, (1 + 9 * group) / 8)),
            "site": np.where(rng.random(120) < 0.1 + 0.8 * group, "north", "south"),
            "y": rng.normal(3 * group, 0.5),
        }
    )


@pytest.mark.parametrize(
    "models",
    [
        {"dose": partita.HierarchicalGaussian(), "visits": partita.NegativeBinomial()},
        partita.Automatic(),
    ],
    ids=["two", "automatic"],
)
def test_such_models_predict_and_are_shown(models, tmp_path):
    prior = CovariateDependent(["dose", "visits", "site"], models=models)
    fit = Model(prior, Gaussian()).fit(two_groups(), **RUN | {"draws": 100, "thin": 1})
    new = {"dose": [2, 6, np.nan], "visits": [1, np.nan, 14], "site": None}
    found = fit.predict(new).mean()
    np.testing.assert_allclose(found["mean"], [0, 3, 3], atol=0.25)
    assert found["mean"].between(found["lower"], found["upper"]).all()
    back = fit.predict({"y": [0, 3], "visits": np.nan, "site": None}, response="dose").mean()
    np.testing.assert_allclose(back["mean"], [2, 6], atol=0.35)
    assert fit.clusters()["parameter"].str.endswith("_covariate_dose").any()
    if isinstance(models, partita.Automatic):
        assert fit.relevance()["dose"] > 0.9
    fit.report(tmp_path / "report.html")


def test_saving_over_times_and_under_views(tmp_path):
    data = sequences.panel().assign(u=np.arange(9.0) % 4, w=np.arange(9))
    prior = CovariateDependent(["u", "w"], Informed(None, 0.5), {"u": HIERARCHICAL})
    fit = sequences.assert_continues(Model(prior, LIKELIHOOD), data, tmp_path / "fit.nc")
    assert fit.posterior["theta_covariate_u"].dims == ("chain", "draw", "time")
    assert partita.load(tmp_path / "fit.nc").predict(data, response="u").mean().shape == (9, 3)
    fit = Model(prior, partita.Views(LIKELIHOOD)).fit(
        data.assign(z=-data["y"]), **SHORT | {"y": ["y", "z"]}
    )
    assert "sigma_covariate_u" in set(fit.clusters(time="z")["parameter"])


CENTER = [0, 1, 1, None]


def inside_equation_six(law):
    weights, total = exact.table(BASE, 4) * SITES, 0
    for stayers in (list(s) for n in range(4) for s in itertools.combinations(range(3), n)):
        kept = exact.canonical([CENTER[unit] for unit in stayers])
        agrees = [exact.canonical(c[stayers].tolist()) == kept for c in LISTED]
        total = total + law(len(stayers)) * exact.normalized(weights * agrees)
    return total


@pytest.mark.parametrize(
    ("stay", "law"),
    [
        (0.7, lambda n: 0.7**n * 0.3 ** (3 - n)),
        (1.0, lambda n: n == 3),
        (
            partita.GlobalStay(3, 1),
            lambda n: stats.beta(3, 1).expect(lambda a: a**n * (1 - a) ** (3 - n)),
        ),
    ],
)
def test_covariates_inside_the_informed_prior_against_enumeration(stay, law, tmp_path):
    expected = inside_equation_six(law)
    prior = CovariateDependent(FRAME[["site"]], Informed(CENTER, stay), inside=True)
    np.testing.assert_allclose(np.exp([prior.log_prob(c) for c in LISTED]), expected)
    exact.assert_draws_follow(prior.sample(3000, seed=1), expected)
    fit = Model(prior, LIKELIHOOD).fit(FRAME, **RUN | {"draws": 2000})
    exact.assert_draws_follow(fit.partitions, expected * RESPONSES)
    fit.save(tmp_path / "fit.nc")
    assert partita.load(tmp_path / "fit.nc").extend(9).posterior.equals(fit.extend(9).posterior)
    assert np.isfinite(fit.predict({"site": ["a"]}).mean().to_numpy()).all()


def test_the_default_is_the_papers_prior_given_who_stays():
    prior = CovariateDependent(FRAME[["site"]], Informed(CENTER, [1, 0, 1, 0]))
    inside = CovariateDependent(prior.covariates, prior.base, inside=True)
    np.testing.assert_allclose(*([own.log_prob(c) for c in LISTED] for own in (prior, inside)))


def test_what_cannot_be_normalised_is_refused():
    def fit(base, n=4):
        prior = CovariateDependent(np.arange(n) / 3, base, inside=True)
        Model(prior, LIKELIHOOD).fit(y=np.arange(n) / 2, draws=5)

    with pytest.raises(ValueError, match="needs an Informed base"):
        fit("dirichlet_process")
    with pytest.raises(ValueError, match="at most 9 units"):
        fit(Informed(np.arange(30) % 2, 0.5), 30)
    with pytest.raises(ValueError, match="fixed or Beta"):
        fit(Informed(CENTER, partita.AutologisticStay(1, 1)))
    with pytest.raises(ValueError, match="without hyperpriors"):
        fit(Informed(CENTER, 0.5, partita.DirichletProcess(partita.Gamma(1, 1))))


def averaged_over_seeds(model, data, compute, **roles):
    """The mean and the standard error of a prediction."""
    fits = (model.fit(data, **RUN | roles | {"draws": 600, "thin": 2, "seed": s}) for s in range(8))
    values = np.array([np.ravel(compute(fit)) for fit in fits])
    return values.mean(axis=0), stats.sem(values)


def test_a_category_from_the_response_against_enumeration():
    y = np.append(FRAME["y"], 1.3)
    weights = exact.table(BASE, 5) * exact.evidence(MARGINAL, y)
    weights = weights * hierarchical_evidence([*FRAME["u"], 1.6])
    expected = exact.normalized(
        [
            weights @ exact.evidence(exact.categorical(1, 2), np.array([0, 0, 1, 1, last]))
            for last in (0, 1)
        ]
    )
    model = Model(CovariateDependent(["u", "site"], models={"u": HIERARCHICAL}), LIKELIHOOD)
    found, error = averaged_over_seeds(
        model,
        FRAME,
        lambda fit: fit.predict({"y": [1.3], "u": 1.6}, response="site").probability()[
            "probability"
        ],
    )
    assert (np.abs(found - expected) < 5 * error).all()
    assert error.max() < 0.01


def test_a_covariate_that_is_in_x_too_against_enumeration():
    u, y = np.array([0.1, 0.5, 2.0]), np.array([-0.8, -0.2, 1.1, 0.9])
    edges = np.linspace(0.1 - 0.475, 2 + 0.475, 61)
    grid = (edges[1:] + edges[:-1]) / 2

    def line(block):
        x = np.column_stack([np.ones(len(block)), block[:, 0]])
        return exact.student_marginal(
            block[:, 1], 0 * block[:, 1], np.eye(len(x)) + x @ x.T, 3, 0.5
        )

    def joint(last):
        x = np.append(u, last)
        of_x = exact.evidence(MARGINAL, x)
        return exact.table(BASE, 4) @ (of_x * exact.evidence(line, np.column_stack([x, y])))

    masses = exact.normalized([joint(last) for last in grid])
    likelihood = partita.LinearRegression(
        slope_mean=0,
        slope_variance=1,
        intercept_mean=0,
        intercept_variance=1,
        kappa=1,
        shape=3,
        rate=0.5,
    )

    def compute(fit):
        own = fit.predict({"y": [0.9], "u": grid[40]}, response="u")
        return [
            own.mean()["mean"].item(),
            own.probability(below=edges[30])["probability"].item(),
            np.exp(own.log_score().item()),
        ]

    model = Model(CovariateDependent("u", models=LIKELIHOOD), likelihood)
    found, error = averaged_over_seeds(model, {"u": u, "y": y[:3]}, compute, x="u")
    expected = [masses @ grid, masses[:30].sum(), masses[40] / (edges[1] - edges[0])]
    assert (np.abs(found - expected) < 5 * error).all()
    assert error.max() < 0.02


def test_all_that_a_covariates_prediction_offers():
    data = two_groups().assign(age=lambda own: own["dose"] + np.sin(np.arange(120)) / 5)
    data.loc[0, "visits"] = np.nan
    prior = CovariateDependent(["dose", "age", "visits", "site"])
    fit = Model(prior, Gaussian()).fit(data, **RUN | {"draws": 100, "thin": 1})
    new = pd.DataFrame({"y": [0, 3], "age": [np.nan, 6.8], "visits": np.nan, "site": None})
    dose = pickle.loads(pickle.dumps(fit.predict(new, response="dose")))
    np.testing.assert_allclose(dose.mean()["mean"], [2, 6.8], atol=0.3)
    median, draws = dose.quantile(0.5)["quantile"], dose.sample(4000, seed=1)
    exact.assert_mean(draws[:, 0] < median[0], 0.5)
    assert dose.probability(above=median[1])["probability"][1] == pytest.approx(0.5)
    density = dose.density().loc[0, "density"]
    assert np.trapezoid(density, density.index) == pytest.approx(1, abs=0.01)
    new["dose"] = np.nan
    visits, site = (fit.predict(new, response=name) for name in ("visits", "site"))
    np.testing.assert_allclose(visits.mean()["mean"], [1, 10], rtol=0.35)
    assert visits.density().loc[1, "density"].sum() == pytest.approx(1)
    assert (visits.quantile(0.3)["quantile"] % 1 == 0).all()
    assert site.probability()["probability"][1, "north"] > 0.75
    assert set(site.sample(200, seed=1).ravel()) == {"north", "south"}
    with pytest.raises(TypeError, match="a table or a dict"):
        fit.predict([1, 2], response="dose")
    with pytest.raises(ValueError, match="age"):
        fit.predict({"y": [1]}, response="dose")
    with pytest.raises(TypeError, match="membership"):
        dose.membership()


def test_a_covariate_under_a_formula_stays_within_the_data():
    data = two_groups()
    model = Model(CovariateDependent("dose"), partita.LinearRegression())
    dose = model.fit(data, x="np.log(dose)", **SHORT).predict({"y": [0]}, response="dose")
    assert (dose.density([-1, 2])["density"] > 0).tolist() == [False, True]
    assert dose.sample(500, seed=1).min() >= data["dose"].min()
