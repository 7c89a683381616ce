"""One statistical test: an estimate from the scenarios against its expected value."""

import math
from collections.abc import Callable
from typing import NamedTuple

from esg.validation.intervals import Mean

ROUNDING = 1e-5  # relative; it covers float32 cubes, and files with six decimals
NO_MODEL = "the set does not state its model"
NO_STATE = "the cube lacks variance or short_rate"
VANISHED = "the index has fallen to nothing in some scenarios"


class Check(NamedTuple):
    """One test. `tolerance` maps its significance level to the largest difference that passes.

    A check without a tolerance is for information only, and its `note` says why. The `main` checks get a
    larger share of the overall significance level. A `one_sided` check fails only below its expected value.
    """

    test: str
    subject: str
    time: float
    observed: float
    std_error: float
    expected: float = math.nan
    level: float = math.nan
    note: str = ""
    tolerance: Callable[[float], float] | None = None
    main: bool = False
    one_sided: bool = False
    model: float = math.nan  # in a test against the market, the model's value by formula
    failed: bool = False  # whatever was observed


def compare(test: str, subject: str, time: float, mean: Mean, expected: float, bias: float = 0.0) -> Check:
    """Test a mean against its expected value (NaN if unknown), allowing `bias` on top of sampling error."""
    check = Check(test, subject, time, mean.value, mean.std_error, expected)
    if math.isnan(expected) or mean.untestable:
        return check._replace(note=NO_MODEL if math.isnan(expected) else mean.untestable)
    return check._replace(tolerance=lambda alpha: mean.margin(alpha) + bias + ROUNDING * abs(expected))


def in_units(check: Check, unit: Callable[[float], float]) -> Check:
    """Restate a check through an increasing function, such as from a price to an implied volatility."""
    observed, expected, error, tolerance = check.observed, check.expected, check.std_error, check.tolerance

    def edge(alpha: float) -> float:
        assert tolerance is not None
        side = -1 if check.one_sided else observed - expected
        return abs(unit(expected + math.copysign(tolerance(alpha), side)) - unit(expected))

    return check._replace(
        observed=unit(observed),
        expected=unit(expected),
        std_error=(unit(observed + error) - unit(observed - error)) / 2,
        tolerance=edge if tolerance else None,
    )


def to_volatility(variance: float) -> float:
    """The square root of a variance, or 0 if it is negative."""
    return 0.0 if variance < 0 else math.sqrt(variance)
