"""A scikit-learn clusterer, for when only the labels matter."""

from __future__ import annotations

from typing import Any, Literal, Self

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
from partita._base.typing import Floats, Integers
from partita._likelihoods.normal.gaussian import Gaussian
from partita._priors.eppfs import DirichletProcess


class Clusterer(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """Clusters the rows of a matrix, and finds how many clusters there are.

    `prior` defaults to `DirichletProcess()` and `likelihood` to `Gaussian()`; the other arguments
    are those of `Model.fit` and `Fit.estimate`. After `fit`, `labels_` has the point estimate,
    `n_clusters_` its number of clusters and `posterior_` the whole `Fit`.
    NaN marks a missing value.
    """

    def __init__(
        self,
        prior: Any = None,
        likelihood: Any = None,
        *,
        loss: Any = "vi",
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | Literal["auto"] | None = None,
        effort: float | None = None,
        chains: int = 4,
        threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.prior, self.likelihood, self.loss = prior, likelihood, loss
        self.draws, self.warmup, self.thin, self.chains = draws, warmup, thin, chains
        self.effort, self.threads, self.random_state = effort, threads, random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: None = None) -> Self:
        matrix = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan")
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
            effort=self.effort,
            chains=self.chains,
            threads=self.threads,
            seed=int(check_random_state(self.random_state).randint(2**31)),
        )
        partition = self.posterior_.estimate(self.loss, threads=self.threads).partition
        self.labels_ = partition.labels.copy()
        self.n_clusters_ = partition.n_clusters
        return self

    def _rows(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        matrix = validate_data(
            self, X, dtype=np.float64, ensure_all_finite="allow-nan", reset=False
        )
        return pd.DataFrame(matrix, columns=list(self.posterior_._run.table.roles.y))

    def _predict(self, rows: pd.DataFrame) -> Any:
        return self.posterior_.predict(rows, distribution=True, threads=self.threads)

    def membership(self, X: Any) -> Floats:
        """Each row's probability of joining each cluster and, in the last column, a new one."""
        return np.asarray(self._predict(self._rows(X)).membership(self.labels_))

    def predict_proba(self, X: Any) -> Floats:
        """Each row's probability of each cluster, given that it joins one of them."""
        return np.asarray(self._predict(self._rows(X))._membership(self.labels_, False))

    def predict(self, X: Any) -> Integers:
        """The fitted cluster that each row would most likely join."""
        return np.asarray(self.predict_proba(X).argmax(axis=1))

    def score_samples(self, X: Any) -> Floats:
        """The log predictive density of each row's values; 0 for a row that has none."""
        rows = self._rows(X)
        modelled = self.posterior_._run.problem.parts[0].bound.columns
        scores, has_values = np.zeros(len(rows)), rows[modelled].notna().any(axis=1).to_numpy()
        if has_values.any():
            scores[has_values] = self._predict(rows[has_values]).log_score()
        return scores

    def score(self, X: Any, y: None = None) -> float:
        """The mean of `score_samples`, so higher is better."""
        return float(self.score_samples(X).mean())
