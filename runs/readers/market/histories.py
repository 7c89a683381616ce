"""Read a historical series: an index's levels, a volatility index, or a rate.

The layouts of Yahoo Finance, FRED, Cboe, the US Treasury and Shiller's table are known. Any other needs only
a date and a value in each row.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from esg.arrays import Floats
from runs.readers.formats.cells import matches
from runs.readers.formats.table import Table
from runs.readers.formats.table_file import read_table
from runs.readers.market import market_file as market

_SHILLER_PRICE = "SP500"
_SHILLER_DIVIDEND = "Dividend"
_SHILLER_RATE = "Long Interest Rate"
_CLOSE = ("Close", "Close/Last", "Price", "Level", "Value")
_ADJUSTED = "Adj Close"


class HistoryFile(market.MarketFile):
    """A file with a date and one or more values in each row."""

    column: str | None = None
    """The heading of the series to read. Default: the publisher's usual one, or the only column of numbers.
    """


class IndexHistory(NamedTuple):
    """An index's levels by date.

    Only Shiller's table gives `dividend_yields`, and only its levels are monthly averages (`averaged`).
    `adjusted_for_nothing` is true if the adjusted close equals the close, so that it includes no dividends.
    """

    levels: pd.Series
    dividend_yields: pd.Series | None
    averaged: bool
    adjusted_for_nothing: bool


class RateHistory(NamedTuple):
    """Decimal rates by date. `tenor`, in years, is known for published, semi-annual yields."""

    rates: pd.Series
    tenor: float | None
    averaged: bool
    zeros_dropped: int


def read_index(settings: HistoryFile, total_return: bool = False) -> IndexHistory:
    """Read an index's levels, preferring the adjusted close for a total return. A level of 0 is missing."""
    table = _read_history(settings)
    closes = (_ADJUSTED, *_CLOSE) if total_return else (*_CLOSE, _ADJUSTED)
    heading = _choose_heading(table, settings, *closes, _SHILLER_PRICE)
    levels = _levels(table, heading, table.numbers(heading, market.MISSING))
    yields = None
    if _is_shiller(table) and heading == table.find(_SHILLER_PRICE):
        dividends = _levels(table, _SHILLER_DIVIDEND, table.numbers(_SHILLER_DIVIDEND, market.MISSING))
        yields = (dividends / levels).dropna()
    both = [table.numbers(name, market.MISSING) for name in ("Close", _ADJUSTED) if table.find(name)]
    same = len(both) == 2 and np.array_equal(both[0], both[1], equal_nan=True)
    return IndexHistory(levels, yields, _is_shiller(table), same)


def read_vix(settings: HistoryFile) -> pd.Series:
    """Read a volatility index as decimals. It is taken to be in points if over a tenth of its values exceed
    2.
    """
    table = _read_history(settings)
    heading = _choose_heading(table, settings, *_CLOSE, "VIX Close", "VIX")
    in_points = (table.numbers(heading, market.MISSING) > 2).mean() > 0.1
    units = settings.units or ("percent" if in_points else "decimal")
    values = market.read_decimals(table, heading, units, (0, 0))
    implausible = (values > 3) | ((values > 0) & (values < 0.01))
    table.refuse(implausible, heading, "the value is not a volatility of 1% to 300%")
    return _levels(table, heading, values)


def read_rates(settings: HistoryFile) -> RateHistory:
    """Read rates as decimals. A zero is taken as missing if the rates on both sides of it are above 1%."""
    table = _read_history(settings)
    heading = _choose_heading(table, settings, _SHILLER_RATE, *market.with_percent("rate"))
    if tenor := market.tenor_years(heading):
        values = market.treasury_yields(table, settings.units)[heading]
    elif _is_shiller(table) and heading == table.find(_SHILLER_RATE):
        tenor = 10
        values = market.read_rate_column(table, heading, settings.units or "percent")
    else:
        values = market.read_rate_column(table, heading, settings.units)
    rates = _dated_series(table, heading, values)
    others = rates.where(rates != 0)
    missing = (rates == 0) & (np.fmin(others.ffill(), others.bfill()) > 0.01)
    return RateHistory(rates[~missing], tenor, _is_shiller(table), int(missing.sum()))


def _read_history(settings: HistoryFile) -> Table:
    known = (*market.DATE_HEADINGS, *_CLOSE, *market.TREASURY_HEADINGS, _SHILLER_PRICE, "rate")
    return read_table(settings, Path(), (*known, *filter(None, [settings.column])))


def _is_shiller(table: Table) -> bool:
    return all(table.find(name) for name in (_SHILLER_DIVIDEND, _SHILLER_RATE))


def _choose_heading(table: Table, settings: HistoryFile, *usual: str) -> str:
    """Return the requested heading, or else the first of the `usual` ones, or else the only series."""
    if settings.column is not None:
        return table.require(settings.column)
    dates = market.date_heading(table)
    others = [heading for heading in table.headings if heading and heading != dates]
    numeric = [heading for heading in others if matches(table.column(heading).text(), r"^\W*\d").any()]
    if len(others) == 1 or (len(numeric) == 1 and not table.find(*usual)):
        return (numeric or others)[0]
    if not others:
        raise table.error("the table needs a column of dates and a column of values")
    found = table.find(*usual)
    if found and (found != table.find(_SHILLER_PRICE) or _is_shiller(table) or numeric == [found]):
        return found
    choices = ", ".join(map(repr, others[:20]))
    raise table.error(f'the series could be any of {choices}. Name one, as in column = "{others[0]}"')


def _levels(table: Table, heading: str, values: Floats) -> pd.Series:
    table.refuse(values < 0, heading, "the value is negative; the column must hold levels, not returns")
    return _dated_series(table, heading, np.where(values == 0, np.nan, values))


def _dated_series(table: Table, heading: str, values: Floats) -> pd.Series:
    """Index the values by date, oldest first, and drop the missing ones."""
    return pd.Series(values, market.row_dates(table), name=heading).dropna().sort_index()
