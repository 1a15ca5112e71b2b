"""Plugin likelihoods in each form: their posteriors, fields, columns, results and errors."""

import math
import pickle
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numba import cfunc
from scipy import stats
from scipy.special import betaln, gammaln

import copies
import exact
import partita
from likelihood_forms import BetaBinomial, NormalizedMarginal, Updating, Walking, WithDensity
from partita import CovariateDependent, DirichletProcess, Gamma, Model, Normal, PluginError

COUNTS, UNIT = np.array([0, 3, 9, np.nan, 2, 4]), [0, 1, 2, 3, 4, 4]
BASE = exact.table(exact.pitman_yor(1), 5)
WEIGHTS = BASE * exact.evidence(exact.poisson(2, 0.5), COUNTS, UNIT)
MANY = np.random.default_rng(1).poisson(np.repeat([2, 20], 20))


class Positional(copies.Poisson):
    """It fails on a few of the units, so the engine must ask for whole columns."""

    def log_likelihood(self, data, parameters):
        return super().log_likelihood(data, parameters) + np.zeros((5, 1))


FORMS = {
    "conjugate": copies.Poisson,
    "opaque": lambda *given: copies.opaque(copies.Poisson(*given)),
    "marginal": NormalizedMarginal,
    "opaque_marginal": lambda *given: copies.opaque(copies.MarginalPoisson(*given)),
    "compiled": copies.compiled_poisson,
    "walking": Walking,
    "density": WithDensity,
    "updating": Updating,
}


def fit(likelihood, moves=None, draws=1500, thin=3, **data):
    return Model(DirichletProcess(), likelihood, moves).fit(
        **data or {"y": COUNTS, "unit": UNIT}, chains=1, draws=draws, thin=thin, warmup=20, seed=1
    )


@pytest.mark.parametrize(
    ("form", "moves"),
    [
        *((form, None) for form in FORMS if form not in ("updating", "opaque")),
        *(("conjugate", move) for move in ("neal3", "neal8")),
        *(("opaque", move) for move in ("gibbs", "neal3", "path")),
        ("marginal", {"split_merge": 6}),
        ("marginal", "neal2"),
        *((form, {"refined_split_merge": 6}) for form in ("conjugate", "marginal", "compiled")),
        ("opaque", {"refined_split_merge": 4}),
        ("compiled", {"neal8": 1}),
        ("compiled", {"tempered_transition": 1, "neal2": 0.3}),
    ],
    ids=str,
)
def test_each_form_gives_the_exact_posterior(form, moves):
    likelihood = FORMS[form](2, 0.5)
    found = fit(likelihood, moves, 700 if form in ("walking", "density") else 1500)
    exact.assert_draws_follow(found.partitions, WEIGHTS)
    if "marginal" not in form:
        sums = [[np.nansum(COUNTS[np.array(c)[UNIT] == c[2]]) for c in exact.partitions(5)]]
        sizes = [np.isfinite(COUNTS[np.array(c)[UNIT] == c[2]]).sum() for c in exact.partitions(5)]
        expected = exact.normalized(WEIGHTS) @ ((2 + np.ravel(sums)) / (0.5 + np.array(sizes)))
        exact.assert_mean(found.posterior["intensity"].to_numpy()[0, :, 2], expected)


def test_draws_made_ahead_keep_the_sweep_exact():
    """With few units, each opens many clusters before the stock of draws is renewed."""
    exact.assert_posterior(fit(copies.Poisson(2, 0.5), "neal2", 4000).partitions, WEIGHTS)


def test_whole_columns_serve_where_a_basis_cannot():
    exact.assert_draws_follow(fit(Positional(2, 0.5), "neal2").partitions, WEIGHTS)


@pytest.mark.parametrize("form", [form for form in FORMS if form != "opaque_marginal"])
def test_a_hyperprior_gives_the_exact_posterior(form):
    rates = stats.gamma(2, scale=0.5).ppf((np.arange(100) + 0.5) / 100)
    joint = BASE * [exact.evidence(exact.poisson(2, rate), COUNTS, UNIT) for rate in rates]
    found = fit(FORMS[form](2, Gamma(2, 2)), draws=1500 if form == "compiled" else 400)
    exact.assert_draws_follow(found.partitions, joint.sum(axis=0))
    expected = joint.sum(axis=1) @ rates / joint.sum()
    exact.assert_mean(found.posterior["rate"].to_numpy().ravel(), expected, batches=20)


@dataclass(frozen=True)
class SharedVariance:
    """Its statistics depend on the field."""

    variance: float

    def statistics(self, data):
        return np.column_stack([np.ones(len(data.y)), data.y ** [0, 1, 2] / self.variance])

    def log_marginal(self, statistics):
        count, precision, total, squares = statistics.T
        constants = count * math.log(self.variance) + np.log1p(precision)
        return (total**2 / (1 + precision) - squares - constants) / 2

    def sample_posterior(self, statistics, rng):
        precision = 1 + statistics[:, 1:2]
        return rng.normal(statistics[:, 2:3] / precision, precision**-0.5)

    def log_likelihood(self, data, parameters):
        return -((data.y - parameters.T) ** 2 / self.variance + math.log(self.variance)) / 2


@cfunc("void(CPointer(float64), CPointer(float64))")
def standard_mean(normals, parameters):
    parameters[0] = normals[0]


@cfunc("float64(CPointer(float64), CPointer(float64))")
def normal_density(row, parameters):
    return -((row[0] - parameters[0]) ** 2 / parameters[1] + math.log(parameters[1])) / 2


@dataclass(frozen=True)
class CompiledSharedVariance:
    variance: float
    parameter_names, n_columns, passed_fields = ("mean",), 1, ("variance",)
    prior_transform, log_density = standard_mean, normal_density


@pytest.mark.parametrize("kind", [SharedVariance, CompiledSharedVariance])
def test_a_variance_that_all_clusters_share(kind):
    y = np.array([-1.5, -1.2, 0.4, 1.9, 2.0])
    values = stats.gamma(3, scale=0.2).ppf((np.arange(100) + 0.5) / 100)
    joint = BASE * [exact.evidence(exact.known_variance(v, 0, 1), y) for v in values]
    found = fit(kind(Gamma(3, 5)), draws=700, thin=4, y=y)
    exact.assert_draws_follow(found.partitions, joint.sum(axis=0))
    expected = joint.sum(axis=1) @ values / joint.sum()
    exact.assert_mean(found.posterior["variance"].to_numpy().ravel(), expected, slack=0.003)


def test_a_marginal_that_drops_a_term_in_a_random_field_is_refused():
    class Drops(SharedVariance):
        def log_marginal(self, statistics):
            return super().log_marginal(statistics * [0, 1, 1, 1])

    with pytest.raises(PluginError, match="differ by a term that depends on 'variance'"):
        fit(Drops(Gamma(3, 5)), y=MANY / 10)


def test_slopes_that_all_clusters_share():
    @dataclass(frozen=True)
    class Sloped:
        slopes: object

        def sample_prior(self, size, rng):
            return rng.normal(0, 5, (size, 1))

        def log_likelihood(self, data, parameters):
            return -2 * (data.y - (data.x @ self.slopes)[:, None] - parameters.T) ** 2

    rng = np.random.default_rng(1)
    x = rng.normal(size=(60, 2))
    y = np.repeat([-4, 4], 30) + x @ [1, -0.5] + rng.normal(0, 0.5, 60)
    found = fit(Sloped(Normal([0, 0], 4)), draws=200, thin=1, y=y, x=x)
    np.testing.assert_allclose(
        found.posterior["slopes"][0, 100:].mean("draw"), [1, -0.5], atol=0.25
    )
    assert np.isfinite(found.waic())


@pytest.mark.parametrize("form", ["conjugate", "opaque", "compiled"])
def test_the_evidence_keeps_the_likelihoods_constants(form):
    y = COUNTS[:3]

    def marginal(rows):
        shape, rate = 2 + rows.sum(), 0.5 + len(rows)
        return math.exp(gammaln(shape) - shape * math.log(rate) - gammaln(rows + 1).sum()) / 4

    terms = [
        exact.pitman_yor(1)(c) * math.prod(marginal(y[own]) for own in exact.blocks(c))
        for c in exact.partitions(3)
    ]
    found = fit(FORMS[form](2, 0.5), draws=10, y=y).log_evidence(seed=1, effort=0.2, threads=1)
    assert abs(found - math.log(sum(terms))) < 4 * found.standard_error < 0.8


def test_the_constant_between_likelihood_and_marginal_is_found():
    y = np.random.default_rng(1).poisson(np.repeat([0.5, 30, 2000], 100))
    bound = fit(copies.Poisson(1, 0.01), draws=1, y=y)._run.problem.parts[0].bound
    np.testing.assert_allclose(bound._bases[0].offsets, -gammaln(y + 1), atol=1e-3)


def test_a_marginal_is_a_formula_only_if_that_gives_its_values():
    def formula(likelihood):
        return fit(likelihood, draws=1, y=MANY)._run.problem.parts[0].bound.formula

    class Hides(copies.MarginalPoisson):
        def log_marginal(self, statistics):
            return super().log_marginal(statistics) + np.sqrt(np.asarray(statistics)[:, 0])

    assert formula(copies.MarginalPoisson()) and formula(copies.ConjugateGaussian(0, 1, 2, 1))
    assert formula(Hides()) is None and formula(copies.opaque(copies.Poisson())) is None


@pytest.mark.parametrize("form", ["conjugate", "opaque", "marginal", "compiled"])
def test_a_conjugate_plugin_is_a_covariate_model(form):
    data = pd.DataFrame({"y": [-0.8, -0.2, 1.1, 1.6, 0.5], "visits": [0, 3, 9, np.nan, 2]})
    prior, own = (
        CovariateDependent(["visits"], models=model)
        for model in (FORMS[form](2, 0.5), partita.Poisson(2, 0.5))
    )
    found, native = (
        Model(each, partita.Gaussian(0, 1, 2, 1)).fit(
            data, y="y", chains=1, draws=1500, thin=3, warmup=20, seed=1
        )
        for each in (prior, own)
    )
    evidence = exact.evidence(exact.gaussian(0, 1, 2, 1), data["y"].to_numpy())
    visits = exact.evidence(exact.poisson(2, 0.5), data["visits"].to_numpy())
    exact.assert_draws_follow(found.partitions, BASE * evidence * visits)
    means = [each.predict({"visits": [0, 10]}).mean().iloc[:, 0] for each in (found, native)]
    np.testing.assert_allclose(*means, atol=0.06)
    assert found.clusters()["parameter"].str.startswith("covariate").any()


@pytest.mark.filterwarnings("error:.*leaves out constants", "ignore:.*cannot be compared")
@pytest.mark.parametrize(
    ("form", "rate"),
    [
        ("conjugate", 0.1),
        ("marginal", Gamma(2, 20)),
        ("compiled", Gamma(2, 20)),
        ("walking", Gamma(2, 20)),
    ],
    ids=str,
)
def test_results_agree_with_the_built_ins_and_a_fit_goes_on(form, rate, tmp_path):
    found, native = (
        Model(DirichletProcess(), own).fit(
            y=MANY, chains=2, draws=150, warmup=150, seed=1, threads=1
        )
        for own in (FORMS[form](1, rate), partita.Poisson(1, 0.1))
    )
    scores = [each.predict({"y": [1, 19]}).log_score() for each in (found, native)]
    np.testing.assert_allclose(*scores, atol=0.15)
    if form == "marginal":
        with pytest.warns(UserWarning, match="conditions on each unit's cluster in all"):
            left_out = partita.compare([found, native], loo=True)["loo"].tolist()
    else:
        left_out = [float(found.loo()), float(native.loo())]
    assert left_out[0] == pytest.approx(left_out[1], abs=2)
    assert len(found.clusters()) and str(found.summary())
    found.report(tmp_path / "report.html")
    if form != "marginal":
        np.testing.assert_allclose(
            found.replicate(200, seed=1)[:, 20:].mean(), MANY[20:].mean(), 0.1
        )
        assert found.predict().mean().iloc[0, 0] == pytest.approx(MANY.mean(), rel=0.1)
    found.save(tmp_path / "fit.nc")
    longer = found.model.fit(y=MANY, chains=2, draws=170, warmup=150, seed=1, threads=2)
    again = [partita.load(tmp_path / "fit.nc", model=found.model)]
    again += [] if form == "compiled" else [pickle.loads(pickle.dumps(found))]
    assert all(own.extend(20).posterior.equals(longer.posterior) for own in again)


@pytest.mark.parametrize("use", ["waic", "score"])
def test_a_marginal_that_lacks_constants_is_not_scored_in_silence(use):
    found = fit(copies.MarginalPoisson(1, 0.1), draws=20, y=MANY)
    with pytest.warns(partita.PluginWarning, match="log_marginal leaves out constants"):
        found.waic() if use == "waic" else found.predict({"y": [3]}).log_score()


TRIALS = pd.DataFrame(
    {"who": list("cabdea"), "y": [1, 0, 9, np.nan, 40, 1], "n": [2, 5, 10, np.nan, 50, 7]}
)


def test_a_named_column_reaches_the_plugin_in_fits_and_predictions():
    found = fit(BetaBinomial("n"), data=TRIALS, y="y", unit="who")
    own = np.array([[1, 1], [1, 11], [9, 1], [0, 0], [40, 10]])
    evidence = exact.table(
        lambda c: math.exp(sum(betaln(*(1 + own[b].sum(axis=0))) for b in exact.blocks(c))), 5
    )
    exact.assert_draws_follow(found.partitions, BASE * evidence)
    by_values = fit(BetaBinomial(TRIALS["n"]), draws=50, data=TRIALS, y="y", unit="who")
    np.testing.assert_array_equal(by_values.partitions, found.partitions[:, :50])
    assert not (found.replicate(100, seed=1) > TRIALS["n"].to_numpy()).any()
    few, many = found.predict({"n": [10, 1000]}).mean().iloc[:, 0]
    assert many == pytest.approx(100 * few, rel=0.05)
    with pytest.raises(ValueError, match="trials.*'n'"):
        found.predict().mean()


def test_a_column_that_is_absent_or_has_gaps_is_named():
    with pytest.raises(ValueError, match="trials.*'m'"):
        fit(BetaBinomial("m"), data=TRIALS, y="y")
    with pytest.raises(ValueError, match="'n'.*trials must be known"):
        fit(BetaBinomial("n"), data=TRIALS.fillna({"y": 1}), y="y")
    with pytest.raises(KeyError, match="column_fields"):
        fit(BetaBinomial(None), data=TRIALS, y="y")

    class Smuggles(copies.MarginalPoisson):
        def statistics(self, data):
            return np.column_stack([data.x[:, 0], data.y])

    with pytest.raises(PluginError, match="Smuggles.*no x.*column_fields"):
        fit(Smuggles())


class Uniform:
    """On 0 to a bound with a Pareto prior, so most parameters rule some rows out."""

    def sample_prior(self, size, rng):
        return 1 + rng.pareto(1, (size, 1))

    def log_likelihood(self, data, parameters):
        return np.where((data.y > 0) & (data.y < parameters.T), -np.log(parameters.T), -np.inf)


def test_a_likelihood_may_be_zero():
    def marginal(rows):
        return -math.log(len(rows) + 1) - (len(rows) + 1) * math.log(max(rows.max(), 1))

    y = np.array([0.5, 0.9, 2.5, 6])
    weights = exact.table(exact.pitman_yor(1), 4) * exact.evidence(marginal, y)
    exact.assert_posterior(fit(Uniform(), draws=600, y=y).partitions, weights)


def test_rows_that_cannot_occur_are_named():
    with pytest.raises(PluginError, match="Uniform.log_likelihood is -inf.*rows 1, 3 of 'y'"):
        fit(Uniform(), y=[1, -1, 2, -2])
    with pytest.raises(PluginError, match="BetaBinomial.log_marginal.*rows 4 of 'y'"):
        fit(BetaBinomial(10), data=TRIALS, y="y")


@pytest.mark.parametrize("threads", [1, 2])
def test_an_exception_in_compiled_code_stops_the_fit(threads, capfd):
    @cfunc("float64(CPointer(float64), CPointer(float64))")
    def divides(row, parameters):
        return -1 / row[0] - parameters[0] ** 2

    class Divides(CompiledSharedVariance):
        log_density = divides

    with pytest.raises(ZeroDivisionError, match="Divides.log_density"):
        Model(DirichletProcess(), Divides(1.0)).fit(y=[1, 0, 2], warmup=10**8, threads=threads)
    assert capfd.readouterr().err == ""
    assert fit(Divides(1.0), draws=5, y=[1, 3, 2]).n_draws == 5


def test_other_dropped_exceptions_still_reach_their_hook(monkeypatch):
    dropped = []
    monkeypatch.setattr(sys, "unraisablehook", lambda own: dropped.append(own.exc_type))
    fit(CompiledSharedVariance(1.0), draws=5, y=[1, 3, 2])
    cfunc("float64(float64)")(lambda x: 1 / x).ctypes(0.0)
    assert dropped == [ZeroDivisionError]


def renamed(plugin, right, wrong):
    methods = {name: getattr(plugin, name) for name in dir(plugin) if name[0] != "_"}
    methods[wrong] = methods.pop(right)
    return type("Mine", (), methods)()


@pytest.mark.parametrize(
    ("plugin", "right", "wrong"),
    [
        (Walking, "log_likelihood", "loglikelihood"),
        (Walking, "log_likelihood", "log_lik"),
        (Updating, "update", "udpate"),
        (copies.Poisson, "sample_posterior", "sample_posteriors"),
        (copies.MarginalPoisson, "statistics", "statistic"),
        (copies.PitmanYor, "log_v", "log_V"),
        (copies.Compact, "log_cohesion", "log_coheison"),
    ],
)
def test_a_misspelt_method_is_named_with_the_right_one(plugin, right, wrong):
    mine, is_prior = renamed(plugin, right, wrong), hasattr(plugin, "log_cohesion")
    with pytest.raises(TypeError, match=f"Mine.{wrong}: did you mean {right}\\?"):
        Model(*((mine, "gaussian") if is_prior else (DirichletProcess(), mine)))


def test_a_misspelt_optional_method_gets_a_warning():
    with pytest.warns(partita.PluginWarning, match="Mine.simulat: did you mean simulate"):
        Model(DirichletProcess(), renamed(Updating, "simulate", "simulat"))


def test_another_kinds_hook_gets_a_warning():
    class Mine(copies.Compact):
        def for_data(self, data):
            return self

    with pytest.warns(partita.PluginWarning, match="Mine.for_data: did you mean for_units"):
        Model(Mine(None), "gaussian")


class CountsInItsMarginal(copies.Poisson):
    largest = 0.0

    def log_marginal(self, statistics):
        type(self).largest = max(self.largest, statistics.max())
        return super().log_marginal(np.floor(statistics))


class CountsInItsPosterior(copies.Poisson):
    largest = 0.0

    def sample_posterior(self, statistics, rng):
        type(self).largest = max(self.largest, statistics.max())
        rng.random(min(int(statistics.max()), 10**5))
        return super().sample_posterior(statistics, rng)


@pytest.mark.parametrize("kind", [CountsInItsMarginal, CountsInItsPosterior])
def test_a_plugin_that_loops_up_to_its_statistics_is_given_no_huge_ones(kind):
    model = partita.Model(partita.DirichletProcess(), kind(1.5, 0.8))
    model.fit(y=[0, 3, 1, 7, 2], draws=5, warmup=5, seed=1)
    assert 0 < kind.largest < 1e5
