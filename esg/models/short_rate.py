"""What every short-rate model provides: a state, and bond prices from it.

Each has r(t) = m(t) + Σ xᵢ(t), where m is a deterministic mean path and the xᵢ are Gaussian factors that
start at 0. A model gives its mean path and its factors. Its exact simulation step, its bond prices and its
part in option formulas all follow from those. Rates may be negative.
"""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.core.spec import Spec
from esg.models.rate_factors import GaussianFactors


class ShortRate(Spec):
    """A Gaussian short-rate model. Times and tenors are in years."""

    @property
    @abstractmethod
    def factors(self) -> GaussianFactors:
        """The random part of the short rate."""

    @abstractmethod
    def mean_rate(self, time: ArrayLike) -> Floats:
        """m(t) = E[r(t)] under the risk-neutral measure."""

    @abstractmethod
    def mean_integral(self, time: ArrayLike) -> Floats:
        """∫₀ᵗ m(s) ds."""

    def real_world_offsets(self, time: ArrayLike) -> tuple[Floats, Floats]:
        """Each factor's mean under the real-world measure, on a new first axis, and ∫₀ᵗ of their sum.

        Bond prices are the same function of the factors under both measures.
        """
        return np.zeros((len(self.factors), *np.shape(time))), np.zeros(np.shape(time))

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
