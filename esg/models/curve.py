"""Today's discount curve."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from esg.arrays import Floats
from esg.core.spec import Positive, Rate, Spec, increasing
from esg.models.extrapolation import Extrapolation


class Curve(Spec):
    """A discount curve, given by spot rates.

    The forward rate is constant between maturities (log-linear discount factors), and the last forward
    rate applies beyond the last maturity.

    Examples
    --------
    >>> curve = Curve(maturities=[1, 10], rates=[0.02, 0.03])
    >>> round(float(curve.discount(10)), 4)
    0.7441
    """

    maturities: Annotated[tuple[Positive, ...], increasing("maturities")]
    """The maturities of the spot rates, in years, strictly increasing."""
    rates: tuple[Rate, ...]
    """The annually compounded spot rate at each maturity, as a decimal (0.03 is 3%)."""
    extrapolation: Extrapolation | None = None
    """How `extrapolate_2027` built the rates, for Solvency II's interest shocks. Do not set it by hand."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if len(self.rates) != len(self.maturities):
            raise ValueError(f"there are {len(self.maturities)} maturities but {len(self.rates)} rates")
        return self

    def discount(self, time: ArrayLike) -> Floats:
        """Return the discount factor P(0, t) at each `time`, in years."""
        start, integral, forward = self._segments(time)
        return np.exp(-integral - forward * (np.asarray(time) - start))

    def forward(self, time: ArrayLike) -> Floats:
        """Return the instantaneous forward rate just after each `time`, in years."""
        return self._segments(time)[2]

    def _segments(self, time: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """For the segment that holds each time: its start, −ln P(0, start) and its forward rate."""
        knots = np.array([0.0, *self.maturities])
        integrals = knots * np.log1p([0.0, *self.rates])
        segment = np.clip(np.searchsorted(knots, np.asarray(time) + 1e-12) - 1, 0, len(knots) - 2)
        return knots[segment], integrals[segment], (np.diff(integrals) / np.diff(knots))[segment]
