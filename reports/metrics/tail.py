"""Means and tail metrics of a loss over scenarios, each with its standard error.

Scenarios with the same `batch` label depend on each other (an antithetic pair, one scrambling of Sobol
points), so errors then come from the spread of the batches' sums. An error that the sample is too small to
show is NaN, never 0.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Estimate = tuple[float, float]


def batch_deviations(samples: ArrayLike, batch: ArrayLike | None = None) -> Floats:
    """Independent deviations from the mean: one for each scenario, or their sum over each batch."""
    values = np.asarray(samples, dtype=float)
    if batch is None:
        return values - values.mean()
    labels = np.asarray(batch)
    if labels.dtype.kind != "i" or labels.min() < 0 or labels.max() > len(labels):
        labels = np.unique(labels, return_inverse=True)[1]
    return np.asarray(np.bincount(labels, values - values.mean())[np.bincount(labels) > 0], dtype=float)


def mean(samples: ArrayLike, batch: ArrayLike | None = None) -> Estimate:
    """The mean and its standard error."""
    values = np.asarray(samples, dtype=float)
    deviations = batch_deviations(values, batch)
    count = len(deviations)
    variance = np.square(deviations).sum() * count / (count - 1) if count > 1 else math.nan
    return float(values.mean()), math.sqrt(variance) / len(values)


def value_at_risk(losses: ArrayLike, level: float, batch: ArrayLike | None = None) -> Estimate:
    """The ⌈level·N⌉-th smallest of N losses, and its standard error.

    The error is that of the share of losses beyond it, times the slope of the sample's quantiles over two
    such errors either side, after Woodruff (1952). It assumes no shape for the distribution.
    """
    ordered = np.sort(_sample(losses, level))
    count, rank = len(ordered), _rank(level, len(ordered))
    value = float(ordered[rank - 1])
    if count - rank < 2:
        return value, math.nan
    rank_error = math.sqrt(count * level * (1 - level))
    reach = max(1, round(2 * rank_error))
    low, high = max(rank - reach, 1), min(rank + reach, count)
    error = rank_error * float(ordered[high - 1] - ordered[low - 1]) / (high - low)
    beyond = np.asarray(losses) > value
    if batch is not None and beyond.any():
        error *= mean(beyond, batch)[1] / mean(beyond)[1]
    return value, error


def tail_expectation(losses: ArrayLike, level: float, batch: ArrayLike | None = None) -> Estimate:
    """CTE, the mean of the worst (1 − level)·N losses with the boundary one counted by its fraction.

    For independent scenarios its error is that of Manistre and Hancock (2005): with k losses in the tail,
    √((their variance + level·(CTE − VaR)²)/k). Both come out low when k is small.
    """
    terms = tail_terms(losses, level)
    value, error = mean(terms, batch)
    return value, error if len(terms) - _rank(level, len(terms)) >= 2 else math.nan


def tail_terms(losses: ArrayLike, level: float) -> Floats:
    """VaR + max(loss − VaR, 0)/(1 − level) for each scenario, whose mean is CTE (Rockafellar and Uryasev).

    To first order an error in VaR leaves that mean alone. So the terms are treated as any other sample, and
    the difference of two losses' terms gives the standard error of the difference of their CTEs.
    """
    values = _sample(losses, level)
    index = _rank(level, len(values)) - 1
    boundary = np.partition(values, index)[index]
    return boundary + np.maximum(values - boundary, 0) / (1 - level)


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
