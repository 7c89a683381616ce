"""EIOPA's monthly workbook of risk-free term structures, as published."""

import datetime
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from esg.core.errors import InputError, suggest
from runs.readers.formats.cells import Cell, as_text, normalised
from runs.readers.formats.table_file import TableFile, grid_table, read_grid
from runs.readers.market.market_file import Rates, read_rate_column

SHEETS = {False: "RFR_spot_no_VA", True: "RFR_spot_with_VA"}

# EIOPA has changed some names and codes over the years, and users think in currencies.
_SYNONYMS = (
    "CzechRepublic Czechia CZ CZK",
    "UK GB GBP",
    "US USA USD",
    *("CH CHF", "JP JPY", "SE SEK", "NO NOK", "DK DKK", "PL PLN", "HU HUF", "CA CAD", "AU AUD"),
)


def read_spot_rates(settings: TableFile, folder: Path, country: str | None) -> Rates:
    """Read one curve's maturities and annually compounded spot rates. `country` is its name or code."""
    grid = read_grid(settings, folder, ("Coupon_freq",))
    place = f"{settings.path(folder)}" + (f", sheet '{settings.sheet}'" if settings.sheet else "")
    labels = [(i, j) for i, row in enumerate(grid[2:], 2) for j, c in enumerate(row) if c == "Coupon_freq"]
    if not labels:
        raise InputError(f"{place}: there is no row Coupon_freq, so these are not EIOPA's term structures")
    top, left = labels[0]
    names, codes = ([as_text(cell) for cell in grid[row][left + 1 :]] for row in (top - 2, top - 1))
    index = _find_curve(country, names, [code.partition("_")[0] for code in codes], place)
    first = next((i for i in range(top, len(grid)) if as_text(grid[i][left]) == "1"), len(grid))
    rows: list[list[Cell]] = [[row[left], row[left + 1 + index]] for row in grid[first:]]
    count = next((i for i, row in enumerate(rows) if row[0] == ""), len(rows))
    if not count:
        raise InputError(f"{place}: the sheet has no rates starting at the term of 1 year")
    table = grid_table(settings, folder, ["term", names[index]], rows[:count], first + 1)
    terms = table.numbers("term")
    spots = read_rate_column(table, names[index], "decimal")
    table.refuse(terms != np.arange(1, count + 1), "term", "the term is out of the sequence 1, 2, 3, …")
    table.refuse(np.isnan(spots), names[index], "the row has no rate")
    return Rates(terms, spots, _date(codes[index]))


def _date(code: str) -> datetime.date | None:
    """The date in a curve's code, such as EUR_31_12_2025_SWP_LLP_20_EXT_40_UFR_3.30."""
    if found := re.search(r"_(\d\d?)_(\d\d?)_(\d{4})_", code):
        with suppress(ValueError):
            return datetime.date(int(found[3]), int(found[2]), int(found[1]))
    return None


def _find_curve(country: str | None, names: list[str], codes: list[str], place: str) -> int:
    if not any(names):
        raise InputError(f"{place}: the sheet holds no curves; if they are formulas, save it again in Excel")
    if country is None:
        raise InputError(f'{place}: the sheet has several curves; name one, as in country = "Euro"')
    groups = [set(map(normalised, group.split())) for group in _SYNONYMS]
    wanted = {normalised(country)}.union(*(group for group in groups if normalised(country) in group))
    for index, (name, code) in enumerate(zip(names, codes, strict=True)):
        if name and wanted & {normalised(name), normalised(code)}:
            return index
    hint = suggest(country, filter(None, names + codes))
    raise InputError(f"{place}: the sheet has no curve for '{country}'; {hint}")
