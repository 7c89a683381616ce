"""Read a table of implied volatilities, which has a row for each maturity and strike."""

import datetime
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from esg.arrays import Floats
from esg.calibration.parity import out_of_the_money_quotes
from runs.readers.formats.cells import matches
from runs.readers.formats.table import ColumnName, Table
from runs.readers.formats.table_file import read_table
from runs.readers.market import cboe
from runs.readers.market import market_file as market

_MATURITY = ("Texp", "maturity", "term", "tenor")
_EXPIRY = ("expiry", "expiration", "expiry_date", "expiration_date")
_FORWARD = ("forward", "Fwd")
_VOL = market.with_percent("vol", "implied_vol", "implied_volatility", "volatility", "IV")
_MAX_TOTAL_VOL = 4  # The limit on vol·√maturity. Beyond it a call is worth over 95% of its asset.


class QuoteFile(market.MarketFile):
    """A table of implied volatilities, or Cboe's table of option quotes."""

    columns: dict[
        Literal["maturity", "expiry", "date", "strike", "forward", "vol", "bid", "ask"], ColumnName
    ] = Field({})
    """The table's columns, each by heading or by position from 1: `strike`; `maturity` in years, or the
    `expiry` date and the `date` of the quote; `vol`, or the volatilities `bid` and `ask`; and `forward`.
    """
    date: market.Day | None = None
    """The day of the quotes, from which expiry dates are counted. Default: the latest in the file."""


def read_vol_quotes(settings: QuoteFile, imply_forwards: bool = True) -> pd.DataFrame:
    """Read the columns maturity, strike, vol and, if the file has it, forward, indexed by row number.

    Without a column of volatilities, vol is the midpoint of bid and ask. It is NaN where a quote is missing.
    With `imply_forwards`, the forwards of Cboe's table come from its prices, by put-call parity.
    """
    columns = settings.columns
    expected = (*_MATURITY, *_EXPIRY, *_FORWARD, *_VOL, "strike", "bid", "ask", *columns.values())
    table = read_table(settings, Path(), expected)
    is_cboe = bool(table.find("Calls") and table.find("Puts")) and not columns
    day = settings.date or (cboe.quote_date(table, settings) if is_cboe else None)
    table, maturities = _read_maturities(table, columns, day)
    strikes = _read_positive(table, market.require_column(table, columns, "strike", "strike"))
    quotes = pd.DataFrame({"maturity": maturities, "strike": strikes}, table.rows)
    if is_cboe:
        calls, puts = cboe.read_sides(table, lambda heading: _read_vols(table, heading, settings, maturities))
        quotes = out_of_the_money_quotes(quotes, calls, puts)
        return quotes if imply_forwards else quotes.drop(columns="forward")
    if forward := market.find_column(table, columns, "forward", *_FORWARD):
        quotes["forward"] = _read_positive(table, forward)
    has_bid = market.find_column(table, columns, "bid", "bid")
    if not has_bid or ("bid" not in columns and market.find_column(table, columns, "vol", *_VOL)):
        heading = market.require_column(table, columns, "vol", *_VOL)
        quotes["vol"] = _read_vols(table, heading, settings, maturities)
    else:
        sides = (market.require_column(table, columns, side, side) for side in ("bid", "ask"))
        bid, ask = (_read_vols(table, heading, settings, maturities) for heading in sides)
        table.refuse(bid > ask, has_bid, "the bid is above the ask")
        quotes["vol"] = (bid + ask) / 2
    return quotes


def _read_maturities(
    table: Table, columns: market.Columns, day: datetime.date | None
) -> tuple[Table, Floats]:
    """Return the rows of the day's quotes, and their years to expiry. A year between dates has 365 days."""
    expiry = market.find_column(table, columns, "expiry", *_EXPIRY)
    if not expiry or ("expiry" not in columns and market.find_column(table, columns, "maturity", *_MATURITY)):
        expiry = market.require_column(table, columns, "maturity", *_MATURITY)
    if not matches(
        table.column(expiry).text(), r"(^|[^.,\d])\d{4}|\d\.\d+\.\d"
    ).any():  # no year, so these are terms
        return table, market.read_maturities(table, expiry)
    if quoted_on := market.find_column(table, columns, "date", "quote_date", "trade_date", "date"):
        dates = pd.Index(table.dates(quoted_on))
        table.refuse(dates.isna(), quoted_on, "the row needs a date")
        day = market.choose_date(table, dates, day, "quotes")
        table = table.select(dates == day)
    if day is None:
        raise table.error(f"'{expiry}' holds dates, so give the day of the quotes, as in date = 2025-12-31")
    years = (table.dates(expiry) - np.datetime64(day, "D")) / np.timedelta64(365, "D")
    table.refuse(~(years >= 0), expiry, f"the expiry must be a date from {day:%Y-%m-%d} on")
    return table, years


def _read_positive(table: Table, heading: str) -> Floats:
    values = table.numbers(heading)
    table.refuse(~(values > 0), heading, "the value must be a number above zero")
    return values


def _read_vols(table: Table, heading: str, settings: market.MarketFile, maturities: Floats) -> Floats:
    """Read volatilities as decimals.

    A far strike near expiry may exceed 200%, so the units are questioned only if most of the column does.
    """
    typed = table.numbers(heading, market.MISSING)
    large = np.sum(typed > 2) > np.sum(typed > 0) / 2
    vols = market.read_decimals(table, heading, settings.units, (-np.inf, 2 if large else np.inf))
    impossible = (vols < 0) | (vols * np.sqrt(maturities) > _MAX_TOTAL_VOL)
    table.refuse(impossible, heading, "the value is not a plausible implied volatility; write 0.2 for 20%")
    return np.where(vols == 0, np.nan, vols)
