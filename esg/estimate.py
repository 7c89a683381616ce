"""Monte Carlo estimates of a mean and of a conditional tail expectation, with their standard errors."""

import math

import numpy as np
from numpy.typing import ArrayLike

from esg.arrays import Floats, Ints


def mean_and_error(samples: ArrayLike, batch: Ints | None = None) -> tuple[Floats, Floats]:
    """The mean over the last axis, which runs over scenarios, and its standard error.

    Scenarios with the same `batch` label depend on each other (an antithetic pair, one scrambling of Sobol
    points), so the error comes from the spread of the batches' sums. With a single batch it is NaN.
    """
    values = np.asarray(samples, dtype=float)
    count = values.shape[-1]
    mean = values.mean(axis=-1)
    deviations = values - mean[..., None]
    if batch is not None:
        order = np.argsort(batch, kind="stable")
        _, starts = np.unique(batch[order], return_index=True)
        deviations = np.add.reduceat(deviations[..., order], starts, axis=-1)
    batches = deviations.shape[-1]
    correction = batches / (batches - 1) if batches > 1 else np.nan
    return mean, np.sqrt(correction * np.square(deviations).sum(axis=-1)) / count


def cte_and_error(losses: ArrayLike, level: float, batch: Ints | None = None) -> tuple[float, float]:
    """The conditional tail expectation (CTE) of one loss per scenario, and its standard error.

    The CTE is the mean of the largest (1 − level)·N losses, with the loss on the boundary counted by its
    fraction. For independent scenarios the error is that of Manistre and Hancock (2005). It is NaN if fewer
    than two losses lie beyond the value at risk.
    """
    terms = cte_terms(losses, level)
    value, error = mean_and_error(terms, batch)
    tail_count = len(terms) - _quantile_rank(level, len(terms))
    return float(value), float(error) if tail_count >= 2 else math.nan


def cte_terms(losses: ArrayLike, level: float) -> Floats:
    """VaR + max(loss − VaR, 0)/(1 − level) for each scenario (Rockafellar and Uryasev, 2002).

    The mean of these terms is the CTE, and to first order an error in the value at risk (VaR) does not change
    it. So the difference between two losses' terms gives the standard error of the difference of their CTEs.
    """
    values = np.asarray(losses, dtype=float)
    index = _quantile_rank(level, len(values)) - 1
    value_at_risk = np.partition(values, index)[index]
    return value_at_risk + np.maximum(values - value_at_risk, 0) / (1 - level)


def _quantile_rank(level: float, count: int) -> int:
    # In floating point 0.07 * 100 is just over 7, and must not round up to 8.
    return max(1, math.ceil(level * count * (1 - 1e-14)))
