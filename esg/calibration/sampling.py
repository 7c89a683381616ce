"""A dated series laid on equal steps of time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from esg.arrays import Floats, Ints
from esg.core.errors import InputError

LEAST_OBSERVATIONS = 24
_LONG_WEEKEND = 5  # Days from one close to the next that still count as one step of a daily series.


class Sampling(NamedTuple):
    """The `dates` of a series, the number of `step`s from the first to each, and the step in years."""

    dates: pd.DatetimeIndex
    positions: Ints
    step: float

    def spread(self, series: pd.Series) -> Floats:
        """The series at each step, and NaN where it has no value."""
        values = np.full(self.positions[-1] + 1, np.nan)
        values[self.positions] = series.reindex(self.dates).to_numpy(float)
        return values

    def description(self) -> dict[str, str | float]:
        return {
            "first_date": f"{self.dates[0]:%Y-%m-%d}",
            "last_date": f"{self.dates[-1]:%Y-%m-%d}",
            "observations": len(self.dates),
            "steps_per_year": round(1 / self.step, 1),
            "gaps": int(np.sum(np.diff(self.positions) > 1)),
        }


def sampling_of(series: pd.Series) -> Sampling:
    """Daily series run in trading time: a weekend or a holiday is no gap."""
    dates = pd.DatetimeIndex(series.dropna().index).sort_values()
    if len(dates) < LEAST_OBSERVATIONS:
        raise InputError(f"a fit needs at least {LEAST_OBSERVATIONS} dates with a value, not {len(dates)}")
    if series.nunique() == 1:
        raise InputError("the series never changes, so there is nothing to fit")
    days = np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
    usual = np.quantile(days, 0.5, method="lower")
    for i in np.flatnonzero(days <= 0.4 * usual)[:1]:
        raise InputError(
            f"the dates are mostly {usual:g} days apart, but {dates[i + 1]:%Y-%m-%d} comes {days[i]:g} after "
            f"{dates[i]:%Y-%m-%d}; fit a period with one frequency"
        )
    regular = days <= max(1.5 * usual, _LONG_WEEKEND)
    if regular.sum() < LEAST_OBSERVATIONS - 1:
        raise InputError(f"only {regular.sum()} dates follow another without a gap, which is too few")
    step = days[regular].mean()
    steps = np.where(regular, 1, np.maximum(np.rint(days / step), 2)).astype(np.int64)
    return Sampling(dates, np.concatenate([[0], np.cumsum(steps)]), float(step) / 365.25)


def averaging_note(changes: Floats, step: float, averaged: bool) -> list[str]:
    """Says how the values were taken. Changes in averages have a correlation of 1/4 (Working, 1960)."""
    if averaged:
        return ["Each value is taken as the average over its period, and the fit allows for that."]
    correlation = pd.Series(changes).autocorr()
    if step > 1 / 60 and correlation > max(0.15, 3 / np.sqrt(np.isfinite(changes).sum())):
        return [
            f"Successive changes have a correlation of {correlation:.2f}, as those of averages do. If the "
            "values are averages, say so (--averaged), or the volatility is about a fifth too low."
        ]
    return []
