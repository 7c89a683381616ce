"""Short-rate models.

Each has r(t) = m(t) + x(t), where m is a deterministic mean path and x is a Gaussian factor with dx =
−speed·x·dt + vol·dW and x(0) = 0. They therefore share one exact simulation step and one bond price
formula. Rates may be negative. The dynamics are the same under both measures: the market price of interest
rate risk is zero.
"""

from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.core.spec import Number, Rate, Spec, decimal_between
from esg.models.curve import Curve
from esg.models.rate_factors import GaussianFactors
from esg.models.rate_factors import decay_integral as decay_integral
from esg.models.rate_factors import decay_moments as decay_moments

Speed = Annotated[Number, Field(ge=0, le=100)]
RateVolatility = Annotated[Number, decimal_between(0, 0.25)]


class ShortRate(Spec):
    """A Gaussian short-rate model. Times and tenors are in years."""

    if TYPE_CHECKING:

        @property
        def speed(self) -> float: ...
        @property
        def vol(self) -> float: ...

    @property
    def factors(self) -> GaussianFactors:
        """The random part of the short rate."""
        return GaussianFactors((self.speed,), ((self.vol,),))

    @abstractmethod
    def mean_rate(self, time: ArrayLike) -> Floats:
        """m(t) = E[r(t)] under the risk-neutral measure."""

    @abstractmethod
    def mean_integral(self, time: ArrayLike) -> Floats:
        """∫₀ᵗ m(s) ds."""

    @property
    def is_stochastic(self) -> bool:
        """Whether rates differ between scenarios."""
        return bool(np.any(self.factors.vols))

    def integral_variance(self, time: ArrayLike) -> Floats:
        """The variance of ∫₀ᵗ r(s) ds."""
        return self.factors.integral_variance(0.0, time)

    def discount(self, time: ArrayLike) -> Floats:
        """P(0, t), today's price of 1 paid at t."""
        return np.exp(self.integral_variance(time) / 2 - self.mean_integral(time))

    def bond_price(
        self, time: ArrayLike, tenor: ArrayLike, short_rate: ArrayLike, *further_factors: ArrayLike
    ) -> Floats:
        """P(t, t + tenor) where r(t) is `short_rate`. The arguments broadcast.

        A model with several factors also needs those after the first: a cube's `rate_factor`.
        """
        log_price = self._log_price_at_mean(time, tenor)
        values = self.factor_values(time, short_rate, *further_factors)
        for duration, value in zip(self.factors.durations(tenor), values, strict=True):
            log_price = log_price - duration * value
        return np.exp(log_price)

    def factor_values(self, time: ArrayLike, short_rate: ArrayLike, *further: ArrayLike) -> list[Floats]:
        """Every factor, from the short rate and the factors after the first."""
        if len(further) != len(self.factors) - 1:
            raise InputError(
                f"this rate model has {len(self.factors)} factor(s), so its state is the short rate and "
                f"{len(self.factors) - 1} further factor(s), not {len(further)}"
            )
        others = [np.asarray(value, dtype=float) for value in further]
        return [np.asarray(short_rate) - sum(others, self.mean_rate(time)), *others]

    def intercept(self, time: ArrayLike, tenor: ArrayLike) -> Floats:
        """ln P(t, t + tenor) where the short rate and the further factors are 0."""
        return self._log_price_at_mean(time, tenor) + self.loadings(tenor)[0] * self.mean_rate(time)

    def loadings(self, tenor: ArrayLike) -> Floats:
        """−∂ ln P with respect to the short rate and to each further factor, on a new first axis."""
        durations = self.factors.durations(tenor)
        durations[1:] -= durations[0]
        return durations

    def _log_price_at_mean(self, time: ArrayLike, tenor: ArrayLike) -> Floats:
        drift = self.mean_integral(np.add(time, tenor)) - self.mean_integral(time)
        return self.factors.integral_variance(time, tenor) / 2 - drift


class ConstantRate(ShortRate):
    """A constant short rate, which gives a flat yield curve.

    Examples
    --------
    >>> round(float(ConstantRate(rate=0.03).discount(10)), 4)
    0.7408
    """

    model: Literal["constant"] = "constant"
    """Selects this model in a run file."""
    rate: Rate
    """The short rate a year, continuously compounded, as a decimal (0.03 is 3%)."""
    speed: ClassVar[float] = 0.0
    vol: ClassVar[float] = 0.0

    @property
    def factors(self) -> GaussianFactors:
        return GaussianFactors((self.speed,), ((self.vol,),))

    def mean_rate(self, time: ArrayLike) -> Floats:
        return np.full(np.shape(time), self.rate)

    def mean_integral(self, time: ArrayLike) -> Floats:
        return self.rate * np.asarray(time, dtype=float)


class Vasicek(ShortRate):
    """A mean-reverting Gaussian short rate, dr = speed·(mean − r)·dt + vol·dW, after Vasicek (1977).

    The short rate and the discount factor are simulated exactly. Rates may be negative.

    Examples
    --------
    >>> rates = Vasicek(initial=0.03, mean=0.03, speed=0.2, vol=0.01)
    >>> round(float(rates.discount(10)), 4)
    0.7444
    """

    model: Literal["vasicek"] = "vasicek"
    """Selects this model in a run file."""
    initial: Rate
    """The short rate at time 0, continuously compounded, as a decimal (0.03 is 3%)."""
    mean: Rate
    """The long-run mean of the short rate, continuously compounded, as a decimal."""
    speed: Speed
    """The speed of mean reversion, a year."""
    vol: RateVolatility
    """The annual volatility of the short rate in absolute terms, as a decimal (0.01 is 100 bp)."""

    @property
    def factors(self) -> GaussianFactors:
        return GaussianFactors((self.speed,), ((self.vol,),))

    def mean_rate(self, time: ArrayLike) -> Floats:
        return self.initial + (self.mean - self.initial) * self.speed * decay_integral(self.speed, time)

    def mean_integral(self, time: ArrayLike) -> Floats:
        t = np.asarray(time, dtype=float)
        return self.mean * t + (self.initial - self.mean) * decay_integral(self.speed, t)


class HullWhite(ShortRate):
    """A Gaussian short rate fitted to a curve, dr = (θ(t) − speed·r)·dt + vol·dW, after Hull and White
    (1990).

    The short rate and the discount factor are simulated exactly. Rates may be negative.

    Examples
    --------
    >>> rates = HullWhite(speed=0.1, vol=0.01, curve=Curve(maturities=[1, 10], rates=[0.02, 0.03]))
    >>> round(float(rates.discount(10)), 4)
    0.7441
    """

    model: Literal["hull_white"] = "hull_white"
    """Selects this model in a run file."""
    speed: Speed
    """The speed of mean reversion, a year."""
    vol: RateVolatility
    """The annual volatility of the short rate in absolute terms, as a decimal (0.01 is 100 bp)."""
    curve: Curve
    """The initial discount curve, which the model reprices at every maturity."""

    @property
    def factors(self) -> GaussianFactors:
        return GaussianFactors((self.speed,), ((self.vol,),))

    def mean_rate(self, time: ArrayLike) -> Floats:
        return self.curve.forward(time) + self.factors.convexity(time)

    def mean_integral(self, time: ArrayLike) -> Floats:
        return self.integral_variance(time) / 2 - np.log(self.curve.discount(time))


Rates = Annotated[ConstantRate | Vasicek | HullWhite, Field(discriminator="model")]
