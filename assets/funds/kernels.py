"""Compiled loops that compute funds' variance estimates and unit prices.

Arrays are indexed by time and scenario, and each inner loop runs over scenarios so that it vectorises. An
index that has fallen to 0 cannot be bought, so from then on its allocation stays in cash.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from esg.arrays import Floats, Ints
from esg.core.jit import inline, kernel
from esg.simulation.vecmath import log

_MIN_GROWTH = 1e-300  # keeps the log return of an index that falls to 0 finite


class Trading(NamedTuple):
    """A fund's trading terms, resolved to time steps.

    `due` is true for the steps that start on a rebalancing date. `after_fee` is the share of the fund that
    remains after each step's fee. `band` and `cost` are the rule's `band` and `transaction_cost`.
    `least_growth` is the floor on a step's growth factor: 0, as investors cannot lose more than they hold.
    """

    due: NDArray[np.bool_]
    after_fee: Floats
    band: float
    cost: float
    least_growth: float


class Basket(NamedTuple):
    """A fund's risky assets: their indices in the scenarios, and their relative weights.

    `after_carry` is the share of each asset's value that remains after its cost of carry, by step and asset.
    """

    assets: Ints
    weights: Floats
    after_carry: Floats


@inline
def _ratio(numerator: float, denominator: float, at_zero: float) -> float:
    ratio = numerator / denominator
    return ratio if denominator > 0 else at_zero


@kernel
def squared_returns(equity: Floats, assets: Ints, weights: Floats, steps: Floats) -> Floats:
    """The basket's annualised squared log return over each step, (Σ weight·ln G)²/Δ."""
    out = np.zeros((len(steps), equity.shape[2]))
    for k in range(len(steps)):
        row, per_year = out[k], 1 / steps[k]
        for a in range(len(assets)):
            before, after, weight = equity[assets[a], k], equity[assets[a], k + 1], weights[a]
            for s in range(len(row)):
                row[s] += weight * log(max(_ratio(after[s], before[s], 1.0), _MIN_GROWTH))
        for s in range(len(row)):
            row[s] *= row[s] * per_year
    return out


@kernel
def window_mean(observed: Floats, weights: Floats, initial: float) -> Floats:
    """A moving average with geometric weights: row k is Σⱼ weights[j]·observed[k − 1 − j].

    Observations before row 0 equal `initial`. A running sum that subtracts its oldest term would accumulate
    rounding error. So time is cut into blocks as long as the window, and each window is the end of one block
    plus the start of the next. This needs no subtraction, and its cost per step is constant.
    """
    steps, count = observed.shape
    n = len(weights)
    decay = weights[1] / weights[0] if n > 1 else 0.0
    out = np.empty((steps, count))
    initial_row = np.full(count, initial)
    for start in range(0, steps, n):
        total = np.zeros(count)
        for j in range(n):
            row, weight = observed[start - 1 - j] if start else initial_row, weights[j]
            for s in range(count):
                total[s] += weight * row[s]
            if start + n - 1 - j < steps:
                mean, scale = out[start + n - 1 - j], weights[n - 1 - j] / weights[0]
                for s in range(count):
                    mean[s] = scale * total[s]
        total, weight = np.zeros(count), weights[0]
        for k in range(start + 1, min(start + n, steps)):
            row, mean = observed[k - 1], out[k]
            for s in range(count):
                total[s] = decay * total[s] + weight * row[s]
                mean[s] += total[s]
    return out


@kernel
def ewma(observed: Floats, decay: Floats, initial: float) -> Floats:
    """An exponentially weighted moving average: V₀ = initial, Vₖ₊₁ = decayₖ·Vₖ + (1 − decayₖ)·observedₖ."""
    out = np.full(observed.shape, initial)
    for k in range(len(observed) - 1):
        row, before, after, step_decay = observed[k], out[k], out[k + 1], decay[k]
        for s in range(len(row)):
            after[s] = step_decay * before[s] + (1 - step_decay) * row[s]
    return out


@kernel
def capped_exposure(variance: Floats, target: float, cap: float, lag: int) -> Floats:
    """The risky weight min(cap, target/√V), with V taken `lag` steps earlier. It is `cap` where V ≤ 0."""
    out = np.empty(variance.shape)
    for k in range(len(variance)):
        row, exposure = variance[max(k - lag, 0)], out[k]
        for s in range(len(row)):
            uncapped = target / np.sqrt(abs(row[s]))
            exposure[s] = min(cap, uncapped) if row[s] > 0 else cap
    return out


@kernel
def _rebalance(
    held: Floats, weights: Floats, exposure: Floats, band: float, cost: float, after_cost: Floats
) -> None:
    """Reset the weights `held` to exposure·weights wherever the turnover would exceed `band`.

    `after_cost` receives the share of the fund that remains after transaction costs.
    """
    turnover = np.zeros(len(after_cost))
    for a in range(len(weights)):
        share, weight = held[a], weights[a]
        for s in range(len(after_cost)):
            turnover[s] += abs(exposure[s] * weight - share[s])
    for a in range(len(weights)):
        share, weight = held[a], weights[a]
        for s in range(len(after_cost)):
            share[s] = exposure[s] * weight if turnover[s] > band else share[s]
    for s in range(len(after_cost)):
        after_cost[s] = max(1 - cost * turnover[s], 0.0) if turnover[s] > band else 1.0


@kernel
def basket_prices(
    equity: Floats, discount: Floats, basket: Basket, exposure: Floats, trading: Trading, first_held: Floats
) -> Floats:
    """Unit prices of a fund whose target weight in asset a over step k is exposure[k]·weights[a].

    `first_held` receives the first scenario's risky weight over each step, unless it is empty.
    """
    assets, weights, after_carry = basket
    steps, count = exposure.shape
    out = np.empty((steps + 1, count))
    out[0] = 1.0
    held, after_cost = np.empty((len(assets), count)), np.ones(count)
    cash, growth = np.empty(count), np.empty(count)
    weights_drift = trading.band > 0 or trading.cost > 0 or not trading.due.all()
    for k in range(steps):
        if weights_drift and k > 0 and trading.due[k]:
            _rebalance(held, weights, exposure[k], trading.band, trading.cost, after_cost)
        elif weights_drift:
            after_cost[:] = 1.0
        start, end, target_exposure = discount[k], discount[k + 1], exposure[k]
        for s in range(count):
            cash[s] = growth[s] = start[s] / end[s]
        for a in range(len(assets)):
            before, after, share = equity[assets[a], k], equity[assets[a], k + 1], held[a]
            weight, carry_factor, at_target = weights[a], after_carry[k, a], k == 0 or not weights_drift
            if len(first_held):
                first_held[k] += target_exposure[0] * weight if at_target else share[0]
            for s in range(count):
                w = target_exposure[s] * weight if at_target else share[s]
                share[s] = w * _ratio(after[s] * carry_factor, before[s], cash[s])
                growth[s] = (growth[s] - w * cash[s]) + share[s]
        price, next_price, after_fee = out[k], out[k + 1], trading.after_fee[k]
        for s in range(count):
            next_price[s] = price[s] * after_cost[s] * max(growth[s], trading.least_growth) * after_fee
        for a in range(len(assets) if weights_drift else 0):
            share = held[a]
            for s in range(count):
                share[s] = _ratio(share[s], growth[s], 0.0)
    return out


@kernel
def cppi_prices(
    risky: Floats,
    safe_growth: Floats,
    floor_discount: Floats,
    terms: tuple[float, ...],
    trading: Trading,
    first_held: Floats,
) -> Floats:
    """Unit prices of a CPPI fund whose risky asset has the prices `risky`.

    The floor at each step is the guarantee times `floor_discount`. `first_held` is as in `basket_prices`.
    """
    multiplier, floor, ratchet, cap = terms
    steps, count = safe_growth.shape
    out = np.empty((steps + 1, count))
    out[0] = 1.0
    held, guarantee = np.zeros(count), np.full(count, floor)
    target_weight, after_cost = np.empty(count), np.empty(count)
    for k in range(steps):
        price, next_price, factor = out[k], out[k + 1], floor_discount[k]
        after_cost[:] = 1.0
        if trading.due[k]:
            for s in range(count):
                guarantee[s] = max(guarantee[s], ratchet * price[s])
                cushion = max(price[s] - guarantee[s] * factor[s], 0.0)
                target_weight[s] = min(cap, multiplier * _ratio(cushion, price[s], 0.0))
            band, cost = (trading.band, trading.cost) if k else (0.0, 0.0)
            _rebalance(held.reshape(1, count), np.ones(1), target_weight, band, cost, after_cost)
        if len(first_held):
            first_held[k] = held[0]
        before, after, safe, after_fee = risky[k], risky[k + 1], safe_growth[k], trading.after_fee[k]
        for s in range(count):
            share = held[s] * _ratio(after[s], before[s], safe[s])
            growth = max(share + (1 - held[s]) * safe[s], trading.least_growth)
            next_price[s] = price[s] * after_cost[s] * growth * after_fee
            held[s] = _ratio(share, growth, 0.0)
    return out
