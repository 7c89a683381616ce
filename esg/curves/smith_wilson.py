"""Smith-Wilson interpolation and extrapolation, as EIOPA specifies it for Solvency II."""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.curves.bonds import Bond, curve_through
from esg.models.curve import Curve

_MIN_ALPHA, _MAX_ALPHA, _ALPHA_STEP = 50_000, 3_000_000, 10_000  # In millionths, EIOPA's precision.
_LAST_YEAR = 200


class SmithWilson(NamedTuple):
    """P(t) = exp(−ωt)·(1 + Σ H(t, u)·qb(u)) over the payment `dates` u, after Smith and Wilson (2001).

    ω = ln(1 + `ufr`), and H(t, u) = α·min(t, u) − exp(−α·max(t, u))·sinh(α·min(t, u)). `qb` is the
    calibration vector that EIOPA publishes. Nothing in the method keeps P above zero.
    """

    ufr: float
    alpha: float
    dates: Floats
    qb: Floats

    def discount(self, time: ArrayLike) -> Floats:
        t = np.asarray(time, dtype=float)
        return (1 + self.ufr) ** -t * (1 + _wilson(self.alpha, t, self.dates) @ self.qb)

    def converges(self, time: float) -> bool:
        """Whether the forward intensity at `time`, past the last date, is within 1 bp of ω."""
        remainder = _damped_sinh(self.alpha, self.dates, time) @ self.qb
        level = 1 + self.alpha * self.dates @ self.qb - remainder
        return bool(self.alpha * abs(remainder) <= 1e-4 * level)

    def curve(self) -> Curve:
        """The curve at each payment date; weekly, then monthly to 40 years past the last, then yearly."""
        months = np.append(np.arange(1, 96) / 4, np.arange(24, 12 * (self.dates[-1] + 40))) / 12
        times = np.unique(np.concatenate([self.dates, months, np.arange(1, _LAST_YEAR + 1)]).round(10))
        discounts = self.discount(times)
        if len(invalid := times[discounts <= 0]):
            raise InputError(
                f"Smith-Wilson gives a negative discount factor at {invalid[0]:g} years: the last forward "
                f"rate is too far above the ultimate forward rate for alpha = {self.alpha:g}"
            )
        return curve_through(times, np.log(discounts))


def smith_wilson(
    bonds: Sequence[Bond], ufr: float, alpha: float | None = None, convergence_point: float | None = None
) -> SmithWilson:
    """Fit the Smith-Wilson curve that reprices `bonds`, by EIOPA's method for Solvency II.

    Parameters
    ----------
    bonds : sequence of Bond
        The quotes, from `par_bond`, net of any credit risk adjustment.
    ufr : float
        The ultimate forward rate (UFR), annually compounded, as a decimal.
    alpha : float, optional
        The speed of convergence to the UFR, a year. By default it is the smallest value from 0.05, to six
        decimals, that brings the forward rate within 1 bp of the UFR at `convergence_point`.
    convergence_point : float, optional
        In years. By default it is 40 years after the last payment, and at least 60.

    Returns
    -------
    SmithWilson
        The fit, with its `alpha` and `discount(time)`. Its `curve()` is the `Curve` that `HullWhite`
        takes.

    Examples
    --------
    >>> from esg import par_bond
    >>> curve = smith_wilson([par_bond(1, 0.02, 1), par_bond(10, 0.025, 1)], ufr=0.033).curve()
    >>> round(float(curve.discount(149) / curve.discount(150)) - 1, 4)
    0.033
    """
    dates = np.unique(np.concatenate([bond.times for bond in bonds]).round(10))
    q = np.zeros((len(dates), len(bonds)))
    for column, bond in zip(q.T, bonds, strict=True):
        column[np.searchsorted(dates, bond.times.round(10))] = bond.payments * (1 + ufr) ** -bond.times
    excess = [bond.price for bond in bonds] - q.sum(axis=0)

    def fitted(alpha: float) -> SmithWilson:
        b = np.linalg.solve(q.T @ _wilson(alpha, dates, dates) @ q, excess)
        return SmithWilson(ufr, alpha, dates, q @ b)

    if alpha is not None:
        return fitted(alpha)
    point = max(dates[-1] + 40, 60) if convergence_point is None else convergence_point
    if point <= dates[-1]:
        raise InputError(f"convergence_point = {point:g} must be past the last quote, at {dates[-1]:g} years")

    def converges(millionths: int) -> bool:
        return fitted(millionths / 1e6).converges(point)

    # Convergence is not monotonic in alpha, so scan upwards for a bracket before bisecting.
    for high in range(_MIN_ALPHA, _MAX_ALPHA, _ALPHA_STEP):
        if converges(high):
            low = max(high - _ALPHA_STEP, _MIN_ALPHA)
            return fitted((low + bisect.bisect(range(low, high), False, key=converges)) / 1e6)
    raise InputError(f"no alpha brings the forward rate within 1 bp of the ufr at {math.ceil(point)} years")


def _wilson(alpha: float, times: Floats, dates: Floats) -> Floats:
    low, high = np.minimum.outer(times, dates), np.maximum.outer(times, dates)
    return alpha * low - _damped_sinh(alpha, low, high)


def _damped_sinh(alpha: float, low: Floats, high: Floats | float) -> Floats:
    """exp(−α·high)·sinh(α·low), without overflow."""
    return -np.exp(-alpha * (high - low)) * np.expm1(-2 * alpha * low) / 2
