"""Compound Poisson jumps in an asset's logarithm."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from esg.core.spec import Number, Share, Spec, Volatility, decimal_between

Intensity = Annotated[Number, Field(ge=0, le=100)]


class NormalJumps(Spec):
    """Poisson jumps whose size in the logarithm of the index is normally distributed."""

    jump_intensity: Intensity
    """The expected number of jumps a year."""
    jump_mean: Annotated[Number, decimal_between(-3, 3)]
    """The mean of a jump in the logarithm of the index (−0.1 is a fall of about 10%)."""
    jump_vol: Volatility
    """The standard deviation of a jump in the logarithm of the index."""

    def jump_moment(self, power: Any) -> Any:
        """E[exp(power·J)] for one log jump J. `power` may be complex, and an array."""
        return np.exp(power * self.jump_mean + (power * self.jump_vol) ** 2 / 2)


class DoubleExponentialJumps(Spec):
    """Poisson jumps whose size in the logarithm of the index is exponential, upward or downward."""

    jump_intensity: Intensity
    """The expected number of jumps a year."""
    up_probability: Share
    """The probability that a jump is upward, from 0 to 1."""
    up_rate: Annotated[Number, Field(gt=1)]
    """The reciprocal of the mean upward log jump (10 is a mean of 0.1). It must exceed 1."""
    down_rate: Annotated[Number, Field(gt=0)]
    """The reciprocal of the mean size of a downward log jump (5 is a mean of 0.2)."""

    def jump_moment(self, power: Any) -> Any:
        """E[exp(power·J)] for one log jump J. `power` may be complex, and an array."""
        up = self.up_probability * self.up_rate / (self.up_rate - power)
        return up + (1 - self.up_probability) * self.down_rate / (self.down_rate + power)


Jumps = NormalJumps | DoubleExponentialJumps
