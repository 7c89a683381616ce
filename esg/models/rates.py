"""Short-rate models, and their premiums under the real-world measure."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, TypeAdapter, model_validator

from esg.arrays import Floats
from esg.core.spec import Correlation, Number, Rate, Years, by_shape, decimal_between
from esg.models.curve import Curve
from esg.models.rate_factors import GaussianFactors
from esg.models.rate_factors import decay_integral as decay_integral
from esg.models.rate_factors import decay_moments as decay_moments
from esg.models.short_rate import ShortRate as ShortRate
from esg.models.volatility import VolSchedule

Speed = Annotated[Number, Field(ge=0, le=100)]
RateVolatility = Annotated[Number, decimal_between(0, 0.25)]
_CONSTANT_VOL: TypeAdapter[float] = TypeAdapter(RateVolatility, config={"allow_inf_nan": False})
_LEAST_PREMIUM_SPEED = 0.2  # A fitted speed can be near 0, at which a premium would never arrive.


class RateVolSchedule(VolSchedule):
    """A volatility of the short rate that is constant within each period."""

    vols: tuple[RateVolatility, ...]
    """The annual volatility in each period in absolute terms, as a decimal (0.01 is 100 bp). The last one
    also applies after the last time.
    """


def _validate_vol(value: Any) -> float | RateVolSchedule:
    if isinstance(value, dict):
        return RateVolSchedule.model_validate(value)
    return float(_CONSTANT_VOL.validate_python(value))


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


class _PremiumRate(ShortRate):
    """A model whose factors can drift under the real-world measure: a deterministic market price of risk."""

    term_premium: Annotated[Number, decimal_between(-0.1, 0.1)] | None = None
    """In a real-world set, today's forward rate less the expected short rate in the long run, as a decimal.
    With 0, the expected short rate follows today's forward rates. A risk-neutral set ignores it.
    """
    long_run_rate: Rate | None = None
    """In a real-world set, the short rate expected in the long run, continuously compounded, as a decimal.
    It is the alternative to `term_premium`. With neither, rates follow the same law under both measures.
    """

    @model_validator(mode="after")
    def _check_premium(self) -> Self:
        if self.term_premium is not None and self.long_run_rate is not None:
            raise ValueError("give term_premium or long_run_rate, not both")
        if (self.term_premium or self.long_run_rate is not None) and not self.is_stochastic:
            raise ValueError("term_premium and long_run_rate need a volatility above 0")
        return self

    def real_world_offsets(self, time: ArrayLike) -> tuple[Floats, Floats]:
        if self.long_run_rate is not None:
            return self._towards_long_run_rate(time, self.long_run_rate)
        if self.term_premium is not None:
            return self._below_forward_rates(time, self.term_premium)
        return super().real_world_offsets(time)

    @abstractmethod
    def _towards_long_run_rate(self, time: ArrayLike, rate: float) -> tuple[Floats, Floats]: ...

    def _below_forward_rates(self, time: ArrayLike, premium: float) -> tuple[Floats, Floats]:
        """Remove each factor's convexity, and let the slowest factor's mean fall by `premium`."""
        factors = self.factors
        speed = max(factors.speeds[factors.slowest], _LEAST_PREMIUM_SPEED)
        offsets = -factors.covariance_with_integral(0.0, time)
        offsets[factors.slowest] -= premium * speed * decay_integral(speed, time)
        integral = premium * (decay_integral(speed, time) - np.asarray(time))
        return offsets, integral - self.integral_variance(time) / 2


class Vasicek(_PremiumRate):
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

    def _towards_long_run_rate(self, time: ArrayLike, rate: float) -> tuple[Floats, Floats]:
        """The same model with `rate` as its mean."""
        gap, reverted = rate - self.mean, decay_integral(self.speed, time)
        return gap * self.speed * reverted[None], gap * (np.asarray(time) - reverted)

    @model_validator(mode="after")
    def _check_reversion(self) -> Self:
        if self.long_run_rate is not None and self.speed == 0:
            raise ValueError("long_run_rate needs a speed above 0")
        return self


class _FittedRate(_PremiumRate):
    """A model whose mean path makes it reprice today's curve."""

    curve: Curve
    """The initial discount curve, which the model reprices at every maturity."""

    def mean_rate(self, time: ArrayLike) -> Floats:
        return self.curve.forward(time) + self.factors.convexity(time)

    def mean_integral(self, time: ArrayLike) -> Floats:
        return self.integral_variance(time) / 2 - np.log(self.curve.discount(time))

    def _towards_long_run_rate(self, time: ArrayLike, rate: float) -> tuple[Floats, Floats]:
        return self._below_forward_rates(time, float(self.curve.forward(self.curve.maturities[-1])) - rate)


class HullWhite(_FittedRate):
    """A Gaussian short rate fitted to a curve, dr = (θ(t) − speed·r)·dt + vol(t)·dW, after Hull and White
    (1990).

    The short rate and the discount factor are simulated exactly. Rates may be negative.

    Examples
    --------
    >>> rates = HullWhite(speed=0.1, vol=0.01, curve=Curve(maturities=[1, 10], rates=[0.02, 0.03]))
    >>> round(float(rates.discount(10)), 4)
    0.7441
    >>> rates.replace(vol={"times": [2, 10], "vols": [0.009, 0.007]}).vol.vols
    (0.009, 0.007)
    """

    model: Literal["hull_white"] = "hull_white"
    """Selects this model in a run file."""
    speed: Speed
    """The speed of mean reversion, a year."""
    vol: Annotated[float | RateVolSchedule, by_shape(_validate_vol)]
    """The annual volatility of the short rate in absolute terms, as a decimal (0.01 is 100 bp). It is a
    number, or a schedule in time (`times`, `vols`).
    """

    @property
    def factors(self) -> GaussianFactors:
        if isinstance(self.vol, VolSchedule):
            return GaussianFactors((self.speed,), tuple(zip(self.vol.vols)), self.vol.times[:-1])
        return GaussianFactors((self.speed,), ((self.vol,),))


class G2(_FittedRate):
    """G2++, two Gaussian factors fitted to a curve, after Brigo and Mercurio (2006, chapter 4).

    r = φ(t) + x + y, where dx = −a·x·dt + σ·dW₁, dy = −b·y·dt + η·dW₂ and dW₁·dW₂ = rho·dt. Short and long
    yields can then move apart. The factors and the discount factor are simulated exactly. Rates may be
    negative. A cube stores y as `rate_factor`.

    Examples
    --------
    >>> curve = Curve(maturities=[1, 10], rates=[0.02, 0.03])
    >>> rates = G2(speeds=[0.77, 0.08], vols=[0.022, 0.010], rho=-0.7, curve=curve)
    >>> round(float(rates.discount(10)), 4)
    0.7441
    """

    model: Literal["g2"] = "g2"
    """Selects this model in a run file."""
    speeds: Annotated[tuple[Speed, ...], Field(min_length=2, max_length=2)]
    """The two factors' speeds of mean reversion, a and b, a year."""
    vols: Annotated[tuple[RateVolatility, ...], Field(min_length=2, max_length=2)]
    """The two factors' annual volatilities, σ and η, in absolute terms, as decimals (0.01 is 100 bp)."""
    rho: Correlation
    """The correlation of the two factors' Brownian motions."""
    correlation_tenor: Years | None = None
    """The tenor, in years, of the zero-coupon yield to which each asset's `rate_correlation` refers. By
    default it refers to the short rate.
    """

    @property
    def factors(self) -> GaussianFactors:
        return GaussianFactors(self.speeds, (self.vols,), (), self.rho, self.correlation_tenor or 0.0)


Rates = Annotated[ConstantRate | Vasicek | HullWhite | G2, Field(discriminator="model")]
