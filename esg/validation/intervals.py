"""Confidence intervals for means over scenarios.

A plain t-test rejects too often on a skewed quantity, because a sample that lacks the rare large values
has both a low mean and a low standard error. Three adjustments widen the interval.

- The variance is at least the model's, where that is known, or otherwise that of a fitted lognormal.
- It allows for rare scenarios that the sample lacks, as Wilson's interval (1927) does for a proportion.
- Antithetic and Sobol sets get at least the interval of independent scenarios, as they may have few
batches.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from esg.arrays import Floats, Ints
from esg.estimate import mean_and_error

MIN_SCENARIOS = 50
_MIN_BATCHES = 8
_MAX_RELATIVE_ERROR = 0.1
_NORMAL = NormalDist()


@dataclass(frozen=True)
class Mean:
    """A sample mean. `untestable` says why it cannot be tested, and is empty if it can."""

    value: float
    std_error: float
    independent_error: float
    outlier: float  # The distance from the mean of a rare scenario that the sample may lack.
    count: int
    batches: int
    untestable: str

    def margin(self, alpha: float) -> float:
        """The half-width of a two-sided confidence interval at the significance level `alpha`."""
        z, freedom = -_NORMAL.inv_cdf(alpha / 2), self.batches - 1
        student = math.sqrt(freedom * math.expm1(z**2 * (freedom - 1.5) / (freedom - 1) ** 2))
        half_width = max(student * self.std_error, z * self.independent_error)
        rare = z**2 * self.outlier / (2 * self.count)
        return math.hypot(half_width, rare) + rare


class Sampler:
    """Takes means over the scenarios of one set."""

    def __init__(self, count: int, batch: Ints | None) -> None:
        self.count, self.batch = count, batch
        self.batches = count if batch is None else len(np.unique(batch))

    def mean(self, values: Floats, outlier: float = 0.0, min_variance: float = 0.0) -> Mean:
        """The mean of `values`. `outlier` is how far from it a rare scenario could lie."""
        value, error = map(float, mean_and_error(values, self.batch))
        deviations = values - value
        squares = deviations * deviations
        variance, untestable = float(squares.mean()), ""
        if variance > 0:
            outlier = max(outlier, abs(float((squares * deviations).mean())) / variance)
        if self.count < MIN_SCENARIOS or self.batches < _MIN_BATCHES:
            untestable = f"a test needs {MIN_SCENARIOS} scenarios, in {_MIN_BATCHES} independent batches"
        elif math.isinf(outlier):
            untestable = "the jumps have infinite variance"
        independent_error = math.sqrt(max(variance, min_variance) / self.count)
        return Mean(value, error, independent_error, outlier, self.count, self.batches, untestable)

    def skewed_mean(self, values: Floats, outlier: float = 0.0, variance: float | None = None) -> Mean:
        """The mean of a positive quantity, whose `variance` over its squared mean may be known."""
        size = float(values.mean())
        if variance is None:
            shares = values / size
            variance = float(max(shares.var(), np.expm1(np.log(np.maximum(shares, 1e-6)).var())))
        mean = self.mean(values, outlier * size, variance * size**2)
        if not (mean.untestable or variance <= self.count * _MAX_RELATIVE_ERROR**2):
            return replace(mean, untestable="too skewed to test on this many scenarios")
        return mean

    def delta_method(self, function: Callable[[Floats], Floats], rows: Floats) -> tuple[float, float]:
        """A smooth function of the rows' means, and its standard error by the delta method."""
        error = mean_and_error(self.linearised(function, rows), self.batch)[1]
        return float(function(rows.mean(axis=-1))), float(error)

    @staticmethod
    def linearised(function: Callable[[Floats], Floats], rows: Floats) -> Floats:
        """A value for each scenario, whose mean is the function of the rows' means and has its error."""
        means = rows.mean(axis=-1)
        gradient = function(means[:, None] + 1e-30j * np.eye(len(means))).imag / 1e-30
        return np.asarray(function(means) + np.einsum("r,rs->s", gradient, rows - means[:, None]))

    def percentile(self, values: Floats, share: float) -> tuple[float, float]:
        """A quantile, and its standard error from that of the share of scenarios below it."""
        width = min(share, 1 - share) / 2
        low, value, high = np.quantile(values, [share - width, share, share + width])
        error = mean_and_error(values <= value, self.batch)[1] * (high - low) / (2 * width)
        return float(value), float(error)
