"""The groups of new rows."""

from __future__ import annotations

import numpy as np

from partita._base.typing import Floats, Integers
from partita._priors.guided.prior import Guidance
from partita._results.groups.draws import Matched
from partita._results.prediction.membership import seat_weights
from partita._results.prediction.mixture import Mixture
from partita._results.run import Run


def of_rows(
    run: Run, matched: Matched, mixture: Mixture, responses: Floats, units: Integers
) -> Floats:
    """By row and name. Rows with the same entry of `units` are one new unit."""
    guidance: Guidance = run.problem.prior.guidance
    draws, counts = mixture.draws, mixture.draws.n_clusters
    n_draws, width, draw = (
        len(counts),
        guidance.n_groups + 1,
        np.repeat(np.arange(len(counts)), counts),
    )
    leads = np.empty(counts.sum(), int)
    leads[(counts.cumsum() - counts)[:, None] + draws.labels] = draws.parameter("_leads")
    shares, purity = np.exp(draws.parameter("_log_shares")), draws.parameter("_purity")[:, 0]
    codes = np.unique(units, return_inverse=True)[1]
    features = guidance.features.of(mixture.rows.frame, codes, codes.max() + 1)[codes]
    result = np.empty((len(responses), len(matched.names)))
    for rows, weights in seat_weights(mixture, responses, units, True):
        chances = guidance.chances(features[rows], draws.parameter("_weights"))
        follows = guidance.following(chances, purity)
        for place, row in enumerate(rows):
            own = weights[min(place, len(weights) - 1)]
            by_lead = np.bincount(draw * width + leads, own[: len(leads)], n_draws * width).reshape(
                n_draws, width
            )
            if len(unseen := own[len(leads) :]):
                by_lead += unseen.reshape(n_draws, -1).sum(axis=1)[:, None] * shares
            drawn = (by_lead * (1 - follows[place])).sum(axis=1)[:, None]
            by_group = (by_lead * follows[place] + drawn * chances[place])[:, :-1]
            result[row] = np.bincount(matched.places.ravel(), by_group.ravel(), result.shape[1])
    fitted = mixture.rows.units
    result[fitted >= 0] = matched.probabilities[fitted[fitted >= 0]]
    return result
