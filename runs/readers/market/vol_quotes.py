"""Implied volatilities, in a row for each maturity and strike."""

from pathlib import Path

import numpy as np
import pandas as pd

from esg.arrays import Floats
from runs.readers.formats.table import Table
from runs.readers.formats.table_file import read_table
from runs.readers.market import market_file as market

_MATURITY = ("Texp", "maturity", "term", "tenor")
_FORWARD = ("forward", "Fwd")
_VOL = market.with_percent("vol", "implied_vol", "implied_volatility", "volatility", "IV")
_LARGEST_SPREAD = 4  # Of vol·√maturity. Beyond it a call is worth over 95% of its asset.


def read_vol_quotes(settings: market.MarketFile) -> pd.DataFrame:
    """The columns maturity, strike and vol, and forward if the file has it, by row number.

    Without a column of volatilities, vol is the middle of bid and ask. It is NaN where a quote is missing.
    """
    table = read_table(settings, Path(), (*_MATURITY, *_FORWARD, *_VOL, "strike", "bid", "ask"))
    maturities = market.maturities(table, table.find(*_MATURITY) or table.require("maturity"))
    quotes = {"maturity": maturities, "strike": _positive(table, table.require("strike"))}
    if forward := table.find(*_FORWARD):
        quotes["forward"] = _positive(table, forward)
    if table.find(*_VOL) or not table.find("bid"):
        quotes["vol"] = _vols(table, table.find(*_VOL) or table.require("vol"), settings, maturities)
    else:
        bid, ask = (_vols(table, table.require(side), settings, maturities) for side in ("bid", "ask"))
        table.refuse(bid > ask, table.require("bid"), "is above the ask")
        quotes["vol"] = (bid + ask) / 2
    return pd.DataFrame(quotes, table.rows)


def _positive(table: Table, heading: str) -> Floats:
    values = table.numbers(heading)
    table.refuse(~(values > 0), heading, "must be a number above zero")
    return values


def _vols(table: Table, heading: str, settings: market.MarketFile, maturities: Floats) -> Floats:
    """Far strikes near expiry may have any volatility, so only a column of mostly large ones is in doubt."""
    typed = table.numbers(heading, market.MISSING)
    large = np.sum(typed > 2) > np.sum(typed > 0) / 2
    vols = market.decimals(table, heading, settings.units, (-np.inf, 2 if large else np.inf))
    impossible = (vols < 0) | (vols * np.sqrt(maturities) > _LARGEST_SPREAD)
    table.refuse(impossible, heading, "is not a plausible implied volatility; 0.2 is 20%")
    return np.where(vols == 0, np.nan, vols)
