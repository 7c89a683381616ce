"""Quoted rates as bonds with prices, and the curve that reprices them."""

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
    """A bond at par, or a swap's fixed leg, with `frequency` coupons a year counted back from `maturity`.

    The first coupon may be short, so a bill earns simple interest, as its bond-equivalent yield is defined.
    """
    times = maturity - np.arange(math.ceil(maturity * frequency - 1e-9))[::-1] / frequency
    payments = rate * np.diff(times, prepend=0.0)
    payments[-1] += 1
    return Bond(times, payments, 1.0)


def curve_through(times: ArrayLike, log_discounts: ArrayLike) -> Curve:
    maturities = np.asarray(times, dtype=float)
    rates = np.expm1(-np.asarray(log_discounts) / maturities)
    for i in np.flatnonzero(~(abs(rates) <= 0.5))[:1]:
        raise InputError(f"the quotes give no spot rate between -50% and 50% at {maturities[i]:g} years")
    return Curve(maturities=tuple(maturities.tolist()), rates=tuple(rates.tolist()))


def bootstrap(bonds: Sequence[Bond]) -> Curve:
    """The curve that reprices each bond, with a constant forward rate from one maturity to the next."""
    knots, logs = [0.0], [0.0]
    for bond in sorted(bonds, key=lambda bond: bond.times[-1]):
        if bond.times[-1] == knots[-1]:
            raise InputError(f"two quotes have the maturity {knots[-1]:g}")
        known = np.interp(bond.times, knots, logs)
        beyond = np.maximum(bond.times - knots[-1], 0)
        forward = _forward(bond.payments * np.exp(known), beyond, bond.price)
        knots.append(bond.times[-1])
        logs.append(logs[-1] - forward * beyond[-1])
    return curve_through(knots[1:], logs[1:])


def _forward(values: Floats, delays: Floats, price: float) -> float:
    """The rate at which the delayed values sum to `price`, by Newton's method; NaN if there is none."""
    forward = 0.0
    with np.errstate(all="ignore"):
        for _ in range(200):
            discounted = values * np.exp(-forward * delays)
            excess = discounted.sum() - price
            forward += excess / (discounted @ delays)
            if abs(excess) < 1e-12 * price:
                return forward
    return math.nan
