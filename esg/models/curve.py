"""Today's discount curve."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from esg.arrays import Floats
from esg.core.spec import Positive, Rate, Spec, increasing


class Curve(Spec):
    """Annually compounded spot `rates` at `maturities` in years.

    The forward rate is constant between maturities, and the last one goes on for ever.
    """

    maturities: Annotated[tuple[Positive, ...], increasing("maturities")]
    rates: tuple[Rate, ...]

    @model_validator(mode="after")
    def _one_rate_each(self) -> Self:
        if len(self.rates) != len(self.maturities):
            raise ValueError(f"there are {len(self.maturities)} maturities but {len(self.rates)} rates")
        return self

    def discount(self, time: ArrayLike) -> Floats:
        """P(0, t)."""
        start, integral, forward = self._pieces(time)
        return np.exp(-integral - forward * (np.asarray(time) - start))

    def forward(self, time: ArrayLike) -> Floats:
        """The instantaneous forward rate just after t."""
        return self._pieces(time)[2]

    def _pieces(self, time: ArrayLike) -> tuple[Floats, Floats, Floats]:
        knots = np.array([0.0, *self.maturities])
        integrals = knots * np.log1p([0.0, *self.rates])
        piece = np.clip(np.searchsorted(knots, np.asarray(time) + 1e-12) - 1, 0, len(knots) - 2)
        return knots[piece], integrals[piece], (np.diff(integrals) / np.diff(knots))[piece]
