"""`Automatic()` on tables with known classes, against scikit-learn's mixtures."""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np

import partita
from harness import SEEDS, digits, r_dataset, report


def _tables() -> dict[str, tuple[Any, Any]]:
    from sklearn import datasets

    penguins = r_dataset("palmerpenguins", "penguins").dropna(subset="body_mass_g")
    return {
        "iris": datasets.load_iris(return_X_y=True),
        "wine": datasets.load_wine(return_X_y=True),
        "breast cancer": datasets.load_breast_cancer(return_X_y=True),
        "digits": digits(15),
        "penguins": (penguins.filter(regex="_mm|_g").to_numpy(), penguins["species"].to_numpy()),
    }


def _peers(y: Any, seed: int) -> list[Any]:
    """The labels by the best BIC among 1 to 12 components, and by the Bayesian mixture."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

    warnings.simplefilter("ignore", ConvergenceWarning)
    plain = (GaussianMixture(k, random_state=seed).fit(y) for k in range(1, 13))
    bayesian = BayesianGaussianMixture(n_components=20, random_state=seed)
    return [min(plain, key=lambda own: own.bic(y)).predict(y), bayesian.fit_predict(y)]


def known_classes() -> None:
    """Adjusted Rand indices with all defaults, on all cores."""
    medians = []
    for name, (y, classes) in _tables().items():
        rows = []
        for seed in SEEDS:
            began = time.perf_counter()
            fit = partita.Model(partita.DirichletProcess()).fit(y=y, seed=seed)
            taken, found = time.perf_counter() - began, fit.diagnostics
            labels = [fit.estimate().partition, *_peers(y, seed)]
            scores = [partita.adjusted_rand_index(own, classes) for own in labels]
            rows.append([*scores, taken, found.similarity_error, not found.ok])
        ours, by_bic, bayesian, taken, error, _ = np.median(rows, axis=0)
        what = f"{name}, in {taken:.3g} s ({by_bic:.2f} by BIC)"
        report(what, ours, at_least=round(bayesian, 3))
        warned = sum(row[-1] for row in rows)
        report(f"  fits that warn (similarity error {error:.3f})", warned, at_most=0)
        medians.append([ours, by_bic])
    ours, by_bic = np.mean(medians, axis=0)
    report("mean, against that by BIC", ours, at_least=round(by_bic, 3))


BENCHMARKS = [known_classes]
