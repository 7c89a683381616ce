"""One series of an external scenario set, converted from levels, returns or accumulation factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from esg.arrays import Floats, Ints
from esg.core.errors import InputError, warn
from runs.readers.formats.cells import Mask
from runs.readers.formats.table import PROBLEMS_SHOWN, CellError

Values = Literal["levels", "returns", "log_returns", "factors"]

_CHOICES = (
    'Set values = "levels" (an index, or accumulated value), "returns" (0.01 for 1% over the step), '
    '"log_returns" or "factors" (1.01 for 1% over the step). If it is not an asset, leave it out of assets'
)


@dataclass(frozen=True)
class Series:
    """A series' values by (scenario, step), with the row and heading that each has in its file."""

    name: str
    place: str
    values: Floats
    rows: Ints
    headings: Sequence[str]
    starts_at_zero: bool | None  # whether the first step is time 0; None where the file has no times

    def refuse(self, bad: Mask, cause: str) -> None:
        """Raise `CellError` for the cells where `bad` is true. A {} in `cause` is replaced by the value."""
        if count := int(bad.sum()):
            rows = np.broadcast_to(self.rows, self.values.shape)
            first = map(tuple, np.argwhere(bad)[:PROBLEMS_SHOWN])
            problems = [(int(rows[at]), self.headings[at[1]], cause.format(self.values[at])) for at in first]
            raise CellError(self.place, problems, count - len(problems))

    def complete(self, least: float = -np.inf) -> Floats:
        """Return the values, refusing any that is missing or below `least`."""
        self.refuse(np.isnan(self.values), "the cell is blank or NaN")
        self.refuse(self.values < least, f"{{:g}} is below {least:g}, which is impossible")
        return self.values


def index_levels(series: Series, kind: Values | None, steps_per_year: int, cash: bool) -> Floats:
    """Convert the series to index levels from time 0. Without a `kind` it must clearly hold levels."""
    years = series.values.shape[1] / steps_per_year
    # A generous bound on the logarithm of any market's growth, averaged over the scenarios.
    max_growth = 0.3 * years + 0.1 if cash else 0.5 * years + 1.5 * np.sqrt(years)
    if kind is None and not _is_clearly_levels(series, max_growth):
        raise InputError(f"{series.place}: the file does not show what '{series.name}' holds. {_CHOICES}")
    if kind in (None, "levels"):
        levels = checked_levels(series)
        differs = ~np.isclose(levels[:, :1], levels[0, 0])
        series.refuse(differs, "the level is {:g} at time 0, but every scenario must start at the same level")
        if _looks_like_step_factors(levels, cash):
            warn(f"{series.place}: '{series.name}' is read as levels, but moves like factors. Check values")
        return levels
    levels = _compound(series, kind)
    with np.errstate(all="ignore"):
        growth = np.median(np.log(levels[:, -1]))
    if not (np.isfinite(levels).all() and abs(growth) <= 2 * max_growth):
        raise InputError(
            f"{series.place}: '{series.name}' cannot hold \"{kind}\", for it would change by a factor of "
            f"{np.median(levels[:, -1]):.3g} in {years:.3g} years. Are they percentages, or levels?"
        )
    if cash and growth > 0.15 * years:
        warn(f"{series.place}: cash earns {growth / years:.0%} a year. Is '{series.name}' a yearly rate?")
    return levels


def checked_levels(series: Series) -> Floats:
    if series.starts_at_zero is False:
        raise InputError(f"{series.place}: the levels of '{series.name}' need a row for time 0")
    levels = series.complete(least=0)
    series.refuse(levels[:, :1] == 0, "the level is 0, but an index must start above 0")
    recovers = (levels[:, :-1] == 0) & (levels[:, 1:] > 0)
    series.refuse(recovers, "the level is 0 and then recovers; is the value missing?")
    return levels


def _compound(series: Series, kind: Values) -> Floats:
    """Compound returns or factors into levels that start at 1.

    Each value is for the step that ends at its time, so a value at time 0 must be blank or mean no change.
    """
    neutral = float(kind == "factors")
    changes_at_zero = (series.values[:, :1] != neutral) & ~np.isnan(series.values[:, :1])
    if series.starts_at_zero:
        cause = f"the value is {{:g}} at time 0, where {kind} must be blank or {neutral:g}"
        series.refuse(changes_at_zero, cause)
    start = int(series.starts_at_zero is not False and not changes_at_zero.any())
    needed = np.arange(len(series.headings)) >= start
    series.refuse(np.isnan(series.values) & needed, "the cell is blank or NaN")
    if kind != "log_returns":
        series.refuse(series.values < neutral - 1, "{:g} is a loss of more than 100%; is it a percentage?")
    steps = series.values[:, start:]
    with np.errstate(all="ignore"):
        factors = np.exp(steps) if kind == "log_returns" else steps + (1 - neutral)
        return np.cumprod(np.column_stack([np.ones(len(steps)), factors]), axis=1, dtype=np.float64)


def deflator(cash: Series, levels: Floats) -> Floats:
    """Return the discount factors that a cash account's levels imply."""
    cash.refuse(levels[:, -len(cash.headings) :] == 0, "cash falls to 0, so it cannot be discounted with")
    return levels[:, :1] / levels


def discount_factors(series: Series, kind: Values | None) -> Floats:
    """Return discount factors to time 0. The file may leave out the factor of 1 at time 0 itself."""
    series.refuse(series.values <= 0, "{:g} is not above 0, as a discount factor must be")
    if kind == "factors":
        return _compound(series, kind)
    values = series.complete()
    if series.starts_at_zero:
        series.refuse(abs(values[:, :1] - 1) > 1e-6, "the discount factor is {:g} at time 0, not 1")
    else:
        values = np.column_stack([np.ones(len(values)), values])
    if kind != "levels" and (kind or _looks_like_step_factors(values, smooth=True)):
        raise InputError(
            f"{series.place}: does '{series.headings[0]}' discount back to time 0 or over one step? Set "
            'values.discount = "levels" for the first or "factors" for the second'
        )
    return values


def _looks_like_step_factors(levels: Floats, smooth: bool) -> bool:
    """Whether the series stays near its first value, as one-step factors do and accumulated levels do not."""
    steps = levels.shape[1] - 1
    if steps < 12:
        return False
    logs = np.log(np.maximum(levels[:1000] / levels[:1000, :1], 1e-300))
    step = max(abs(np.diff(logs)).mean(), abs(logs[:, 1]).mean())
    return bool(abs(logs).mean() < step * (min(steps / 6, 6) if smooth else 1.1))


def _is_clearly_levels(series: Series, max_growth: float) -> bool:
    """Whether the series can only be levels.

    Returns start near 0 and are often negative. One-step factors stay near their first value, and compound to
    a plausible growth.
    """
    values = series.values[:1000]
    start = np.median(np.nan_to_num(values[:, 0], nan=np.fmax.reduce(values[:, 0])))
    if series.starts_at_zero is False or values.shape[1] < 2 or not start >= 1 or np.mean(values > 0) < 0.9:
        return False
    logs = np.log(np.where(values > 0, values, start))
    distance = abs(logs - np.log(start)).mean(axis=0)
    return bool(start > 10 or (abs(logs.sum(axis=1)).mean() > max_growth and distance[-1] > 2 * distance[1]))
