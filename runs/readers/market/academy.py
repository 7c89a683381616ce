"""Read the start of the Academy's generator from files: its initial yields and its mean reversion point."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from esg.academy.mean_reversion import mean_reversion_point
from esg.academy.rates import MATURITIES
from esg.core.errors import InputError, warn
from runs.readers.formats.table import Table
from runs.readers.formats.table_file import read_table
from runs.readers.market import market_file as market


class TreasuryCurveFile(market.MarketFile):
    """The `curve` of the Academy's generator: par yields with a column for each tenor, and a row for each
    date or for each `year` and `month`.
    """

    date: market.Day | None = None
    """The day whose yields to use, as in 2023-10-10. Default: the latest in the file."""


class YieldHistoryFile(market.MarketFile):
    """The `mean_reversion_point` of the Academy's generator: 50 years of the 20-year Treasury yield, with a
    row for each date or for each `year` and `month`.
    """

    date: market.Day | None = None
    """The day on which the scenarios start. Yields are used up to the December of the year before. Default:
    the date of `curve`.
    """
    column: str | None = None
    """The heading of the 20-year yield. Default: the tenor of 20 years, or the only series."""


def read_initial_yields(
    settings: TreasuryCurveFile, folder: Path
) -> tuple[dict[float, float], datetime.date]:
    """Return the yields at the Academy's maturities, and their date."""
    table = _read(settings, folder)
    tenors = market.tenor_columns(table)
    if not {1, 20} <= set(tenors.values()) or len(set(tenors.values())) < len(tenors):
        raise table.error("the table needs one column of par yields for each tenor, such as 1 Yr and 20 Yr")
    yields = _yields(table, tenors, settings.units).dropna(how="all")
    date = market.choose_date(table, yields.index, settings.date, "yields")
    quoted = yields.loc[date].dropna().sort_index()
    if missing := [f"{maturity:g}" for maturity in MATURITIES if maturity not in quoted.index]:
        gap = f"there is no yield at {', '.join(missing)} years on {date:%Y-%m-%d}"
        if {"1", "20"} & set(missing):
            raise table.error(f"{gap}, and the model starts from those at 1 and 20 years")
        warn(f"{table.place}: {gap}, so the curve is linear between the others, and flat beyond them")
    return dict(
        zip(MATURITIES, np.interp(MATURITIES, quoted.index, quoted).tolist(), strict=True)
    ), date.date()


def read_mean_reversion_point(settings: YieldHistoryFile, folder: Path, start: datetime.date) -> float:
    table = _read(settings, folder)
    history = _yields(table, {_long_heading(table, settings.column): 20}, settings.units)[20]
    try:
        return mean_reversion_point(history, start)
    except InputError as error:
        raise table.error(str(error)) from None


def _read(settings: market.MarketFile, folder: Path) -> Table:
    return read_table(settings, folder, (*market.DATE_HEADINGS, "year", "month", *market.TREASURY_HEADINGS))


def _long_heading(table: Table, column: str | None) -> str:
    if column is not None:
        return table.require(column)
    tenors = market.tenor_columns(table)
    dates = {market.date_heading(table, {}), table.find("year"), table.find("month"), ""}
    found = [name for name in table.headings if name not in dates and (tenors.get(name) == 20 or not tenors)]
    if len(found) != 1:
        raise table.error('the table does not show which column is the 20-year yield. Set column = "…"')
    return found[0]


def _yields(table: Table, tenors: dict[str, float], units: market.Units | None) -> pd.DataFrame:
    """Decimal yields by date and tenor. The 20-year yield shows the units: it has never been under 0.2%."""
    in_percent = any((table.numbers(name, market.MISSING) > market.USUAL_RATES[1]).any() for name in tenors)
    units = units or ("percent" if in_percent else "decimal")
    columns = {tenor: market.read_rate_column(table, name, units) for name, tenor in tenors.items()}
    yields = pd.DataFrame(columns, _dates(table)).sort_index()
    # The Treasury's files sometimes have 0.00 for a bond that was not quoted. A bill may really yield that.
    return yields.mask((yields == 0) & (yields.columns > 5))


def _dates(table: Table) -> pd.DatetimeIndex:
    """The rows' dates. A row that has only a year and a month is dated at the end of that month."""
    year, month = table.find("year"), table.find("month")
    if not (year and month) or table.find(*market.DATE_HEADINGS):
        return market.row_dates(table, market.date_heading(table, {}))
    years, months = table.numbers(year), table.numbers(month)
    table.refuse(~np.isin(years, range(1800, 2200)), year, "the year must have four digits")
    table.refuse(~np.isin(months, range(1, 13)), month, "the month must be a number from 1 to 12")
    next_months = (12 * (years - 1970) + months).astype(np.int64).astype("datetime64[M]")
    dates = pd.DatetimeIndex(next_months.astype("datetime64[D]") - 1)
    table.refuse(dates.duplicated(), month, "the row repeats the year and month of an earlier row")
    return dates
