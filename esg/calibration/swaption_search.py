"""Least squares for a rate model's parameters, given swaptions and their normal volatilities.

Each search starts from a grid, continues in the approximation of frozen weights, and ends with exact values.
"""

from collections.abc import Callable

import numpy as np

from esg.arrays import Floats
from esg.calibration.marquardt import Minimum, minimise
from esg.calibration.swaption_starts import SPEEDS, FrozenSwaps
from esg.models.rate_factors import GaussianFactors
from esg.pricing.swaptions import Swaptions

RANGES = {"speed": (0.0, 100.0), "vol": (1e-6, 0.25), "rho": (-1.0, 1.0)}
FAST_VOL_RANGE = (1e-6, 0.2)  # It leaves room for a slow factor that cancels it.
_MOST_STARTS = 6
_ROUGH, _EXACT = 1e-5, 1e-9  # tolerances


def search_hull_white(
    swaptions: Swaptions, vols: Floats, weights: Floats, changes: tuple[float, ...], speed: float | None
) -> Minimum:
    """Find the speed, unless it is given, and then the volatility before, between and after `changes`."""
    first = 0 if speed is None else 1

    def parameters(points: Floats) -> Floats:
        """The search is in variances, in percent squared, on which the errors depend almost linearly."""
        speeds = points[:, 0] if speed is None else np.full(len(points), speed)
        return np.column_stack([speeds, np.sqrt(points[:, 1 - first :]) / 100])

    def errors(points: Floats) -> Floats:
        models = (GaussianFactors((row[0],), tuple(zip(row[1:])), changes) for row in parameters(points))
        return (np.array([swaptions.model_vols(factors) for factors in models]) - vols) * weights

    frozen, periods = FrozenSwaps(swaptions, vols, weights), len(changes) + 1
    start_speed, vol = frozen.hull_white_start(SPEEDS if speed is None else np.array([speed]))
    start = np.array([start_speed, *[1e4 * vol**2] * periods])[first:]
    ranges = np.array([RANGES["speed"], *[1e4 * np.square(RANGES["vol"])] * periods])[first:]
    rough = minimise(
        lambda points: frozen.hull_white_errors(parameters(points), changes), start, ranges, _ROUGH
    )
    best = minimise(errors, rough.point, ranges, _EXACT)
    return _in_parameters(best, lambda points: parameters(points)[:, first:])


def search_g2(swaptions: Swaptions, vols: Floats, weights: Floats) -> Minimum:
    """Find two speeds, the faster first, their volatilities and their correlation."""
    nodes = 3 if np.array_equal(swaptions.strike, swaptions.forward) else 12

    def errors(points: Floats) -> Floats:
        models = (GaussianFactors((a, b), ((x, y),), (), rho) for a, b, x, y, rho in _g2_parameters(points))
        return (np.array([swaptions.model_vols(factors, nodes) for factors in models]) - vols) * weights

    frozen = FrozenSwaps(swaptions, vols, weights)
    ranges = np.array([RANGES["speed"], (0, 2000), np.log(FAST_VOL_RANGE), (-45, 45), (0, 625)])
    rough = [
        minimise(lambda points: frozen.g2_errors(_g2_parameters(points)), _g2_point(*start), ranges, _ROUGH)
        for start in frozen.g2_starts()[:_MOST_STARTS]
    ]
    rough.sort(key=lambda minimum: minimum.cost)
    # Another minimum is a rival if the approximation's own error could have changed their order.
    margin = np.linalg.norm(errors(rough[0].point[None])[0] - rough[0].errors)
    rivals = [rough[0]]
    for other in rough[1:]:
        distance = min(np.linalg.norm(other.errors - rival.errors) for rival in rivals)
        if distance > margin / 100 and other.cost - rough[0].cost < 2 * margin * distance:
            rivals.append(other)
    minima = [minimise(errors, rival.point, ranges, _EXACT) for rival in rivals]
    return _in_parameters(min(minima, key=lambda minimum: minimum.cost), _g2_parameters)


def _g2_point(a: float, b: float, sigma: float, eta: float, rho: float) -> Floats:
    """The search's coordinates, with volatilities in percent.

    A humped volatility draws G2++ along a valley in which the speeds meet, and the factors grow and cancel.
    In these coordinates the valley is straight: only σ changes along it.
    """
    sigma = min(sigma, FAST_VOL_RANGE[1])
    along, across = sigma + rho * eta, eta**2 * (1 - rho**2)
    return np.array([b, 100 * sigma * (a - b), np.log(sigma), 100 * along, 1e4 * across])


def _g2_parameters(points: Floats) -> Floats:
    """The inverse of `_g2_point`, for a row of coordinates each."""
    b, sigma = points[:, 0], np.exp(points[:, 2])
    shared = points[:, 3] / 100 - sigma
    eta = np.maximum(np.sqrt(shared**2 + points[:, 4] / 1e4), RANGES["vol"][0])
    a = np.minimum(b + points[:, 1] / 100 / sigma, RANGES["speed"][1])
    return np.array([a, b, sigma, np.minimum(eta, RANGES["vol"][1]), shared / eta]).T


def _in_parameters(minimum: Minimum, parameters: Callable[[Floats], Floats]) -> Minimum:
    """Restate a minimum and its derivatives in the model's parameters."""
    values = parameters(minimum.point + 1e-7 * np.eye(len(minimum.point) + 1, len(minimum.point), -1))
    slopes = (values[1:] - values[0]).T / 1e-7
    return minimum._replace(point=values[0], jacobian=minimum.jacobian @ np.linalg.pinv(slopes))
