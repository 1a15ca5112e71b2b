"""Fits of real data, and what a fit promises."""

import io
import math
import warnings
from contextlib import redirect_stderr

import numpy as np
import pytest
from sklearn.datasets import load_iris, load_wine

import exact
import partita
from partita import DirichletProcess, Gamma, Gaussian, Model, Normal

GALAXIES = partita.datasets.galaxies()["velocity"].to_numpy() / 1000
X = np.linspace(-1.5, 1.5, 8)


def test_galaxies_under_wade_and_ghahramanis_settings():
    model = Model(
        DirichletProcess(Gamma(1, 1)), Gaussian(GALAXIES.mean(), 0.5, 2, GALAXIES.var(ddof=1))
    )
    fit = model.fit(y=GALAXIES, draws=5000, thin=2, seed=1)
    exact.assert_mean(fit.posterior["n_clusters"].to_numpy(), 5.51, slack=0.05)
    assert fit.estimate().partition.sizes == (7, 72, 3)
    assert fit.diagnostics.ok


def test_january_without_a_centre(stations, pm10_likelihood):
    fit = Model(DirichletProcess(), pm10_likelihood).fit(
        stations.query("month == 1"), y="pm10", unit="station", draws=20_000, seed=1
    )
    exact.assert_mean(fit.posterior["n_clusters"].to_numpy(), 6.73, slack=0.02)
    exact.assert_mean(fit.partitions[..., 21] == fit.partitions[..., 31], 0.008, slack=0.001)
    exact.assert_mean(fit.partitions[..., 35] == fit.partitions[..., 38], 0.653, slack=0.002)


@pytest.mark.parametrize(
    ("likelihood", "options"),
    [
        pytest.param(
            partita.HierarchicalGaussian(1.5, 2, 1, 0.5, 2, sigma_min=0.01),
            {"draws": 3000},
            marks=pytest.mark.slow,
        ),
        (
            partita.HierarchicalGaussian(1.5, 2, 1, 0.5, 2, sigma_min=0.01),
            {"rows_per_unit": 2, "moves": {"split_merge": 4}},
        ),
        (Gaussian(1, 0.5, 3, 2), {}),
        (Gaussian(Normal(1, 2), Gamma(3, 2), 3, 2), {}),
        (partita.KnownVarianceGaussian(0.5, 1, 2), {}),
        (partita.MultivariateGaussian([1, 0], 0.7, 5, [[2, 1], [1, 3]]), {"y": np.eye(4)[:, :2]}),
        (partita.NormalWishart(dof=4, standardize=False), {"y": np.eye(4)[:, :2]}),
        (partita.Poisson(2, 0.5), {}),
        (partita.Categorical([0.5, 1, 2], categories=[0, 1, 2]), {}),
        (
            partita.LinearRegression(
                "unit",
                intercept_mean=1,
                intercept_variance=2,
                slope_variance=1,
                rate=1,
                center=True,
            ),
            {"x": X + 1, "rows_per_unit": 2},
        ),
        pytest.param(
            partita.LinearRegression(
                "cluster",
                intercept_mean=1,
                intercept_variance=2,
                slope_mean=Normal(0.5, 1),
                slope_variance="g",
                kappa=Gamma(3, 3),
                rate=1,
            ),
            {"x": X, "rows_per_unit": 2, "draws": 2500},
            marks=pytest.mark.slow,
        ),
    ],
    ids=lambda value: type(value).__name__,
)
def test_geweke(likelihood, options):
    partita.testing.check_likelihood(likelihood, **{"draws": 800} | options)


@pytest.mark.parametrize(
    "likelihood",
    [Gaussian(), partita.MultivariateGaussian(), partita.KnownVarianceGaussian()],
    ids=repr,
)
@pytest.mark.parametrize("load", [load_iris, load_wine])
def test_defaults_find_structure_in_any_measuring_unit(load, likelihood):
    y, species = load(return_X_y=True)
    rescaled = y.copy()
    rescaled[:, 0] *= 1000
    rescaled[:, 1] += 1e9
    first, second = (
        Model(DirichletProcess(), likelihood)
        .fit(y=data, draws=400, warmup=400, chains=2, seed=1)
        .estimate()
        .partition
        for data in (y, rescaled)
    )
    assert first.n_clusters > 1
    assert partita.adjusted_rand_index(first, species) > 0.5
    assert partita.adjusted_rand_index(first, second) > 0.9


def test_the_hierarchical_defaults_follow_the_measuring_unit():
    first, second = (
        Model(DirichletProcess(), partita.HierarchicalGaussian()).fit(y=y, draws=3000, seed=1)
        for y in (GALAXIES, 1e9 + 1000 * GALAXIES)
    )
    assert second.hyperparameters["sigma_max"] == pytest.approx(
        1000 * first.hyperparameters["sigma_max"]
    )
    assert first.estimate().partition == second.estimate().partition


def test_one_seed_gives_the_same_draws_for_any_threads():
    model = Model(DirichletProcess(Gamma(1, 1)), Gaussian())
    one, two, other = (
        model.fit(y=GALAXIES, draws=200, threads=threads, seed=seed)
        for threads, seed in ((1, 5), (2, 5), (2, 6))
    )
    assert np.array_equal(one.partitions, two.partitions)
    assert one.posterior.equals(two.posterior)
    assert not np.array_equal(one.partitions, other.partitions)
    assert not np.array_equal(one.partitions[0], one.partitions[1])
    unseeded = model.fit(y=GALAXIES, draws=20)
    assert model.fit(y=GALAXIES, draws=20, seed=unseeded.seed).posterior.equals(unseeded.posterior)


def test_there_is_no_cap_on_clusters_and_labels_take_the_smallest_type():
    model = Model(DirichletProcess(), partita.KnownVarianceGaussian(1e-4, 0, 1e6))
    many, few = (
        model.fit(y=np.arange(n), draws=5, warmup=30, chains=2, init=["one", "singletons"], seed=1)
        for n in (400, 100)
    )
    assert (many.posterior["n_clusters"] == 400).all()
    assert (many.partitions.dtype, few.partitions.dtype) == (np.uint16, np.uint8)


def test_far_apart_clusters_that_the_prior_forbids_do_not_underflow():
    fit = Model(partita.SymmetricDirichlet(2), partita.KnownVarianceGaussian(1e-4, 0, 1e6)).fit(
        y=[0, 0, 100, 100, 110, 110], draws=50, seed=1
    )
    assert (fit.partitions == [0, 0, 1, 1, 1, 1]).all()


def test_chains_that_disagree_warn_with_advice():
    y = np.tile(GALAXIES, 40)
    with pytest.warns(
        partita.ConvergenceWarning, match="R-hat.*effective sample size.*similarity.*thin='auto'"
    ):
        Model(DirichletProcess(), Gaussian(), {"lattice_walk": 1}).fit(
            y=y, draws=100, warmup=0, seed=1
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Model(DirichletProcess(), Gaussian()).fit(y=GALAXIES, seed=1)


def test_summary_and_progress():
    with redirect_stderr(io.StringIO()) as quiet:
        fit = Model(DirichletProcess(Gamma(1, 1)), Gaussian()).fit(y=GALAXIES, seed=1)
    with redirect_stderr(io.StringIO()) as loud:
        fit.extend(10, progress=True)
    assert not quiet.getvalue()
    assert "100%" in loud.getvalue()
    assert all(
        word in str(fit.summary())
        for word in ("82 units", "4 chains", "VI estimate", "concentration", "r_hat")
    )
    assert set(fit.hyperparameters) == {"mean", "kappa", "shape", "rate"}


def test_large_cluster_parameters_are_read_lazily_and_rightly():
    fit = Model(DirichletProcess(), Gaussian()).fit(
        y=np.tile(GALAXIES, 20), draws=400, warmup=50, seed=1
    )
    means = fit.posterior["mean"]
    row = means.isel(chain=2, draw=7).to_numpy()
    assert partita.Partition(row) == partita.Partition(fit.partitions[2, 7])
    np.testing.assert_array_equal(means.to_numpy()[2, 7], row)
    np.testing.assert_array_equal(means.sel(unit=[9, 3]).to_numpy()[2, 7], row[[9, 3]])


@pytest.mark.parametrize(
    "prior",
    [
        DirichletProcess(2),
        partita.PitmanYor(-0.2, 0.5),
        partita.SymmetricDirichlet(3, 2),
        partita.MixtureOfFiniteMixtures(2, 0.7),
        partita.MixtureOfFiniteMixtures(probabilities=[0.2, 0, 0.8]),
        partita.Uniform(),
        DirichletProcess(Gamma(0.5, 1)),
        partita.PitmanYor(Gamma(2, 1), partita.Beta(1, 3)),
    ],
    ids=repr,
)
def test_expected_clusters(prior):
    listed = exact.partitions(5)
    assert prior.expected_clusters(5) == pytest.approx(
        sum(math.exp(prior.log_prob(c)) * len(set(c)) for c in listed), rel=1e-5
    )
    exact.assert_mean(prior.sample(2000, 60, seed=1).max(axis=1) + 1.0, prior.expected_clusters(60))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: partita.PitmanYor(-0.6, 0.5), "concentration must be above -0.5"),
        (lambda: partita.Centered([0, 1], -1), "psi must be at least 0"),
        (lambda: partita.Informed([0, 1], 0.5, partita.Uniform()), "consistent"),
        (lambda: Model(DirichletProcess(), partita.HierarchicalGaussian(), "neal3"), "conjugate"),
        (lambda: Model(partita.Informed(None, 0.5), Gaussian(), "split_merge"), "who stays"),
        (lambda: Model(DirichletProcess, Gaussian()), r"write DirichletProcess\(\)"),
        (lambda: Model(Gaussian(), DirichletProcess()), "prior must be"),
        (lambda: Model(DirichletProcess(), Gaussian()).fit(y=[1, 2], x=[1, 2]), "does not use x"),
        (
            lambda: Model(DirichletProcess(), Gaussian()).fit(y=[1, 2], draws=0),
            "draws must be at least 1",
        ),
        (
            lambda: Model(DirichletProcess(), partita.Poisson()).fit(y=[1, 2.5]),
            "'y' must hold counts.*row 1",
        ),
    ],
)
def test_what_has_no_valid_sampler_is_refused_with_the_reason(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
