"""Whether what the user knows makes the answer better, on real tables with known classes."""

from __future__ import annotations

import functools
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

import partita
from harness import report
from labelled import over_tables, standardized, tables
from partita import adjusted_rand_index as agreement

#: Passed to every fit. With nothing here, they have all defaults.
RUN: dict[str, Any] = {}
REDRAWN, LABELLED, FALSE_PAIRS = 0.25, 0.1, 0.1


def _fit(table: pd.DataFrame, **said: Any) -> partita.Fit:
    prior = partita.Guided(**said) if said else partita.DirichletProcess()
    return partita.Model(prior).fit(table, y=list(table), seed=1, progress=False, **RUN)


@functools.cache
def _unaided(name: str) -> tuple[float, float]:
    table, classes = tables()[name]
    fit = _fit(table)
    return agreement(fit.estimate().partition, classes), fit.seconds


def _guess(name: str, table: pd.DataFrame, classes: Any, rng: Any) -> dict[str, float]:
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.metrics import roc_auc_score

    width, rows = classes.max() + 1, np.arange(len(classes))
    is_redrawn = rng.random(len(rows)) < REDRAWN
    guess = np.where(is_redrawn, rng.integers(width, size=len(rows)), classes)
    forest = RandomForestClassifier(300, min_samples_leaf=3, oob_score=True, random_state=0)
    votes = forest.fit(standardized(table), guess).oob_decision_function_
    # The forest is told the true rate of error.
    noise = REDRAWN / width + (1 - REDRAWN) * (guess[:, None] == np.arange(width))
    rival = np.maximum(votes - REDRAWN / width, 0.01) * noise
    fit = _fit(table, labels=guess)
    doubt, is_wrong = fit.audit().sort_values("unit")["probability_wrong"], guess != classes
    scores = {
        "guess": agreement(guess, classes),
        "forest": agreement(rival.argmax(axis=1), classes),
        "partita": agreement(fit.groups().labels, classes),
        "forest AUC": roc_auc_score(is_wrong, -rival[rows, guess] / rival.sum(axis=1)),
        "partita AUC": roc_auc_score(is_wrong, doubt),
        "excess": doubt.mean() - is_wrong.mean(),
        "time": fit.seconds / _unaided(name)[1],
        "converged": fit.diagnostics.ok,
    }
    if find_spec("cleanlab"):
        from cleanlab.rank import get_label_quality_scores

        scores["cleanlab AUC"] = roc_auc_score(is_wrong, -get_label_quality_scores(guess, votes))
    return scores


def noisy_guess() -> None:
    """Every row has a label, and a quarter of them are drawn afresh."""
    if not find_spec("cleanlab"):
        print("  (cleanlab is not installed, so there is no comparison)")
    scores = over_tables(_guess)
    means = scores.mean()
    report("adjusted Rand index", means["partita"], at_least=round(means["forest"], 3))
    report(
        "the worst table, less its guess",
        (scores["partita"] - scores["guess"]).min(),
        at_least=-0.03,
    )
    best = means.filter(["forest AUC", "cleanlab AUC"]).max()
    report("AUC for the wrong labels", means["partita AUC"], at_least=round(best - 0.01, 3))
    report("error of the expected share of wrong labels", abs(means["excess"]), at_most=0.05)
    report(
        "time over that with no knowledge", np.exp(np.log(scores["time"]).mean()), "×", at_most=1.5
    )


def _labels(name: str, table: pd.DataFrame, classes: Any, rng: Any) -> dict[str, float]:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.semi_supervised import LabelSpreading

    x, known = standardized(table), rng.random(len(classes)) < LABELLED
    for own in range(classes.max() + 1):
        known[rng.choice(np.flatnonzero(classes == own))] = True
    partial, seen = np.where(known, classes, -1), (x[known], classes[known])
    found = {
        "forest": RandomForestClassifier(300, random_state=0).fit(*seen).predict(x),
        "discriminant": LinearDiscriminantAnalysis("lsqr", 0.2).fit(*seen).predict(x),
        "spreading": LabelSpreading("knn", n_neighbors=10).fit(x, partial).transduction_,
        "partita": _fit(table, labels=partial, unlabelled=-1).groups().labels,
    }
    return {who: agreement(own[~known], classes[~known]) for who, own in found.items()}


def few_labels() -> None:
    """A tenth of the rows are labelled, and the others are scored."""
    means = over_tables(_labels).mean()
    report("adjusted Rand index", means["partita"], at_least=round(means.drop("partita").max(), 3))


def _pairs(name: str, table: pd.DataFrame, classes: Any, rng: Any) -> dict[str, float]:
    pairs = rng.integers(len(classes), size=(len(classes), 2))
    pairs = pairs[np.ptp(pairs, axis=1) > 0]
    is_together = (np.ptp(classes[pairs], axis=1) == 0) != (rng.random(len(pairs)) < FALSE_PAIRS)
    fit = _fit(table, together=pairs[is_together], apart=pairs[~is_together])
    return {"unaided": _unaided(name)[0], "partita": agreement(fit.groups().labels, classes)}


def noisy_pairs() -> None:
    """A random pair for each row, of which a tenth are wrong."""
    means = over_tables(_pairs).mean()
    report("gain over no knowledge", means["partita"] - means["unaided"], at_least=0.2)


def _shuffled(name: str, table: pd.DataFrame, classes: Any, rng: Any) -> dict[str, float]:
    fit = _fit(table, labels=rng.permutation(classes))
    found = agreement(fit.estimate().partition, classes)
    return {
        "unaided": _unaided(name)[0],
        "partita": found,
        "says so": "no use" in str(fit.summary()),
    }


def useless_guess() -> None:
    """The true labels, shuffled."""
    means = over_tables(_shuffled).mean()
    report("gain over no knowledge", means["partita"] - means["unaided"], at_least=-0.03)
    report("share of the summaries that say so", means["says so"], at_least=1)


def _questions(name: str, table: pd.DataFrame, classes: Any, rng: Any) -> dict[str, float]:
    def errors(units: Any) -> tuple[partita.Fit, float]:
        fit = _fit(table, labels={unit: classes[unit] for unit in units})
        return fit, float((fit.groups().to_series().to_numpy() != classes).mean())

    asked: list[int] = []
    for _ in range(10):
        asked += errors(asked)[0].ask(5)["unit"].tolist()
    return {"asked": errors(asked)[1], "random": errors(rng.choice(len(classes), 50, False))[1]}


def questions() -> None:
    """The share of rows in a wrong group after ten rounds of ask(5), and after 50 random labels."""
    means = over_tables(_questions).mean()
    report("errors, over those of random labels", means["asked"] / means["random"], at_most=0.75)


BENCHMARKS = [noisy_guess, few_labels, noisy_pairs, useless_guess, questions]
