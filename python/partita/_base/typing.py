"""Type aliases shared across the package."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
NativeLabels: TypeAlias = NDArray[np.uint32]
Seed: TypeAlias = int | np.random.Generator | None
#: A `Partition`, or a sequence, array, dict or Series of labels.
PartitionLike: TypeAlias = Any
