"""`Model(DirichletProcess())` with no knowledge, on data whose classes are known."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import partita
from harness import peer, reference_file, report
from labelled import over_tables, standardized
from partita import adjusted_rand_index as agreement

#: Passed to every fit. With nothing here, they have all defaults.
RUN: dict[str, Any] = {}
#: Among thousands of pairs, the largest gap between two right fits is about this many errors.
ERRORS_APART = 4


def _fit(y: Any, seed: int = 1) -> partita.Fit:
    return partita.Model(partita.DirichletProcess()).fit(y=y, seed=seed, progress=False, **RUN)


def _labels(fit: partita.Fit, x: Any) -> dict[str, Any]:
    from sklearn.cluster import HDBSCAN
    from sklearn.mixture import GaussianMixture

    mixtures = (GaussianMixture(k, random_state=0).fit(x) for k in range(1, 21))
    return {
        "HDBSCAN": HDBSCAN(min_cluster_size=10, copy=True).fit_predict(x),
        "by BIC": min(mixtures, key=lambda own: own.bic(x)).predict(x),
        "clusters": fit.estimate().partition.labels,
        "groups": fit.groups().labels,
    }


def shapes() -> None:
    """Adjusted Rand indices on 30 sets in two or three columns. Rows of noise are not scored."""
    rows = {}
    for name, table in np.load(reference_file("shapes.npz")).items():
        classes, x = table[:, 0], table[:, 1:].astype(float)
        found = _labels(_fit(x), x).items()
        rows[name] = {who: agreement(own[classes > 0], classes[classes > 0]) for who, own in found}
    scores = pd.DataFrame(rows).T
    print(pd.concat([scores, scores.mean().to_frame("mean").T]).round(3).to_string())
    report("the groups", scores["groups"].mean(), at_least=0.8)
    report("above HDBSCAN", (scores["groups"] - scores["HDBSCAN"]).mean(), at_least=0.05)


def _table(name: str, table: pd.DataFrame, classes: Any, rng: Any) -> dict[str, float]:
    fit, x = _fit(table), standardized(table)
    found = _labels(fit, x) | {"mclust": peer("mclust", x)}
    scores = {who: agreement(own, classes) for who, own in found.items() if own is not None}
    scores |= {"seconds": fit.seconds, "converged": fit.diagnostics.ok, "seeds disagree": False}
    if fit.diagnostics.ok:
        other = _fit(table, 2)
        error = np.hypot(fit.diagnostics.similarity_error, other.diagnostics.similarity_error)
        gap = np.abs(fit.similarity() - other.similarity()).to_numpy().max()
        scores["seeds disagree"] = gap > ERRORS_APART * error
    return scores


def known_classes() -> None:
    """Adjusted Rand indices on ten real tables, and whether the fits converge."""
    scores = over_tables(_table)
    best = scores.filter(["HDBSCAN", "by BIC", "mclust"]).mean().max()
    report("the groups", scores["groups"].mean(), at_least=round(best, 3))
    report("fits that do not warn", scores["converged"].sum(), at_least=8)
    report("those of them that another seed contradicts", scores["seeds disagree"].sum(), at_most=0)


BENCHMARKS = [shapes, known_classes]
