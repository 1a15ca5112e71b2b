"""The draws of which columns depend on the cluster."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from partita._base.trace import TimeSlice
from partita._base.typing import Floats
from partita._base.variables import Variable


def switches(
    kind: str, columns: Mapping[str, Floats], times: Sequence[TimeSlice]
) -> dict[str, Variable]:
    """A column is relevant when it is on and there are clusters to tell apart."""
    is_on = columns["on"] > 0
    has_several = np.stack([draws.n_clusters > 1 for draws in times], axis=1)[..., None]
    return {
        f"_on_{kind}": Variable(("time", "response"), is_on),
        f"_relevant_{kind}": Variable(("time", "response"), is_on & has_several),
    }
