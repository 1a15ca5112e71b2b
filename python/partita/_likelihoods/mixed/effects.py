"""The predictors of each kind of effect."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from partita._base.typing import Floats
from partita._data import Observations
from partita._data.design import Design
from partita._data.formulas import Formula
from partita._data.table import covariate_columns
from partita._likelihoods import hyperparameters as hyper
from partita._likelihoods.laws.predictive import Rows

#: A direction in which standardised predictors vary less than this is not stretched further.
_LEAST_VARIANCE = 1e-3
#: Whitened predictors are rounded to this, so that a change of unit gives the very same draws.
_DECIMALS = 8


def _is_level_alone(terms: Any) -> bool:
    return isinstance(terms, str) and terms.strip() == "1"


def effect_columns(model: Any) -> list[tuple[str, Any]]:
    """What `Likelihood._columns` lists for `random` and `common`."""
    random = None if _is_level_alone(model.random) else model.random
    pairs = (("random", random), ("common", model.common))
    return [(name, terms) for name, terms in pairs if terms is not None]


def check_mixed(model: Any, *others: str) -> None:
    """Of a mixed model's arguments, only `random`, `common` and the `others` may be given."""
    if model.random is not None and not isinstance(model.random, str | list | tuple):
        raise TypeError(
            'random must be a formula, such as "1" or "1 + time", or a list of columns, '
            f"not {model.random!r:.60}"
        )
    for field in dataclasses.fields(model):
        is_usual = (getattr(model, field.name) == field.default) is True
        if not is_usual and field.name not in ("random", "common", *others):
            raise ValueError(
                f"{field.name} cannot be given with {'random' if model.random else 'common'}=, "
                "which has priors of its own that follow the scale of the data"
            )


class Effects:
    """Rust sees the predictors whitened, so that neither their units nor their basis matter."""

    def __init__(
        self,
        layers: Sequence[Observations],
        design: Design,
        has_intercept: bool,
        is_centered: bool = True,
        without: Collection[Any] = (),
    ) -> None:
        self._design, self._has_intercept = design, has_intercept
        self._kept = [name not in without for name in design.names]
        self.covariates = [name for name in design.names if name not in without]
        self.names = ["intercept"] * has_intercept + self.covariates
        x = np.concatenate([layer.covariates(design) for layer in layers])[:, self._kept]
        location, scale = hyper.location_and_scale(x)
        self._origin = location * is_centered
        standard = (x - self._origin) / scale
        variances, axes = np.linalg.eigh(standard.T @ standard / len(x))
        self._whitener = axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE)) @ axes.T
        self._whitener /= scale[:, None]
        #: It turns Rust's coefficients into those of `names`.
        self.basis = np.eye(len(self.names))
        self.basis[int(has_intercept) :, int(has_intercept) :] = self._whitener
        #: What centring takes off each whitened predictor.
        self.at_origin = self._origin @ self._whitener
        if has_intercept:
            self.basis[0, 1:] = -self.at_origin

    @classmethod
    def own(cls, layers: Sequence[Observations], takes_x: bool, common: Effects) -> Effects:
        table = layers[0].source
        terms = (table.roles.x, table.roles.formula) if takes_x else ((), None)
        return cls(layers, table.design(*terms), True, without=common.names)

    @classmethod
    def common(cls, layers: Sequence[Observations], terms: Any) -> Effects:
        table = layers[0].source
        columns = covariate_columns(terms, table.frame, "common")
        return cls(layers, table.design(*columns, "common"), False)

    @classmethod
    def random(cls, layers: Sequence[Observations], terms: Any) -> Effects:
        table = layers[0].source
        named = None if _is_level_alone(terms) else terms
        columns, formula = covariate_columns(named, table.frame, "random")
        has_level = terms is not None and (not formula or Formula(formula, "random").has_intercept)
        return cls(layers, table.design(columns, formula, "random"), has_level, has_level)

    def __len__(self) -> int:
        return len(self.names)

    def _with_ones(self, x: Floats) -> Floats:
        return np.column_stack([np.ones(len(x)), x]) if self._has_intercept else x

    def plain(self, rows: Rows) -> Floats:
        """In the data's own units."""
        return self._with_ones(rows.covariates(self._design)[:, self._kept])

    def whitened(self, rows: Rows) -> Floats:
        x = rows.covariates(self._design)[:, self._kept] - self._origin
        return self._with_ones((x @ self._whitener).round(_DECIMALS))
