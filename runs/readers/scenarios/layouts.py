"""The two layouts of scenarios in a table: a row for each scenario and time, or a row for each scenario."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from esg.arrays import Floats, Ints
from esg.core.errors import InputError, warn
from runs.readers.formats.cells import as_numpy, matches
from runs.readers.formats.table import CellError, Table, read_together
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
    positions: Ints  # (scenario, step): which row holds it
    steps_per_year: int
    from_zero: bool

    @classmethod
    def of(cls, table: Table, scenario: str, time: str, steps_per_year: int | None) -> Self:
        labels, which = _scenarios(table, scenario)
        steps, steps_per_year = _steps(table, time, steps_per_year)
        first, last = int(steps.min()), int(steps.max())
        if first not in (0, 1) or last == 0:
            raise InputError(
                f"{table.place}: '{time}' runs from {first / steps_per_year:g} to {last / steps_per_year:g} "
                "years; it must start at 0 or at the end of the first step, and go beyond 0"
            )
        width = last - first + 1
        slots = which * width + steps - first
        order = np.argsort(slots, kind="stable")
        repeated = np.zeros(len(table), dtype=bool)
        repeated[order[1:]] = np.diff(slots[order]) == 0
        table.refuse(repeated, "", f"repeats the {scenario} and {time} of an earlier row")
        if absent := len(labels) * width - len(table):
            hole, step = divmod(
                int(np.argmax(np.append(slots[order], -1) != np.arange(len(table) + 1))), width
            )
            raise InputError(
                f"{table.place}: scenario {labels[hole]} has no row for step {step + first} "
                f"({(step + first) / steps_per_year:.4g} years), and {absent:,} such rows are missing in all"
            )
        return cls(table, order.reshape(len(labels), width), steps_per_year, first == 0)

    def series(self, name: str, heading: str) -> Series:
        values, rows = self.table.numbers(heading)[self.positions], self.table.rows[self.positions]
        return Series(name, self.table.place, values, rows, [heading] * values.shape[1], self.from_zero)


def _scenarios(table: Table, heading: str) -> tuple[list[str], Ints]:
    """The labels, by size if they are numbers and else as they first appear, and each row's."""
    column = table.column(heading)
    table.refuse(~column.filled(), heading, "is blank")
    encoded = column.text().dictionary_encode()
    labels, which = encoded.dictionary.to_pylist(), as_numpy(encoded.indices).astype(np.int64)
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce").to_numpy()
    order = np.arange(len(labels)) if np.isnan(numbers).any() else np.argsort(numbers, kind="stable")
    return [labels[i] for i in order], np.argsort(order)[which]


def _steps(table: Table, heading: str, stated: int | None) -> tuple[Ints, int]:
    """Each row's step from time 0, and the steps in a year."""
    table.refuse(~table.column(heading).filled(), heading, "is blank")
    years = _years(table, heading, stated)
    distinct = np.unique(years.round(4))
    steps_per_year = round((len(distinct) - 1) / np.ptp(distinct)) if len(distinct) > 1 else stated or 12
    if stated not in (None, steps_per_year):
        raise InputError(f"{table.place}: '{heading}' has {steps_per_year} steps a year, not {stated}")
    check_monthly(table.place, steps_per_year)
    steps = np.round(years * steps_per_year)
    table.refuse(
        abs(years * steps_per_year - steps) > 0.1, heading, "is off the even steps of the other rows"
    )
    return steps.astype(np.int64), steps_per_year


def _years(table: Table, heading: str, steps_per_year: int | None) -> Floats:
    if heading == table.find("date") or matches(table.column(heading).typed[:1], r"\d[-/.]\w+[-/.]\d")[0]:
        months = table.dates(heading).astype("datetime64[M]").astype(np.int64)
        return (months - months.min()) / 12
    times = table.numbers(heading)
    table.refuse(abs(times) > 1e7, heading, "is too large for a time")
    if re.search("(?i)month", heading):
        return times / 12
    if re.search("(?i)year", heading) or (times != times.round()).any():
        return times
    if steps_per_year is None:
        raise InputError(
            f"{table.place}: '{heading}' holds whole numbers, which could be months or years. "
            "Set steps_per_year = 12 if each row is a month after the last"
        )
    return times / max(np.gcd.reduce(times.astype(np.int64)), 1) / steps_per_year


def check_monthly(place: str, steps_per_year: int) -> None:
    if steps_per_year == 0 or steps_per_year % 12:
        raise InputError(
            f"{place}: has {steps_per_year or 'under 1'} step{'s' * (steps_per_year > 1)} a year, "
            "or uneven ones; the projection is monthly, so it needs 12 even steps a year or a multiple of 12"
        )


def fund_series(name: str, table: Table) -> Series:
    """A row for each scenario and a column for each step. Numbered rows and columns may be labelled so."""
    headings = [heading for heading in table.headings if heading and heading != table.find(*SCENARIO)]
    labels = [re.fullmatch(r"[^\d.]*(\d{1,6})", heading) for heading in headings]
    numbers = [int(label[1]) for label in labels if label]
    if len(numbers) < max(len(headings), 2) or set(np.diff(numbers)) != {1}:
        raise InputError(
            f"{table.place}: is neither a long table, which has the columns scenario and time, nor a fund "
            "file, which has a row of numbers for each scenario. Give other headings as in columns = { "
            f'scenario = "…", time = "…" }}. The headings are {", ".join(table.headings[:20])}'
        )
    values = np.column_stack(read_together(partial(table.numbers, heading) for heading in headings))
    rows, from_zero = table.rows[:, None], None
    if not headings[0].startswith("#"):
        from_zero = numbers[0] == 0
        if numbers[0] > 1:
            raise InputError(f"{table.place}: the steps start at '{headings[0]}', not at 0 or 1")
    elif _counts(values[0]):
        values, rows, from_zero = values[1:], rows[1:], bool(values[0, 0] == 0)
    elif _counts(values[:, 0]):
        values, headings = values[:, 1:], headings[1:]
    if not len(values):
        raise CellError(table.place, [(int(table.rows[0]), "", "numbers the steps, but no scenario follows")])
    return Series(name, table.place, values, rows, headings, from_zero)


def _counts(values: Floats) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def fund_steps_per_year(series: Sequence[Series], stated: int | None) -> int:
    """Fund files have no times. The Academy's are monthly unless its generator was told otherwise."""
    first = series[0]
    columns = first.values.shape[1]
    if stated is not None or "month" in first.headings[-1].lower():
        check_monthly(first.place, stated or 12)
        return stated or 12
    if columns < 12 or columns % 12 > 1 or not first.headings[-1].startswith("#"):
        raise InputError(
            f"{first.place}: nothing shows whether its {columns} columns are months, quarters or years. "
            "Set steps_per_year = 12 if they are months"
        )
    if columns < 240:
        warn(
            f"{first.place}: its {columns} columns are read as months. Confirm this with steps_per_year = 12"
        )
    return 12
