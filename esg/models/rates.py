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
from esg.core.spec import Number, Rate, Spec, decimal_between
from esg.models.curve import Curve

Speed = Annotated[Number, Field(ge=0, le=100)]
RateVolatility = Annotated[Number, decimal_between(0, 0.25)]


def decay_integral(speed: float, time: ArrayLike) -> Floats:
    """B(t) = ∫₀ᵗ exp(−speed·s) ds."""
    t = np.asarray(time, dtype=float)
    return -np.expm1(-speed * t) / speed if speed > 1e-100 else t


def decay_moments(speed: float, time: ArrayLike) -> tuple[Floats, Floats]:
    """∫₀ᵗ B(s) ds and ∫₀ᵗ B(s)² ds. Taylor series replace the closed forms where those lose precision."""
    t = np.asarray(time, dtype=float)
    x = speed * t
    first, second, term = np.zeros_like(t), np.zeros_like(t), np.full_like(t, 0.5)
    for n in range(2, 22):
        first = first + term
        second = second + term * (2.0**n - 2) / (n + 1)
        term = term * -np.minimum(x, 0.5) / (n + 1)
    y = np.maximum(x, 0.5)
    first = np.where(x < 0.5, first, (y + np.expm1(-y)) / y**2)
    second = np.where(x < 0.5, second, (y + 2 * np.expm1(-y) - np.expm1(-2 * y) / 2) / y**3)
    return first * t**2, second * t**3


class ShortRate(Spec):
    """A one-factor Gaussian short-rate model. Times and tenors are in years."""

    if TYPE_CHECKING:

        @property
        def speed(self) -> float: ...
        @property
        def vol(self) -> float: ...

    @abstractmethod
    def mean_rate(self, time: ArrayLike) -> Floats:
        """m(t) = E[r(t)]."""

    @abstractmethod
    def mean_integral(self, time: ArrayLike) -> Floats:
        """∫₀ᵗ m(s) ds."""

    def integral_variance(self, time: ArrayLike) -> Floats:
        """The variance of ∫₀ᵗ r(s) ds."""
        return self.vol**2 * decay_moments(self.speed, time)[1]

    def discount(self, time: ArrayLike) -> Floats:
        """P(0, t), today's price of 1 paid at t."""
        return np.exp(self.integral_variance(time) / 2 - self.mean_integral(time))

    def bond_price(self, time: ArrayLike, tenor: ArrayLike, short_rate: ArrayLike) -> Floats:
        """P(t, t + tenor) where r(t) is `short_rate`. The arguments broadcast."""
        factor = np.asarray(short_rate) - self.mean_rate(time)
        drift = self.mean_integral(np.add(time, tenor)) - self.mean_integral(time)
        return np.exp(self.integral_variance(tenor) / 2 - drift - decay_integral(self.speed, tenor) * factor)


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

    def mean_rate(self, time: ArrayLike) -> Floats:
        return self.curve.forward(time) + (self.vol * decay_integral(self.speed, time)) ** 2 / 2

    def mean_integral(self, time: ArrayLike) -> Floats:
        return self.integral_variance(time) / 2 - np.log(self.curve.discount(time))


Rates = Annotated[ConstantRate | Vasicek | HullWhite, Field(discriminator="model")]
