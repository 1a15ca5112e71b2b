"""Comparing fits by their criteria."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from partita._api.fit import Fit
from partita._base.checks import listing
from partita._base.errors import silenced, warn
from partita._results import comparison, leave_one_out


def compare(
    fits: Mapping[Any, Fit] | Sequence[Fit],
    penalty: str = "variance",
    *,
    evidence: bool = False,
    loo: bool = False,
) -> pd.DataFrame:
    """A table of WAIC and LPML for fits of the same responses, best WAIC first.

    Parameters
    ----------
    fits : dict or list
        The fits, perhaps by name.
    penalty : {"variance", "mean"}
        That of WAIC.
    evidence : bool
        Whether to estimate each log evidence too, and order the table by it.
    loo : bool
        Whether to add `Fit.loo`, and order the table by it.

    Returns
    -------
    pandas.DataFrame
        A row for each fit. `waic_difference` is from the best, with the standard error of that
        difference.

    Examples
    --------
    >>> import partita
    >>> model = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(1.0))
    >>> fit = model.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
    >>> other = partita.Model("dirichlet_process", partita.KnownVarianceGaussian(400.0))
    >>> wide = other.fit(y=[0.1, -0.2, 0.3, 20.0, 20.4], seed=1)
    >>> partita.compare({"wide": wide, "narrow": fit}).index[0]
    'narrow'
    """
    named = (
        dict(fits)
        if isinstance(fits, Mapping)
        else dict(enumerate(fits))
        if isinstance(fits, Sequence)
        else {}
    )
    if not named or not all(hasattr(fit, "waic") for fit in named.values()):
        raise TypeError("fits must be a dict or a list of one or more fits")
    runs = {name: fit._run for name, fit in named.items()}
    comparison.require_same_responses(runs)
    given = [name for name, run in runs.items() if loo and not leave_one_out.sums_out_clusters(run)]
    if 0 < len(given) < len(runs):
        warn(
            f"loo cannot sum out the clusters of {listing(given)}, so to be fair it conditions on "
            "each unit's cluster in all the fits. That is less stable, and favours more clusters."
        )
    with silenced():
        scores = {
            name: {"waic": fit.waic(penalty), "lpml": fit.lpml()}
            | ({"loo": leave_one_out.loo(fit._run, may_sum=not given)} if loo else {})
            for name, fit in named.items()
        }
    table = comparison.table_of(runs, scores)
    if not evidence:
        return table
    values = [named[name].log_evidence() for name in table.index]
    return table.assign(
        log_evidence=list(map(float, values)),
        log_evidence_error=[value.standard_error for value in values],
    ).sort_values("log_evidence", ascending=False)
