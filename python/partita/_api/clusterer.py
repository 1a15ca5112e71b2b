"""A scikit-learn clusterer, for when only the labels matter."""

from __future__ import annotations

import numbers
from dataclasses import replace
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
from partita._base.checks import thread_count
from partita._base.errors import warn
from partita._base.typing import Floats, Integers
from partita._components import arguments
from partita._components.registry import conforms
from partita._data.frames import as_frame, is_table
from partita._likelihoods.automatic.likelihood import Automatic
from partita._likelihoods.normal.gaussian import Gaussian
from partita._priors.eppfs import DirichletProcess
from partita._priors.guided.prior import Guided
from partita._results.groups.draws import has_groups, has_two_levels, is_of_groups

_PARTS = ("prior", "likelihood")


def _holds_numbers(frame: pd.DataFrame, may_be_text: bool) -> bool:
    """With `may_be_text`, text or categories that spell numbers count as such."""
    others = frame.select_dtypes(exclude=["number", "bool"])
    try:
        return not others.shape[1] or (may_be_text and bool(others.astype(np.float64).shape[1]))
    except (TypeError, ValueError):
        return False


def _lost_index(prior: Any, positions: pd.Index[Any]) -> pd.Index[Any]:
    """The index that the rows had before a step of a pipeline dropped it, if the prior tells."""
    for name, value in arguments.nested(prior, "prior").items():
        if not isinstance(value, pd.Series | pd.DataFrame) or value.index.equals(positions):
            continue
        is_whole = len(value) == len(positions)
        how = (
            "its entries are matched to the rows in order, by position"
            if is_whole
            else "its index is taken as the rows' positions"
        )
        warn(
            f"X has no index, but the prior's {name.split('__')[-1]} has one, so {how}. "
            "To match by name, keep the index: in a Pipeline, call set_output(transform='pandas')."
        )
        return value.index if is_whole else positions
    return positions


def _classes(names: pd.Index[Any], n_named: int) -> Any:
    """If the user's labels are whole numbers, new groups get the next ones."""
    named = list(names[:n_named])
    if not all(isinstance(name, numbers.Integral) for name in named):
        return names.to_numpy(object)
    return np.array([*named, *(max(named, default=-1) + 1 + np.arange(len(names) - n_named))])


class Clusterer(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """A scikit-learn estimator that finds how many clusters there are.

    NaN marks a missing value.

    Parameters
    ----------
    prior : prior, default DirichletProcess()
        As in `Model`.
    likelihood : likelihood, optional
        By default `Gaussian()`, or `Automatic()` for a table with text.
    loss, level : optional
        As in `Fit.estimate`.
    draws, warmup, thin, effort, chains, threads : optional
        As in `Model.fit`; `threads=-1` is all cores.
    random_state : optional
        The seed.

    Attributes
    ----------
    labels_ : numpy.ndarray
        The estimate.
    n_clusters_ : int
        Its number of clusters.
    posterior_ : Fit
        The whole fit.

    Notes
    -----
    `fit(X, y)` takes labels, with -1 for none, and makes a `Guided` prior of them. It reads `y` if
    that has a -1, the prior is `Guided` or `level` is "groups"; a full `y` is otherwise ignored, as
    by any clusterer. Under `Guided`, `level` defaults to "groups": `labels_` and `predict` then use
    your own names, and `classes_` has those of the columns of `predict_proba`. With no labels,
    `level="groups"` gives the hills of the density.

    Examples
    --------
    >>> import partita
    >>> partita.Clusterer(random_state=1).fit([[0.0], [0.2], [9.0], [9.1]]).labels_.tolist()
    [0, 0, 1, 1]
    """

    def __init__(
        self,
        prior: Any = None,
        likelihood: Any = None,
        *,
        loss: Any = "vi",
        level: str | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        thin: int | Literal["auto"] | None = None,
        effort: float | None = None,
        chains: int = 4,
        threads: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.prior, self.likelihood, self.loss = prior, likelihood, loss
        self.level = level
        self.draws, self.warmup, self.thin, self.chains = draws, warmup, thin, chains
        self.effort, self.threads, self.random_state = effort, threads, random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _part(self, name: str) -> Any:
        defaults = {"prior": DirichletProcess(), "likelihood": Gaussian()}
        return defaults[name] if getattr(self, name) is None else getattr(self, name)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        own: dict[str, Any] = super().get_params(deep)
        for name in _PARTS if deep else ():
            own |= arguments.nested(getattr(self, name), name)
        return own

    def set_params(self, **params: Any) -> Self:
        """The arguments of the prior and the likelihood go by names like `prior__concentration`."""
        inner = {
            key: params.pop(key)
            for key in list(params)
            if key.split("__")[0] in _PARTS and "__" in key
        }
        super().set_params(**params)
        for name in _PARTS:
            if own := {key: value for key, value in inner.items() if key.startswith(name)}:
                setattr(self, name, arguments.changed(self._part(name), name, own))
        return self

    @property
    def _threads(self) -> int | None:
        """As `n_jobs`: -1 is all cores, and -2 all but one."""
        is_relative = isinstance(self.threads, numbers.Integral) and self.threads < 0
        return max(thread_count() + 1 + self.threads, 1) if is_relative else self.threads  # type: ignore[operator]

    def _read(self, X: Any, *, reset: bool) -> pd.DataFrame:
        """A table with text or categories keeps its types. All else becomes a matrix of floats."""
        has_columns = is_table(X) and not hasattr(X, "toarray")
        if has_columns and not _holds_numbers(frame := as_frame(X), self.likelihood is None):
            validate_data(self, frame, skip_check_array=True, reset=reset)
            return frame
        matrix = validate_data(
            self, X, dtype=np.float64, ensure_all_finite="allow-nan", reset=reset
        )
        index = X.index if isinstance(X, pd.DataFrame) else None
        return pd.DataFrame(matrix, index, getattr(self, "feature_names_in_", None))

    def _with_labels(self, prior: Any, y: Any, n_rows: int) -> Any:
        is_asked = isinstance(prior, Guided) or self.level == "groups"
        if y is None or not (is_asked or conforms(prior, "eppf")):
            return prior
        labels = np.asarray(y, dtype=object)
        is_missing = pd.Series(labels.ravel()).isin([-1, "-1"]).to_numpy()
        if not (is_asked or is_missing.any()):
            return prior
        if labels.size != n_rows or len(labels) != n_rows:
            raise ValueError(
                f"y must have a label for each of the {n_rows} rows, not shape {labels.shape}"
            )
        given = np.where(is_missing, np.array(None), labels.ravel()).tolist()
        return (
            replace(prior, labels=given) if isinstance(prior, Guided) else Guided(given, base=prior)
        )

    def fit_predict(self, X: Any, y: Any = None) -> Any:
        return self.fit(X, y).labels_

    def fit(self, X: Any, y: Any = None) -> Self:
        rows, prior = self._read(X, reset=True), self._part("prior")
        if not isinstance(X, pd.DataFrame):
            rows.index = _lost_index(prior, rows.index)
        prior = self._with_labels(prior, y, len(rows))
        is_asked = is_of_groups("groups" if self.level is None else self.level)
        is_mixed = self.likelihood is None and not _holds_numbers(rows, True)
        self.posterior_ = Model(prior, Automatic() if is_mixed else self._part("likelihood")).fit(
            y=rows,
            draws=self.draws,
            warmup=self.warmup,
            thin=self.thin,
            effort=self.effort,
            chains=self.chains,
            threads=self._threads,
            seed=int(check_random_state(self.random_state).randint(2**31)),
        )
        run = self.posterior_._run
        self._has_groups = is_asked and (has_two_levels(run) if self.level else has_groups(run))
        if self._has_groups:
            groups = self.posterior_.groups()
            self.classes_ = _classes(groups.probabilities.columns, len(run.coords.get("group", ())))
            self.labels_, self.n_clusters_ = (
                self.classes_[groups.labels],
                groups.partition.n_clusters,
            )
            return self
        partition = self.posterior_.estimate(self.loss, threads=self._threads).partition
        self.labels_ = partition.labels.copy()
        self.n_clusters_ = partition.n_clusters
        return self

    def _rows(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        rows = self._read(X, reset=False).reset_index(drop=True)
        return rows.set_axis(list(self.posterior_._run.table.roles.y), axis=1)

    def _predict(self, rows: pd.DataFrame) -> Any:
        return self.posterior_.predict(rows, distribution=True, threads=self._threads)

    def membership(self, X: Any) -> Floats:
        """Each row's probability of joining each cluster and, in the last column, a new one."""
        check_is_fitted(self)
        if self._has_groups:
            return np.asarray(self._predict(self._rows(X))._classified())
        return np.asarray(self._predict(self._rows(X)).membership(self.labels_))

    def predict_proba(self, X: Any) -> Floats:
        """Each row's probability of each cluster, given that it joins one of them."""
        rows = self._rows(X)
        if self._has_groups:
            return np.asarray(self._predict(rows)._classified(False))
        return np.asarray(self._predict(rows)._membership(self.labels_, False))

    def predict(self, X: Any) -> Integers:
        """The fitted cluster that each row would most likely join."""
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best] if self._has_groups else best)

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
