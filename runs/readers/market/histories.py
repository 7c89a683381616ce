"""Series by date: an index's levels, a volatility index, or a rate.

The layouts of Yahoo Finance, FRED, Cboe, the US Treasury and Shiller's table are known. Any other needs only
a date and a value in each row.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from esg.arrays import Floats
from esg.core.errors import InputError
from runs.readers.formats.cells import matches
from runs.readers.formats.table import Table
from runs.readers.formats.table_file import read_table
from runs.readers.market import market_file as market

_SHILLER_PRICE, _SHILLER_DIVIDEND, _SHILLER_RATE = "SP500", "Dividend", "Long Interest Rate"
_CLOSE = ("Close", "Close/Last", "Price", "Level", "Value")
_ADJUSTED = "Adj Close"


class HistoryFile(market.MarketFile):
    """A file with a date and one or more values in each row."""

    column: str | None = None
    """The heading of the series to read. Default: the publisher's usual one, or the only column of numbers.
    """


class IndexHistory(NamedTuple):
    """`dividend_yields` and `averaged` are what the file itself says, which only Shiller's does."""

    levels: pd.Series
    dividend_yields: pd.Series | None
    averaged: bool
    adjusted_for_nothing: bool


class RateHistory(NamedTuple):
    """`tenor` is known for published yields, which are compounded twice a year."""

    rates: pd.Series
    tenor: float | None
    averaged: bool
    zeros_dropped: int


def read_index(settings: HistoryFile, total_return: bool = False) -> IndexHistory:
    """Where there is a choice, a total return is read from the adjusted close. A level of 0 is missing."""
    table = _table(settings)
    closes = (_ADJUSTED, *_CLOSE) if total_return else (*_CLOSE, _ADJUSTED)
    heading = _choose(table, settings, *closes, _SHILLER_PRICE)
    levels, yields = _positive(table, heading, table.numbers(heading, market.MISSING)), None
    if _is_shiller(table) and heading == table.find(_SHILLER_PRICE):
        dividends = _positive(table, _SHILLER_DIVIDEND, table.numbers(_SHILLER_DIVIDEND, market.MISSING))
        yields = (dividends / levels).dropna()
    both = [table.numbers(name, market.MISSING) for name in ("Close", _ADJUSTED) if table.find(name)]
    same = len(both) == 2 and np.array_equal(both[0], both[1], equal_nan=True)
    return IndexHistory(levels, yields, _is_shiller(table), same)


def read_vix(settings: HistoryFile) -> pd.Series:
    """As a decimal. No volatility index is mostly under 2 points or over 200, so its units show."""
    table = _table(settings)
    heading = _choose(table, settings, *_CLOSE, "VIX Close", "VIX")
    points = (table.numbers(heading, market.MISSING) > 2).mean() > 0.1
    values = market.decimals(table, heading, settings.units or ("percent" if points else "decimal"), (0, 0))
    table.refuse(
        (values > 3) | ((values > 0) & (values < 0.01)), heading, "is not a volatility of 1% to 300%"
    )
    return _positive(table, heading, values)


def read_rates(settings: HistoryFile) -> RateHistory:
    """As decimals. Zeros are missing values where the rates on both sides of them are above 1%."""
    table = _table(settings)
    heading = _choose(table, settings, _SHILLER_RATE, *market.with_percent("rate"))
    if tenor := market.tenor_years(heading):
        values = market.treasury_yields(table, settings.units)[heading]
    elif _is_shiller(table) and heading == table.find(_SHILLER_RATE):
        tenor, values = 10, market.rates(table, heading, settings.units or "percent")
    else:
        values = market.rates(table, heading, settings.units)
    rates = _series(table, heading, values)
    others = rates.where(rates != 0)
    missing = (rates == 0) & (np.fmin(others.ffill(), others.bfill()) > 0.01)
    return RateHistory(rates[~missing], tenor, _is_shiller(table), int(missing.sum()))


def _table(settings: HistoryFile) -> Table:
    known = (*market.DATE_HEADINGS, *_CLOSE, *market.TREASURY_HEADINGS, _SHILLER_PRICE, "rate")
    return read_table(settings, Path(), (*known, *filter(None, [settings.column])))


def _is_shiller(table: Table) -> bool:
    return all(table.find(name) for name in (_SHILLER_DIVIDEND, _SHILLER_RATE))


def _choose(table: Table, settings: HistoryFile, *usual: str) -> str:
    """The column asked for, or else the first of the usual ones, or else the only one beside the dates."""
    if settings.column is not None:
        return table.require(settings.column)
    dates = market.date_heading(table)
    others = [heading for heading in table.headings if heading and heading != dates]
    numeric = [heading for heading in others if matches(table.column(heading).text(), r"^\W*\d").any()]
    if len(others) == 1 or (len(numeric) == 1 and not table.find(*usual)):
        return (numeric or others)[0]
    if not others:
        raise InputError(f"{table.place}: needs a column of dates and a column of values")
    if (found := table.find(*usual)) and (
        found != table.find(_SHILLER_PRICE) or _is_shiller(table) or numeric == [found]
    ):
        return found
    raise InputError(
        f"{table.place}: the series could be any of {', '.join(map(repr, others[:20]))}. "
        f'Name one, as in column = "{others[0]}"'
    )


def _positive(table: Table, heading: str, values: Floats) -> pd.Series:
    table.refuse(values < 0, heading, "is negative; the column must hold levels, not returns")
    return _series(table, heading, np.where(values == 0, np.nan, values))


def _series(table: Table, heading: str, values: Floats) -> pd.Series:
    """Oldest first, without the missing values."""
    return pd.Series(values, market.row_dates(table), name=heading).dropna().sort_index()
