"""Short-rate models made from another: shifted, restarted at a later date, or without volatility."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.core.spec import Spec
from esg.models.rate_factors import GaussianFactors
from esg.models.short_rate import ShortRate


class RateShift(Spec):
    """`changes` in today's continuously compounded spot rates: linear between `maturities`, flat outside."""

    maturities: tuple[float, ...] = (0.0,)
    """The maturities of the changes, in years."""
    changes: tuple[float, ...] = (0.0,)
    """The change in the continuously compounded spot rate at each maturity, as a decimal."""

    def integral(self, time: ArrayLike) -> Floats:
        """The change in ∫₀ᵗ r(s) ds on every path."""
        t = np.asarray(time, dtype=float)
        return t * np.interp(t, self.maturities, self.changes)

    def forward(self, time: ArrayLike) -> Floats:
        """The change in the short rate just after t."""
        return (self.integral(np.add(time, 2**-20)) - self.integral(time)) * 2**20

    def log_price(self, time: ArrayLike, tenor: ArrayLike) -> Floats:
        """The change in ln P(t, t + tenor). The shift occurs just after time 0, so there it is 0."""
        return (self.integral(time) - self.integral(np.add(time, tenor))) * np.greater(time, 0)


class ShiftedRates(ShortRate):
    """`base` with a shifted mean path. Bond prices at time 0 are unshocked, since funds bought at them."""

    base: ShortRate
    shift: RateShift

    @property
    def factors(self) -> GaussianFactors:
        return self.base.factors

    def mean_rate(self, time: ArrayLike) -> Floats:
        return self.base.mean_rate(time) + self.shift.forward(time)

    def mean_integral(self, time: ArrayLike) -> Floats:
        return self.base.mean_integral(time) + self.shift.integral(time)

    def real_world_offsets(self, time: ArrayLike) -> tuple[Floats, Floats]:
        return self.base.real_world_offsets(time)

    def bond_price(
        self, time: ArrayLike, tenor: ArrayLike, short_rate: ArrayLike, *further_factors: ArrayLike
    ) -> Floats:
        state = time, tenor, short_rate, *further_factors
        return np.where(np.greater(time, 0), super().bond_price(*state), self.base.bond_price(*state))

    def intercept(self, time: ArrayLike, tenor: ArrayLike) -> Floats:
        return np.where(np.greater(time, 0), super().intercept(time, tenor), self.base.intercept(time, tenor))


class ForwardRates(ShortRate):
    """The short rate that follows the forward curve of `base`."""

    base: ShortRate

    @property
    def factors(self) -> GaussianFactors:
        return GaussianFactors((0.0,), ((0.0,),))

    def mean_rate(self, time: ArrayLike) -> Floats:
        return self.base.mean_rate(time) - self.base.factors.convexity(time)

    def mean_integral(self, time: ArrayLike) -> Floats:
        return self.base.mean_integral(time) - self.base.integral_variance(time) / 2


class FactorsAlone(ShortRate):
    """A short rate with a mean of 0. It serves for option values relative to the forward."""

    given: GaussianFactors

    @property
    def factors(self) -> GaussianFactors:
        return self.given

    def mean_rate(self, time: ArrayLike) -> Floats:
        return np.zeros(np.shape(time))

    def mean_integral(self, time: ArrayLike) -> Floats:
        return np.zeros(np.shape(time))


class RestartedRates(ShortRate):
    """`base` under the risk-neutral measure, on a clock that starts at `time`, given its factors then.

    The new factors start from 0: what remains of the given ones is part of the mean path.
    """

    base: ShortRate
    time: float
    values: tuple[float, ...]

    @classmethod
    def given_short_rate(cls, base: ShortRate, time: float, short_rate: float | None) -> Self:
        """Restart with the factors that are expected given this short rate, by default its mean."""
        if short_rate is not None and not -0.5 <= short_rate <= 0.5:
            raise InputError(f"short_rate: {short_rate:g} is outside -0.5 to 0.5; for 3% write 0.03")
        surprise = 0.0 if short_rate is None else short_rate - float(base.mean_rate(time))
        covariances = base.factors.covariance(0.0, max(time, 1e-6)).sum(axis=1)
        shares = covariances if covariances.sum() > 0 else np.ones(len(covariances))
        return cls(base=base, time=time, values=tuple(surprise * shares / shares.sum()))

    @property
    def factors(self) -> GaussianFactors:
        return self.base.factors.after(self.time)

    def remaining(self, time: ArrayLike) -> Floats:
        """What is expected to remain of each given factor, on a new first axis."""
        return np.asarray((self.factors.persistence(time).T * self.values).T)

    def mean_rate(self, time: ArrayLike) -> Floats:
        return np.asarray(self.base.mean_rate(np.add(self.time, time)) + self.remaining(time).sum(axis=0))

    def mean_integral(self, time: ArrayLike) -> Floats:
        drift = self.base.mean_integral(np.add(self.time, time)) - self.base.mean_integral(self.time)
        return np.asarray(drift + np.tensordot(self.values, self.factors.durations(time), 1))
