import math
import subprocess
import sys
import traceback

import numpy as np
import pytest

import copies
import exact
import partita
from partita import (
    Centered,
    DirichletProcess,
    Gaussian,
    Informed,
    Model,
    PitmanYor,
    PluginError,
    testing,
)

Y = np.array([-0.8, -0.2, 1.1, 1.6, 0.5])
CENTER = [0, 0, 1, 1, 1]
PRIOR = (0.2, 0.5, 2.0, 1.0)
EVIDENCE = exact.evidence(exact.gaussian(*PRIOR), Y)
BASE = exact.pitman_yor(0.6, 0.3)
PRODUCT = copies.PitmanYor(0.6, 0.3)
GENERAL = copies.GeneralPitmanYor(0.6, 0.3)
INFORMED = exact.informed(CENTER, [0.6] * 5, BASE)


class Tilted:
    """Product form, but not consistent: each cluster weighs its size."""

    def log_v(self, n, k):
        return -math.log(sum(math.prod(np.bincount(c)) for c in exact.partitions(n)))

    def log_cohesion(self, size):
        return math.log(size)


PRIORS = {
    "product": (PRODUCT, BASE),
    "general": (GENERAL, BASE),
    "whole": (copies.WholePitmanYor(0.6, 0.3), BASE),
    "inconsistent": (Tilted(), lambda c: math.prod(np.bincount(c))),
    "centered_product": (
        Centered(CENTER, 2, PRODUCT, copies.VariationOfInformation()),
        exact.centered(CENTER, 2, BASE),
    ),
    "centered_general": (Centered(CENTER, 2, GENERAL), exact.centered(CENTER, 2, BASE)),
    "general_distance": (
        Centered(CENTER, 2, PRODUCT, copies.GeneralVariationOfInformation()),
        exact.centered(CENTER, 2, BASE),
    ),
    "informed_product": (Informed(CENTER, 0.6, PRODUCT), INFORMED),
    "informed_general": (Informed(CENTER, 0.6, GENERAL), INFORMED),
}


def draws(prior, likelihood, n=1500, moves=None, **data):
    return (
        Model(prior, likelihood, moves)
        .fit(**data or {"y": Y}, chains=1, draws=n, thin=2, warmup=20, seed=1)
        .partitions
    )


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "name", [slow(name) if name in ("whole", "general_distance") else name for name in PRIORS]
)
def test_plugin_priors_and_distances_give_the_exact_posterior(name):
    prior = PRIORS[name][0]
    weights = exact.normalized(exact.table(PRIORS[name][1], 5))
    exact.assert_draws_follow(
        draws(
            prior,
            Gaussian(*PRIOR),
            800 if "distance" in name else 2000,
            {"gibbs": 2, "split_merge": 1},
        ),
        weights * EVIDENCE,
    )
    np.testing.assert_allclose(
        np.exp([partita.as_prior(prior).log_prob(c) for c in exact.partitions(5)]), weights
    )
    testing.check_prior(prior, draws=4000)


BLOCK_MOVES = {"split_merge": 3, "birth_death": 3}


@pytest.mark.parametrize(
    ("make", "moves"),
    [
        (copies.Gaussian, BLOCK_MOVES),
        slow(copies.Gaussian, None),
        (copies.ConjugateGaussian, None),
        slow(copies.ConjugateGaussian, BLOCK_MOVES),
        (copies.compiled_gaussian, None),
        (copies.compiled_gaussian, BLOCK_MOVES),
    ],
)
def test_plugin_likelihoods_give_the_exact_posterior(make, moves):
    y = np.append(Y[:3], [np.nan, 0.3, 0.9])
    unit = [0, 1, 2, 3, 4, 4]
    found = (
        Model(PitmanYor(0.6, 0.3), make(*PRIOR), moves)
        .fit(
            y=y, unit=unit, chains=1, draws=1200, thin=10 if moves is None else 4, warmup=20, seed=1
        )
        .partitions
    )
    exact.assert_draws_follow(
        found, exact.table(BASE, 5) * exact.evidence(exact.gaussian(*PRIOR), y, unit)
    )


def test_a_plugin_reallocation_model_gives_the_exact_posterior():
    weights = np.exp(
        [Informed(CENTER, partita.GlobalStay(3, 2)).log_prob(c) for c in exact.partitions(5)]
    )
    exact.assert_draws_follow(
        draws(Informed(CENTER, copies.GlobalStay(3, 2)), Gaussian(*PRIOR), 3000, {"path": 3}),
        weights * EVIDENCE,
    )


@pytest.mark.parametrize("make", [slow(copies.Gaussian), copies.compiled_gaussian])
def test_a_plugin_likelihood_over_time_with_waic_and_threads(make):
    y, stay = np.array([Y[:3], Y[2:]]), np.full((2, 3), 0.7)
    time, unit = np.indices(y.shape).reshape(2, -1)
    data = {"y": y.ravel(), "unit": unit, "time": time, "chains": 2, "warmup": 20, "seed": 1}
    prior = Informed([0, 0, 1], stay)
    fit, native = (
        Model(prior, likelihood).fit(**data, draws=700, thin=8)
        for likelihood in (make(*PRIOR), Gaussian(*PRIOR))
    )
    evidence = np.outer(*(exact.evidence(exact.gaussian(*PRIOR), row) for row in y)).ravel()
    exact.assert_draws_follow(
        fit.partitions,
        exact.informed_sequences([0, 0, 1], stay, exact.pitman_yor(1), True) * evidence,
        2,
    )
    assert fit.waic("mean") == pytest.approx(native.waic("mean"), abs=0.5)
    assert fit.model.fit(**data, draws=20, thin=8, threads=1).posterior.equals(
        fit.posterior.isel(draw=slice(20))
    )


@pytest.mark.parametrize(
    "plugin",
    [copies.VariationOfInformation(), copies.GeneralVariationOfInformation()],
    ids=["block", "general"],
)
def test_a_plugin_distance_calibrates_and_summarises(plugin):
    sample = Centered([0, 0, 0, 1, 1, 1, 2, 2], 8).sample(30, seed=1)
    assert partita.calibrate(CENTER, 0.8, distance=plugin).psi == pytest.approx(
        partita.calibrate(CENTER, 0.8).psi
    )
    found = partita.estimate(sample, plugin, search="local", restarts=2)
    assert found.partition == partita.estimate(sample).partition
    assert partita.credible_ball(sample, found, distance=plugin).radius == pytest.approx(
        partita.credible_ball(sample, found).radius
    )


def test_the_built_ins_conform():
    for name in partita.registered("eppf").query("source == 'built-in'")["name"]:
        arguments = {
            "pitman_yor": {"concentration": 1, "discount": 0.3},
            "symmetric_dirichlet": {"components": 3},
        }.get(name, {})
        testing.check_eppf({"name": name, **arguments}, consistent=name != "uniform")
    for name in (
        "vi",
        "binder",
        "hamming",
        "rank",
        "normalized_vi",
        "information",
        "one_minus_ari",
    ):
        testing.check_distance(name, metric=name != "one_minus_ari")
    for prior in (
        Centered(CENTER, 2),
        Informed(CENTER, 0.5),
        partita.LocationScale(CENTER, 1),
        partita.Shrinkage(CENTER, 1),
    ):
        testing.check_prior(prior, draws=4000)


class Unnormalised(copies.PitmanYor):
    def log_cohesion(self, size):
        return math.lgamma(size + 1)


class Restless:
    calls = 0

    def log_density(self, labels):
        self.calls += 1
        return self.calls * 1e-3


class CountsEveryone(copies.GlobalStay):
    def update(self, stayed, eligible, current, rng):
        return rng.beta(self.a + stayed.sum(), self.b + (~stayed).sum() * (current is not None))


class IgnoresIndicators(copies.GlobalStay):
    def update(self, stayed, eligible, current, rng):
        return rng.beta(self.a, self.b)


class IgnoresData(copies.Gaussian):
    def update(self, data, labels, parameters, rng):
        return self.sample_prior(len(parameters), rng)


class ForgetsTheConstant(copies.Gaussian):
    def log_likelihood(self, data, parameters):
        return -0.5 * (data.y - parameters[:, 0]) ** 2 / parameters[:, 1]


@pytest.mark.parametrize(
    ("check", "message"),
    [
        (lambda: testing.check_eppf(Unnormalised(1, 0.2)), "sum to"),
        (lambda: testing.check_eppf(Tilted(), max_units=5, consistent=True), "not consistent"),
        (lambda: testing.check_prior(Restless()), "different densities"),
        (lambda: testing.check_distance(lambda a, b: exact.binder(a, b) ** 3), "triangle"),
        (lambda: testing.check_distance(lambda a, b: abs(a.max() - b.max())), "> 0"),
        (lambda: testing.check_distance(lambda a, b: (a != b).sum()), "order of the units"),
        (lambda: testing.check_distance(partita.Binder(2, 1)), "symmetry"),
        (lambda: testing.check_reallocation_model(CountsEveryone(1, 1), draws=3000), "Geweke"),
        (lambda: testing.check_reallocation_model(IgnoresIndicators(1, 1), draws=1000), "Geweke"),
        (lambda: testing.check_likelihood(IgnoresData(*PRIOR), draws=400), "Geweke"),
        (lambda: testing.check_likelihood(ForgetsTheConstant(0, 1, 0.7, 1), draws=800), "Geweke"),
    ],
)
def test_each_check_catches_a_wrong_plugin(check, message):
    with pytest.raises(AssertionError, match=message):
        check()


def test_an_exception_stops_all_chains_and_keeps_its_traceback():
    class Fails(copies.Gaussian):
        calls = 0

        def update(self, *arguments):
            Fails.calls += 1
            if Fails.calls == 100:
                raise KeyError("mine")
            return super().update(*arguments)

    with pytest.raises(KeyError, match="mine") as caught:
        Model(DirichletProcess(), Fails(*PRIOR)).fit(y=Y, warmup=10**7, threads=2)
    assert traceback.extract_tb(caught.tb)[-1].name == "update"
    assert Fails.calls < 1000


def broken(base, method, result, *arguments):
    return type("Mine", (base,), {method: lambda *_: result})(*arguments)


@pytest.mark.parametrize(
    ("prior", "likelihood", "message"),
    [
        (
            DirichletProcess(),
            broken(copies.Gaussian, "log_likelihood", np.zeros(3), *PRIOR),
            "Mine.log_likelihood must return shape",
        ),
        (
            DirichletProcess(),
            broken(copies.Gaussian, "update", None, *PRIOR),
            "Mine.update must return shape.*None",
        ),
        (
            DirichletProcess(),
            broken(copies.Gaussian, "sample_prior", np.full((2, 2), np.nan), *PRIOR),
            "Mine.sample_prior returned NaN",
        ),
        (broken(copies.PitmanYor, "log_v", math.nan, 1, 0), Gaussian(), r"Mine.log_v\(5, 1\).*nan"),
        (
            Centered(
                CENTER, 1, distance=broken(copies.GeneralVariationOfInformation, "distance", [1, 2])
            ),
            Gaussian(),
            "Mine.distance",
        ),
        (
            Informed(CENTER, broken(copies.GlobalStay, "update", 1.5, 1, 1)),
            Gaussian(),
            "Mine.update returned a probability outside",
        ),
    ],
)
def test_nan_or_a_wrong_shape_names_the_plugin_and_the_method(prior, likelihood, message):
    with pytest.raises(PluginError, match=message):
        Model(prior, likelihood).fit(y=Y)


def test_registering_listing_and_assembling_from_a_dict(monkeypatch):
    registry = partita._components.registry.registry()
    monkeypatch.setattr(registry, "entries", dict(registry.entries))
    for _ in range(2):
        partita.register("eppf", "my_process")(copies.PitmanYor)
    assert (
        partita.registered("eppf").set_index("name").loc["my_process", "source"]
        == "registered from copies"
    )
    spec = {
        "prior": {
            "name": "centered",
            "center": CENTER,
            "psi": {"name": "gamma", "shape": 2, "rate": 1},
            "base": {"name": "my_process", "concentration": 1, "discount": 0.1},
            "distance": "binder",
        },
        "likelihood": "gaussian",
    }
    model = Model.from_dict(spec)
    assert model.prior.base == copies.PitmanYor(1, 0.1)
    assert model.to_dict()["prior"] == spec["prior"]
    with pytest.raises(ValueError, match="'vi' is already taken by built-in"):
        partita.register("distance", "vi", replace=True)(copies.VariationOfInformation)
    with pytest.raises(TypeError, match="needs block, or distance"):
        partita.register("distance", "mine")(copies.PitmanYor)


def test_a_broken_or_clashing_package_is_reported_and_the_others_load(tmp_path):
    (tmp_path / "mixed-1.0.dist-info").mkdir()
    (tmp_path / "mixed-1.0.dist-info" / "METADATA").write_text(
        "Metadata-Version: 2.1\nName: mixed\nVersion: 1.0\n"
    )
    (tmp_path / "mixed-1.0.dist-info" / "entry_points.txt").write_text(
        "[partita]\nbroken = broken_plugin\nclashing = clashing_plugin\n"
    )
    (tmp_path / "broken_plugin.py").write_text("import a_module_that_is_not_there")
    (tmp_path / "clashing_plugin.py").write_text(
        "import partita\nclass D:\n def block(self, size, n): "
        "return size**3\n@partita.hookimpl\ndef partita_distances(): return {'vi': D, 'cubic': D}"
    )
    script = (
        "import partita; "
        "print(*(partita.distance([0, 0], [0, 1], kind) for kind in ('vi', 'cubic', 'transfer')))"
    )
    ran = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert ran.stdout.split() == ["1.0", "6.0", "1.0"]
    assert "'broken' from mixed 1.0 was skipped" in ran.stderr
    assert "'vi' is already taken by built-in" in ran.stderr
