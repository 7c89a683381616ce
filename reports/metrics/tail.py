"""Means and tail measures of a loss over the scenarios, each with its standard error.

Scenarios with the same `batch` label are dependent (an antithetic pair, or one scrambling of Sobol points),
so the standard error then comes from the variance of the batches' sums. A standard error that the sample is
too small to estimate is NaN, never 0.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Estimate = tuple[float, float]  # a value and its standard error

NO_ESTIMATE = (math.nan, math.nan)  # a figure that does not exist, and is shown as a blank
MIN_TAIL_SCENARIOS = 20


def batch_deviations(samples: ArrayLike, batch: ArrayLike | None = None) -> Floats:
    """Return independent deviations from the mean: one for each scenario, or their sum for each batch."""
    values = np.asarray(samples, dtype=float)
    if batch is None:
        return values - values.mean()
    labels = np.asarray(batch)
    if labels.dtype.kind != "i" or labels.min() < 0 or labels.max() > len(labels):
        labels = np.unique(labels, return_inverse=True)[1]
    return np.asarray(np.bincount(labels, values - values.mean())[np.bincount(labels) > 0], dtype=float)


def mean(samples: ArrayLike, batch: ArrayLike | None = None) -> Estimate:
    """Return the mean and its standard error."""
    values = np.asarray(samples, dtype=float)
    deviations = batch_deviations(values, batch)
    count = len(deviations)
    variance = np.square(deviations).sum() * count / (count - 1) if count > 1 else math.nan
    return float(values.mean()), math.sqrt(variance) / len(values)


def value_at_risk(losses: ArrayLike, level: float, batch: ArrayLike | None = None) -> Estimate:
    """Estimate the value at risk (VaR): the ⌈level·N⌉-th smallest of N losses.

    The standard error follows Woodruff (1952), and assumes no shape for the distribution. It is the standard
    error of the share of losses beyond the VaR, times the local slope of the sample's quantile function.

    Parameters
    ----------
    losses
        One loss for each scenario. A larger number is a worse outcome.
    level
        The confidence level, as a decimal from 0 to below 1, such as 0.995.
    batch
        A label for each scenario, shared by scenarios that are not independent. Pass the results' `batch`
        variable for an antithetic or Sobol set. By default, all scenarios are independent.

    Returns
    -------
    tuple of float
        The VaR and its standard error. The error is NaN if fewer than two scenarios rank beyond the VaR.

    Examples
    --------
    >>> value_at_risk(range(1, 101), 0.95)[0]
    95.0
    """
    ordered = np.sort(_sample(losses, level))
    count = len(ordered)
    rank = _rank(level, count)
    value = float(ordered[rank - 1])
    if count - rank < 2:
        return value, math.nan
    rank_error = math.sqrt(count * level * (1 - level))
    half_width = max(1, round(2 * rank_error))
    low = max(rank - half_width, 1)
    high = min(rank + half_width, count)
    error = rank_error * float(ordered[high - 1] - ordered[low - 1]) / (high - low)
    beyond = np.asarray(losses) > value
    if batch is not None and beyond.any():
        error *= mean(beyond, batch)[1] / mean(beyond)[1]
    return value, error


def tail_expectation(losses: ArrayLike, level: float, batch: ArrayLike | None = None) -> Estimate:
    """Estimate the conditional tail expectation (CTE): the mean of the worst (1 − level)·N of N losses.

    Where (1 − level)·N is not whole, the loss at the boundary has a fractional weight. For independent
    scenarios, the standard error is that of Manistre and Hancock (2005): with k losses in the tail,
    √((their variance + level·(CTE − VaR)²)/k). The CTE and its error are both biased low when k is small.

    Parameters
    ----------
    losses
        One loss for each scenario. A larger number is a worse outcome.
    level
        The confidence level, as a decimal from 0 to below 1, such as 0.7 for CTE 70.
    batch
        A label for each scenario, shared by scenarios that are not independent. Pass the results' `batch`
        variable for an antithetic or Sobol set. By default, all scenarios are independent.

    Returns
    -------
    tuple of float
        The CTE and its standard error. The error is NaN if fewer than two scenarios rank beyond the VaR.

    Examples
    --------
    >>> round(tail_expectation(range(1, 101), 0.95)[0], 6)
    98.0
    """
    terms = tail_terms(losses, level)
    value, error = mean(terms, batch)
    return value, error if len(terms) - _rank(level, len(terms)) >= 2 else math.nan


def tail_terms(losses: ArrayLike, level: float) -> Floats:
    """Return VaR + max(loss − VaR, 0)/(1 − level) by scenario. Its mean is CTE (Rockafellar and Uryasev).

    To first order, an error in VaR does not change that mean. So the terms can be treated as any other
    sample, and the difference of two losses' terms gives the standard error of their CTEs' difference.
    """
    values = _sample(losses, level)
    index = _rank(level, len(values)) - 1
    boundary = np.partition(values, index)[index]
    return boundary + np.maximum(values - boundary, 0) / (1 - level)


def percentiles(values: ArrayLike, levels: Iterable[float], batch: ArrayLike | None = None) -> list[Estimate]:
    """Return the percentile at each level with its standard error, as `value_at_risk` defines them."""
    return [value_at_risk(values, level, batch) for level in levels]


def is_thin_tail(count: int, level: float) -> bool:
    """Return whether `count` scenarios leave too few beyond the level for a reliable VaR or CTE."""
    return round(count * (1 - level), 6) < MIN_TAIL_SCENARIOS


def _rank(level: float, count: int) -> int:
    # In floating point 0.07 * 100 is just over 7, and must not round up to 8.
    return max(1, math.ceil(level * count * (1 - 1e-14)))


def _sample(losses: ArrayLike, level: float) -> Floats:
    values = np.asarray(losses, dtype=float)
    if not 0 <= level < 1:
        raise ValueError(f"level must be a decimal from 0 to below 1, such as 0.995, not {level:g}")
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError("losses must be one finite number for each scenario, and at least one")
    return values
