"""The Gaussian factors of a short rate, and their exact moments.

Factor i follows dxᵢ = −speedᵢ·xᵢ·dt + volᵢ(t)·dWᵢ from 0, with volatilities that are constant between given
dates. Every moment is an integral of exp(−speed·s) and B(s) = ∫₀ˢ exp(−speed·u) du over the time s that
remains (Brigo and Mercurio 2006, chapters 3 and 4). The forms used here stay precise as a speed goes to 0.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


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


def _both_integrals(a: float, b: float, time: Floats) -> Floats:
    """∫₀ᵗ B_a(s)·B_b(s) ds. Gaussian quadrature replaces the closed form where that loses precision."""
    if a == b:
        return decay_moments(a, time)[1]
    nodes = time[..., None] * (1 + _NODES) / 2
    quadrature = decay_integral(a, nodes) * decay_integral(b, nodes) @ _WEIGHTS * time / 2
    singles = decay_moments(a, time)[0] + decay_moments(b, time)[0]
    closed_form = (singles - decay_integral(a, time) * decay_integral(b, time)) / max(a + b, 1e-100)
    return np.where((a + b) * time < 0.5, quadrature, closed_form)


def _factor_and_integral(a: float, b: float, time: Floats) -> Floats:
    """∫₀ᵗ exp(−a·s)·B_b(s) ds."""
    return decay_moments(b, time)[0] - a * _both_integrals(a, b, time)


def _both_factors(a: float, b: float, time: Floats) -> Floats:
    """∫₀ᵗ exp(−a·s)·exp(−b·s) ds."""
    return decay_integral(a + b, time)


@dataclass(frozen=True)
class GaussianFactors:
    """The random part of a short rate. Moments are those from `time` to `time + tenor`, given the factors
    at `time`. The two arguments broadcast.

    W is the Brownian motion with which equities are correlated: that of the yield for `correlation_tenor`.
    """

    speeds: tuple[float, ...]
    vols: tuple[tuple[float, ...], ...]  # by period, then by factor
    changes: tuple[float, ...] = ()  # the times at which the second and later periods start
    rho: float = 0.0  # the correlation of two different factors' Brownian motions
    correlation_tenor: float = 0.0

    def __len__(self) -> int:
        return len(self.speeds)

    @property
    def correlation(self) -> Floats:
        return np.where(np.eye(len(self), dtype=bool), 1.0, self.rho)

    @property
    def slowest(self) -> int:
        """The moving factor that reverts most slowly, whose change is nearest to a parallel shift."""
        return int(np.argmin(np.where(np.any(self.vols, axis=0), self.speeds, np.inf)))

    @property
    def correlated_yield(self) -> Floats:
        """The weight of each factor in the yield whose Brownian motion is W."""
        tenor = self.correlation_tenor
        return self.durations(tenor) / tenor if tenor else np.ones(len(self))

    def durations(self, tenor: ArrayLike) -> Floats:
        """−∂ ln P/∂xᵢ for a zero-coupon bond, with the factor as a new first axis."""
        return np.array([decay_integral(speed, tenor) for speed in self.speeds])

    def persistence(self, tenor: ArrayLike) -> Floats:
        """The share of each factor that is expected to remain after `tenor`, on a new first axis."""
        return np.exp(-np.multiply.outer(self.speeds, tenor))

    def vols_at(self, time: ArrayLike) -> Floats:
        """The volatilities just after `time`, with the factor as a new first axis."""
        return np.transpose(self.vols)[:, np.searchsorted(self.changes, np.add(time, 1e-12))]

    def after(self, time: float, tenor: float = np.inf) -> Self:
        """The factors on a clock that starts at `time`. Changes of volatility after `tenor` are left out."""
        first, last = np.searchsorted(self.changes, [time + 1e-12, time + max(tenor, 1e-12)])
        changes = tuple(round(change - time, 12) for change in self.changes[first:last])
        return replace(self, vols=self.vols[first : last + 1], changes=changes)

    def bond_variance(self, time: ArrayLike, tenor: float) -> Floats:
        """The instantaneous variance of a zero-coupon bond's return."""
        return self._sum_of_products(self.vols_at(time), tenor)

    def convexity(self, time: ArrayLike) -> Floats:
        """E[r(t)] less today's forward rate for t: half the rate of growth of the variance of ∫r."""
        periods = self._periods(0.0, time)
        total = sum(self._sum_of_products(v, a) - self._sum_of_products(v, b) for v, a, b in periods)
        return np.asarray(total) / 2

    def integral_variance(self, time: ArrayLike, tenor: ArrayLike) -> Floats:
        """The variance of ∫r."""
        return np.asarray(self._by_pair(_both_integrals, time, tenor).sum(axis=(0, 1)))

    def covariance(self, time: ArrayLike, tenor: ArrayLike) -> Floats:
        """The covariances of the factors at the end, on two new first axes."""
        return self._by_pair(_both_factors, time, tenor)

    def covariance_with_integral(self, time: ArrayLike, tenor: ArrayLike) -> Floats:
        """The covariance of each factor at the end with ∫r, on a new first axis."""
        return np.asarray(self._by_pair(_factor_and_integral, time, tenor).sum(axis=1))

    def covariance_with_motion(self, time: ArrayLike, tenor: ArrayLike) -> Floats:
        """The covariance of each factor at the end with the increment of W, on a new first axis."""
        return self._with_motion(decay_integral, time, tenor)

    def integral_covariance_with_motion(self, time: ArrayLike, tenor: ArrayLike) -> Floats:
        """The covariance of ∫r with the increment of W."""
        parts = self._with_motion(lambda speed, years: decay_moments(speed, years)[0], time, tenor)
        return np.asarray(parts.sum(axis=0))

    def _periods(self, time: ArrayLike, tenor: ArrayLike) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Each period's volatilities, and the years that remain of `tenor` at its start and at its end."""
        tenor = np.asarray(tenor, dtype=float)
        later = [tenor - np.clip(np.subtract(change, time), 0, tenor) for change in self.changes]
        remaining = [tenor, *later, np.zeros(())]
        return zip(np.array(self.vols), remaining[:-1], remaining[1:], strict=True)

    def _sum_of_products(self, vols: Floats, tenor: ArrayLike) -> Floats:
        sizes = [vol * duration for vol, duration in zip(vols, self.durations(tenor), strict=True)]
        return np.asarray(sum(rho * sizes[i] * sizes[j] for (i, j), rho in np.ndenumerate(self.correlation)))

    def _by_pair(
        self, integral: Callable[[float, float, Floats], Floats], time: ArrayLike, tenor: ArrayLike
    ) -> Floats:
        """Sum, over the periods, the covariance rate of each pair of factors times their `integral`."""
        vols, starts, _ = zip(*self._periods(time, tenor), strict=True)
        rates = np.einsum("pi,pj->ijp", vols, vols) * self.correlation[..., None]
        remaining = np.stack(np.broadcast_arrays(*starts), axis=-1)
        total = np.empty((len(self), len(self), *remaining.shape[:-1]))
        for (i, a), (j, b) in product(enumerate(self.speeds), repeat=2):
            total[i, j] = -(np.diff(integral(a, b, remaining), append=0) * rates[i, j]).sum(axis=-1)
        return _expanded(total, 2, time, tenor)

    def _with_motion(
        self, integral: Callable[[float, Floats], Floats], time: ArrayLike, tenor: ArrayLike
    ) -> Floats:
        total = np.zeros((len(self), *np.broadcast(time, tenor).shape))
        for vols, start, end in self._periods(time, tenor):
            weights = vols * self.correlated_yield
            correlations = self.correlation @ weights
            correlations /= np.sqrt(max(float(weights @ correlations), 1e-30))
            for i, speed in enumerate(self.speeds):
                total[i] += correlations[i] * vols[i] * (integral(speed, start) - integral(speed, end))
        return total


def _expanded(values: Floats, leading: int, time: ArrayLike, tenor: ArrayLike) -> Floats:
    """`values` with the whole shape of `time` and `tenor` after its `leading` axes."""
    shape = np.broadcast(time, tenor).shape
    missing = range(leading, leading + len(shape) - (values.ndim - leading))
    return np.broadcast_to(np.expand_dims(values, tuple(missing)), (*values.shape[:leading], *shape))
