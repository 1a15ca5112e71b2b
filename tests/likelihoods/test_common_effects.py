"""Learning which effects are common to all clusters."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import betaln, expit

import exact
import partita
import sequences
from partita import Beta, DirichletProcess, LogisticRegression, Model

RNG = np.random.default_rng(2)
UNIT = np.repeat(range(3), 8)
X = RNG.normal(0.4, size=(24, 2)) @ [[1, 0.5], [0, 1]]
SUCCESSES = RNG.binomial(2, expit(X[:, 0] * np.array([1, 0.5, -0.7])[UNIT] + 0.8 * X[:, 1]))
MEANS, VARIANCES = [0.3, 0], [1.0, 2.0]
LEARNING = {"common": "learn", "trials": 2, "slope_mean": MEANS, "slope_variance": VARIANCES}
CHOICES = np.array(list(itertools.product([False, True], repeat=2)))


@functools.cache
def evidence():
    """By choice of common effects and partition, by quadrature."""
    grid = np.linspace(-6, 6, 49)
    first, second, level = np.ix_(grid, grid, grid)
    chances = expit(first[..., None] * X[:, 0] + second[..., None] * X[:, 1] + level[..., None])
    terms = stats.binom.pmf(SUCCESSES, 2, chances)
    *priors, of_level = (
        exact.normalized(stats.norm.pdf(grid, mean, variance**0.5))
        for mean, variance in zip([*MEANS, 0], [*VARIANCES, 2], strict=True)
    )
    by_unit = [terms[..., unit == UNIT].prod(axis=-1) @ of_level for unit in range(3)]

    def integrate(values, axes):
        for axis in np.flatnonzero(axes):
            values = (values * np.expand_dims(priors[axis], 1 - axis)).sum(axis, keepdims=True)
        return values

    def marginal(is_common, labels):
        blocks = [np.prod([by_unit[u] for u in block], axis=0) for block in exact.blocks(labels)]
        product = np.prod([integrate(block, ~is_common) for block in blocks], axis=0)
        return integrate(product, is_common).item()

    return np.array([[marginal(own, c) for c in exact.partitions(3)] for own in CHOICES])


@pytest.mark.parametrize(
    ("probability", "moves"),
    [
        (Beta(2, 1), None),
        (0.3, {"gibbs": 2}),
        (0.3, {"split_merge": 3}),
        (0.3, {"birth_death": 4}),
        (Beta(2, 1), {"gibbs": 0.02, "tempered_transition": 0.25}),
    ],
)
def test_against_enumeration(probability, moves):
    count = CHOICES.sum(axis=1)
    prior = (
        np.exp(betaln(2 + count, 3 - count) - betaln(2, 1))
        if isinstance(probability, Beta)
        else probability**count * (1 - probability) ** (2 - count)
    )
    joint = prior[:, None] * evidence() * exact.table(exact.pitman_yor(1), 3)
    likelihood = LogisticRegression(**LEARNING, common_probability=probability)
    draws = 500 if moves and "tempered_transition" in moves else 3000
    fit = Model(DirichletProcess(), likelihood, moves).fit(
        y=SUCCESSES, x=X, unit=UNIT, **sequences.RUN | {"draws": draws}
    )
    is_common = fit.posterior["is_common"].to_numpy()[0]
    n_clusters = np.array(exact.partitions(3)).max(axis=1)
    for choice, weights in zip(CHOICES, joint / joint.sum(), strict=True):
        chosen = (is_common == choice).all(axis=1)
        exact.assert_mean(chosen, weights.sum())
        exact.assert_mean(chosen * fit.partitions[0].max(axis=1), weights @ n_clusters)
    spread = np.ptp(fit.posterior["slope"].to_numpy()[0], axis=1)
    assert ((spread == 0) == (is_common | (fit.partitions[0].max(axis=1) == 0)[:, None])).all()
    if moves is None:
        exact.assert_draws_follow(fit.partitions, joint.sum(axis=0))
        found = fit.log_evidence(threads=1)
        assert abs(found - np.log(joint.sum())) < 4 * found.standard_error


def test_geweke():
    likelihood = LogisticRegression(**LEARNING, standardize=True)
    partita.testing.check_likelihood(likelihood, x=X[:8], rows_per_unit=2, draws=1000)


def test_it_finds_the_common_effects_and_predicts_with_them():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(2400, 3)), columns=list("abc"))
    data["unit"] = np.arange(2400) % 8
    logits = np.where(data["unit"] < 4, 1, -1) * data["a"] + 0.8 * data["b"]
    data["y"] = rng.random(2400) < expit(logits)
    model = Model(DirichletProcess(), LogisticRegression(common="learn"))
    fit = model.fit(data, y="y", x="a + b + c", unit="unit", draws=100, warmup=50, seed=1)
    chances = fit.odds_ratios().groupby("covariate")["probability_common"].first()
    assert chances["a"] == 0
    assert chances[["b", "c"]].min() > 0.8
    assert fit.coefficients()["probability_common"].isna().sum() == 8
    assert fit.estimate().partition.sizes == (4, 4)
    new = fit.predict({"a": [0], "b": 1, "c": 0}, distribution=True)
    (_, mixture), marks = new._mixtures[0], fit.posterior["is_common"].sel(covariate="b")
    unseen = mixture.atoms["slope"][0, :, 1].reshape(marks.size, -1)
    assert ((np.ptp(unseen, axis=1) == 0) == marks.to_numpy().ravel()).all()


def test_saving_over_times(tmp_path):
    data = pd.DataFrame(X, columns=["a", "b"]).assign(y=SUCCESSES, unit=UNIT, time=[0, 1] * 12)
    model = Model(partita.Informed(None, 0.5), LogisticRegression(**LEARNING))
    fit = sequences.assert_continues(model, data, tmp_path / "fit.nc", x=["a", "b"])
    assert fit.posterior["is_common"].dims == ("chain", "draw", "time", "covariate")
    assert partita.load(tmp_path / "fit.nc").model.likelihood.common == "learn"
    fit.report(tmp_path / "report.html")


def test_a_column_named_learn_keeps_its_meaning():
    data = {"y": SUCCESSES > 0, "a": X[:, 0], "learn": X[:, 1], "unit": UNIT}
    model = Model(DirichletProcess(), LogisticRegression(common="learn"))
    fit = model.fit(data, y="y", x="a", unit="unit", **sequences.SHORT)
    assert fit.posterior["common_covariate"].to_numpy().tolist() == ["learn"]


def test_refusals():
    def fit(x=X, **arguments):
        model = Model(DirichletProcess(), LogisticRegression(**arguments))
        return model.fit(y=SUCCESSES > 0, x=x, unit=UNIT, **sequences.SHORT)

    with pytest.raises(ValueError, match="needs x"):
        fit(None, common="learn")
    with pytest.raises(ValueError, match="number or a diagonal"):
        fit(common="learn", slope_variance=[[1, 0.5], [0.5, 1]])
    with pytest.raises(ValueError, match="common_probability"):
        fit(common="learn", common_probability=1)
    with pytest.warns(UserWarning, match="common_variance has no effect"):
        fit(common="learn", common_variance=3)
    with pytest.warns(UserWarning, match="common_probability has no effect"):
        fit(common_probability=0.2)
