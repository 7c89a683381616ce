"""The two layouts of external scenarios.

A long table has a row for each scenario and time. A fund file has a row for each scenario and a column for
each time.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from esg.arrays import Floats, Ints
from esg.core.errors import InputError, warn
from runs.readers.formats.cells import as_numpy, matches
from runs.readers.formats.table import Table, read_together
from runs.readers.scenarios.series import Series

SCENARIO = (
    "scenario",
    "scenario_id",
    "scenario_number",
    "scenario_no",
    "scen",
    "trial",
    "path",
    "simulation",
    "sim",
)
_MONTHS = ("month", "months", "time_months", "time (months)", "projection_month")
_YEARS = ("years", "year", "time_years", "time (years)")
TIME = (*_MONTHS, "time", "t", *_YEARS, "step", "timestep", "period", "date")


@dataclass(frozen=True)
class LongTable:
    """A row for each scenario and time, in any order, and a column for each series."""

    table: Table
    positions: Ints  # the position of the row for each (scenario, step)
    steps_per_year: int
    starts_at_zero: bool

    @classmethod
    def of(cls, table: Table, scenario: str, time: str, steps_per_year: int | None) -> Self:
        labels, which = _scenario_labels(table, scenario)
        steps, steps_per_year = _time_steps(table, time, steps_per_year)
        first, last = int(steps.min()), int(steps.max())
        if first not in (0, 1) or last == 0:
            raise table.error(
                f"'{time}' runs from {first / steps_per_year:g} to {last / steps_per_year:g} years. "
                "It must start at 0 or at the end of the first step, and go beyond 0"
            )
        width = last - first + 1
        slots = which * width + steps - first
        order = np.argsort(slots, kind="stable")
        repeated = np.zeros(len(table), dtype=bool)
        repeated[order[1:]] = np.diff(slots[order]) == 0
        table.refuse(repeated, "", f"the row repeats the {scenario} and {time} of an earlier row")
        if absent := len(labels) * width - len(table):
            first_gap = np.argmax(np.append(slots[order], -1) != np.arange(len(table) + 1))
            incomplete, step = divmod(int(first_gap), width)
            raise table.error(
                f"scenario {labels[incomplete]} has no row for step {step + first} "
                f"({(step + first) / steps_per_year:.4g} years), and {absent:,} such rows are missing in all"
            )
        return cls(table, order.reshape(len(labels), width), steps_per_year, first == 0)

    def series(self, name: str, heading: str) -> Series:
        values = self.table.numbers(heading)[self.positions]
        rows = self.table.rows[self.positions]
        return Series(name, self.table.place, values, rows, [heading] * values.shape[1], self.starts_at_zero)

    def total(self, name: str, headings: Sequence[str]) -> Series:
        """Return the sum of these columns. Each part of a sum may be blank only at time 0."""
        parts = [self.series(name, heading) for heading in headings]
        if len(parts) == 1:
            return parts[0]
        steps = parts[0].values.shape[1]
        after_zero = np.arange(steps) >= self.starts_at_zero
        for part in parts:
            part.refuse(np.isnan(part.values) & after_zero, "the cell is blank or NaN")
        values = np.nansum([part.values for part in parts], axis=0)
        return replace(parts[0], values=values, headings=[" + ".join(headings)] * steps)


def _scenario_labels(table: Table, heading: str) -> tuple[list[str], Ints]:
    """Return the scenarios' labels, and each row's index into them.

    Numeric labels are sorted, and any others keep the order in which they first appear.
    """
    column = table.column(heading)
    table.refuse(~column.filled(), heading, "the scenario is blank")
    encoded = column.text().dictionary_encode()
    labels = encoded.dictionary.to_pylist()
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce").to_numpy()
    order = np.arange(len(labels)) if np.isnan(numbers).any() else np.argsort(numbers, kind="stable")
    return [labels[i] for i in order], np.argsort(order)[as_numpy(encoded.indices)]


def _time_steps(table: Table, heading: str, stated: int | None) -> tuple[Ints, int]:
    """Return each row's step number from time 0, and the number of steps in a year."""
    table.refuse(~table.column(heading).filled(), heading, "the time is blank")
    years = _times_in_years(table, heading, stated)
    distinct = np.unique(years.round(4))
    steps_per_year = round((len(distinct) - 1) / np.ptp(distinct)) if len(distinct) > 1 else stated or 12
    if stated not in (None, steps_per_year):
        raise table.error(f"'{heading}' has {steps_per_year} steps a year, not {stated} as stated")
    check_monthly(table.place, steps_per_year)
    steps = np.round(years * steps_per_year)
    uneven = abs(years * steps_per_year - steps) > 0.1
    table.refuse(uneven, heading, "the time does not fall on the even steps of the other rows")
    return steps.astype(np.int64), steps_per_year


def _times_in_years(table: Table, heading: str, steps_per_year: int | None) -> Floats:
    if heading == table.find("date") or matches(table.column(heading).typed[:1], r"\d[-/.]\w+[-/.]\d")[0]:
        months = table.dates(heading).astype("datetime64[M]").astype(np.int64)
        return (months - months.min()) / 12
    times = table.numbers(heading)
    table.refuse(abs(times) > 1e7, heading, "the value is too large for a time")
    if re.search("(?i)month", heading):
        return times / 12
    if re.search("(?i)year", heading) or (times != times.round()).any():
        return times
    if steps_per_year is None:
        raise table.error(
            f"'{heading}' holds whole numbers, which could be months or years. "
            "Set steps_per_year = 12 if each row is a month after the last"
        )
    return times / max(np.gcd.reduce(times.astype(np.int64)), 1) / steps_per_year


def check_monthly(place: str, steps_per_year: int) -> None:
    if steps_per_year == 0 or steps_per_year % 12:
        raise InputError(
            f"{place}: the scenarios have {steps_per_year or 'under 1'} step{'s' * (steps_per_year > 1)} a "
            f"year, "
            "or uneven steps. The projection is monthly, so it needs 12 even steps a year or a multiple of 12"
        )


def fund_series(name: str, table: Table) -> Series:
    """Read a fund file. A first row that numbers the steps, or a column the scenarios, is not data."""
    headings = [heading for heading in table.headings if heading and heading != table.find(*SCENARIO)]
    labels = [re.fullmatch(r"[^\d.]*(\d{1,6})", heading) for heading in headings]
    numbers = [int(label[1]) for label in labels if label]
    if len(numbers) < max(len(headings), 2) or set(np.diff(numbers)) != {1}:
        raise table.error(
            "the file is neither a long table, with the columns scenario and time, nor a fund file, with a "
            "row of numbers for each scenario. Name a long table's headings, as in columns = { "
            f'scenario = "…", time = "…" }}. The headings are {", ".join(table.headings[:20])}'
        )
    values = np.column_stack(read_together(partial(table.numbers, heading) for heading in headings))
    rows = table.rows[:, None]
    starts_at_zero = None
    if not headings[0].startswith("#"):
        starts_at_zero = numbers[0] == 0
        if numbers[0] > 1:
            raise table.error(f"the steps start at '{headings[0]}', not at 0 or 1")
    elif _is_numbering(values[0]):
        values, rows, starts_at_zero = values[1:], rows[1:], bool(values[0, 0] == 0)
    elif _is_numbering(values[:, 0]):
        values, headings = values[:, 1:], headings[1:]
    if not len(values):
        raise table.error(f"row {table.rows[0]} numbers the steps, but no scenario follows")
    return Series(name, table.place, values, rows, headings, starts_at_zero)


def _is_numbering(values: Floats) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def fund_steps_per_year(series: Sequence[Series], stated: int | None) -> int:
    """Infer the steps in a year, which fund files do not state. The Academy's are monthly by default."""
    first = series[0]
    columns = first.values.shape[1]
    if stated is not None or "month" in first.headings[-1].lower():
        check_monthly(first.place, stated or 12)
        return stated or 12
    if columns < 12 or columns % 12 > 1 or not first.headings[-1].startswith("#"):
        raise InputError(
            f"{first.place}: the file does not show whether its {columns} columns are months, quarters or "
            f"years. "
            "Set steps_per_year = 12 if they are months"
        )
    if columns < 240:
        warn(f"{first.place}: {columns} columns are read as months. Set steps_per_year = 12 to confirm")
    return 12
