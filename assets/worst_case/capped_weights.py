"""The allocations among which the worst case lies when the fund's exposure is capped.

Call a basket calm if its volatility is below target/cap. The cap then binds, and the fund misses its target.
The option's value rises with the gain from carry and with the fund's variance, so a step's best allocation
maximises gain + tradeoff·variance. Among calm baskets that is convex in the weights, so it is greatest at a
vertex or at the full target. Among baskets that reach the target only the gain differs, and the best is the
uncapped optimum, or else lies exactly at target/cap: on an edge of the allowed weights, or on their
mean-variance frontier.
"""

import math
from typing import NamedTuple

import numpy as np

from assets.worst_case.dynamics import Market, State, Step
from assets.worst_case.optimal_weights import optimal_weights
from esg.arrays import Floats
from esg.core.jit import kernel


class _Problem(NamedTuple):
    """One step's problem, for weights that sum to 1."""

    gains: Floats
    vertices: Floats
    lower: Floats
    upper: Floats
    target: float
    cap: float


def capped_weights(market: Market, step: Step, state: State, vols: Floats, tradeoffs: Floats) -> Floats:
    """The weights, by path and asset, that maximise the gain from carry + `tradeoffs`·variance."""
    if len(market.log_levels) == 1:
        vols = vols[:1]
    gains = -market.sign * step.carry
    uncapped = optimal_weights(market, step, state, vols)
    correlation = market.cholesky @ market.cholesky.T
    vertices = market.vertices
    if vertices is None:  # Free weights are long-only weights in each asset and in its opposite.
        vertices = np.eye(2 * len(gains))
        gains = np.append(gains, -gains)
        vols = np.hstack([vols, -vols])
        uncapped = np.hstack([uncapped, -uncapped]).clip(0)
        correlation = np.tile(correlation, (2, 2))
    problem = _Problem(gains, vertices, vertices.min(axis=0), vertices.max(axis=0), market.target, market.cap)
    weights = _best_weights(problem, vols.copy("C"), correlation, uncapped.copy("C"), tradeoffs)
    if market.vertices is not None:
        return weights
    long, short = np.hsplit(weights, 2)
    return (long - short) / abs(long - short).sum(axis=1, keepdims=True)


@kernel
def _best_weights(
    problem: _Problem, vols: Floats, correlation: Floats, uncapped: Floats, tradeoffs: Floats
) -> Floats:
    """`vols` and `uncapped` have a row for each path, or one that all paths share."""
    candidates = np.vstack((uncapped[:1], problem.vertices))
    gains, variances = np.empty(len(candidates)), np.empty(len(candidates))
    out = np.empty((len(tradeoffs), len(correlation)))
    for path in range(len(tradeoffs)):
        if path < len(vols):
            covariance = np.outer(vols[path], vols[path]) * correlation
            candidates[0] = _best_at_target(problem, covariance, uncapped[path])
            for k in range(len(candidates)):
                gains[k], variances[k] = _gain_and_variance(problem, covariance, candidates[k])
        out[path] = candidates[np.argmax(gains + tradeoffs[path] * variances)]
    return out


@kernel
def _gain_and_variance(problem: _Problem, covariance: Floats, weights: Floats) -> tuple[float, float]:
    """The fund's, after the basket is scaled by its exposure."""
    variance = np.dot(weights, covariance @ weights)
    exposure = min(problem.cap, problem.target / math.sqrt(variance))
    return exposure * np.dot(problem.gains, weights), exposure**2 * variance


@kernel
def _best_at_target(problem: _Problem, covariance: Floats, uncapped: Floats) -> Floats:
    """The uncapped optimum unless it is calm, and then the basket at target/cap with the most gain."""
    needed = (problem.target / problem.cap) ** 2
    if uncapped @ covariance @ uncapped >= needed:
        return uncapped
    best, most = uncapped, -math.inf
    if problem.gains @ uncapped > 0:
        best = _on_frontier(problem, covariance, uncapped, needed)
        if best @ covariance @ best >= needed:
            most = np.dot(problem.gains, best)
    for index in range(len(problem.vertices)):
        vertex = problem.vertices[index]
        marginal_risk = covariance @ vertex
        gap = needed - marginal_risk @ vertex
        if gap <= 0:
            continue
        gain = problem.gains @ vertex
        for sell in np.flatnonzero(vertex > problem.lower):
            for buy in np.flatnonzero(vertex < problem.upper):
                if buy == sell:
                    continue
                curvature = covariance[buy, buy] - 2 * covariance[buy, sell] + covariance[sell, sell]
                slope = marginal_risk[buy] - marginal_risk[sell]
                amount = (math.sqrt(slope**2 + curvature * gap) - slope) / curvature
                room = min(problem.upper[buy] - vertex[buy], vertex[sell] - problem.lower[sell])
                reached = gain + amount * (problem.gains[buy] - problem.gains[sell])
                if amount <= room and reached > most:
                    best, most = vertex.copy(), reached
                    best[buy] += amount
                    best[sell] -= amount
    return best


@kernel
def _on_frontier(problem: _Problem, covariance: Floats, uncapped: Floats, variance: float) -> Floats:
    """Bisect the risk aversion, from the uncapped optimum's own towards 0, until `variance` is reached."""
    low, high = 0.0, np.dot(problem.gains, uncapped) / np.dot(uncapped, covariance @ uncapped)
    weights, best = uncapped.copy(), uncapped
    for _ in range(32):
        aversion = (low + high) / 2
        _maximise_utility(problem, aversion * covariance, weights)
        if weights @ covariance @ weights >= variance:
            low, best = aversion, weights.copy()
        else:
            high = aversion
    return best


@kernel
def _maximise_utility(problem: _Problem, risk: Floats, weights: Floats) -> None:
    """Maximise α·gains − α·risk·α/2 in place, by moving weight from the lowest slope to the highest."""
    slopes = problem.gains - risk @ weights
    tolerance = 1e-10 * np.abs(problem.gains).max()
    for _ in range(100_000):
        buy, sell, max_slope, min_slope = 0, 0, -math.inf, math.inf
        for i in range(len(weights)):
            if weights[i] < problem.upper[i] and slopes[i] > max_slope:
                buy, max_slope = i, slopes[i]
            if weights[i] > problem.lower[i] and slopes[i] < min_slope:
                sell, min_slope = i, slopes[i]
        if max_slope - min_slope <= tolerance:
            return
        curvature = risk[buy, buy] - 2 * risk[buy, sell] + risk[sell, sell]
        room = min(problem.upper[buy] - weights[buy], weights[sell] - problem.lower[sell])
        amount = min(room, (max_slope - min_slope) / curvature)
        weights[buy] += amount
        weights[sell] -= amount
        for i in range(len(weights)):
            slopes[i] -= amount * (risk[i, buy] - risk[i, sell])
