"""Read what tables of market data have in common: dates, tenors, missing values and percentages."""

import datetime
import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from esg.arrays import Floats
from esg.core.errors import suggest
from runs.readers.formats.cells import matches
from runs.readers.formats.table import CellError, Table
from runs.readers.formats.table_file import TableFile

Units = Literal["decimal", "percent"]
MISSING = (".", "N/A", "n/a", "NA", "#N/A", "ND", "NaN", "nan", "null")
DATE_HEADINGS = ("date", "observation_date")
TREASURY_HEADINGS = ("3 Mo", "6 Mo", "1 Yr", "2 Yr", "5 Yr", "10 Yr", "30 Yr")
USUAL_RATES = (-0.03, 0.2)  # Outside this range, a rate without units could be a percentage.

_PER_YEAR = {"w": 365 / 7, "m": 12, "y": 1}
_TENOR = re.compile(r"(\d+(?:[.,]\d+)?)[\s_-]*(w|wk|week|m|mo|month|y|yr|year)s?", re.IGNORECASE)


def _written_as_a_date(date: object) -> object:
    if isinstance(date, int | float) or (isinstance(date, str) and date[4:5] != "-"):
        raise ValueError("write the date as year-month-day, as in 2023-10-10")
    return date


Day = Annotated[datetime.date, BeforeValidator(_written_as_a_date)]
Columns = Mapping[Any, str]  # the user's heading for each of a reader's columns


class MarketFile(TableFile):
    """A table of market data in a file."""

    units: Units | None = None
    """Whether rates and volatilities without a % sign are decimals (0.02) or percentages (2). Needed where
    the file does not show which.
    """


def find_column(table: Table, columns: Columns, key: str, *usual: str) -> str | None:
    """Return the heading that the user gave for `key`, or else the first of the `usual` ones in the table."""
    return table.require(columns[key]) if key in columns else table.find(*usual)


def require_column(table: Table, columns: Columns, key: str, *usual: str) -> str:
    if heading := find_column(table, columns, key, *usual):
        return heading
    raise table.error(
        f"the table has no column '{key}'; {suggest(key, filter(None, table.headings))}\n"
        f"  Name the column by heading or position, as in columns.{key} = 2"
    )


def tenor_years(text: str) -> float | None:
    """Convert a tenor such as 3 Mo, 1.5 Month or 10Y to years. Return None for any other text."""
    found = _TENOR.fullmatch(text)
    return float(found[1].replace(",", ".")) / _PER_YEAR[found[2][0].lower()] if found else None


def tenor_columns(table: Table) -> dict[str, float]:
    return {heading: years for heading in table.headings if (years := tenor_years(heading))}


def read_maturities(table: Table, heading: str) -> Floats:
    """Read a column of maturities in years, written as numbers or as tenors.

    Numbers are days, 365 to the year, if the heading says so.
    """
    tenors = {text: term for text in set(table.text(heading)) if (term := tenor_years(text))}
    in_days = re.search(r"(?i)(?<![a-z])days?(?![a-z])", heading) and not re.search("(?i)year|/", heading)
    numbers = table.numbers(heading, list(tenors)) / (365 if in_days else 1)
    years = np.array([tenors.get(text, n) for text, n in zip(table.text(heading), numbers, strict=True)])
    table.refuse(~((years >= 0) & (years <= 200)), heading, "the maturity must be from 0 to 200 years")
    return years


def date_heading(table: Table, columns: Columns) -> str:
    """Return the heading of the dates: the user's, a usual one, or else that of the first filled column."""
    first = next((i for i, column in enumerate(table.columns) if column.filled().any()), 0)
    return find_column(table, columns, "date", *DATE_HEADINGS) or table.heading_at(first)


def row_dates(table: Table, heading: str) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(table.dates(heading))
    table.refuse(dates.isna(), heading, "the row needs a date")
    table.refuse(dates.duplicated(), heading, "the row repeats the date of an earlier row")
    return dates


class Rates(NamedTuple):
    """A curve's quotes, and their date if the file gives one."""

    maturities: Floats
    rates: Floats
    date: datetime.date | None


def choose_date(table: Table, dates: pd.Index, day: datetime.date | None, what: str) -> pd.Timestamp:
    """Return `day`, which must be one of `dates`, or else the latest of them."""
    if dates.empty:
        raise table.error(f"the table has no {what}")
    date = dates.max() if day is None else pd.Timestamp(day)
    if date not in dates:
        nearest = dates[abs(dates - date).argmin()]
        raise table.error(f"the table has no {what} for {date:%Y-%m-%d}; the nearest is {nearest:%Y-%m-%d}")
    return date


def with_percent(*names: str) -> tuple[str, ...]:
    """Return these headings, followed by their usual spellings with a percent sign."""
    return tuple(name + sign for sign in ("", " (%)", " %", " [%]", " in %") for name in names)


def read_decimals(table: Table, heading: str, units: Units | None, usual: tuple[float, float]) -> Floats:
    """Read a column as decimals, with NaN where missing. Without `units`, refuse values outside `usual`."""
    values = table.numbers(heading, MISSING)
    unitless = ~matches(table.column(heading).typed, "%|‰|bp")
    if units is None and "%" in heading:
        # A spreadsheet stores a cell that shows 2.5% as 0.025, so the heading alone does not settle it.
        units = "percent" if (abs(values[unitless]) > 1).any() else None
        usual = (0, 0)
    if units == "percent":
        return np.where(unitless, (values / 100).round(14), values)
    ambiguous = unitless & ((values < usual[0]) | (values > usual[1]))
    if units is None and ambiguous.any():
        i = ambiguous.argmax()
        cause = (
            f'{values[i]:g} may mean {values[i]:g}%. If the column is in percent, set units = "percent"; '
            f'if it means {100 * values[i]:g}%, set units = "decimal"'
        )
        raise CellError(table.place, [(int(table.rows[i]), heading, cause)])
    return values


def yields_by_tenor(table: Table, tenors: Collection[str], units: Units | None) -> dict[str, Floats]:
    """Read each tenor's yields. They are published in percent, but a table of small values is ambiguous."""
    if units is None and any((abs(table.numbers(name, MISSING)) > USUAL_RATES[1]).any() for name in tenors):
        units = "percent"
    return {heading: read_rate_column(table, heading, units, usual=(0, 0)) for heading in tenors}


def read_rate_column(
    table: Table, heading: str, units: Units | None, usual: tuple[float, float] = USUAL_RATES
) -> Floats:
    values = read_decimals(table, heading, units, usual)
    table.refuse(abs(values) > 0.5, heading, "the value is not a rate between -50% and 50%")
    return values
