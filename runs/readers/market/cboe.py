"""Cboe's table of option quotes, with the call and the put of each strike side by side."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from esg.arrays import Floats
from runs.readers.formats.cells import Column, UnreadableError, as_text, normalised
from runs.readers.formats.dates import read_dates
from runs.readers.formats.table import Table
from runs.readers.formats.table_file import TableFile, read_grid
from runs.readers.market.market_file import MISSING


def quote_date(table: Table, settings: TableFile) -> datetime.date | None:
    """Read the date from the lines above the header, as in "Date: June 11, 2022, 8:47 PM EDT"."""
    above = read_grid(settings.replace(last_row=int(table.rows[0])), Path(), table.headings)
    title = " ".join(as_text(cell) for row in above for cell in row)
    if found := re.search(r"Date: *(\w+ \d\d?,? \d{4}|\d\d?\.? \w+ \d{4})", title):
        with suppress(UnreadableError):
            return read_dates(Column.of_cells([found[1]]), None, lambda: None)[0].item()
    return None


def read_sides(table: Table, read_vols: Callable[[str], Floats]) -> list[pd.DataFrame]:
    """Read the mid price and the volatility of the calls, and of the puts. Both are NaN without a bid."""
    headings = [normalised(heading) for heading in table.headings]
    starts = [headings.index(side) for side in ("calls", "puts")]
    sides = []
    for start in starts:
        end = min([other for other in starts if other > start], default=len(headings))
        own = {name: table.heading_at(i) for i, name in enumerate(headings) if start < i < end}
        if lacking := [name for name in ("Bid", "Ask", "IV") if name.lower() not in own]:
            raise table.error(f"the {headings[start]} have no column '{lacking[0]}'")
        bid, ask = (table.numbers(own[name], MISSING) for name in ("bid", "ask"))
        quoted = (bid > 0) & (ask >= bid)
        side = pd.DataFrame({"price": (bid + ask) / 2, "vol": read_vols(own["iv"])}, table.rows)
        side.loc[~quoted] = np.nan
        sides.append(side)
    return sides
