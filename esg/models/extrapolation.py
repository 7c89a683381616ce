"""How a curve is extrapolated under Solvency II from 30 January 2027, after EIOPA (2026), section 8."""

from collections.abc import Callable
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from esg.arrays import Floats
from esg.core.spec import Number, Positive, Rate, Share, Spec, Years, decimal_between, increasing

UltimateRate = Annotated[Number, decimal_between(-0.05, 0.2)]
Adjustment = Annotated[Number, decimal_between(-0.02, 0.02)]
RateShock = Callable[[Floats, Floats], Floats]
"""Turns maturities and their annually compounded spot rates into the shocked rates."""


class Extrapolation(Spec):
    """The liquid rates and the settings from which `extrapolate_2027` built a curve.

    With z the continuously compounded spot rate, F the first smoothing point and ω = ln(1 + `ufr`), the
    forward rate from F to F + h is ω + (LLFR − ω)·(1 − exp(−αh))/(αh). The last liquid forward rate (LLFR)
    is a weighted mean of the forward rate that ends at F and of those from F to each later liquid maturity.
    """

    liquid_maturities: Annotated[tuple[Positive, ...], increasing("liquid_maturities")]
    """The maturities that have a quote, in years."""
    liquid_rates: tuple[Rate, ...]
    """The basic spot rate at each, annually compounded and net of the credit risk adjustment."""
    weights: tuple[Share, ...]
    """The weight of each in the LLFR, as a decimal."""
    ufr: UltimateRate
    """The ultimate forward rate, annually compounded, as a decimal."""
    alpha: Annotated[Number, Field(ge=0.001, le=3)]
    """The speed of convergence to `ufr`, per year."""
    first_smoothing_point: Years
    """The liquid maturity at which extrapolation starts, in years."""
    volatility_adjustment: Adjustment = 0
    """The annually compounded decimal that is added to forward rates up to the first smoothing point."""

    @model_validator(mode="after")
    def _check_maturities(self) -> Self:
        if not len(self.liquid_maturities) == len(self.liquid_rates) == len(self.weights):
            raise ValueError("give a rate and a weight for each liquid maturity")
        if self.first_smoothing_point not in self.liquid_maturities:
            raise ValueError("first_smoothing_point must be a liquid maturity")
        return self

    @property
    def llfr(self) -> float:
        """The last liquid forward rate, continuously compounded, with the volatility adjustment."""
        return self.basic_llfr() + self._weight_at_start * float(np.log1p(self.volatility_adjustment))

    def basic_llfr(self, shock: RateShock | None = None) -> float:
        """The LLFR without the volatility adjustment, from the liquid rates after any `shock`."""
        times = np.array([0.0, *self.liquid_maturities])
        integrals = self._liquid_integrals(times, shock)
        start = self.liquid_maturities.index(self.first_smoothing_point) + 1
        others = np.r_[start - 1, start + 1 : len(times)]
        forwards = (integrals[others] - integrals[start]) / (times[others] - times[start])
        return float(forwards @ self.weights[start - 1 :])

    def basic_rates(self, times: Floats, shock: RateShock | None = None, ufr_change: float = 0) -> Floats:
        """Continuously compounded spot rates without the volatility adjustment, at positive times."""
        liquid, beyond, damped = self._split(times)
        omega = np.log1p(self.ufr + ufr_change)
        extrapolated = omega * beyond + (self.basic_llfr(shock) - omega) * damped
        return np.asarray((self._liquid_integrals(liquid, shock) + extrapolated) / times)

    def spot_rates(self, times: Floats) -> Floats:
        """Continuously compounded spot rates with the volatility adjustment, at positive times."""
        liquid, _, damped = self._split(times)
        adjustment = np.log1p(self.volatility_adjustment) * (liquid + self._weight_at_start * damped)
        return np.asarray(self.basic_rates(times) + adjustment / times)

    @property
    def _weight_at_start(self) -> float:
        return self.weights[self.liquid_maturities.index(self.first_smoothing_point)]

    def _split(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """The years up to the first smoothing point, the years h beyond it, and (1 − exp(−αh))/α."""
        liquid = np.minimum(times, self.first_smoothing_point)
        return liquid, times - liquid, -np.expm1(-self.alpha * (times - liquid)) / self.alpha

    def _liquid_integrals(self, times: Floats, shock: RateShock | None) -> Floats:
        """−ln P(0, t), with constant forward rates between the liquid maturities before any shock."""
        knots = np.array([0.0, *self.liquid_maturities])
        integrals = np.interp(times, knots, knots * np.log1p([0.0, *self.liquid_rates]))
        if shock is None:
            return integrals
        return times * np.log1p(shock(times, np.expm1(integrals / np.where(times > 0, times, 1))))
