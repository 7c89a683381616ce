"""Pathwise liabilities, estimated by least-squares Monte Carlo (LSMC) to avoid look-ahead bias."""

import numpy as np

from esg.arrays import Floats
from esg.least_squares import LeastSquares

_MIN_SCENARIOS = 100
_FOLDS = 4
_KNOTS = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9)


def lsmc_liability(outcome: Floats, account: Floats, base: Floats, *market: Floats) -> Floats:
    """The conditional expectation of each scenario's `outcome`, given its state.

    Each scenario's value is fitted on other scenarios only (cross-fitting). The fit is piecewise linear in
    account value over benefit base. It uses the book's totals, and so ignores the split between funds and
    policies. The result is NaN if there are too few scenarios.
    """
    if len(outcome) < _MIN_SCENARIOS:
        return np.full(len(outcome), np.nan)
    terms = _basis_functions(account, base, *market)
    # Antithetic pairs and Sobol scramblings depend on each other, and each stays within one fold.
    fold = np.arange(len(outcome)) // 2 % _FOLDS
    rows = np.column_stack([terms, outcome])
    problem = LeastSquares.from_groups((rows[fold == each] for each in range(_FOLDS)), terms.shape[1])
    fitted = np.empty(len(outcome))
    for each in range(_FOLDS):
        training = outcome[fold != each]
        predicted = terms[fold == each] @ problem.solve(each)[:, 0]
        fitted[fold == each] = np.clip(predicted, training.min(), training.max())
    return fitted


def _basis_functions(account: Floats, base: Floats, *market: Floats) -> Floats:
    """The design matrix (scenario, term): a constant, and each basis function that varies, standardised."""
    funded = np.divide(account, base, out=np.zeros_like(account), where=base > 0)
    puts = [np.maximum(knot * base - account, 0) for knot in np.quantile(funded, _KNOTS)]
    terms = np.array([account, base, *puts, *(x * y for x in market for y in (account, base, puts[3]))])
    deviation = terms.std(axis=1)
    varies = deviation > 1e-9 * np.abs(terms).max(axis=1)
    scaled = (terms - terms.mean(axis=1, keepdims=True))[varies] / deviation[varies, None]
    return np.vstack([np.ones(len(account)), scaled]).T
