"""The arithmetic of funds. Arrays are (time, scenario), and each inner loop runs over scenarios.

An index that has fallen to 0 cannot be bought, so from then on the money meant for it stays in cash.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from esg.arrays import Floats, Ints
from esg.core.jit import inline, kernel
from esg.simulation.vecmath import log

_LEAST_GROWTH = 1e-300  # keeps the log return of an index that falls to 0 finite


class Trading(NamedTuple):
    """`due` marks the steps that start on a rebalancing date; `after_fee` is what each step leaves."""

    due: NDArray[np.bool_]
    after_fee: Floats
    band: float
    cost: float


@inline
def _ratio(top: float, bottom: float, at_zero: float) -> float:
    ratio = top / bottom
    return ratio if bottom > 0 else at_zero


@kernel
def squared_returns(equity: Floats, assets: Ints, weights: Floats, steps: Floats) -> Floats:
    """(Σ weight·ln G)²/Δ for each step."""
    out = np.zeros((len(steps), equity.shape[2]))
    for k in range(len(steps)):
        row, per_year = out[k], 1 / steps[k]
        for a in range(len(assets)):
            before, after, weight = equity[assets[a], k], equity[assets[a], k + 1], weights[a]
            for s in range(len(row)):
                row[s] += weight * log(max(_ratio(after[s], before[s], 1.0), _LEAST_GROWTH))
        for s in range(len(row)):
            row[s] *= row[s] * per_year
    return out


@kernel
def window_mean(observed: Floats, weights: Floats, initial: float) -> Floats:
    """Row k is Σⱼ weights[j]·observed[k − 1 − j], with `initial` before row 0. The weights are geometric.

    A running sum that subtracts its oldest term drifts. So time is cut into blocks as long as the window, and
    each window is the end of one block plus the start of the next: sums only, at a fixed cost per step.
    """
    steps, count = observed.shape
    n = len(weights)
    decay = weights[1] / weights[0] if n > 1 else 0.0
    out = np.empty((steps, count))
    before_zero = np.full(count, initial)
    for start in range(0, steps, n):
        total = np.zeros(count)
        for j in range(n):
            row, weight = observed[start - 1 - j] if start else before_zero, weights[j]
            for s in range(count):
                total[s] += weight * row[s]
            if start + n - 1 - j < steps:
                mean, fade = out[start + n - 1 - j], weights[n - 1 - j] / weights[0]
                for s in range(count):
                    mean[s] = fade * total[s]
        total, weight = np.zeros(count), weights[0]
        for k in range(start + 1, min(start + n, steps)):
            row, mean = observed[k - 1], out[k]
            for s in range(count):
                total[s] = decay * total[s] + weight * row[s]
                mean[s] += total[s]
    return out


@kernel
def fading_mean(observed: Floats, decay: Floats, initial: float) -> Floats:
    """V₀ = initial and Vₖ₊₁ = decayₖ·Vₖ + (1 − decayₖ)·observedₖ."""
    out = np.full(observed.shape, initial)
    for k in range(len(observed) - 1):
        row, before, after, kept = observed[k], out[k], out[k + 1], decay[k]
        for s in range(len(row)):
            after[s] = kept * before[s] + (1 - kept) * row[s]
    return out


@kernel
def capped_exposure(variance: Floats, target: float, cap: float, lag: int) -> Floats:
    """min(cap, target/√V) for the V of `lag` steps before, and `cap` where V is not positive."""
    out = np.empty(variance.shape)
    for k in range(len(variance)):
        row, exposure = variance[max(k - lag, 0)], out[k]
        for s in range(len(row)):
            wanted = target / np.sqrt(abs(row[s]))
            exposure[s] = min(cap, wanted) if row[s] > 0 else cap
    return out


@kernel
def _rebalance(
    held: Floats, weights: Floats, exposure: Floats, band: float, cost: float, left: Floats
) -> None:
    """Move `held` to exposure·weights where the turnover passes `band`; `left` is what the cost leaves."""
    turnover = np.zeros(len(left))
    for a in range(len(weights)):
        share, weight = held[a], weights[a]
        for s in range(len(left)):
            turnover[s] += abs(exposure[s] * weight - share[s])
    for a in range(len(weights)):
        share, weight = held[a], weights[a]
        for s in range(len(left)):
            share[s] = exposure[s] * weight if turnover[s] > band else share[s]
    for s in range(len(left)):
        left[s] = max(1 - cost * turnover[s], 0.0) if turnover[s] > band else 1.0


@kernel
def basket_prices(
    equity: Floats,
    discount: Floats,
    assets: Ints,
    weights: Floats,
    exposure: Floats,
    after_carry: Floats,
    trading: Trading,
) -> Floats:
    """Prices of a fund that wants exposure[k]·weights[a] in each asset. `after_carry` is (step, asset)."""
    steps, count = exposure.shape
    out = np.empty((steps + 1, count))
    out[0] = 1.0
    held, left = np.empty((len(assets), count)), np.ones(count)
    cash, growth = np.empty(count), np.empty(count)
    drifts = trading.band > 0 or trading.cost > 0 or not trading.due.all()
    for k in range(steps):
        if drifts and k > 0 and trading.due[k]:
            _rebalance(held, weights, exposure[k], trading.band, trading.cost, left)
        elif drifts:
            left[:] = 1.0
        start, end, wanted = discount[k], discount[k + 1], exposure[k]
        for s in range(count):
            cash[s] = growth[s] = start[s] / end[s]
        for a in range(len(assets)):
            before, after, share = equity[assets[a], k], equity[assets[a], k + 1], held[a]
            weight, kept, afresh = weights[a], after_carry[k, a], k == 0 or not drifts
            for s in range(count):
                w = wanted[s] * weight if afresh else share[s]
                share[s] = w * _ratio(after[s] * kept, before[s], cash[s])
                growth[s] = (growth[s] - w * cash[s]) + share[s]
        price, following, after_fee = out[k], out[k + 1], trading.after_fee[k]
        for s in range(count):
            following[s] = price[s] * left[s] * max(growth[s], 0.0) * after_fee
        for a in range(len(assets) if drifts else 0):
            share = held[a]
            for s in range(count):
                share[s] = _ratio(share[s], growth[s], 0.0)
    return out


@kernel
def cppi_prices(
    risky: Floats,
    safe_growth: Floats,
    floor_discount: Floats,
    multiplier: float,
    floor: float,
    ratchet: float,
    cap: float,
    trading: Trading,
) -> Floats:
    """Prices of a CPPI fund on the levels `risky`, whose floor is its guarantee times `floor_discount`."""
    steps, count = safe_growth.shape
    out = np.empty((steps + 1, count))
    out[0] = 1.0
    held, guarantee = np.zeros(count), np.full(count, floor)
    wanted, left = np.empty(count), np.empty(count)
    for k in range(steps):
        price, following, factor = out[k], out[k + 1], floor_discount[k]
        left[:] = 1.0
        if trading.due[k]:
            for s in range(count):
                guarantee[s] = max(guarantee[s], ratchet * price[s])
                cushion = max(price[s] - guarantee[s] * factor[s], 0.0)
                wanted[s] = min(cap, multiplier * _ratio(cushion, price[s], 0.0))
            band, cost = (trading.band, trading.cost) if k else (0.0, 0.0)
            _rebalance(held.reshape(1, count), np.ones(1), wanted, band, cost, left)
        before, after, safe, after_fee = risky[k], risky[k + 1], safe_growth[k], trading.after_fee[k]
        for s in range(count):
            share = held[s] * _ratio(after[s], before[s], safe[s])
            growth = max(share + (1 - held[s]) * safe[s], 0.0)
            following[s] = price[s] * left[s] * growth * after_fee
            held[s] = _ratio(share, growth, 0.0)
    return out
