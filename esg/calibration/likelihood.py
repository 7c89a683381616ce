"""Maximum likelihood estimation for a time series, with standard errors."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from esg.arrays import Floats
from esg.calibration.fit import Estimate, Parameter, Search, standard_errors
from esg.core.parallel import ordered_map


class Likelihood(NamedTuple):
    """`terms` gives the log-likelihood of each observation, given those before it."""

    terms: Callable[[dict[str, float]], Floats]
    parameters: Mapping[str, Parameter]
    threads: int | None = None

    def maximum(self, start: Mapping[str, float]) -> dict[str, float]:
        """The parameters at the local maximum that is reached from `start`."""
        search = Search(self.parameters)
        point = search.point(start)
        for _ in range(8):
            point, gain = self._maximise(search, point)
            if gain < 0.05:
                break
        return search.values(point)

    def estimates(self, optimum: Mapping[str, float]) -> dict[str, Estimate]:
        search = Search(self.parameters)
        point = search.point(optimum)
        free = np.flatnonzero(search.inside(point))
        _, scores = self._scores(search, point)
        distance_to_bound = np.minimum(point - search.low, search.high - point)
        steps = np.minimum(0.3 * _coordinate_scales(scores), distance_to_bound / 2)[free]
        information = self._information(search, point, np.eye(len(point))[free] * steps[:, None])
        # Sum the scores over long blocks, because a misspecified model's scores are autocorrelated.
        blocks = np.array_split(scores[:, free], math.isqrt(len(scores)))
        errors = np.full(len(point), np.inf)
        errors[free] = standard_errors(
            information / np.outer(steps, steps), np.array([block.sum(axis=0) for block in blocks])
        )
        return search.estimates(point, errors)

    def _maximise(self, search: Search, start: Floats) -> tuple[Floats, float]:
        """A quasi-Newton search, in coordinates whose unit is about one standard error."""
        base, scores = self._scores(search, start)
        scale = _coordinate_scales(scores)

        def loss(move: Floats) -> tuple[float, Floats]:
            value, scores = self._scores(search, start + move * scale)
            return base - value, -scores.sum(axis=0) * scale

        bounds = np.transpose([search.low - start, search.high - start]) / scale[:, None]
        options = {"maxiter": 25, "maxcor": 25, "gtol": 0.01, "ftol": 1e-7}
        result = minimize(loss, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return start + result.x * scale, -result.fun

    def _evaluate(self, search: Search, points: Floats) -> Floats:
        return np.array(list(ordered_map(self.terms, map(search.values, points), self.threads)))

    def _scores(self, search: Search, point: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and its gradient by observation."""
        step = 1e-7 * np.minimum(search.high - search.low, 10)
        terms = self._evaluate(search, np.vstack([point, point + np.diag(step)]))
        return terms[0].sum(), (terms[1:] - terms[0]).T / step

    def _information(self, search: Search, point: Floats, moves: Floats) -> Floats:
        """Minus the second differences of the log-likelihood along each pair of `moves`."""
        rows, columns = np.transpose(list(itertools.combinations_with_replacement(range(len(moves)), 2)))
        both = (moves[rows] + moves[columns]) / 2
        values = self._evaluate(search, np.vstack([point, point + both, point - both])).sum(axis=1)
        differences = np.empty((len(moves), len(moves)))
        differences[rows, columns] = differences[columns, rows] = 2 * values[0] - values[1:].reshape(
            2, -1
        ).sum(axis=0)
        return 2 * differences - np.add.outer(np.diag(differences), np.diag(differences)) / 2


def _coordinate_scales(scores: Floats) -> Floats:
    """Each coordinate's standard error if the others were known, but at most 1/2."""
    return 1 / np.sqrt(np.square(scores).sum(axis=0) + 4)
