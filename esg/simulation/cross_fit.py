"""Control variate coefficients, estimated by cross-fitting so that they introduce no bias.

Scenarios are split into folds, with dependent scenarios in the same fold. Each fold's coefficients are
fitted on the other folds only, so its fitted controls keep a mean of zero whatever the quality of the fit.
"""

from itertools import combinations

import numpy as np

from esg.arrays import Floats, Ints
from esg.least_squares import LeastSquares

FOLDS = 8
LEAST_SCENARIOS = 128
_TRAINING_SCENARIOS = 4096
_RIDGES = (4e2, 1e4, 4e5)  # Divided by the squared count, so that small samples are shrunk more.
_SHARPNESS = 20


class CrossFit:
    """Take chunks of scenarios in order, and return the part of each value that its controls explain.

    The first chunks are held back until there are enough scenarios to fit the coefficients.
    """

    def __init__(self, count: int, batch: Ints | None) -> None:
        self._folds = (np.arange(count) if batch is None else batch) % FOLDS
        self._pending: list[tuple[range, Floats, Floats]] = []
        self._coefficients: Floats | None = None

    def add(self, scenarios: range, controls: Floats, values: Floats) -> list[tuple[range, Floats]]:
        """Add a chunk, and return the chunks that are now ready. Arrays are (group, control or value,
        scenario).
        """
        self._pending.append((scenarios, controls, values))
        if self._coefficients is None:
            if scenarios.stop < min(_TRAINING_SCENARIOS, len(self._folds)):
                return []
            self._coefficients = np.stack([self._fit(group) for group in range(len(values))], axis=1)
        ready, self._pending = self._pending, []
        return [(chunk, self._explained(chunk, chunk_controls)) for chunk, chunk_controls, _ in ready]

    def _fit(self, group: int) -> Floats:
        controls = np.hstack([controls[group] for _, controls, _ in self._pending])
        values = np.hstack([values[group] for _, _, values in self._pending])
        return _coefficients(
            controls[:, :_TRAINING_SCENARIOS],
            values[:, :_TRAINING_SCENARIOS],
            self._folds[:_TRAINING_SCENARIOS],
        )

    def _explained(self, scenarios: range, controls: Floats) -> Floats:
        assert self._coefficients is not None
        folds = self._folds[scenarios.start : scenarios.stop]
        explained = np.empty((*self._coefficients.shape[1:3], len(scenarios)))
        for fold, coefficients in enumerate(self._coefficients):
            explained[..., folds == fold] = coefficients @ controls[..., folds == fold]
        return explained


def _coefficients(controls: Floats, values: Floats, folds: Ints) -> Floats:
    """The coefficients (fold, value, control) of `values` on `controls`, whose last axis is the scenario.

    They are an average of ridge regressions and of no regression, weighted by cross-validation within the
    training folds. Unlike picking the best fit, an average is continuous in the data, which the fair fee
    solver needs.
    """
    rows = np.vstack([np.ones(len(folds)), controls, values - values[:, :1]]).T
    problem = LeastSquares.from_groups((rows[folds == fold] for fold in range(FOLDS)), 1 + len(controls))
    losses = np.zeros((FOLDS, len(_RIDGES) + 1, len(values)))
    for one, other in combinations(range(FOLDS), 2):
        fits = _candidate_fits(problem, one, other)
        losses[one] += problem.squared_errors(other, fits)
        losses[other] += problem.squared_errors(one, fits)
    losses = np.maximum(losses, 1e-300)
    weights = (losses.min(axis=1, keepdims=True) / losses) ** _SHARPNESS
    fits = np.array([_candidate_fits(problem, fold)[:, 1:] for fold in range(FOLDS)])
    return np.einsum("frv,frcv->fvc", weights / weights.sum(axis=1, keepdims=True), fits)


def _candidate_fits(problem: LeastSquares, *excluded: int) -> Floats:
    """Coefficients (fit, 1 + control, value) of each ridge regression, and then of the intercept alone."""
    products, size = problem.pooled(*excluded), problem.regressors
    count, squares = products[0, 0], products.diagonal()[1:size]
    # The floor prevents a large coefficient on a control that is almost constant.
    penalty = np.diag(np.append(0, squares + 0.01 * squares.max() + 1e-200)) / count**2
    ridge_fits = problem.solve(*excluded, penalty=np.multiply.outer(_RIDGES, penalty))
    intercept = np.zeros_like(ridge_fits[:1])
    intercept[0, 0] = products[0, size:] / count
    return np.concatenate([ridge_fits, intercept])
