"""The weights that are dearest while volatilities stay as they are.

The fund's volatility is the target whatever it holds, so only its drag α·carry/vol(α) matters. A call is
dearest where that is least (Proposition 3.2 of Daluiso et al.), and a put where it is greatest.
"""

import math

import numpy as np

from assets.worst_case.market import Market, State, Step
from esg.arrays import Floats
from esg.core.jit import kernel


def best_weights(market: Market, step: Step, state: State, vols: Floats) -> Floats:
    """By path and asset. Without carry all allocations are as dear, and a central one stands for them."""
    gains = -market.sign * step.carry
    correlation = market.cholesky @ market.cholesky.T
    if not gains.any():
        central = (
            np.full(len(gains), 1 / len(gains)) if market.corners is None else market.corners.mean(axis=0)
        )
        return np.broadcast_to(central, vols.shape)
    if market.corners is None:
        weights = (gains / vols) @ np.linalg.inv(correlation) / vols  # Lemma 3.3
        return np.asarray(weights / abs(weights).sum(axis=1, keepdims=True))
    bounds = market.corners.min(axis=0), market.corners.max(axis=0)
    distinct = vols if len(market.log_levels) > 1 else vols[:1]
    return np.broadcast_to(
        _bounded(gains, np.array(distinct), correlation, market.corners, *bounds), vols.shape
    )


@kernel
def _bounded(
    gains: Floats, vols: Floats, correlation: Floats, corners: Floats, lower: Floats, upper: Floats
) -> Floats:
    """Maximise α·gains/vol(α) on each path, from the best corner.

    Where the maximum is negative the ratio is quasi-convex, and that corner is the answer; long only, this is
    Lemma 3.4. Where it is positive the ratio is pseudo-concave, so climbing finds it.
    """
    count = len(gains)
    out, covariance = np.empty(vols.shape), np.empty((count, count))
    for path in range(len(vols)):
        for i in range(count):
            for j in range(count):
                covariance[i, j] = vols[path, i] * correlation[i, j] * vols[path, j]
        best, chosen = -math.inf, 0
        for corner in range(len(corners)):
            gain, variance = 0.0, 0.0
            for i in range(count):
                weight = corners[corner, i]
                if weight != 0:
                    gain += weight * gains[i]
                    for j in range(count):
                        variance += weight * covariance[i, j] * corners[corner, j]
            if gain / math.sqrt(variance) > best:
                best, chosen = gain / math.sqrt(variance), corner
        for i in range(count):
            out[path, i] = corners[chosen, i]
        if best > 0:
            _climb(out[path], gains, covariance, lower, upper)
    return out


@kernel
def _climb(weights: Floats, gains: Floats, covariance: Floats, lower: Floats, upper: Floats) -> None:
    """Move weight from the asset that adds least to the one that adds most, by the best amount; repeat."""
    count = len(gains)
    risks = np.zeros(count)
    for _ in range(100_000):
        gain, variance = 0.0, 0.0
        for i in range(count):
            risks[i] = 0.0
            for j in range(count):
                risks[i] += covariance[i, j] * weights[j]
            gain, variance = gain + gains[i] * weights[i], variance + risks[i] * weights[i]
        buy, sell, most, least = 0, 0, -math.inf, math.inf
        for i in range(count):
            slope = gains[i] * variance - gain * risks[i]
            if weights[i] < upper[i] and slope > most:
                buy, most = i, slope
            if weights[i] > lower[i] and slope < least:
                sell, least = i, slope
        if most - least <= 1e-9 * gain * variance:
            return
        curvature = gain * (covariance[buy, buy] - 2 * covariance[buy, sell] + covariance[sell, sell])
        curvature -= (gains[buy] - gains[sell]) * (risks[buy] - risks[sell])
        room = min(upper[buy] - weights[buy], weights[sell] - lower[sell])
        amount = min(room, (most - least) / curvature) if curvature > 0 else room
        weights[buy], weights[sell] = weights[buy] + amount, weights[sell] - amount
