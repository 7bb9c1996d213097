"""Names for the array types that pass between the engine's parts."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Integers: TypeAlias = NDArray[np.int64]

Columns: TypeAlias = Mapping[str, Floats]
"""A table of points: one (n,) array for each name."""

Values: TypeAlias = Mapping[str, Floats | float]
"""Like `Columns`, but a plain number may stand for a constant column."""
