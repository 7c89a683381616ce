"""The strategy that maximises the option's value when the fund's exposure is capped.

Under a cap the allocation sets the fund's variance as well as its carry, and which matters more depends on
time and moneyness. With x the log-moneyness, the value V solves the Hamilton-Jacobi-Bellman equation

    V_t + max over α of (gain(α)·|V_x| + variance(α)·(V_xx − V_x)/2) = 0.

It is solved here by explicit finite differences, to find the tradeoff (V_xx − V_x)/(2·|V_x|) between the two.
A local volatility is held at today's level for this, but each path then chooses with its own volatilities.
"""

import math
from functools import partial

import numpy as np

from assets.worst_case.capped_weights import capped_weights
from assets.worst_case.dynamics import Market, State, Step, exposure, initial_state, local_vols
from assets.worst_case.valuation import Strategy
from esg.arrays import Floats

_POINTS = 401
_STD_DEVS = 6
_TRADEOFFS = np.geomspace(1e-6, 1e6, 121)


def capped_strategy(market: Market) -> Strategy:
    """Solve for the tradeoff at each step and log-moneyness, and return the strategy that acts on it."""
    choices = [_choices(market, market.step(index)) for index in range(len(market.steps.start))]
    largest = np.array([abs(one).max(axis=1) for one in choices])
    drift, variance = market.steps.length @ largest
    grid = market.log_moneyness + (drift + _STD_DEVS * math.sqrt(variance)) * np.linspace(-1, 1, _POINTS)
    spacing = grid[1] - grid[0]
    values = np.maximum(market.sign * np.expm1(grid), 0)
    tradeoffs = []
    for (gains, variances), length in zip(choices[::-1], market.steps.length[::-1], strict=True):
        # Enough variance, and short enough steps, keep the scheme monotone.
        variances = np.maximum(variances, abs(gains) * spacing)
        substeps = math.ceil(1.25 * length * variances.max() / spacing**2)
        for _ in range(substeps):
            slope = (values[2:] - values[:-2]) / (2 * spacing)
            convexity = (np.diff(values, 2) / spacing**2 - slope) / 2
            change = np.outer(gains, abs(slope)) + np.outer(variances, convexity)
            values[1:-1] += length / substeps * change.max(axis=0)
        tradeoffs.append((convexity / np.maximum(abs(slope), 1e-300)).clip(_TRADEOFFS[0], _TRADEOFFS[-1]))
    return partial(_weights, grid[1:-1], tradeoffs[::-1])


def _choices(market: Market, step: Step) -> Floats:
    """The gain and the variance, in two rows, of each allocation that is best at some tradeoff."""
    state = initial_state(np, market, len(_TRADEOFFS))
    vols = local_vols(np, market, step, state)
    weights = capped_weights(market, step, state, vols, _TRADEOFFS)
    holdings = np.unique(exposure(np, market, vols, weights)[:, None] * weights, axis=0)
    variances = np.square((holdings * vols[0]) @ market.cholesky).sum(axis=1)
    return np.array([-market.sign * holdings @ step.carry, variances])


def _weights(
    grid: Floats, tradeoffs: list[Floats], market: Market, step: Step, state: State, vols: Floats
) -> Floats:
    on_grid = tradeoffs[np.searchsorted(market.steps.start, step.start)]
    by_path = np.asarray(np.interp(state.log_moneyness, grid, on_grid))
    return capped_weights(market, step, state, vols, by_path)
