"""Whether successes vary more than a few binomial clusters would have them."""

from __future__ import annotations

import numpy as np

from partita._base.typing import Floats, Integers
from partita._likelihoods.laws.base import log_sum
from partita._likelihoods.misfit import FEWEST_ROWS

_MOST_ROWS, _N_CHANCES, _N_STEPS = 600, 80, 8
_CLUSTER_COUNTS, _PRECISIONS = (1, 2, 3, 4, 6, 9, 13), (10.0, 50.0, 300.0, 3000.0)
#: A gap in the log evidence that is taken as decisive.
_DECISIVE = 5.0


def _best_mixture(logs: Floats) -> float:
    """Schwarz's log evidence, from log likelihoods by unit and rising chance."""
    scores = []
    for count in _CLUSTER_COUNTS:
        chosen = ((np.arange(count) + 0.5) / count * logs.shape[1]).astype(int)
        weights = np.full(count, 1 / count)
        for _ in range(_N_STEPS):
            terms = logs[:, chosen] + np.log(weights + 1e-300)
            shares = np.exp(terms - (totals := log_sum(terms))[:, None])
            chosen, weights = (shares.T @ logs).argmax(axis=1), shares.mean(axis=0)
        scores.append(totals.sum() - count * np.log(len(logs)))
    return float(max(scores))


def is_overdispersed(successes: Floats, trials: Floats, unit: Integers) -> bool:
    """Whether a mixture of beta-binomials describes them far better than any of binomials."""
    from scipy.special import betaln

    rows = np.flatnonzero(~np.isnan(successes) & (trials > 1))
    if len(rows) < FEWEST_ROWS:
        return False
    units = np.unique(unit[rows])
    rows = rows[np.isin(unit[rows], units[:: -(-len(rows) // _MOST_ROWS)])][: 2 * _MOST_ROWS]
    y, n = successes[rows, None], np.broadcast_to(trials, successes.shape)[rows, None]
    p = np.quantile((y + 0.1) / (n + 0.2), np.linspace(0, 1, _N_CHANCES // 2))
    p = np.union1d(p, np.linspace(p[0], p[-1], _N_CHANCES // 2))
    by_row = [y * np.log(p) + (n - y) * np.log1p(-p)]
    for a, b in ((own * p, own * (1 - p)) for own in _PRECISIONS):
        by_row.append(betaln(a + y, b + n - y) - betaln(a, b))
    firsts = np.unique(unit[rows], return_index=True)[1]
    plain, *dispersed = (_best_mixture(np.add.reduceat(own, firsts)) for own in by_row)
    return max(dispersed) > plain + _DECISIVE
