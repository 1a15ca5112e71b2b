"""`Guided` as its users meet it: groups, the audit, questions, new rows and bad input."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest

import partita
from partita import Centered, Gaussian, Guided, Informed, Model

RUN = {"draws": 200, "warmup": 200, "chains": 2, "threads": 1, "seed": 1}
RNG = np.random.default_rng(0)
#: Four blobs in a row. The first and third are one group, which no single cluster can describe.
BLOB = np.arange(120) % 4
DATA = pd.DataFrame(
    {"a": RNG.normal(9.0 * BLOB), "b": RNG.normal(size=120)}, [f"u{i}" for i in range(120)]
)
TRUTH = pd.Series(np.array(["oak", "elm", "oak", "ash"])[BLOB], DATA.index)
WRONG = [f"u{i}" for i in range(0, 120, 11)]
GUESS = TRUTH.mask(TRUTH.index.isin(WRONG), TRUTH.map({"oak": "elm", "elm": "ash", "ash": "oak"}))


def fitted(prior, data=DATA, likelihood=None, **options):
    return Model(prior, likelihood or Gaussian()).fit(data, y=["a", "b"], **RUN | options)


@pytest.fixture(scope="module")
def fit():
    return fitted(Guided(GUESS[::-1]))


def test_groups_have_the_users_names_and_several_clusters(fit):
    groups = fit.groups()
    assert groups.to_series().tolist() == TRUTH.tolist()
    assert groups.partition == partita.Partition(TRUTH) == fit.estimate(level="groups").partition
    np.testing.assert_allclose(groups.probabilities.sum(axis=1), 1)
    assert fit.estimate().partition.n_clusters == 4
    assert (
        fit.similarity(level="groups").loc["u4", "u2"]
        > 0.9
        > 0.1
        > fit.similarity().loc["u4", "u2"]
    )
    assert fit.credible_ball(level="groups", credibility=0.8).center == groups.partition
    assert fit.membership(level="groups").equals(groups.probabilities)
    table = fit.clusters(level="groups").set_index(["group", "parameter", "variable"])
    assert table.loc[("oak", "mean", "a"), "mean"] == pytest.approx(
        DATA["a"][TRUTH == "oak"].mean(), abs=0.3
    )
    assert table.loc[("oak", "sd", "a"), "lower"] > 8


def test_the_audit_leads_the_summary_and_the_report(fit, tmp_path):
    audit = fit.audit()
    assert list(audit) == ["unit", "given", "probability_wrong", "likeliest"]
    assert set(audit["unit"][:11]) == set(WRONG) and audit["probability_wrong"][11] < 0.5
    assert audit["likeliest"].tolist() == TRUTH[audit["unit"]].tolist()
    assert fit.summary().lines[0].startswith("The data kept 109 of the 120 labels")
    fit.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert page.index("The data kept 109") < page.index("The model")


def test_new_rows_are_classified(fit):
    new = pd.DataFrame({"a": [0, 9, 18, 27], "b": [0, np.nan, 0, 0]}, list("wxyz"))
    groups = fit.predict(new, level="groups")
    assert groups.to_series().to_dict() == {"w": "oak", "x": "elm", "y": "oak", "z": "ash"}
    np.testing.assert_allclose(groups.probabilities.sum(axis=1), 1)
    assert fit.predict(new).membership(level="groups").equals(groups.probabilities)


def test_a_group_that_nobody_named_appears_unless_the_list_is_closed():
    few = TRUTH[:24][TRUTH[:24] != "ash"]
    assert (
        fitted(Guided(few)).groups().to_series().tolist() == TRUTH.replace("ash", "new 1").tolist()
    )
    assert list(fitted(Guided(few, groups=["oak", "elm"])).groups().probabilities) == ["oak", "elm"]
    assert list(fitted(Guided(few, groups=3)).groups().probabilities) == ["elm", "oak", "new 1"]


def test_pairs_alone_join_clusters_and_are_audited():
    pairs = pd.DataFrame(DATA.index.to_numpy()[RNG.permutation(120).reshape(-1, 2)])
    is_same = TRUTH[pairs[0]].to_numpy() == TRUTH[pairs[1]].to_numpy()
    is_same[0] = ~is_same[0]
    fit = fitted(Guided(together=pairs[is_same], apart=pairs[~is_same].to_numpy().tolist()))
    assert fit.groups().partition == partita.Partition(TRUTH)
    assert fit.audit().loc[0, ["unit", "other_unit"]].tolist() == pairs.iloc[0].tolist()
    asked = fit.ask(4, kind="pairs")
    stated = set(map(frozenset, pairs.to_numpy().tolist()))
    assert len(set(map(frozenset, asked[["unit", "other_unit"]].to_numpy().tolist())) - stated) == 4


@pytest.mark.parametrize(
    "frame", [pd.DataFrame, lambda own: pl.DataFrame({k: list(v) for k, v in own.items()})]
)
def test_each_source_gets_its_own_rate_and_survives_a_file(frame, tmp_path):
    fit = fitted(Guided(frame({"careful": TRUTH, "hasty": GUESS}), together=[("u0", "u2")]))
    rates = fit.posterior[["error_careful", "error_hasty", "error_of_pairs"]].mean()
    assert rates["error_careful"] < 0.03 < 0.06 < rates["error_hasty"]
    assert set(fit.audit()["source"][:11]) == {"hasty"}
    fit.save(tmp_path / "fit.nc")
    saved = partita.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(saved.extend(9).audit(), fit.extend(9).audit())
    assert fitted(fit.model.prior, draws=209).posterior.identical(saved.extend(9).posterior)


def test_units_with_several_rows_and_the_default_likelihood():
    rows = (
        pd.concat([DATA, DATA.assign(a=RNG.normal(9.0 * BLOB), b=RNG.normal(size=120))])
        .rename_axis("tree")
        .reset_index()
    )
    fit = Model(Guided(GUESS)).fit(rows, y=["a", "b"], unit="tree", **RUN)
    assert (fit.groups().to_series() == TRUTH).all()
    new = {"tree": ["u0", "other", "other"], "a": [0.0, 9.0, 9.5], "b": [0.0] * 3}
    assert fit.predict(new, level="groups").to_series().tolist() == ["oak", "elm", "elm"]


def test_hard_pairs_hold_and_do_not_freeze_the_chain():
    """Five units midway between two groups must go together, and can go to either."""
    y = np.concatenate([own := RNG.normal(2, 1, 40), -own, np.zeros(5)])
    labels = ["p"] * 40 + ["q"] * 40 + [None] * 5
    prior = Guided(labels, [(80 + i, 81 + i) for i in range(4)], error=0, groups=["p", "q"])
    fit = Model(prior, Gaussian()).fit(y=y, seed=1)
    block = fit._run.trace.judged_labels[:, :, 0, 80:]
    assert not np.ptp(block, axis=2).any() and fit.audit()["probability_wrong"].max() == 0
    assert fit.diagnostics.ok and abs(block.mean() - 0.5) < 4 * fit.diagnostics.similarity_error


def test_a_shuffled_guess_is_said_to_be_of_no_use(fit):
    useless = fitted(Guided(RNG.permutation(TRUTH.to_numpy())))
    assert "was of no use" in useless.summary().lines[0] and "no use" not in str(fit.summary())
    assert partita.adjusted_rand_index(useless.estimate().partition, BLOB) > 0.97


def test_questions_go_to_different_doubts():
    fit = fitted(Guided({"u0": "oak", "u1": "elm"}, groups=["oak", "elm"]))
    assert sorted(BLOB[DATA.index.get_indexer(fit.ask(2)["unit"])]) == [2, 3]
    assert not {"u0", "u1"} & set(fit.ask(500)["unit"])


@pytest.mark.slow
def test_the_probabilities_are_calibrated():
    """The groups overlap. Half of the units are labelled, with a rate of error from its prior."""
    audits, memberships = [], []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        truth = rng.integers(3, size=150)
        y = rng.normal(2.5 * np.eye(3)[truth, :2])
        given = np.where(
            rng.random(150) < rng.beta(1, 9), (truth + rng.integers(1, 3, 150)) % 3, truth
        )
        fit = Model(Guided(dict(enumerate(given[:75])), groups=[0, 1, 2]), Gaussian()).fit(
            y=y, **RUN
        )
        audit, chances = fit.audit().sort_values("unit"), fit.groups().probabilities.to_numpy()
        audits.append((audit["probability_wrong"], (given != truth)[:75]))
        memberships.append((chances.max(axis=1), chances.argmax(axis=1) == truth))
    for found, edges in ((audits, [0, 0.1, 0.5, 0.9, 1.01]), (memberships, [0, 0.7, 0.9, 1.01])):
        said, happened = np.array(found, float).swapaxes(0, 1)
        for place in range(1, len(edges)):
            inside = np.digitize(said, edges) == place
            gaps = ((happened - said) * inside).sum(axis=1)
            print(edges[place - 1], said[inside].mean(), happened[inside].mean())
            assert abs(gaps.mean()) < 3.5 * gaps.std(ddof=1) / len(gaps) ** 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"together": [("u0", "u1"), ("u1", "u2")], "apart": [("u2", "u0")], "error": 0},
            "'u2', 'u1', 'u0' are together",
        ),
        (
            {"labels": {"u0": 1, "u5": 2}, "together": [("u0", "u5")], "error": 0},
            "'u0', 'u5' are together, but have",
        ),
        ({"labels": {"u0": 1, "u5": 1}, "apart": [("u0", "u5")], "error": 0}, "put both in 1"),
        (
            {"apart": [("u0", "u1"), ("u1", "u2"), ("u0", "u2")], "groups": 2, "error": 0},
            "'u0', 'u1', 'u2' in 2 groups",
        ),
        ({"together": [("u0", "nobody")]}, "together names units.*'nobody'"),
        ({"apart": [("u0", "u1", "u2")]}, "apart: entry 0 must be a pair"),
        ({"apart": [("u0", "u0")]}, "with itself: 'u0'"),
        ({"labels": GUESS, "groups": ["oak", "elm"]}, "labels has 'ash'"),
        ({"labels": GUESS, "groups": 2}, "names 3 groups"),
        ({"labels": [0, 1]}, "labels has 2 entries"),
        ({"error": 1.5}, "error must be below 1"),
    ],
)
def test_bad_statements_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fitted(Guided(**arguments))


def test_the_plots_take_the_groups(fit):
    assert "groups" in partita.plot.similarity(fit, level="groups").get_xlabel()
    legend = partita.plot.clusters(DATA, fit, level="groups").get_legend()
    assert legend.get_texts()[0].get_text() == "oak (60)"
    assert partita.plot.profiles(fit, level="groups").axes[0].get_ylabel() == "group (size)"
    plt.close("all")


def test_a_clusterer_takes_partial_labels():
    classes = np.array([7, 3, 7, 5])[BLOB]
    clusterer = partita.Clusterer(draws=200, warmup=200, chains=1, random_state=1)
    assert (
        clusterer.fit_predict(DATA, np.where(np.arange(120) < 24, classes, -1)).tolist()
        == classes.tolist()
    )
    assert clusterer.predict(DATA[:4]).tolist() == [7, 3, 7, 5]
    assert clusterer.fit(DATA, classes).n_clusters_ == 4


@pytest.mark.parametrize("prior", [Centered(GUESS, 20), Informed(GUESS, 0.5)], ids=repr)
def test_other_priors_are_audited_and_point_to_guided(prior):
    fit = fitted(prior)
    assert set(fit.audit()["unit"][:11]) == set(WRONG)
    assert "several clusters: oak. Guided" in str(fit.summary())
    assert fit.groups().partition == fit.estimate().partition


def test_an_audit_over_times_and_a_guess_or_data_with_no_effect():
    rows = pd.concat([DATA.assign(year=1), DATA.assign(year=2)]).rename_axis("tree").reset_index()
    audit = fitted(Informed(GUESS, 0.5), rows, unit="tree", time="year").audit()
    assert len(audit) == 240 and sorted(audit["time"][:22]) == [1] * 11 + [2] * 11
    assert "The data had no effect" in str(fitted(Centered(GUESS, np.inf)).summary())
    assert "The guess had little or no effect" in str(fitted(Centered(GUESS, 0.1)).summary())


def test_sensitivity_names_the_units_that_depend_on_an_argument():
    model = Model(Centered(pd.Series(BLOB, DATA.index).mask(DATA.index == "u0", 1), 1), Gaussian())
    found = partita.sensitivity(model, DATA, vary={"prior.psi": [1, 1e6]}, y=["a", "b"], **RUN)
    assert list(found.units) == ["u0"] and found.table["moved_from_first"].tolist() == [0, 1]
    assert partita.plot.sensitivity(found).get_xlabel() == "prior.psi"
    plt.close("all")
    vary = {"prior.error": [0, 0.1], "prior.base.concentration": [0.5, 1]}
    both = partita.sensitivity(
        Model(Guided(GUESS), Gaussian()), DATA, vary=vary, y=["a", "b"], **RUN
    )
    assert set(both.units) == set(WRONG) and len(both.fits) == 4
    with pytest.raises(ValueError, match="no argument 'phi'"):
        partita.sensitivity(model, DATA, vary={"prior.phi": [1]}, y="a")
