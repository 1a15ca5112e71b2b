"""How likely each of the user's statements is to be wrong."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from partita._base.typing import Floats, Integers
from partita._priors.guided.statements import Statements
from partita._results.groups.draws import Matched
from partita._results.run import Run
from partita._results.temporal import has_data

_MOST_DRAWS = 1000


def _objects(values: Any) -> pd.Series[Any]:
    return pd.Series(list(values), dtype=object)


def _ordered(table: pd.DataFrame) -> pd.DataFrame:
    table = table.infer_objects() if "other_unit" not in table else table
    return table.sort_values("probability_wrong", ascending=False, kind="stable", ignore_index=True)


def of_statements(run: Run, matched: Matched) -> pd.DataFrame:
    said: Statements = run.problem.prior.guidance.statements
    units, sources = np.nonzero(said.labels >= 0)
    given, (first, second) = said.labels[units, sources], said.pairs.T
    raw = run.trace.judged_labels.reshape(-1, len(run.units))
    together = np.array([np.mean(raw[:, a] == raw[:, b]) for a, b in said.pairs.tolist()])
    words = np.array(["apart", "together"])
    columns = {
        "unit": _objects(run.units[np.append(units, first)]).infer_objects(),
        "other_unit": _objects([*[None] * len(units), *run.units[second]]),
        "source": _objects([*(said.sources[own] for own in sources), *[None] * len(first)]),
        "given": _objects([*matched.names[given], *words[said.is_together * 1].tolist()]),
        "probability_wrong": np.append(
            1 - matched.probabilities[units, given], np.abs(said.is_together - together)
        ),
        "likeliest": _objects(
            [
                *matched.names[matched.probabilities.argmax(axis=1)[units]],
                *words[(together > 0.5) * 1].tolist(),
            ]
        ),
    }
    unneeded = ["other_unit"] * (not len(first)) + ["source"] * (len(said.sources) < 2)
    return _ordered(pd.DataFrame(columns).drop(columns=unneeded))


def _standing(labels: Integers, codes: Integers, n_groups: int) -> Floats:
    """By labelled unit, the share of draws in which its company is mostly of each group of the
    centre. The last column is for having left its group for no other."""
    shares, rows = np.zeros((len(codes), n_groups + 1)), np.arange(len(codes))
    is_lone = np.bincount(codes)[codes] == 1
    for row in labels.astype(int):
        counts = np.bincount(row * n_groups + codes, minlength=(row.max() + 1) * n_groups)
        company = counts.reshape(-1, n_groups)[row].astype(float)
        # Its own label counts for half, which only breaks a tie.
        company[rows, codes] -= 0.5
        is_alone = (company.sum(axis=1) < 1) & ~is_lone
        shares[rows, np.where(is_alone, n_groups, company.argmax(axis=1))] += 1
    return shares / len(labels)


def has_guess(run: Run) -> bool:
    """A centre that is only a number of clusters, or their sizes, says nothing of any unit."""
    is_of_sizes = "ClusterCount(" in run.model_text or "ClusterSizes(" in run.model_text
    return (
        run.center is not None
        and not is_of_sizes
        and bool(has_data(run)[run.center.notna().to_numpy()].any())
    )


def of_center(run: Run) -> pd.DataFrame:
    """A label is wrong where most of the unit's company has another. So cutting a group into
    several clusters makes none wrong."""
    if run.center is None or not has_guess(run):
        raise TypeError(
            "audit needs statements to check, so a prior such as Guided, Centered or Informed with "
            f"a center; this fit's model is {run.model_text}"
        )
    all_codes, names = pd.factorize(run.center)
    parts, step = [], -(-run.n_chains * run.n_draws // _MOST_DRAWS)
    for time, present in enumerate(has_data(run).T):
        if not len(units := np.flatnonzero(present & (all_codes >= 0))):
            continue
        labels, codes = (
            run.trace.labels[:, :, time].reshape(-1, len(present))[::step, units],
            all_codes[units],
        )
        shares = _standing(labels, codes, len(names))
        part = {
            "unit": _objects(run.units[units]),
            "time": _objects([None if run.times is None else run.times[time]] * len(units)),
            "given": _objects(names[codes]),
            "probability_wrong": 1 - shares[np.arange(len(units)), codes],
            "likeliest": _objects([*names, "new"][place] for place in shares.argmax(axis=1)),
        }
        parts.append(pd.DataFrame(part).drop(columns=["time"] * (run.times is None)))
    return _ordered(pd.concat(parts))
