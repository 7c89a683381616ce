"""The Bank of England's yield curves, with a row for each date and a column for each maturity."""

import datetime
import re
from pathlib import Path

import numpy as np
import pandas as pd

from esg.core.errors import warn
from runs.readers.formats.cells import as_text
from runs.readers.formats.table import Table
from runs.readers.formats.table_file import read_grid
from runs.readers.market import market_file as market

YEARS = "years:"  # the heading of the dates, which is also the label of the row of maturities


def spot_sheet(sheets: list[str]) -> str | None:
    """Return the sheet of the whole spot curve, such as "4. spot curve", if there is one."""
    return next((name for name in sheets if re.fullmatch(r"\d\. +(\w+ )?spot curve *", name)), None)


def read_spot_rates(
    table: Table, settings: market.MarketFile, folder: Path, day: datetime.date | None
) -> market.Rates:
    """Read one day's maturities and spot rates, compounded annually. A holiday's row is blank."""
    above = read_grid(settings.replace(last_row=int(table.rows[0])), folder, (YEARS,))
    title = " ".join(as_text(cell) for row in above for cell in row).casefold()
    if "forward" in title:
        raise table.error('these are forward rates; read the spot curve, as in sheet = "4. spot curve"')
    if kind := re.search(r"\b(real|inflation)\b", title):
        warn(f"{table.place}: this is the {kind[0]} curve, but it is used as nominal interest rates")
    headings = [heading for heading in table.headings if re.fullmatch(r"\d+([.,]\d+)?", heading)]
    if not headings:
        raise table.error(f"the row '{YEARS}' has no maturities")
    rates = np.column_stack(
        [market.read_rate_column(table, h, settings.units or "percent") for h in headings]
    )
    with_rates = np.flatnonzero(~np.isnan(rates).all(axis=1))
    curves = pd.DataFrame(rates[with_rates], market.row_dates(table.select(with_rates), YEARS))
    chosen = market.choose_date(table, curves.index, day, "rates")
    quoted = curves.loc[chosen].dropna()
    years = np.array([float(heading.replace(",", ".")) for heading in headings])
    months = np.round(12 * years)  # The Bank writes a month as 0.08333333 years.
    years = np.where(abs(12 * years - months) < 0.06, months / 12, years)
    return market.Rates(years[quoted.index], np.expm1(quoted.to_numpy()), chosen.date())
