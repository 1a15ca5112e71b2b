"""Ten real tables whose rows have known classes."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from harness import r_dataset, reference_file

MOST_ROWS = 500


@functools.cache
def tables() -> dict[str, tuple[pd.DataFrame, Any]]:
    from sklearn.datasets import load_wine

    archive = np.load(reference_file("uci.npz"))
    found = {
        name: (pd.DataFrame(archive[name]).add_prefix("x"), "x0")
        for name in ("ecoli", "glass", "ionosphere", "statlog")
    }
    found["wine"] = load_wine(as_frame=True).frame, "target"
    for name, source, label, dropped in [
        ("athletes", ("DAAG", "ais"), "sex", ["sport"]),
        ("biopsy", ("MASS", "biopsy"), "class", ["ID"]),
        ("olive", ("dslabs", "olive"), "area", ["region"]),
        ("diabetes", ("heplots", "Diabetes"), "group", []),
        ("pima", ("MASS", "Pima.te"), "type", []),
    ]:
        found[name] = r_dataset(*source).drop(columns=["rownames", *dropped]).dropna(), label
    prepared = {}
    for name, (whole, label) in found.items():
        rows = whole.sample(min(MOST_ROWS, len(whole)), random_state=0).reset_index(drop=True)
        classes = pd.factorize(rows.pop(label))[0]
        prepared[name] = rows.loc[:, rows.nunique() > 1], classes
    return prepared


def over_tables(task: Callable[..., dict[str, float]]) -> pd.DataFrame:
    rows = {
        name: task(name, table, classes, np.random.default_rng(place))
        for place, (name, (table, classes)) in enumerate(tables().items())
    }
    scores = pd.DataFrame(rows).T.astype(float)
    print(pd.concat([scores, scores.mean().to_frame("mean").T]).round(3).to_string())
    return scores


def standardized(table: pd.DataFrame) -> Any:
    values = pd.get_dummies(table).to_numpy(float)
    return (values - values.mean(axis=0)) / values.std(axis=0)
