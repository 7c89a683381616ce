"""Wealth factors and moments of a real-world set. They are for information, and never fail a set."""

from collections.abc import Callable, Iterator

import numpy as np

from esg.arrays import Floats
from esg.validation.check import Check
from esg.validation.intervals import Sampler
from esg.validation.observation import Statistics
from esg.validation.plan import Plan

MET, MISSED = "C-3 point met", "C-3 point missed"
C3_POINTS = {
    1: {0.025: 0.78, 0.05: 0.84, 0.1: 0.90, 0.9: 1.28, 0.95: 1.35, 0.975: 1.42},
    5: {0.025: 0.72, 0.05: 0.81, 0.1: 0.94, 0.9: 2.17, 0.95: 2.45, 0.975: 2.72},
    10: {0.025: 0.79, 0.05: 0.94, 0.1: 1.16, 0.9: 3.63, 0.95: 4.36, 0.975: 5.12},
    20: {0.05: 1.51, 0.1: 2.10, 0.9: 9.02, 0.95: 11.70},
}
"""Gross wealth factors of US equity by years and percentile: Table 1 of the Academy's C-3 Phase II report."""


def _variance(m: Floats) -> Floats:
    return m[1] - m[0] ** 2


_MOMENTS: dict[str, Callable[[Floats], Floats]] = {
    "mean": lambda m: m[0],
    "deviation": lambda m: np.sqrt(_variance(m)),
    "skewness": lambda m: (m[2] - 3 * m[0] * m[1] + 2 * m[0] ** 3) / _variance(m) ** 1.5,
    "kurtosis": lambda m: (m[3] - 4 * m[0] * m[2] + 6 * m[0] ** 2 * m[1] - 3 * m[0] ** 4) / _variance(m) ** 2,
}


def wealth_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """Compare wealth factors with the C-3 calibration points, which are met by tails at least as wide."""
    for asset in plan.equities():
        for time, growth in zip(plan.times, sample.growth[asset], strict=True):
            points = C3_POINTS.get(round(time), {}) if abs(time - round(time)) < 0.01 else {}
            for share, point in points.items():
                value, error = sampler.percentile(growth, share)
                note = MET if (value <= point if share < 0.5 else value >= point) else MISSED
                yield Check("wealth_factor", plan.assets[asset], time, value, error, point, share, note)


def moment_checks(plan: Plan, sample: Statistics, sampler: Sampler) -> Iterator[Check]:
    """The moments of yearly log returns, pooled over the years."""
    if not plan.whole_years.any():
        return
    for name, powers in zip(plan.assets, sample.powers, strict=True):
        varies = _variance(powers.mean(axis=-1)) > 1e-10
        for moment, function in _MOMENTS.items():
            if varies or moment == "mean":
                value, error = sampler.delta_method(function, powers)
                yield Check("moment", f"{name}: {moment} of yearly log returns", plan.horizon, value, error)
