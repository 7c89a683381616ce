"""One series of somebody else's scenarios, and whether it holds levels, returns or accumulation factors."""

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
    '"log_returns" or "factors" (1.01 for 1% over the step). If it is no asset, list those that are in assets'
)


@dataclass(frozen=True)
class Series:
    """Values by (scenario, step), with the row and heading of each in its file."""

    name: str
    place: str
    values: Floats
    rows: Ints
    headings: Sequence[str]
    from_zero: bool | None  # whether the first step is time 0; None where the file has no times

    def refuse(self, bad: Mask, cause: str) -> None:
        """`cause` may hold {} for the value."""
        if count := int(bad.sum()):
            rows = np.broadcast_to(self.rows, self.values.shape)
            first = np.argwhere(bad)[:PROBLEMS_SHOWN]
            problems = [
                (int(rows[i, k]), self.headings[k], cause.format(self.values[i, k])) for i, k in first
            ]
            raise CellError(self.place, problems, count - len(problems))

    def complete(self, least: float = -np.inf) -> Floats:
        self.refuse(np.isnan(self.values), "is blank or NaN")
        self.refuse(self.values < least, f"{{:g}} is below {least:g}, which is impossible")
        return self.values


def index_levels(series: Series, kind: Values | None, steps_per_year: int, cash: bool) -> Floats:
    """The series as an index from time 0. With no `kind` it must be levels beyond doubt."""
    years = series.values.shape[1] / steps_per_year
    # No market moves further than this in its logarithm, on average over the scenarios.
    reach = 0.3 * years + 0.1 if cash else 0.5 * years + 1.5 * np.sqrt(years)
    if kind is None and not _surely_levels(series, reach):
        raise InputError(f"{series.place}: nothing shows beyond doubt what '{series.name}' holds. {_CHOICES}")
    if kind in (None, "levels"):
        levels = checked_levels(series)
        series.refuse(
            ~np.isclose(levels[:, :1], levels[0, 0]), "is {:g} at time 0, unlike the first scenario"
        )
        if _looks_per_step(levels, cash):
            warn(f"{series.place}: '{series.name}' is read as levels, but moves like factors of single steps")
        return levels
    levels = _compounded(series, kind)
    with np.errstate(all="ignore"):
        growth = np.median(np.log(levels[:, -1]))
    if not (np.isfinite(levels).all() and abs(growth) <= 2 * reach):
        raise InputError(
            f"{series.place}: '{series.name}' cannot hold \"{kind}\", for it would change by a factor of "
            f"{np.median(levels[:, -1]):.3g} in {years:.3g} years. Are they percentages, or levels?"
        )
    if cash and growth > 0.15 * years:
        warn(f"{series.place}: cash earns {growth / years:.0%} a year. Is '{series.name}' a yearly rate?")
    return levels


def checked_levels(series: Series) -> Floats:
    if series.from_zero is False:
        raise InputError(f"{series.place}: the levels of '{series.name}' need a row for time 0")
    levels = series.complete(least=0)
    series.refuse(levels[:, :1] == 0, "is 0, but an index must start above 0")
    series.refuse(
        (levels[:, :-1] == 0) & (levels[:, 1:] > 0), "is 0 and then recovers; is the value missing?"
    )
    return levels


def _compounded(series: Series, kind: Values) -> Floats:
    """Each value belongs to the step that ends at its time, so at time 0 it is absent or changes nothing."""
    neutral = float(kind == "factors")
    moved = (series.values[:, :1] != neutral) & ~np.isnan(series.values[:, :1])
    if series.from_zero:
        series.refuse(
            moved, f"is {{:g}} at time 0, where no step ends; {kind} must be blank or {neutral:g} there"
        )
    start = int(series.from_zero is not False and not moved.any())
    series.refuse(np.isnan(series.values) & (np.arange(len(series.headings)) >= start), "is blank or NaN")
    if kind != "log_returns":
        series.refuse(series.values < neutral - 1, "{:g} loses more than everything; is it a percentage?")
    steps = series.values[:, start:]
    with np.errstate(all="ignore"):
        factors = np.exp(steps) if kind == "log_returns" else steps + (1 - neutral)
        return np.cumprod(np.column_stack([np.ones(len(steps)), factors]), axis=1, dtype=np.float64)


def deflator(cash: Series, levels: Floats) -> Floats:
    cash.refuse(levels[:, -len(cash.headings) :] == 0, "leaves cash worth nothing")
    return levels[:, :1] / levels


def discount_factors(series: Series, kind: Values | None) -> Floats:
    """Discount factors back to time 0, which may leave out the 1 at time 0 itself."""
    series.refuse(series.values <= 0, "{:g} is not above 0, as a discount factor must be")
    if kind == "factors":
        return _compounded(series, kind)
    values = series.complete()
    if series.from_zero:
        series.refuse(abs(values[:, :1] - 1) > 1e-6, "is {:g} at time 0, where a discount factor is 1")
    else:
        values = np.column_stack([np.ones(len(values)), values])
    if kind != "levels" and (kind or _looks_per_step(values, smooth=True)):
        raise InputError(
            f"{series.place}: does '{series.headings[0]}' discount back to time 0 or over one step? Set "
            'values.discount = "levels" for the first or "factors" for the second'
        )
    return values


def _looks_per_step(levels: Floats, smooth: bool) -> bool:
    """Whether a series stays within a few steps' reach of its start, as an accumulated one does not."""
    steps = levels.shape[1] - 1
    if steps < 12:
        return False
    logs = np.log(np.maximum(levels[:1000] / levels[:1000, :1], 1e-300))
    step = max(abs(np.diff(logs)).mean(), abs(logs[:, 1]).mean())
    return bool(abs(logs).mean() < step * (min(steps / 6, 6) if smooth else 1.1))


def _surely_levels(series: Series, reach: float) -> bool:
    """Returns start at 0 and go negative. Factors neither wander from their start nor compound absurdly."""
    values = series.values[:1000]
    start = np.median(np.nan_to_num(values[:, 0], nan=np.fmax.reduce(values[:, 0])))
    if series.from_zero is False or values.shape[1] < 2 or not start >= 1 or np.mean(values > 0) < 0.9:
        return False
    logs = np.log(np.where(values > 0, values, start))
    wander = abs(logs - np.log(start)).mean(axis=0)
    return bool(start > 10 or (abs(logs.sum(axis=1)).mean() > reach and wander[-1] > 2 * wander[1]))
