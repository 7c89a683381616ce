"""Compound Poisson jumps in an asset's logarithm."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from esg.core.spec import Number, Share, Spec, Volatility, decimal_between

Intensity = Annotated[Number, Field(ge=0, le=100)]


class NormalJumps(Spec):
    """`jump_intensity` jumps a year, whose logarithm is normal with `jump_mean` and `jump_vol`."""

    jump_intensity: Intensity
    jump_mean: Annotated[Number, decimal_between(-3, 3)]
    jump_vol: Volatility

    def jump_moment(self, power: Any) -> Any:
        """E[exp(power·J)] for one log jump J. `power` may be complex, and an array."""
        return np.exp(power * self.jump_mean + (power * self.jump_vol) ** 2 / 2)


class DoubleExponentialJumps(Spec):
    """`jump_intensity` jumps a year, whose logarithm is exponential in each direction.

    It is up with `up_probability` and mean 1/`up_rate`, and else down with mean 1/`down_rate`.
    """

    jump_intensity: Intensity
    up_probability: Share
    up_rate: Annotated[Number, Field(gt=1)]
    down_rate: Annotated[Number, Field(gt=0)]

    def jump_moment(self, power: Any) -> Any:
        """E[exp(power·J)] for one log jump J. `power` may be complex, and an array."""
        up = self.up_probability * self.up_rate / (self.up_rate - power)
        return up + (1 - self.up_probability) * self.down_rate / (self.down_rate + power)


Jumps = NormalJumps | DoubleExponentialJumps
