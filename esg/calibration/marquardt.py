"""Least squares within bounds by the method of Levenberg and Marquardt, for a few parameters of order 1.

SciPy's bounded solvers spend longer on each step than a swaption matrix takes to price.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from esg.arrays import Floats

_STEP = 1e-6
_NEAR = 0.003  # a squared distance between errors, relative to their sum of squares
_MOST_ITERATIONS = 300


class Minimum(NamedTuple):
    """A point, with the errors there and their derivatives by error and parameter."""

    point: Floats
    errors: Floats
    jacobian: Floats
    converged: bool

    @property
    def cost(self) -> float:
        return float(self.errors @ self.errors)


def minimise(
    errors: Callable[[Floats], Floats],
    start: Floats,
    ranges: Floats,
    tolerance: float,
    known: Sequence[Minimum] = (),
) -> Minimum:
    """Minimise the sum of squared `errors`, which takes and returns a row for each of several points.

    `ranges` has each parameter's bounds. The search ends when a step would gain under `tolerance` of the sum.
    If it comes close to one of the `known` minima, it returns that one.
    """
    low, high = ranges.T
    point, identity = np.clip(start, low, high), np.eye(len(start))
    now, damping, scale = errors(point[None])[0], 1e-6, np.full(len(start), 1e-12)
    for _ in range(_MOST_ITERATIONS):
        steps = np.where(point + _STEP > high, -_STEP, _STEP)
        jacobian = (errors(point + identity * steps) - now).T / steps
        gradient, curvature, cost = now @ jacobian, jacobian.T @ jacobian, now @ now
        scale = np.maximum(scale / 4, curvature.diagonal())
        free = ~np.where(gradient > 0, point <= low, point >= high)
        while True:
            damped = np.where(free & free[:, None], curvature, 0) + identity * (damping * scale)
            step = np.linalg.solve(damped, -gradient * free)
            promised = -step @ (2 * gradient + curvature @ step)
            if not promised > tolerance * cost + 1e-14:
                return Minimum(point, now, jacobian, True)
            trial = np.clip(point + step, low, high)
            if (stopped := trial != point + step).any():  # The others make up for a parameter at its bound.
                rest = free & ~stopped
                pull = gradient + curvature @ ((trial - point) * stopped)
                step = np.linalg.solve(np.where(rest & rest[:, None], damped, identity), -pull * rest)
                trial = np.where(stopped, trial, np.clip(point + step, low, high))
            after = errors(trial[None])[0]
            gain = (cost - after @ after) / promised
            if gain < 0.5:  # Bend the step back into a curved valley.
                bend = (after - now - jacobian @ (trial - point)) @ jacobian
                rest = (trial > low) & (trial < high)
                step = np.linalg.solve(np.where(rest & rest[:, None], damped, identity), -bend * rest)
                bent = np.clip(trial + step, low, high)
                if (there := errors(bent[None])[0]) @ there < after @ after:
                    trial, after, gain = bent, there, (cost - there @ there) / promised
            if gain > 0:
                break
            damping *= 8
        point, now = trial, after
        for other in known:
            if now @ now >= other.cost and np.square(now - other.errors).sum() < _NEAR * other.cost:
                return other
        damping = max(damping * (0.1 if gain > 0.6 else 1 if gain > 0.25 else 3), 1e-13)
    return Minimum(point, now, jacobian, False)
