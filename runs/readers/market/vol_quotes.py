"""Read a table of implied volatilities, which has a row for each maturity and strike."""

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
_MAX_TOTAL_VOL = 4  # The limit on vol·√maturity. Beyond it a call is worth over 95% of its asset.


def read_vol_quotes(settings: market.MarketFile) -> pd.DataFrame:
    """Read the columns maturity, strike, vol and, if the file has it, forward, indexed by row number.

    Without a column of volatilities, vol is the midpoint of bid and ask. It is NaN where a quote is missing.
    """
    table = read_table(settings, Path(), (*_MATURITY, *_FORWARD, *_VOL, "strike", "bid", "ask"))
    maturities = market.read_maturities(table, table.find(*_MATURITY) or table.require("maturity"))
    quotes = {"maturity": maturities, "strike": _read_positive(table, table.require("strike"))}
    if forward := table.find(*_FORWARD):
        quotes["forward"] = _read_positive(table, forward)
    if table.find(*_VOL) or not table.find("bid"):
        quotes["vol"] = _read_vols(table, table.require(*_VOL), settings, maturities)
    else:
        bid, ask = (_read_vols(table, table.require(side), settings, maturities) for side in ("bid", "ask"))
        table.refuse(bid > ask, table.require("bid"), "the bid is above the ask")
        quotes["vol"] = (bid + ask) / 2
    return pd.DataFrame(quotes, table.rows)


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
