"""The zero-coupon yield curves of an external scenario set."""

import math
from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np

from esg.arrays import Floats
from esg.core.errors import InputError, warn
from runs.readers.scenarios.series import Series

Compounding = Literal["continuous", "annual", "semiannual"]
ZERO_YIELD = "zero_yield."  # followed by a tenor in years, in the heading of continuously compounded yields
PAR_YIELD = "par_yield."  # likewise for par yields, which are exported for information and not read back

_PERIODS = {"annual": 1, "semiannual": 2}
_MOST_ABOVE_CASH = 0.05


def by_tenor(named: Iterable[tuple[str, str]]) -> dict[float, str]:
    """From pairs of a tenor as text and a name, the names in order of tenor."""
    names: dict[float, str] = {}
    for text, name in named:
        try:
            tenor = float(text)
        except ValueError:
            tenor = math.nan
        if not 0 < tenor <= 200:
            raise InputError(f"the tenor of '{name}' must be years from above 0 to 200, not '{text}'")
        if tenor in names or name in names.values():
            raise InputError(f"'{name}' or its tenor of {tenor:g} years is given twice")
        names[tenor] = name
    return dict(sorted(names.items()))


def zero_yields(
    series: Mapping[float, Series], compounding: Compounding, discount: Floats, steps_per_year: int
) -> Floats:
    """Continuously compounded yields by tenor, time and scenario. `discount` is by scenario and time."""
    yields = np.array([_checked(one, discount.shape).T for one in series.values()])
    if periods := _PERIODS.get(compounding):
        yields = periods * np.log1p(yields / periods)
    cash_rate = -np.log(discount[:, -1]).mean() * steps_per_year / (discount.shape[1] - 1)
    if abs(yields[0].mean() - cash_rate) > _MOST_ABOVE_CASH:
        first = next(iter(series.values()))
        warn(
            f"{first.place}: the yields in '{first.name}' average {yields[0].mean():.1%}, but cash earns "
            f"{cash_rate:.1%} a year. Are they yearly decimals?"
        )
    return yields


def _checked(series: Series, shape: tuple[int, ...]) -> Floats:
    if series.starts_at_zero is False or series.values.shape != shape:
        raise InputError(
            f"{series.place}: the yields in '{series.name}' need a value at each of the {shape[1]:,} times "
            f"from time 0 in each of {shape[0]:,} scenarios, but have {series.values.shape[1]:,} in each "
            f"of {len(series.values):,}"
        )
    values = series.complete()
    limit = 0.5 if max(np.median(abs(values)), abs(values[0, 0])) > 0.5 else 5
    series.refuse((values > limit) | (values < -0.5), "{:g} is not a yearly decimal; is it a percentage?")
    differs = abs(values[:, :1] - values[0, 0]) > 1e-6
    series.refuse(differs, "the yield is {:g} at time 0, but every scenario must start from the same curve")
    return values
