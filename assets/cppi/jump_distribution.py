"""The distribution of the size of a single jump."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from esg.arrays import Floats
from esg.models.jumps import DoubleExponentialJumps, Jumps, NormalJumps


def jumps_of(equity: object) -> Jumps | None:
    """The equity model if it can jump, and otherwise None."""
    return equity if isinstance(equity, Jumps) and equity.jump_intensity > 0 else None


def moments_below(jumps: Jumps, level: ArrayLike) -> tuple[Floats, Floats]:
    """The partial moments P(J < level) and E[exp(J); J < level] of the log jump size J."""
    x = np.asarray(level, dtype=float)
    match jumps:
        case NormalJumps():
            z = (x - jumps.jump_mean) / max(jumps.jump_vol, 1e-100)
            return ndtr(z), jumps.jump_moment(1.0) * ndtr(z - jumps.jump_vol)
        case DoubleExponentialJumps(up_probability=up, up_rate=up_rate, down_rate=down_rate):
            probability, mean = (
                (1 - up) * down_rate / (down_rate + power) * np.exp((down_rate + power) * np.minimum(x, 0))
                - up * up_rate / (up_rate - power) * np.expm1((power - up_rate) * np.maximum(x, 0))
                for power in (0, 1)
            )
            return probability, mean
