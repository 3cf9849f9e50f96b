"""The array types that pass between modules. NaN in one stands for what is unknown."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def filled(values: Floats, others: Floats | float) -> Floats:
    """With `others` in place of what is unknown."""
    return np.where(np.isnan(values), others, values)
