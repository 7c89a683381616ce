"""An option to exchange one payment for several, where bond prices depend on one or two Gaussian factors.

With the single payment as numeraire, the others are worth Σ wᵢ·exp(−pᵢ·u − pᵢ²/2 − qᵢ·v − qᵢ²/2), where u and
v are independent standard normals. Given v, the option is exercised on an interval of u, and its value is a
sum of normal probabilities (Jamshidian 1989). Quadrature over v does the rest (Brigo and Mercurio 2006,
theorem 4.2.3).

The axes are turned so that u is the direction in which the payments' value moves. Little then depends on v,
even where the factors are almost perfectly correlated, and a few Gauss-Hermite nodes suffice.
"""

import math

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.jit import inline, kernel

_FAR = 40.0  # standard deviations, beyond which there is no probability


@inline
def _normal_cdf(x: float) -> float:
    return math.erfc(-x / math.sqrt(2)) / 2


@inline
def _boundary(logs: Floats, p: Floats, side: float) -> float:
    """The left (`side` = −1) or right (1) end of the interval on which Σ exp(logsᵢ − pᵢ·u) < 1; NaN if none.

    The logarithm of the sum is convex, so Newton's method converges from outside the interval. Where the
    sum is monotonic, as it usually is, it converges from anywhere.
    """
    u, rising = 2 * _FAR, 0
    for i in range(len(p)):
        if side * p[i] < 0:
            u = min(u, side * logs[i] / p[i])  # Further out, this payment alone is worth more than 1.
            rising += 1
    if rising == 0 and side > 0:
        return math.inf
    is_monotonic = rising == len(p) and u > 0 and u < _FAR
    u = 0.0 if is_monotonic else side * u
    for _ in range(100):
        total, slope = 0.0, 0.0
        for i in range(len(p)):
            term = math.exp(min(logs[i] - p[i] * u, 600.0))
            total += term
            slope -= p[i] * term
        if total <= 1 and not is_monotonic:
            break
        if side * slope <= 0:
            return math.nan
        step = math.log(total) * total / slope
        u -= step
        if abs(step) < 1e-4:  # The error left is near its square, and the value's is the square of that.
            break
    return u


@inline
def _time_value(values: Floats, p: Floats, q: Floats, nodes: Floats, weights: Floats, work: Floats) -> float:
    centred, logs = work[0], work[1]
    for i in range(len(p)):
        centred[i] = math.log(values[i]) - (p[i] ** 2 + q[i] ** 2) / 2
    put, call = 0.0, 0.0  # on the several payments, struck at 1
    for k in range(len(nodes)):
        for i in range(len(p)):
            logs[i] = centred[i] - q[i] * nodes[k]
        left, right = _boundary(logs, p, -1.0), _boundary(logs, p, 1.0)
        if not left < right:
            left, right = 0.0, 0.0
        for i in range(-1, len(p)):
            shift = 0.0 if i < 0 else p[i]
            amount = weights[k] * (-1.0 if i < 0 else math.exp(logs[i] + shift * shift / 2))
            low, high = left + shift, right + shift
            if low + high > 0:  # Mirrored, so that a small probability is not a difference of large ones.
                low, high = -high, -low
            below = _normal_cdf(low) if low > -_FAR else 0.0
            tail = _normal_cdf(-abs(high))
            put -= amount * ((tail if high < 0 else 1 - tail) - below)
            call += amount * ((1 - tail if high < 0 else tail) + below)
    intrinsic = max(1 - values.sum(), 0.0)
    # The put's payoff is bounded, which suits quadrature, but parity would lose a tiny call in rounding.
    return max(call if intrinsic > 0 and put - intrinsic < 1e-6 else put - intrinsic, 0.0)


@inline
def _exchange(values: Floats, x: Floats, y: Floats, nodes: Floats, weights: Floats) -> float:
    """The time value of signed payments, whose logarithms load on two independent normals by `x` and `y`."""
    single = 0 if values[0] * values[1] <= 0 else len(values) - 1
    work = np.empty((5, len(values)))
    several, p, q = work[0], work[1], work[2]
    n, along_x, along_y = 0, 0.0, 0.0
    for i in range(len(values)):
        if values[i] * values[single] < 0:
            several[n], p[n], q[n] = -values[i] / values[single], x[i] - x[single], y[i] - y[single]
            along_x += several[n] * p[n]
            along_y += several[n] * q[n]
            n += 1
    length = math.sqrt(along_x**2 + along_y**2)
    if length == 0:
        return 0.0
    for i in range(n):
        p[i], q[i] = (p[i] * along_x + q[i] * along_y) / length, (q[i] * along_x - p[i] * along_y) / length
    return abs(values[single]) * _time_value(several[:n], p[:n], q[:n], nodes, weights, work[3:])


@kernel
def exchange_time_values(
    values: Floats,
    counts: Ints,
    terms: Ints,
    durations: Floats,
    covariance: Floats,
    nodes: Floats,
    weights: Floats,
) -> Floats:
    """Each option's price less its intrinsic value, by model and option.

    `values` (option, payment) are today's values of the first `counts` payments, signed, so that the first or
    the last is alone in its sign. `terms` gives each payment's position in `durations` (model, factor, term).
    `covariance` (model, factor, factor, option) is that of the factors at expiry.
    """
    results = np.empty((len(durations), len(values)))
    x, y = np.empty(values.shape[1]), np.empty(values.shape[1])
    for m in range(len(durations)):
        for j in range(len(values)):
            first, shared, own = math.sqrt(covariance[m, 0, 0, j]), 0.0, 0.0
            if durations.shape[1] > 1:
                shared = covariance[m, 0, 1, j] / first if first > 0 else 0.0
                own = math.sqrt(max(covariance[m, 1, 1, j] - shared**2, 0.0))
            for i in range(counts[j]):
                x[i] = first * durations[m, 0, terms[j, i]] + shared * durations[m, -1, terms[j, i]]
                y[i] = own * durations[m, -1, terms[j, i]]
            results[m, j] = _exchange(values[j, : counts[j]], x, y, nodes, weights)
    return results
