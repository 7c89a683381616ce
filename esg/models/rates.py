"""Short-rate models.

Each is r(t) = m(t) + x(t): a deterministic mean path, and a Gaussian factor dx = −speed·x·dt + vol·dW from
x(0) = 0. So one exact step simulates them all, and one formula prices their bonds. Rates may be negative.
They follow the same law under both measures: there is no market price of rate risk.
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
    """∫₀ᵗ B(s) ds and ∫₀ᵗ B(s)² ds, by their series where the closed forms would cancel."""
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
    """A continuously compounded `rate` that never moves."""

    model: Literal["constant"] = "constant"
    rate: Rate
    speed: ClassVar[float] = 0.0
    vol: ClassVar[float] = 0.0

    def mean_rate(self, time: ArrayLike) -> Floats:
        return np.full(np.shape(time), self.rate)

    def mean_integral(self, time: ArrayLike) -> Floats:
        return self.rate * np.asarray(time, dtype=float)


class Vasicek(ShortRate):
    """dr = speed·(mean − r)dt + vol·dW from `initial`, after Vasicek (1977)."""

    model: Literal["vasicek"] = "vasicek"
    initial: Rate
    mean: Rate
    speed: Speed
    vol: RateVolatility

    def mean_rate(self, time: ArrayLike) -> Floats:
        return self.initial + (self.mean - self.initial) * self.speed * decay_integral(self.speed, time)

    def mean_integral(self, time: ArrayLike) -> Floats:
        t = np.asarray(time, dtype=float)
        return self.mean * t + (self.initial - self.mean) * decay_integral(self.speed, t)


class HullWhite(ShortRate):
    """Vasicek with the mean path that reprices `curve` at every maturity, after Hull and White (1990)."""

    model: Literal["hull_white"] = "hull_white"
    speed: Speed
    vol: RateVolatility
    curve: Curve

    def mean_rate(self, time: ArrayLike) -> Floats:
        return self.curve.forward(time) + (self.vol * decay_integral(self.speed, time)) ** 2 / 2

    def mean_integral(self, time: ArrayLike) -> Floats:
        return self.integral_variance(time) / 2 - np.log(self.curve.discount(time))


Rates = Annotated[ConstantRate | Vasicek | HullWhite, Field(discriminator="model")]
