"""Read a historical series: an index's levels, a volatility index, or a rate.

The layouts of Yahoo Finance, yfinance, FRED, Cboe, the US Treasury and Shiller are known. Any other needs
only a date and a value in each row.
"""

from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from esg.arrays import Floats
from esg.core.errors import InputError
from runs.readers.formats.cells import Column, matches, normalised
from runs.readers.formats.table import CellError, ColumnName, Table
from runs.readers.formats.table_file import read_table
from runs.readers.market import market_file as market

# The headings of Shiller's table as CSV, and of his own workbook
_SHILLER_PRICE = ("SP500", "P")
_SHILLER_DIVIDEND = ("Dividend", "D")
_SHILLER_RATE = ("Long Interest Rate", "Rate GS10")
_CLOSE = ("Close", "Close/Last", "Price", "Level", "Value")
_ADJUSTED = "Adj Close"


class HistoryFile(market.MarketFile):
    """A file with a date and one or more values in each row."""

    column: ColumnName | None = None
    """The heading of the series to read. Default: the publisher's usual one, or the only column of numbers.
    """
    columns: dict[Literal["date", "value"], ColumnName] = Field({})
    """The table's columns for `date` and `value`, each by heading or by position from 1. `value` is the same
    as `column`. Default for the dates: the column headed Date, or else the first.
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
    price = table.find(*_SHILLER_PRICE) if _is_shiller(table) else None
    heading = _choose_heading(table, settings, *([price] if price else closes))
    levels = _levels(table, settings, heading, table.numbers(heading, market.MISSING))
    yields = None
    if heading == price:
        paid = table.require(*_SHILLER_DIVIDEND)
        yields = (_levels(table, settings, paid, table.numbers(paid, market.MISSING)) / levels).dropna()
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
    return _levels(table, settings, heading, values)


def read_rates(settings: HistoryFile) -> RateHistory:
    """Read rates as decimals. A zero is taken as missing if the rates on both sides of it are above 1%."""
    table = _read_history(settings)
    heading = _choose_heading(table, settings, *_SHILLER_RATE, *market.with_percent("rate"))
    if tenor := market.tenor_years(heading):
        values = market.yields_by_tenor(table, market.tenor_columns(table), settings.units)[heading]
    elif _is_shiller(table) and heading == table.find(*_SHILLER_RATE):
        tenor = 10
        values = market.read_rate_column(table, heading, settings.units or "percent")
    else:
        values = market.read_rate_column(table, heading, settings.units)
    rates = _dated_series(table, settings, heading, values)
    others = rates.where(rates != 0)
    missing = (rates == 0) & (np.fmin(others.ffill(), others.bfill()) > 0.01)
    return RateHistory(rates[~missing], tenor, _is_shiller(table), int(missing.sum()))


def _read_history(settings: HistoryFile) -> Table:
    shiller = (*_SHILLER_PRICE, *_SHILLER_DIVIDEND, *_SHILLER_RATE)
    known = (*market.DATE_HEADINGS, *_CLOSE, *market.TREASURY_HEADINGS, *shiller, "rate", "High", "Low")
    named = filter(None, [settings.column, *settings.columns.values()])
    table = read_table(settings, Path(), (*known, *named), header_optional=True)
    return _with_shillers_dates(table) if table.find("Rate GS10") else _without_ticker_rows(table)


def _without_ticker_rows(table: Table) -> Table:
    """Drop the rows Ticker and Date that yfinance writes below its headings. Its corner says Price."""
    labels = table.columns[0].typed[:2].to_pylist()
    count = sum(normalised(label) in ("ticker", "date", "datetime") for label in labels)
    if not count or normalised(table.headings[0]) != "price":
        return table
    headings = table.headings[1:]
    tickers = [column.typed[0].as_py() for column in table.columns[1:]]
    if normalised(labels[0]) == "ticker" and headings.count(headings[0]) > 1:
        headings = [f"{heading} {ticker}" for heading, ticker in zip(headings, tickers, strict=True)]
    return replace(table.select(np.arange(count, len(table))), headings=["Date", *headings], unfiltered=None)


def _with_shillers_dates(table: Table) -> Table:
    """Rewrite Shiller's dates, in which 1871.01 is January and 1871.1 October, and drop his closing notes."""
    table = table.select(table.column("Date").filled())
    months = np.round(100 * table.numbers("Date")).astype(int)
    dates = Column.of_cells([f"{month // 100}-{month % 100:02}-01" for month in months])
    index = table.headings.index(table.require("Date"))
    return replace(table, columns=[dates if i == index else column for i, column in enumerate(table.columns)])


def _is_shiller(table: Table) -> bool:
    headings = set(map(normalised, table.headings))
    return all(headings & set(map(normalised, names)) for names in (_SHILLER_DIVIDEND, _SHILLER_RATE))


def _choose_heading(table: Table, settings: HistoryFile, *usual: str) -> str:
    """Return the requested heading, or else the first of the `usual` ones, or else the only series."""
    if name := settings.column or settings.columns.get("value"):
        return table.require(name)
    dates = market.date_heading(table, settings.columns)
    headed = [i for i, heading in enumerate(table.headings) if heading and table.heading_at(i) != dates]
    filled = [i for i, column in enumerate(table.columns) if column.filled().any()]
    others = [heading for heading in map(table.heading_at, headed or filled) if heading != dates]
    numeric = [heading for heading in others if matches(table.column(heading).text(), r"^\W*\d").any()]
    if len(others) == 1 or (len(numeric) == 1 and not table.find(*usual)):
        return (numeric or others)[0]
    if not others:
        raise table.error("the table needs a column of dates and a column of values")
    if found := table.find(*usual):
        return found
    choices = ", ".join(map(repr, others[:20]))
    raise table.error(f'the series could be any of {choices}. Name one, as in column = "{others[0]}"')


def _levels(table: Table, settings: HistoryFile, heading: str, values: Floats) -> pd.Series:
    table.refuse(values < 0, heading, "the value is negative; the column must hold levels, not returns")
    return _dated_series(table, settings, heading, np.where(values == 0, np.nan, values))


def _dated_series(table: Table, settings: HistoryFile, heading: str, values: Floats) -> pd.Series:
    """Index the values by date, oldest first, and drop the missing ones."""
    dates = market.date_heading(table, settings.columns)
    try:
        index = market.row_dates(table, dates)
    except CellError as error:
        if market.find_column(table, settings.columns, "date", *market.DATE_HEADINGS):
            raise
        raise InputError(
            f"{error}\n  If the dates are elsewhere, name their column, as in columns.date = 2"
        ) from error
    return pd.Series(values, index, name=heading).dropna().sort_index()
