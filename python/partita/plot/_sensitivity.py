"""How estimates change with a model's arguments."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes

from partita._api.sensitivity import Sensitivity
from partita.plot._style import text
from partita.plot._temporal import flows


def sensitivity(result: Sensitivity, *, ax: Axes | None = None) -> Axes:
    """How units pass between clusters from one setting of `partita.sensitivity` to the next."""
    if not isinstance(result, Sensitivity):
        raise TypeError(f"result must be what sensitivity returns, not {type(result).__name__}")
    labels = result.partitions
    settings = [
        ", ".join(map(str, own)) if isinstance(own, tuple) else own for own in labels.columns
    ]
    is_numbered = all(map(pd.api.types.is_integer_dtype, labels.dtypes))
    ax = flows((labels if is_numbered else labels.astype(str)).set_axis(settings, axis=1), ax=ax)
    ax.set_xlabel(text(", ".join(map(str, labels.columns.names)), 70))
    ax.set_title(
        f"{len(result.units):,} of {len(labels):,} units depend on the setting", fontsize=10
    )
    return ax
