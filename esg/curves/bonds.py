"""Market quotes as priced bonds, and the bootstrapped curve that reprices them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats
from esg.core.errors import InputError
from esg.models.curve import Curve


class Bond(NamedTuple):
    """`payments` at increasing `times`, which cost `price` today."""

    times: Floats
    payments: Floats
    price: float


def zero_coupon_bond(maturity: float, rate: float) -> Bond:
    """The bond whose annually compounded yield is `rate`."""
    return Bond(np.array([maturity], dtype=float), np.ones(1), (1 + rate) ** -maturity)


def par_bond(maturity: float, rate: float, frequency: int) -> Bond:
    """Return a bond priced at par, or the fixed leg of a par swap, as a quote for building a curve.

    Coupon dates are counted back from maturity. The first period may be short, so a bill earns simple
    interest, as in the definition of its bond-equivalent yield.

    Parameters
    ----------
    maturity : float
        The time to maturity, in years.
    rate : float
        The annual par yield or swap rate, as a decimal.
    frequency : int
        The number of coupons a year.

    Returns
    -------
    Bond
        The payment `times`, the `payments` and a `price` of 1.

    Examples
    --------
    >>> par_bond(1, 0.04, frequency=2).payments.tolist()
    [0.02, 1.02]
    """
    times = maturity - np.arange(math.ceil(maturity * frequency - 1e-9))[::-1] / frequency
    payments = rate * np.diff(times, prepend=0.0)
    payments[-1] += 1
    return Bond(times, payments, 1.0)


def curve_through(times: ArrayLike, log_discounts: ArrayLike) -> Curve:
    maturities = np.asarray(times, dtype=float)
    rates = np.expm1(-np.asarray(log_discounts) / maturities)
    if len(invalid := maturities[~(abs(rates) <= 0.5)]):
        raise InputError(f"the quotes give no spot rate between -50% and 50% at {invalid[0]:g} years")
    return Curve(maturities=tuple(maturities.tolist()), rates=tuple(rates.tolist()))


def bootstrap(bonds: Sequence[Bond]) -> Curve:
    """Bootstrap the curve that reprices each bond, with a constant forward rate between maturities.

    Parameters
    ----------
    bonds : sequence of Bond
        The quotes, from `par_bond`, in any order and with distinct maturities.

    Returns
    -------
    Curve
        The annually compounded spot rates at the bonds' maturities.

    Examples
    --------
    >>> curve = bootstrap([par_bond(1, 0.03, 1), par_bond(2, 0.04, 1)])
    >>> [round(rate, 5) for rate in curve.rates]
    [0.03, 0.0402]
    """
    knots, log_discounts = [0.0], [0.0]
    for bond in sorted(bonds, key=lambda bond: bond.times[-1]):
        if bond.times[-1] == knots[-1]:
            raise InputError(f"two quotes have the maturity {knots[-1]:g}")
        known = np.interp(bond.times, knots, log_discounts)
        beyond = np.maximum(bond.times - knots[-1], 0)
        forward = _solve_forward(bond.payments * np.exp(known), beyond, bond.price)
        knots.append(bond.times[-1])
        log_discounts.append(log_discounts[-1] - forward * beyond[-1])
    return curve_through(knots[1:], log_discounts[1:])


def _solve_forward(values: Floats, delays: Floats, price: float) -> float:
    """The rate at which the discounted values sum to `price`, by Newton's method; NaN if there is none."""
    forward = 0.0
    with np.errstate(all="ignore"):
        for _ in range(200):
            discounted = values * np.exp(-forward * delays)
            excess = discounted.sum() - price
            forward += excess / (discounted @ delays)
            if abs(excess) < 1e-12 * price:
                return forward
    return math.nan
