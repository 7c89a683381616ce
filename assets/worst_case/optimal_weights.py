"""The allocation that maximises the option's value without a cap, if volatilities stay where they are.

The fund's volatility equals the target whatever it holds, so the allocation α matters only through the carry
drag α·carry/vol(α). A call is worth most where the drag is smallest (Proposition 3.2 of Daluiso et al.), and
a put where it is largest.
"""

import math

import numpy as np

from assets.worst_case.dynamics import Market, State, Step
from esg.arrays import Floats
from esg.core.jit import kernel


def optimal_weights(market: Market, step: Step, state: State, vols: Floats) -> Floats:
    """The optimal weights by path and asset. Without carry all are optimal, and a central one is returned."""
    gains = -market.sign * step.carry
    correlation = market.cholesky @ market.cholesky.T
    if not gains.any():
        vertices = np.eye(len(gains)) if market.vertices is None else market.vertices
        return np.broadcast_to(vertices.mean(axis=0), vols.shape)
    if market.vertices is None:
        weights = (gains / vols) @ np.linalg.inv(correlation) / vols  # Lemma 3.3
        return np.asarray(weights / abs(weights).sum(axis=1, keepdims=True))
    bounds = market.vertices.min(axis=0), market.vertices.max(axis=0)
    distinct_vols = vols if len(market.log_levels) > 1 else vols[:1]
    weights = _constrained_weights(gains, np.array(distinct_vols), correlation, market.vertices, *bounds)
    return np.broadcast_to(weights, vols.shape)


@kernel
def _constrained_weights(
    gains: Floats, vols: Floats, correlation: Floats, vertices: Floats, lower: Floats, upper: Floats
) -> Floats:
    """Maximise α·gains/vol(α) over the allowed weights on each path, starting from the best vertex.

    If the maximum is negative, the ratio is quasi-convex and that vertex is optimal; for long-only weights
    this is Lemma 3.4. If it is positive, the ratio is pseudo-concave, so a local ascent finds the maximum.
    """
    count = len(gains)
    out, covariance = np.empty(vols.shape), np.empty((count, count))
    for path in range(len(vols)):
        for i in range(count):
            for j in range(count):
                covariance[i, j] = vols[path, i] * correlation[i, j] * vols[path, j]
        best, chosen = -math.inf, 0
        for vertex in range(len(vertices)):
            gain, variance = 0.0, 0.0
            for i in range(count):
                weight = vertices[vertex, i]
                if weight != 0:
                    gain += weight * gains[i]
                    for j in range(count):
                        variance += weight * covariance[i, j] * vertices[vertex, j]
            if gain / math.sqrt(variance) > best:
                best, chosen = gain / math.sqrt(variance), vertex
        for i in range(count):
            out[path, i] = vertices[chosen, i]
        if best > 0:
            _ascend(out[path], gains, covariance, lower, upper)
    return out


@kernel
def _ascend(weights: Floats, gains: Floats, covariance: Floats, lower: Floats, upper: Floats) -> None:
    """Repeatedly move the best amount from the asset with the lowest slope to the one with the highest."""
    count = len(gains)
    marginal_risk = np.zeros(count)
    for _ in range(100_000):
        gain, variance = 0.0, 0.0
        for i in range(count):
            marginal_risk[i] = 0.0
            for j in range(count):
                marginal_risk[i] += covariance[i, j] * weights[j]
            gain, variance = gain + gains[i] * weights[i], variance + marginal_risk[i] * weights[i]
        buy, sell, max_slope, min_slope = 0, 0, -math.inf, math.inf
        for i in range(count):
            slope = gains[i] * variance - gain * marginal_risk[i]
            if weights[i] < upper[i] and slope > max_slope:
                buy, max_slope = i, slope
            if weights[i] > lower[i] and slope < min_slope:
                sell, min_slope = i, slope
        if max_slope - min_slope <= 1e-9 * gain * variance:
            return
        curvature = gain * (covariance[buy, buy] - 2 * covariance[buy, sell] + covariance[sell, sell])
        curvature -= (gains[buy] - gains[sell]) * (marginal_risk[buy] - marginal_risk[sell])
        room = min(upper[buy] - weights[buy], weights[sell] - lower[sell])
        amount = min(room, (max_slope - min_slope) / curvature) if curvature > 0 else room
        weights[buy], weights[sell] = weights[buy] + amount, weights[sell] - amount
