"""A scikit-learn clusterer, for when only the labels matter."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd

try:
    from sklearn.base import BaseEstimator, ClusterMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "Clusterer needs scikit-learn: install partita with its sklearn extra"
    ) from error

from partita._api.model import Model
from partita._base.checks import thread_count
from partita._base.typing import Floats, Integers
from partita._likelihoods.gaussian import Gaussian
from partita._priors.eppfs import DirichletProcess
from partita._results.prediction import Prediction


class Clusterer(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """Clusters the rows of a matrix, and finds how many clusters there are.

    `prior` defaults to `DirichletProcess()` and `likelihood` to `Gaussian()`; the other arguments
    are those of `Model.fit` and `Fit.estimate`. After `fit`, `labels_` has the point estimate,
    `n_clusters_` its number of clusters and `posterior_` the whole `Fit`.
    """

    def __init__(
        self,
        prior: Any = None,
        likelihood: Any = None,
        *,
        loss: Any = "vi",
        draws: int = 1000,
        warmup: int = 1000,
        thin: int = 1,
        chains: int = 4,
        threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.prior, self.likelihood, self.loss = prior, likelihood, loss
        self.draws, self.warmup, self.thin, self.chains = draws, warmup, thin, chains
        self.threads, self.random_state = threads, random_state

    def fit(self, X: Any, y: None = None) -> Self:
        matrix = validate_data(self, X, dtype=np.float64)
        model = Model(
            DirichletProcess() if self.prior is None else self.prior,
            Gaussian() if self.likelihood is None else self.likelihood,
        )
        index = X.index if isinstance(X, pd.DataFrame) else None
        self.posterior_ = model.fit(
            y=pd.DataFrame(matrix, index, getattr(self, "feature_names_in_", None)),
            draws=self.draws,
            warmup=self.warmup,
            thin=self.thin,
            chains=self.chains,
            threads=self.threads,
            seed=int(check_random_state(self.random_state).randint(2**31)),
        )
        partition = self.posterior_.estimate(self.loss, threads=self.threads).partition
        self.labels_ = partition.labels.copy()
        self.n_clusters_ = partition.n_clusters
        return self

    def membership(self, X: Any) -> Floats:
        """Each row's probability of joining each cluster and, in the last column, a new one."""
        check_is_fitted(self)
        fit = self.posterior_
        likelihood = fit.model._recipe.likelihood
        if not likelihood._has_marginal or likelihood._has_hyperpriors:
            raise TypeError(
                f"predict needs a conjugate likelihood without hyperpriors, not "
                f"{fit.model.likelihood!r}"
            )
        points = pd.DataFrame(
            validate_data(self, X, dtype=np.float64, reset=False),
            columns=list(fit._run.table.roles.y),
        )
        prediction = Prediction(
            fit._run, points, 0, 0.95, None, thread_count(self.threads), given_response=True
        )
        return prediction.membership(self.labels_).to_numpy()

    def predict(self, X: Any) -> Integers:
        """The fitted cluster that each row would most likely join."""
        return np.asarray(self.membership(X)[:, :-1].argmax(axis=1))
