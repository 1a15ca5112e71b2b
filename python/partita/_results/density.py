"""The posterior density of partitions, where all else can be integrated out."""

from __future__ import annotations

import numpy as np

from partita._base.typing import Floats, NativeLabels
from partita._likelihoods.conjugate import BoundConjugate
from partita._results.run import Run
from partita._summary.highest_density import KnownDensity


def known_density(run: Run) -> KnownDensity:
    problem = run.problem
    bound, likelihood = problem.parts[0].bound, problem.recipe.likelihood

    def refusal(cause: str) -> ValueError:
        return ValueError(
            f"loss='map' needs the posterior of a partition in closed form, but {cause}; "
            "loss='mode' takes the most frequent draw"
        )

    if problem.domain.n_times > 1:
        raise refusal("this fit has several times or views")
    if not (likelihood._conjugate and isinstance(bound, BoundConjugate)):
        raise refusal(f"{likelihood!r} is not one conjugate family")
    if not bound.has_exact_marginals:
        raise refusal(f"{likelihood!r} samples hyperparameters or missing values")

    def of_rows(rows: NativeLabels) -> Floats:
        prior = problem.recipe.prior._log_densities(rows, problem.domain)
        return np.asarray(prior + bound.log_marginals(rows))

    return KnownDensity(of_rows)
