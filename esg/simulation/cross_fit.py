"""Coefficients of control variates, fitted so that they bring no bias.

Scenarios fall into folds, and those that depend on each other share one. A fold's coefficients come from the
other folds alone, so its fitted controls keep their mean of zero, however good or bad the fit.
"""

from itertools import combinations

import numpy as np

from esg.arrays import Floats, Ints

FOLDS = 8
LEAST_SCENARIOS = 128
_FITTED_ON = 4096
_RIDGES = (4e2, 1e4, 4e5)  # over the squared count: a small sample must not be extrapolated far
_SHARPNESS = 20


class CrossFit:
    """Takes a set's scenarios in order, and gives back the part of each value that its controls explain.

    It holds the first scenarios until it can fit on them, and no others.
    """

    def __init__(self, count: int, batch: Ints | None) -> None:
        self._folds = (np.arange(count) if batch is None else batch) % FOLDS
        self._held: list[tuple[range, Floats, Floats]] = []
        self._coefficients: Floats | None = None

    def add(self, scenarios: range, controls: Floats, values: Floats) -> list[tuple[range, Floats]]:
        """The chunks that are now ready. Arrays are (group, control or value, scenario)."""
        self._held.append((scenarios, controls, values))
        if self._coefficients is None:
            if scenarios.stop < min(_FITTED_ON, len(self._folds)):
                return []
            self._coefficients = np.stack([self._fit(group) for group in range(len(values))], axis=1)
        ready, self._held = self._held, []
        return [(some, self._explained(some, its_controls)) for some, its_controls, _ in ready]

    def _fit(self, group: int) -> Floats:
        controls = np.hstack([controls[group] for _, controls, _ in self._held])
        values = np.hstack([values[group] for _, _, values in self._held])
        return _coefficients(controls[:, :_FITTED_ON], values[:, :_FITTED_ON], self._folds[:_FITTED_ON])

    def _explained(self, scenarios: range, controls: Floats) -> Floats:
        assert self._coefficients is not None
        folds = self._folds[scenarios.start : scenarios.stop]
        explained = np.empty((*self._coefficients.shape[1:3], len(scenarios)))
        for fold, coefficients in enumerate(self._coefficients):
            explained[..., folds == fold] = coefficients @ controls[..., folds == fold]
        return explained


def _coefficients(controls: Floats, values: Floats, folds: Ints) -> Floats:
    """The coefficients (fold, value, control) of `values` on `controls`. Both have scenarios last.

    They blend ridge regressions, and no regression at all, by how well each predicts one training fold from
    the rest. Unlike a choice of the best, a blend is continuous in the data, as a search for a fee needs.
    """
    rows = np.vstack([np.ones(len(folds)), controls, values - values[:, :1]])
    moments = np.array([(part := rows[:, folds == fold]) @ part.T for fold in range(FOLDS)])
    whole, size = moments.sum(axis=0), len(controls)
    losses = np.zeros((FOLDS, len(_RIDGES) + 1, len(values)))
    for one, other in combinations(range(FOLDS), 2):
        fits = _ridge_fits(whole - moments[one] - moments[other], size)
        residual = np.concatenate([-fits, np.tile(np.eye(len(values)), (len(fits), 1, 1))], axis=1)
        losses[one] += (residual * (moments[other] @ residual)).sum(axis=1)
        losses[other] += (residual * (moments[one] @ residual)).sum(axis=1)
    losses = np.maximum(losses, 1e-300)
    weights = (losses.min(axis=1, keepdims=True) / losses) ** _SHARPNESS
    fits = np.array([_ridge_fits(whole - own, size)[:, 1:] for own in moments])
    return np.einsum("frv,frcv->fvc", weights / weights.sum(axis=1, keepdims=True), fits)


def _ridge_fits(moments: Floats, size: int) -> Floats:
    """(ridge, 1 + control, value). The first coefficient is the intercept, and the last fit has no other."""
    gram, cross = moments[: size + 1, : size + 1], moments[: size + 1, size + 1 :]
    squares = gram.diagonal()[1:]
    # The floor keeps a control that has hardly moved, or only by rounding, from getting a large coefficient.
    penalty = np.diag(np.append(0, squares + 0.01 * squares.max() + 1e-200)) / gram[0, 0] ** 2
    mean = np.zeros_like(cross)
    mean[0] = cross[0] / gram[0, 0]
    return np.array([*(np.linalg.solve(gram + ridge * penalty, cross) for ridge in _RIDGES), mean])
