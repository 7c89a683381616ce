"""Parts of a CTE that add up to it: each part's mean over the scenarios in the tail of the whole."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reports.metrics.tail import Estimate, Floats, mean, value_at_risk

Places = NDArray[np.intp]


class Tail(NamedTuple):
    """The scenarios beyond VaR, at it, and nearest to it. `size` is (1 − level)·N, and need not be whole."""

    beyond: Places
    boundary: Places
    near: Places
    size: float

    @property
    def boundary_weight(self) -> float:
        """What the scenarios beyond VaR leave of the tail. Those that tie at VaR share it equally."""
        return max(1 - len(self.beyond) / self.size, 0)


def tail_of(losses: Floats, level: float) -> Tail:
    edge, size = value_at_risk(losses, level)[0], (1 - level) * len(losses)
    beyond, boundary = np.flatnonzero(losses > edge), np.flatnonzero(losses == edge)
    reach, rank = math.ceil(min(math.sqrt(len(losses)), size / 2)), len(losses) - len(beyond) - 1
    near = np.sort(np.argsort(losses)[max(rank - reach, 0) : rank + reach + 1])
    return Tail(beyond, boundary, near if len(boundary) == 1 else boundary, size)


def contribution(part: Floats, tail: Tail, batch: ArrayLike | None = None) -> Estimate:
    """A part's share of the CTE, and its standard error.

    The error is Manistre and Hancock's (2005), with the part's mean near the boundary in the place of VaR.
    """
    weights = np.zeros(len(part))
    weights[tail.beyond], weights[tail.boundary] = 1 / tail.size, tail.boundary_weight / len(tail.boundary)
    error = mean(len(part) * weights * (part - part[tail.near].mean()), batch)[1]
    return float(weights @ part), error if len(tail.beyond) >= 2 else math.nan
