"""Find repeated scenarios from a few numbers that identify each stretch of a path.

A fingerprint is four weighted sums of monthly log returns. It keeps their signs, so the two scenarios of an
antithetic pair differ, and it ignores levels, so a path is recognised where it joins another part-way.
"""

import numpy as np
from numpy.typing import NDArray

from esg.arrays import Floats
from esg.paths import Paths
from esg.validation.shocks import ratios

MIN_MONTHS = 12
_MONTHS, _STRETCHES, _SUMS = 24, 3, 4
FINGERPRINT_SHAPE = (_STRETCHES, _SUMS + 1)
_WEIGHTS = np.sin(np.outer(np.sqrt([2, 3, 5, 7]), np.arange(1, _MONTHS + 1) ** 2))  # irregular on purpose
_LEAST_ASSET_MOVE, _LEAST_CASH_MOVE = 1e-4, 3e-6  # A smaller scale may be rounding.
_CHANCE = 1e-7  # of a match by coincidence in one comparison of all the scenarios
_NEIGHBOURS = 8


def fingerprints(paths: Paths, month: int) -> Floats:
    """For each asset and then cash, the fingerprints of the first, middle and last two years.

    Each ends with its scale, the median distance of a month's return from the mean of its neighbours. The
    scale is 0 where a path is smooth, as when a rate is at its floor, since such paths are rightly the same.
    """
    months = (len(paths.times) - 1) // month
    prints = np.zeros((len(paths.assets) + 1, *FINGERPRINT_SHAPE, len(paths.scenarios)))
    if months < MIN_MONTHS:
        return prints
    length = min(months, _MONTHS)
    weights = _WEIGHTS[:, :length] / np.linalg.norm(_WEIGHTS[:, :length], axis=1, keepdims=True)
    for stretch, first in enumerate(np.linspace(0, months - length, _STRETCHES).astype(int)):
        dates = slice(first * month, (first + length) * month + 1, month)
        returns = np.log(ratios(np.concatenate([paths.equity[:, dates], 1 / paths.discount[None, dates]])))
        moves = np.diff(returns, n=2, axis=1) / 2
        scales = np.minimum(_median_size(moves[:-1]), _median_size(moves[:-1] - moves[-1]))
        cash_scale = _median_size(moves[-1])
        prints[:, stretch, :_SUMS] = np.einsum("kt,ats->aks", weights, returns)
        prints[:-1, stretch, _SUMS] = np.where(scales > _LEAST_ASSET_MOVE, scales, 0)
        prints[-1, stretch, _SUMS] = np.where(cash_scale > _LEAST_CASH_MOVE, cash_scale, 0)
    return prints


def _median_size(moves: Floats) -> Floats:
    return np.sort(abs(moves), axis=-2)[..., moves.shape[-2] // 2, :]


def over_cash(asset: Floats, cash: Floats) -> Floats:
    """The fingerprints of an asset's returns in excess of cash."""
    excess = asset.copy()
    excess[:, :_SUMS] -= cash[:, :_SUMS]
    return excess


def repeats(prints: Floats) -> NDArray[np.bool_]:
    """Whether each scenario's fingerprint of one stretch is that of an earlier scenario, to rounding."""
    count = prints.shape[-1]
    moving = np.flatnonzero(prints[_SUMS] > 0)
    order = moving[np.argsort(prints[0, moving], kind="stable")]
    sums = prints[:_SUMS, order]
    # Two independent sums are within ε of their scale with a probability of about ε/2.
    tolerance = 2 * (_CHANCE / count**2) ** (1 / _SUMS) * prints[_SUMS, order]
    repeated = np.zeros(count, dtype=bool)
    for lag in range(1, _NEIGHBOURS + 1):
        same = (abs(sums[:, lag:] - sums[:, :-lag]) <= np.minimum(tolerance[lag:], tolerance[:-lag])).all(0)
        repeated[np.maximum(order[lag:], order[:-lag])[same]] = True
    return repeated
