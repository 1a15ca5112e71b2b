"""`Fit.relate`: its figures against the usual ones, and its coverage by simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import partita
from partita import KnownVarianceGaussian, Model, SymmetricDirichlet

RUN = {"draws": 200, "warmup": 50, "chains": 2, "seed": 1}
MODEL = Model(SymmetricDirichlet(2, 8), KnownVarianceGaussian(1.0))


def cohort(gap, n=300, seed=0):
    rng = np.random.default_rng(seed)
    kind = np.append([0, 1], rng.random(n - 2) < 0.5)
    age = rng.normal(kind)
    life, end = rng.exponential(10 / 2.5**kind), rng.uniform(2, 25, n)
    columns = {
        "x": rng.normal(gap * kind),
        "score": kind + rng.exponential(size=n),
        "confounded": rng.normal(kind + 2 * age),
        "ill": np.where(rng.random(n) < 0.2 + 0.4 * kind, "yes", "no"),
        "visits": rng.poisson(2 + 2 * kind),
        "blood": rng.choice(["A", "B", "O"], n),
        "t": np.minimum(life, end),
        "died": life < end,
    }
    return pd.DataFrame(columns | {"age": age, "kind": kind})


APART = cohort(30)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(APART, y="x", **RUN)


def test_with_sure_clusters_the_figures_are_the_usual_ones(fit):
    groups = APART.assign(ill=APART["ill"] == "yes").groupby("kind")
    for name, kind in (("score", "number"), ("ill", "binary"), ("visits", "count")):
        found = fit.relate(APART.sample(frac=1, random_state=0), name, reference=0)
        assert found.kind == kind
        np.testing.assert_allclose(found.estimates["estimate"], groups[name].mean())
        widths = (found.estimates["upper"] - found.estimates["lower"]) / 3.92
        np.testing.assert_allclose(widths, groups[name].sem(), rtol=0.15)
        assert found.contrasts["estimate"][0] == pytest.approx(groups[name].mean().diff()[1])
    shares = fit.relate(APART, "blood").estimates["estimate"]
    np.testing.assert_allclose(
        shares, pd.crosstab(APART["blood"], APART["kind"], normalize=1).stack()
    )
    design = np.column_stack([np.ones(300), APART[["kind", "age"]]])
    adjusted = fit.relate(APART, "confounded", "age", reference=0).contrasts["estimate"][0]
    assert adjusted == pytest.approx(np.linalg.lstsq(design, APART["confounded"])[0][1])


def test_a_survival_curve_is_kaplan_and_meier_s(fit):
    data = APART.assign(t=APART["t"].round())
    curves = fit.relate(data, ("t", "died")).curves
    for kind, own in data.groupby("kind"):
        law = stats.ecdf(stats.CensoredData.right_censored(own["t"], ~own["died"])).sf
        steps = curves[curves["cluster"] == kind].iloc[1:]
        np.testing.assert_allclose(steps["estimate"], law.evaluate(steps["time"]), atol=1e-9)


def test_a_cluster_with_no_event_is_not_certain(fit):
    found = fit.relate(APART.assign(rare=APART.index == 1), "rare").estimates.iloc[0]
    assert found["upper"] == pytest.approx(stats.beta.ppf(0.975, 0.5, found["units"]), rel=0.2)


@pytest.mark.slow
def test_contrasts_of_overlapping_clusters_are_unbiased_and_covered():
    truths = {"score": 1, "ill": 0.4, "confounded": 1, ("t", "died"): np.log(2.5)}
    found, naive, n_runs = {name: [] for name in truths}, [], 80
    for seed in range(n_runs):
        data = cohort(2.2, seed=seed)
        fit = MODEL.fit(data, y="x", **RUN | {"thin": 3})
        labels = (data["x"] > data["x"].mean()) * 1
        naive.append(data.groupby(labels)["score"].mean().diff()[1])
        for name, rows in found.items():
            adjust = "age" if name == "confounded" else None
            relation = fit.relate(data, name, adjust, partition=labels, reference=0)
            row = relation.contrasts.iloc[0, -3:].to_numpy(float)
            rows.append(np.log(row) if relation.kind == "survival" else row)
    assert np.mean(naive) < 0.8
    for name, truth in truths.items():
        estimate, lower, upper = np.transpose(found[name])
        assert abs(estimate.mean() - truth) < 4 * stats.sem(estimate), name
        covered = np.sum((lower < truth) & (truth < upper))
        assert covered >= stats.binom.ppf(0.001, n_runs, 0.95), name


def test_long_tables_groups_and_times():
    long = pd.concat([APART.assign(year=year, id=APART.index) for year in (1, 2)])
    long = long.assign(x=long["x"] + long["year"] / 10, later=long["score"] * long["year"])
    fit = MODEL.fit(long, y="x", unit="id", **RUN)
    expected = APART.groupby("kind")["score"].mean()
    np.testing.assert_allclose(fit.relate(long, "score").estimates["estimate"], expected)
    with pytest.raises(ValueError, match="'later' must have one value for each unit"):
        fit.relate(long, "later")
    panel = Model(partita.Informed(None, 0.9, MODEL.prior), MODEL.likelihood)
    fit = panel.fit(long, y="x", unit="id", time="year", **RUN)
    np.testing.assert_allclose(
        fit.relate(long, "later", time=2).estimates["estimate"], 2 * expected
    )
    guess = pd.Series(np.where(APART["kind"], "high", "low")).head(30)
    fit = Model(partita.Guided(guess), MODEL.likelihood).fit(APART, y="x", **RUN)
    found = fit.relate(APART, "score", level="groups", reference="low")
    assert found.contrasts.loc[0, ["group", "versus"]].tolist() == ["high", "low"]
    assert found.contrasts.loc[0, "estimate"] == pytest.approx(expected.diff()[1], abs=0.1)


def test_it_is_shown_plotted_and_reported(fit, tmp_path):
    data = APART.rename(columns={"score": "<b>$score$"}).assign(
        age=APART["age"].mask(APART.index < 7)
    )
    relations = [fit.relate(data, own, "age") for own in ("<b>$score$", "blood", ("t", "died"))]
    assert "7 more lack" in str(relations[0]) and "shape the clusters" in str(fit.relate(data, "x"))
    assert len(partita.plot.outcome(relations[2]).lines) == 2
    fit.report(tmp_path / "report.html", relations)
    page = (tmp_path / "report.html").read_text()
    assert page.count("<h2>Outcome") == 3 and "hazard ratio" in page and "<b>" not in page


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (APART, ["scor"], "outcome.*'scor'"),
        (APART, [("t", "visits")], "'visits' must be 1 or True"),
        (APART, [("age", "died")], "'age' is a time to an event"),
        (APART, ["score", "score"], "both the outcome and a covariate"),
        (APART.set_axis(APART.index + 1000), ["score"], "none of the fit's units"),
        (APART.head(5).to_dict("list"), ["score"], "must have the 300 rows"),
        (APART.assign(score=np.nan), ["score"], "fewer than two units"),
    ],
)
def test_what_is_refused(fit, data, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit.relate(data, *arguments)
