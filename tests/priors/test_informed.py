import functools
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, factorial, logit

import exact
import partita
from partita import DirichletProcess, GlobalStay, Informed, Model, PitmanYor

CENTER = [0, 0, 1, 1]
STAY = np.array([[0.0, 0.6, 1.0, 0.8], [1.0, 0.9, 0.3, 1.0], [0.5, 0.0, 1.0, 0.7]])
Y = np.array([[-0.9, -0.2, 0.8, 1.4], [0.1, np.nan, 1.1, -0.7], [0.4, 0.6, -1.0, 1.5]])
LIKELIHOOD = partita.Gaussian(0, 0.5, 2, 1)
MARGINAL = exact.gaussian(0, 0.5, 2, 1)
BASES = {
    "dirichlet": (DirichletProcess(1.3), exact.pitman_yor(1.3)),
    "pitman_yor": (PitmanYor(0.3, 0.4), exact.pitman_yor(0.3, 0.4)),
    "symmetric": (partita.SymmetricDirichlet(2, 1.5), exact.symmetric_dirichlet(2, 1.5)),
}


def long(y):
    time, unit = np.indices(y.shape).reshape(2, -1)
    return {"y": y.ravel(), "unit": unit, "time": time}


def evidence(y):
    return functools.reduce(np.multiply.outer, [exact.evidence(MARGINAL, row) for row in y]).ravel()


@pytest.mark.parametrize("n_times", [2, 3])
@pytest.mark.parametrize("dependence", ["markov", "independent"])
@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize(
    "center", [CENTER, None, [0, None, 1, 0]], ids=["whole", "none", "partial"]
)
def test_sequences_against_enumeration(center, base, dependence, n_times):
    prior = Informed(center, STAY[:n_times], BASES[base][0], dependence)
    weights = exact.informed_sequences(
        center or [None] * 4, STAY[:n_times], BASES[base][1], dependence == "markov"
    )
    sequences = list(itertools.product(exact.partitions(4), repeat=n_times))
    np.testing.assert_allclose(
        np.exp([prior.log_prob(np.array(s)) for s in sequences[::67]]), weights[::67], rtol=1e-9
    )
    exact.assert_draws_follow(prior.sample(8000, 4, seed=1), weights, n_times)
    fit = Model(prior, LIKELIHOOD).fit(
        **long(Y[:n_times]), chains=1, draws=6000, thin=8, warmup=50, seed=1
    )
    exact.assert_draws_follow(fit.partitions, weights * evidence(Y[:n_times]), n_times)


@pytest.mark.parametrize(
    "moves",
    [
        "neal2",
        "neal3",
        "neal8",
        {"path": 1, "split_merge": 5, "lattice_walk": 5, "lattice_split_merge": 5},
    ],
)
def test_one_time_at_a_time_moves_and_a_shared_stay(moves):
    stays, weights = np.polynomial.legendre.leggauss(8)
    stays = (stays + 1) / 2
    priors = np.array(
        [
            w
            * stats.beta.pdf(a, 3, 2)
            / 2
            * exact.informed_sequences(CENTER, np.full((2, 4), a), BASES["pitman_yor"][1], True)
            for a, w in zip(stays, weights, strict=True)
        ]
    )
    prior = Informed(CENTER, GlobalStay(3, 2), BASES["pitman_yor"][0])
    joint = exact.normalized(priors * evidence(Y[:2]))
    assert prior.log_prob([[0, 0, 0, 1], [0, 1, 1, 2]]) == pytest.approx(
        np.log(priors.sum(axis=0).reshape(15, 15)[1, exact.partitions(4).index((0, 1, 1, 2))])
    )
    fit = Model(prior, LIKELIHOOD, moves).fit(
        **long(Y[:2]), chains=1, draws=6000, thin=20, warmup=50, seed=1
    )
    exact.assert_draws_follow(fit.partitions, joint.sum(axis=0), 2)
    exact.assert_mean(fit.posterior["stay"].to_numpy(), joint.sum(axis=1) @ stays)


def test_sure_stayers_weigh_evidence_too_strong_for_a_float():
    y = np.array([[0.0, 100.0, 0.0], [0.0, 100.0, 100.1]])
    prior = Informed([0, 1, None], 1.0, partita.SymmetricDirichlet(2))
    fit = Model(prior, partita.KnownVarianceGaussian(1, 50, 1e6)).fit(**long(y), seed=1)
    # The last unit is 100 or 100.1 from its cluster at one of the times: log odds of 5.
    assert (fit.partitions[:, :, 0] == fit.partitions[:, :, 1]).all()
    exact.assert_mean((fit.partitions == [0, 1, 1]).all(axis=(2, 3)), expit(5))


def test_views_with_their_own_likelihoods():
    data = pd.DataFrame({"level": Y[0], "count": [0, 1, 6, 4]})
    counts = np.array([0, 1, 6, 4])
    fit = Model(
        Informed(CENTER, STAY[:2]), {"level": LIKELIHOOD, "count": partita.Poisson(1, 0.5)}
    ).fit(data, y=["level", "count"], chains=1, draws=6000, thin=8, seed=1)
    weights = np.outer(
        exact.evidence(MARGINAL, Y[0]), exact.evidence(exact.poisson(1, 0.5), counts)
    ).ravel()
    exact.assert_draws_follow(
        fit.partitions,
        exact.informed_sequences(CENTER, STAY[:2], exact.pitman_yor(1), True) * weights,
        2,
    )
    assert fit.posterior["rate_count"].dims == ("chain", "draw", "unit")
    assert fit.similarity("count").shape == (4, 4)


@pytest.mark.parametrize(
    "stay",
    [
        GlobalStay(2, 1),
        partita.TimeStay([1, 3, 2], 2),
        partita.UnitStay(2, [1, 2, 3, 1]),
        partita.UnitTimeStay(0.5, 0.7),
        partita.LinearTrendStay((1, 9), (4, 1)),
        partita.SigmoidTrendStay((1, [9, 1, 2, 3]), per="unit_time"),
        partita.AutoregressiveStay(0.7),
        partita.AutoregressiveStay(0.3, "unit_time"),
        partita.AutoregressiveStay(0.6, intercept=0, slope=0.8, precision=4),
    ],
    ids=repr,
)
def test_geweke_for_each_reallocation_model(stay):
    partita.testing.check_reallocation_model(stay, draws=6000)


def without_data(stay, center=None):
    """A likelihood so flat that the posterior is the prior."""
    model = Model(Informed(center, stay), partita.KnownVarianceGaussian(1e12, 0, 1))
    return model.fit(**long(Y), draws=4000, thin=2, seed=1).posterior["stay"]


def test_the_autoregression_and_the_trends_have_the_priors_that_they_state():
    rng, n = np.random.default_rng(1), 10**6
    intercept = rng.normal(0, 1, n)
    slope = rng.normal(0.5, 0.5, n)
    deviation = rng.gamma(2, size=n) ** -0.5
    state = logit(0.8)
    drawn = without_data(partita.AutoregressiveStay(0.8), CENTER)
    for time in range(3):
        state = intercept + slope * state + deviation * rng.normal(size=n)
        exact.assert_mean(drawn.sel(time=time).to_numpy(), expit(state).mean(), slack=0.001)
        exact.assert_mean(
            drawn.sel(time=time).to_numpy() ** 2, (expit(state) ** 2).mean(), slack=0.001
        )
    a = 2 * (7 - 1) / (1 + np.exp(-2 / 3)) + 2 * 1 - 7
    exact.assert_mean(
        without_data(partita.SigmoidTrendStay((1, 7), scale=3)).sel(time=1).to_numpy(), a / (a + 1)
    )
    exact.assert_mean(without_data(partita.LinearTrendStay((1, 7))).sel(time=1).to_numpy(), 5 / 6)


def test_each_units_series_explodes_and_comes_back():
    """Over many times, the slope of a series that has exploded is all but fixed by its logits."""
    time, unit = np.indices((12, 4)).reshape(2, -1)
    prior = Informed(None, partita.AutoregressiveStay(0.1, "unit_time"))
    model = Model(prior, partita.KnownVarianceGaussian(1e12, 0, 1))
    fit = model.fit(y=np.zeros(48), unit=unit, time=time, draws=2000, thin=10, seed=1)
    is_explosive = (fit.posterior["stay_slope"] > 1).to_numpy()
    # The slope's prior is N(0.5, 0.5²), and 0.1587 of a normal lies beyond one deviation.
    exact.assert_mean(is_explosive.mean(axis=2), 0.1587)
    assert np.abs(is_explosive.mean(axis=1) - 0.1587).max() < 0.1


@pytest.mark.parametrize("last_time", [2, 4], ids=["even", "with a gap"])
def test_each_of_many_units_keeps_its_own_series(last_time):
    """More units than a vector holds, and some that have no indicator at the first time."""
    rng, n, initial = np.random.default_rng(1), 400_000, np.linspace(0.05, 0.95, 11)
    center = [None if unit % 5 == 3 else unit % 2 for unit in range(11)]
    time, unit = np.indices((3, 11)).reshape(2, -1)
    stay = partita.AutoregressiveStay(initial, "unit_time")
    model = Model(
        Informed(center, stay, spacing="elapsed"), partita.KnownVarianceGaussian(1e12, 0, 1)
    )
    time = np.array([0, 1, last_time])[time]
    fit = model.fit(y=np.zeros(33), unit=unit, time=time, draws=4000, thin=2, seed=1)
    intercept, slope = rng.normal([0, 0.5], [1, 0.5], (n, 1, 2)).transpose(2, 0, 1)
    deviation, state = rng.gamma(2, size=(n, 1)) ** -0.5, logit(initial)
    for drawn in fit.posterior["stay"].transpose("time", "unit", ...).to_numpy():
        state = intercept + slope * state + deviation * rng.normal(size=(n, 1))
        for own, expected in zip(drawn, expit(state).T, strict=True):
            exact.assert_mean(own, expected.mean(), slack=0.002)
            exact.assert_mean(own**2, (expected**2).mean(), slack=0.002)


def test_beta_parameters_by_name():
    center = pd.Series(["east", "east", "west", "west"], [0, 1, 2, 3])[::-1]
    exact.assert_mean(
        without_data(partita.UnitStay({"west": 9, "east": 1}, 1), center).sel(unit=3).to_numpy(),
        0.9,
    )
    with pytest.raises(ValueError, match="no value for the units 3"):
        without_data(partita.UnitStay({0: 1, 1: 1, 2: 1}, 1), center)


def test_geweke_for_the_hierarchy_over_time():
    """Simulation-based calibration: the truth is uniformly ranked among the posterior draws."""
    rng, ranks = np.random.default_rng(1), []
    model = Model(
        Informed(None, 0.6), partita.HierarchicalGaussian(1.5, 2, 3, 1, 4, sigma_min=0.01)
    )
    for seed, labels in enumerate(model.prior.sample(250, 3, seed=1, times=3)):
        phi = rng.normal(1, 2)
        spread = rng.uniform(0, 3)
        tau = rng.uniform(0, 2, (3, 1))
        theta = rng.normal(phi, spread, (3, 1))
        mean, sigma = (
            np.take_along_axis(values, labels, 1)
            for values in (rng.normal(theta, tau, (3, 3)), rng.uniform(0.01, 1.5, (3, 3)))
        )
        trace = model.fit(
            **long(rng.normal(mean, sigma)), chains=1, draws=3, thin=100, warmup=100, seed=seed
        ).posterior
        truth = {
            "phi": phi,
            "lambda": spread,
            "theta": theta[0],
            "tau": tau[0],
            "mean": mean[0, 0],
            "sigma": sigma[0, 0],
        }
        ranks.append(
            [
                (trace[name].to_numpy().reshape(3, -1)[:, 0] < value).sum()
                for name, value in truth.items()
            ]
        )
    assert (
        min(
            stats.chisquare(np.bincount(column, minlength=4)).pvalue
            for column in np.transpose(ranks)
        )
        > 1e-3
    )


def test_propositions_3_and_4_and_solving_for_stay():
    stay = np.array([[0.9, 0.5], [0.4, 0.8]])
    kept = stay.prod(axis=1).cumprod()
    for center, chance in (([0, 0], 1 / 3), ([0, 1], 2 / 3)):
        np.testing.assert_allclose(
            Informed(center, stay, DirichletProcess(2)).expected_rand_index(),
            kept + chance * (1 - kept),
        )
    weights = exact.table(exact.informed(CENTER, STAY[0], exact.pitman_yor(1)), 4)
    listed = np.array(exact.partitions(4))
    np.testing.assert_allclose(
        Informed(CENTER, STAY[0]).co_clustering(),
        np.tensordot(weights, listed[:, None] == listed[..., None], 1),
    )
    center = np.arange(20) % 4
    found = partita.solve_stay(center, 0.85, seed=1)
    exact.assert_mean(
        [partita.rand_index(center, c) for c in Informed(center, found).sample(3000, seed=2)],
        0.85,
        slack=0.003,
    )
    with pytest.raises(ValueError, match="the base alone gives"):
        partita.solve_stay(center, 0.1)


def test_log_prob_reaches_large_partitions_and_says_when_it_estimates(regions):
    # By the number who stay: each region's ways to keep r of its units, over their cohesion.
    ways = functools.reduce(
        np.convolve,
        (
            stats.binom.pmf(range(n + 1), n, 0.9) / factorial([0, *range(n)])
            for n in regions.value_counts()
        ),
    )
    assert Informed(regions, 0.9).log_prob(regions) == pytest.approx(
        np.log(exact.pitman_yor(1)(regions.tolist()) * ways @ factorial(range(61)))
    )
    assert Informed(regions, 0).log_prob(regions) == pytest.approx(
        DirichletProcess().log_prob(regions)
    )
    with pytest.warns(partita.EstimateWarning, match="standard error"):
        estimate = Informed(CENTER, partita.UnitStay(900, 600)).log_prob([CENTER, [0, 0, 0, 1]])
    assert estimate == pytest.approx(
        Informed(CENTER, 0.6).log_prob([CENTER, [0, 0, 0, 1]]), abs=0.02
    )


@pytest.mark.parametrize("per_unit", [False, True])
def test_january(stations, regions, pm10_likelihood, per_unit):
    sure = stations.groupby("station")["number"].first().isin([22, 32, 36, 39])
    stay = partita.UnitStay(1 + 8 * sure, 9 - 8 * sure) if per_unit else GlobalStay(1, 9)
    fit = Model(Informed(regions, stay), pm10_likelihood).fit(
        stations.query("month == 1"), y="pm10", unit="station", draws=10_000, thin=2, seed=1
    )
    # The slack is the references' rounding and their own error, from 2,000,000 sweeps.
    for (a, b), expected in {
        (21, 31): 0.2 if per_unit else 0.011,
        (35, 38): 0.977 if per_unit else 0.675,
    }.items():
        exact.assert_mean(fit.partitions[..., a] == fit.partitions[..., b], expected, slack=0.001)
    exact.assert_mean(
        fit.posterior["n_clusters"].to_numpy(), 8.04 if per_unit else 8.45, slack=0.03
    )
    assert per_unit or fit.posterior["stay"].mean() == pytest.approx(0.168, abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::partita.ConvergenceWarning")
def test_a_default_fit_of_the_year(stations, regions, pm10_likelihood):
    model = Model(Informed(regions, GlobalStay(1, 9)), pm10_likelihood)
    fit = model.fit(stations, y="pm10", unit="station", time="month", seed=1)
    assert fit.diagnostics.ok
    # A default run's worst similarity has an error of about 0.035, which is too rough for this.
    fit = fit.extend(2000)
    reference = np.loadtxt(
        Path(__file__).parents[1] / "data" / "pm10_year_similarity.csv.gz", delimiter=","
    )
    assert fit.posterior["stay"].mean() == pytest.approx(0.871, abs=0.01)
    clusters = [9.24, 9.19, 9.14, 9.23, 9.29, 9.27, 9.22, 8.83, 8.67, 8.45, 8.32, 8.33]
    np.testing.assert_allclose(
        fit.posterior["n_clusters"].mean(["chain", "draw"]), clusters, atol=0.2
    )
    np.testing.assert_allclose(
        np.vstack([fit.similarity(month) for month in fit.times]), reference, atol=0.06
    )


def test_all_69_stations_and_the_summaries_over_time():
    data = partita.datasets.pm10()
    model = Model(
        Informed(data.groupby("station")["region"].first(), GlobalStay(1, 9)),
        partita.HierarchicalGaussian(sigma_max=2.5),
    )
    fit, sparse = (
        model.fit(rows, y="pm10", unit="station", time="month", draws=50, warmup=200, seed=1)
        for rows in (data, data.dropna(subset="pm10"))
    )
    assert fit.partitions.shape == (4, 50, 12, 69)
    assert np.array_equal(fit.partitions, sparse.partitions)
    assert fit.posterior["stayed"].dims == ("chain", "draw", "time", "unit")
    pairs = fit.partitions.reshape(200, 12, 69)[:, [0, 2]]
    assert fit.lagged_ari().loc[3, 1] == pytest.approx(
        np.mean([partita.adjusted_rand_index(*pair) for pair in pairs])
    )
    assert fit.matched_labels().loc["DEHE060"].isna()[7]
    labels = fit.matched_labels(mark_gaps=False)
    assert partita.Partition(labels[7]) == fit.estimate(time=7).partition
    assert (labels[7] == labels[8]).mean() > 0.7
    with pytest.raises(ValueError, match="time must be one of 1, 2"):
        fit.similarity()


def test_lagged_ari_of_prior_draws():
    center = [0, 0, 1, 1, 2]
    draws = partita.Informed(center, 0.7).sample(30, seed=1, times=3)
    found = partita.lagged_ari(draws, times=list("abc"), center=center)
    assert list(found) == ["center", "a", "b", "c"]
    for (a, b), pairs in {
        ("a", "c"): draws[:, ::2],
        ("center", "b"): [(center, row) for row in draws[:, 1]],
    }.items():
        expected = 1 - np.mean([exact.one_minus_ari(list(p), list(q)) for p, q in pairs])
        assert found.loc[a, b] == found.loc[b, a] == pytest.approx(expected)
    np.testing.assert_allclose(partita.lagged_ari(10 * draws - 3), found.iloc[1:, 1:])
    with pytest.raises(ValueError, match="times="):
        partita.lagged_ari(draws[:, 0])
    with pytest.raises(ValueError, match="times has 2 entries"):
        partita.lagged_ari(draws, times=[1, 2])
