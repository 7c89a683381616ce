"""The regular time grid of a dated series, which may have gaps."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from esg.arrays import Floats, Ints
from esg.core.errors import InputError

MIN_OBSERVATIONS = 24
_LONG_WEEKEND = 5  # The most days between two closes that count as one step of a daily series.


class Sampling(NamedTuple):
    """The `dates` of a series, the position of each on the grid, and the grid's `step` in years."""

    dates: pd.DatetimeIndex
    positions: Ints
    step: float

    def on_grid(self, series: pd.Series) -> Floats:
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
    """Infer the grid of a series. Daily series use trading time, so weekends and holidays are not gaps."""
    dates = pd.DatetimeIndex(series.dropna().index).sort_values()
    if len(dates) < MIN_OBSERVATIONS:
        raise InputError(f"a fit needs at least {MIN_OBSERVATIONS} dates with a value, not {len(dates)}")
    if series.nunique() == 1:
        raise InputError("the series never changes, so there is nothing to fit")
    days = np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
    median_days = np.quantile(days, 0.5, method="lower")
    if np.any(too_close := days <= 0.4 * median_days):
        i = int(too_close.argmax())
        raise InputError(
            f"the dates are mostly {median_days:g} days apart, but {dates[i + 1]:%Y-%m-%d} comes {days[i]:g} "
            f"after {dates[i]:%Y-%m-%d}; fit a period with one frequency"
        )
    regular = days <= max(1.5 * median_days, _LONG_WEEKEND)
    if regular.sum() < MIN_OBSERVATIONS - 1:
        raise InputError(f"only {regular.sum()} dates follow another without a gap, which is too few")
    step = days[regular].mean()
    steps = np.where(regular, 1, np.maximum(np.rint(days / step), 2)).astype(np.int64)
    return Sampling(dates, np.concatenate([[0], np.cumsum(steps)]), float(step) / 365.25)


def averaging_note(changes: Floats, step: float, averaged: bool) -> list[str]:
    """Note whether the values are averages, whose changes have a correlation of 1/4 (Working, 1960)."""
    if averaged:
        return ["Each value is taken as the average over its period, and the fit allows for that."]
    correlation = pd.Series(changes).autocorr()
    if step > 1 / 60 and correlation > max(0.15, 3 / np.sqrt(np.isfinite(changes).sum())):
        return [
            f"Successive changes have a correlation of {correlation:.2f}, as those of averages do. If the "
            "values are averages, pass --averaged; otherwise the volatility is about a fifth too low."
        ]
    return []
