import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

import copies
import exact
import partita
from partita import Centered, DirichletProcess, Gamma, calibrate

CASES = json.loads((Path(__file__).parents[1] / "data" / "centered_prior.json").read_text())
DEFECTS = partita.datasets.heart_defects()["group"]
BASES = [
    DirichletProcess(0.6),
    partita.PitmanYor(-0.1, 0.4),
    partita.SymmetricDirichlet(4, 2),
    partita.MixtureOfFiniteMixtures(2, 0.5),
    partita.Uniform(),
    copies.PitmanYor(1, 0.2),
]


@pytest.mark.parametrize(
    "case", CASES, ids=lambda case: f"{sum(case['center_sizes'])}-{case['base']}-{case['psi']}"
)
def test_the_reference_priors(case):
    center = np.repeat(range(len(case["center_sizes"])), case["center_sizes"])
    psi = case["psi"]
    found = calibrate(
        center, base="uniform" if case["base"] == "uniform" else "dirichlet_process", seed=1
    )
    assert found.method == "recursion"
    assert found.log_normalizer(psi) == pytest.approx(case["log_normalizer"], abs=1e-8)
    assert found.probability_of_center(psi) == pytest.approx(
        case["probability_of_center"], rel=1e-5
    )
    # The reference's own standard error is at most 0.002.
    assert [found.mean_distance(psi), found.cdf(0.8, psi), found.cdf(1, psi)] == pytest.approx(
        [case["mean_distance"], case["within_0_8"], case["within_1"]], abs=0.008
    )


@pytest.mark.parametrize("base", BASES, ids=repr)
@pytest.mark.parametrize(
    "center",
    [
        [0],
        [0, 1],
        [0, 0, 0, 0],
        [0, 1, 2, 3, 4, 5],
        [0, 0, 0, 1, 1, 1, 2, 2, 3],
        [0, None, 0, 1, None, 1, 2, None],
    ],
    ids=len,
)
@pytest.mark.parametrize("distance", ["vi", partita.Binder(2, 0.5)], ids=["vi", "binder"])
def test_the_recursion_equals_enumeration(center, base, distance):
    first, second = (
        calibrate(center, base=base, distance=distance, method=method)
        for method in ("recursion", "enumeration")
    )
    for psi in (0, 3, 25):
        assert first.log_normalizer(psi) == pytest.approx(second.log_normalizer(psi), abs=1e-10)
        np.testing.assert_allclose(first.n_clusters(psi), second.n_clusters(psi), atol=1e-10)
        assert first.cdf(0.4, psi) == pytest.approx(second.cdf(0.4, psi), abs=1e-10)
    assert first.log_normalizer(0) == pytest.approx(0, abs=1e-10)


def test_the_whole_distribution_against_brute_force():
    center = (0, 0, 0, 1, 1, 2)
    weights = exact.table(exact.centered(center, 3, exact.pitman_yor(1)), 6)
    gaps = np.array([exact.vi(center, c) for c in exact.partitions(6)])
    found, grid = calibrate(center, 0.7), np.linspace(0, 2.6, 14)
    np.testing.assert_allclose(
        found.cdf(grid, 3), [weights[gaps <= limit + 1e-9].sum() for limit in grid]
    )
    assert found.table([3]).loc[3, ["mean_distance", "mean_clusters"]].tolist() == pytest.approx(
        [weights @ gaps, weights @ (np.max(exact.partitions(6), axis=1) + 1)]
    )
    assert (found.cdf(0.7), found.standard_error) == pytest.approx((0.9, 0))


@pytest.mark.parametrize("base", BASES[:3], ids=repr)
def test_exact_draws_with_interchangeable_groups(base):
    prior = Centered([0, 1, 0, 1, 2, 3, None], 2.0, base)
    exact.assert_draws_follow(
        prior.sample(30_000, seed=1), np.exp([prior.log_prob(c) for c in exact.partitions(7)])
    )


def test_the_26_defects_and_tempering_agree():
    found, tempered = (
        calibrate(DEFECTS, 0.8, method=method, seed=1) for method in ("auto", "tempering")
    )
    assert 21 < found.psi < 23
    assert 0 < tempered.standard_error < 0.01 * found.psi
    assert abs(tempered.psi - found.psi) < 4 * tempered.standard_error
    assert tempered.log_normalizer(25) == pytest.approx(found.log_normalizer(25), abs=0.3)
    draws = Centered(DEFECTS, found.psi).sample(3000, seed=1)
    exact.assert_mean([partita.distance(DEFECTS, c) <= 0.8 for c in draws], 0.9)
    assert found.cdf(np.array([0.8]))[0] == pytest.approx(0.9, abs=0.005)


def test_the_papers_method_on_request():
    center = np.arange(8) % 2
    found = calibrate(center, 1.0, method="local_search", steps=4, draws=50_000, seed=1)
    assert found.method == "local_search"
    assert abs(found.psi - calibrate(center, 1.0).psi) < 4 * found.standard_error + 1e-6


def test_other_distances_and_centres_pick_their_method():
    assert calibrate(np.arange(7) % 2, 2, distance="rank").method == "enumeration"
    assert (
        calibrate(np.arange(14) % 3, 0.3, distance="one_minus_ari", draws=200, seed=1).method
        == "tempering"
    )
    count = calibrate(partita.ClusterCount(6, n_units=26), within=1)
    assert count.n_clusters().loc[5:7].sum() == pytest.approx(0.9)


def test_what_is_out_of_reach_says_so(regions):
    with pytest.warns(partita.EstimateWarning, match="tempering, with a standard error") as caught:
        estimate = Centered(regions, 500).log_prob(regions)
    # At this ψ the centre has all but a trace of the mass.
    error = float(re.search(r"error of (\S+)", str(caught[0].message))[1])
    assert abs(estimate) < 4 * error < 1
    with pytest.warns(partita.EstimateWarning, match="tempered"):
        assert Centered(regions, 60).sample(6, seed=1).shape == (6, 60)
    assert Centered(regions, 3).log_prob(regions, normalized=False) == pytest.approx(
        DirichletProcess().log_prob(regions)
    )
    prior = Centered(regions.tolist(), 5, DirichletProcess(Gamma(1, 1)))
    with pytest.raises(ValueError, match="needs the exact normaliser"):
        partita.Model(prior, "gaussian").fit(y=np.arange(60))
    with pytest.raises(ValueError, match=r"10\^60 partitions"):
        calibrate(regions, 1, method="enumeration")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"within": 5}, "base alone"),
        ({"within": 0.1, "base": partita.SymmetricDirichlet(2)}, "nearest partition"),
        ({"within": 0.5, "probability": 1}, "no finite psi"),
    ],
)
def test_a_target_that_no_psi_can_meet(options, message):
    with pytest.raises(ValueError, match=message):
        calibrate([0, 0, 1, 1, 2, 2], **options)


def test_a_prior_on_psi_for_the_26_defects_is_recovered_without_data():
    model = partita.Model(
        Centered(DEFECTS.tolist(), Gamma(400, 16)), partita.KnownVarianceGaussian(1e12, 0, 1)
    )
    exact.assert_mean(
        model.fit(y=np.arange(26), draws=3000, seed=1).posterior["psi"].to_numpy(), 25
    )
    assert math.isfinite(Centered(DEFECTS, 1e6).log_prob(np.arange(26)))
