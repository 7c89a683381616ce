"""Read swaption volatilities: a matrix by expiry and tenor, or a table with a row for each quote."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from esg.arrays import Floats
from esg.calibration.swaption_quotes import VOL_RANGES
from esg.core.errors import warn
from esg.pricing.swaption_contract import PaymentsPerYear, Shift
from runs.readers.formats.cells import as_text
from runs.readers.formats.table import CellError, ColumnName
from runs.readers.formats.table_file import TableFile, read_grid, read_table, sheet_names
from runs.readers.market import market_file as market
from runs.readers.market import swaption_layouts as layouts
from runs.readers.market.swaption_conventions import VolType, VolUnits, as_decimals


class SwaptionFile(TableFile):
    """A file of European swaption volatilities: a matrix, or a table with a row for each quote."""

    vol_type: VolType | None = None
    """Whether the volatilities are normal (Bachelier) or lognormal (Black). Default: what the file's title or
    headings say, and otherwise normal if their size allows.
    """
    units: VolUnits | None = None
    """The units of volatilities that have no % or bp of their own. Default: those that their size shows."""
    shift: Shift | None = None
    """The shift of shifted lognormal volatilities, as a decimal. Default: a table's column, or else 0."""
    payments_per_year: PaymentsPerYear = 1
    """The number of fixed payments a year in the quoted swaps."""
    rows: Literal["expiry", "tenor"] | None = None
    """What the rows of a matrix are. Default: the axis with terms under a year is the expiry; failing that,
    what the corner cell says; failing that, the rows are expiries, with a warning.
    """
    columns: dict[Literal["expiry", "tenor", "vol", "strike", "shift", "date"], ColumnName] = Field({})
    """A table's columns, each by heading or by position from 1. `expiry` and `tenor` hold years, or terms
    such as 6M. Without `strike`, the quotes are at the money.
    """
    date: market.Day | None = None
    """The day whose quotes to use, in a table with a column of dates. Default: the latest."""


class SwaptionQuotes(NamedTuple):
    """The quotes, with the columns that `fit_swaptions` takes, and notes on how they were read."""

    table: pd.DataFrame
    notes: list[str]


def read_swaption_vols(settings: SwaptionFile, folder: Path = Path()) -> SwaptionQuotes:
    """Read the quotes in order of expiry and tenor, leaving out gaps. The index is the row in the file."""
    expected = (*layouts.HEADINGS, *settings.columns.values())
    grid = read_grid(settings, folder, expected)
    if settings.header_row is None and not settings.columns and (row := layouts.matrix_header_row(grid)):
        settings = settings.model_copy(update={"header_row": row})
    table = read_table(settings, folder, expected)
    quotes, words = layouts.read_cells(table, settings.columns, settings.rows, settings.date)
    titles = [as_text(cell) for row in grid[: table.rows[0] - 2] for cell in row]
    words = " ".join([*([table.sheet] if table.sheet else sheet_names(table.path)), *titles, words])

    def refuse(bad: pd.Series | Floats, cause: str) -> None:
        if bad.any():
            raise CellError(
                table.place, [(int(i), heading, cause) for i, heading in quotes.heading[bad].items()]
            )

    gaps = quotes.value.isna() | (quotes.value == 0)
    if gaps.all():
        raise table.error("the table has no volatilities")
    notes = [f"Blank or zero quotes are left out: {gaps.sum()} of {len(gaps)}."] if gaps.any() else []
    quotes = quotes[~gaps]
    terms = [name for name in ("expiry", "tenor", "strike") if name in quotes]
    refuse(quotes.duplicated(terms), "an earlier quote has the same expiry and tenor")
    refuse(quotes.value < 0, "a volatility cannot be negative")
    values, bare = quotes.value.to_numpy(), quotes.bare.to_numpy()
    vols, vol_type, note = as_decimals(table, values, bare, words, settings.vol_type, settings.units)
    name = "vol" if vol_type == "normal" else "lognormal_vol"
    low, high = VOL_RANGES[name]
    refuse((vols <= low) | (vols > high), f"the value is not a plausible {vol_type} volatility. {note[:-1]}")
    if (odd := abs(np.log(vols / np.median(vols))) > np.log(30)).any():
        refuse(odd, "the value is over 30 times larger or smaller than the median, so its units may differ")
    result = quotes[terms].assign(**{name: vols})
    if vol_type == "lognormal":
        if (
            settings.shift is None
            and "shift" not in quotes
            and re.search("(?i)(?<!un)shift|displaced|sln", words)
        ):
            raise table.error("the volatilities are shifted, so give the shift, as in shift = 0.02")
        result["shift"] = quotes.get("shift", 0.0) if settings.shift is None else settings.shift
    elif settings.shift:
        warn(f"{table.place}: shift is ignored, because the volatilities are read as normal")
    return SwaptionQuotes(result.sort_values(terms), [note, *notes])
