"""Least squares for a rate model's parameters, given swaptions and their normal volatilities.

Each search starts from a grid, continues in the approximation of frozen weights, and ends with exact values.
"""

from collections.abc import Callable

import numpy as np

from esg.arrays import Floats
from esg.calibration.marquardt import Minimum, minimise
from esg.calibration.swaption_errors import SPEEDS, SwaptionErrors

RANGES = {"speed": (0.0, 100.0), "vol": (1e-6, 0.25), "rho": (-1.0, 1.0)}
FAST_VOL_RANGE = (1e-6, 0.2)  # It leaves room for a slow factor that cancels it.
_MOST_STARTS = 6
_ROUGH, _EXACT = 1e-6, 1e-8  # tolerances


def search_hull_white(
    errors: SwaptionErrors, changes: tuple[float, ...], speed: float | None, exact: bool = True
) -> Minimum:
    """Find the speed, unless it is given, and then the volatility before, between and after `changes`."""
    first = 0 if speed is None else 1

    def parameters(points: Floats) -> Floats:
        """The search is in variances, in percent squared, on which the errors depend almost linearly."""
        speeds = points[:, 0] if speed is None else np.full(len(points), speed)
        return np.column_stack([speeds, np.sqrt(points[:, 1 - first :]) / 100])

    def solve(start: Floats, exact: bool) -> Minimum:
        tolerance = _EXACT if exact else _ROUGH
        return minimise(
            lambda points: errors.hull_white(parameters(points), changes, exact), start, ranges, tolerance
        )

    periods = len(changes) + 1
    start_speed, vol = errors.hull_white_start(SPEEDS if speed is None else np.array([speed]))
    start = np.array([start_speed, *[1e4 * vol**2] * periods])[first:]
    ranges = np.array([RANGES["speed"], *[1e4 * np.square(RANGES["vol"])] * periods])[first:]
    rough = solve(start, exact=False)
    best = solve(rough.point, exact=True) if exact else rough
    return _in_parameters(best, lambda points: parameters(points)[:, first:])


def search_g2(errors: SwaptionErrors) -> Minimum:
    """Find two speeds, the faster first, their volatilities and their correlation."""
    ranges = np.array([RANGES["speed"], (0, 2000), np.log(FAST_VOL_RANGE), (-45, 45), (0, 625)])

    def solve(start: Floats, exact: bool, known: list[Minimum]) -> None:
        tolerance = _EXACT if exact else _ROUGH
        found = minimise(
            lambda points: errors.g2(_g2_parameters(points), exact), start, ranges, tolerance, known
        )
        if not any(found is other for other in known):
            known.append(found)

    # A weak second factor shows on the grid only if the first factor's speed and prices are right.
    single, vol = search_hull_white(errors, (), None, exact=False).point
    errors.anchor(single, vol)
    speeds = np.sort([*SPEEDS[abs(SPEEDS - single) > single / 10], single])
    rough: list[Minimum] = []
    for start in errors.g2_starts(speeds)[:_MOST_STARTS]:
        solve(_g2_point(*start), False, rough)
    exact = errors.g2(_g2_parameters(np.array([minimum.point for minimum in rough])), exact=True)
    costs = np.square(exact).sum(axis=1)
    refined: list[Minimum] = []
    for i in np.argsort(costs):
        # Exact values move a minimum by about the approximation's error, which limits what it can gain.
        most_gain = 2 * np.square(exact[i] - rough[i].errors).sum()
        if all(costs[i] - most_gain < minimum.cost for minimum in refined):
            solve(rough[i].point, True, refined)
    return _in_parameters(min(refined, key=lambda minimum: minimum.cost), _g2_parameters)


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
