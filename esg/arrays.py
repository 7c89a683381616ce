"""The types of arrays, and a division that is safe on them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def ratio(top: Floats | float, bottom: Floats | float) -> Floats:
    """top / bottom, or 0 where the denominator is not positive."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)
