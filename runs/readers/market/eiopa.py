"""EIOPA's monthly workbook of risk-free term structures, as published."""

from pathlib import Path

import numpy as np

from esg.arrays import Floats
from esg.core.errors import InputError, suggest
from runs.readers.formats.cells import Cell, as_text, plain
from runs.readers.formats.table_file import TableFile, grid_table, read_grid
from runs.readers.market.market_file import rates

SHEETS = {False: "RFR_spot_no_VA", True: "RFR_spot_with_VA"}

# EIOPA has changed some names and codes over the years, and users think in currencies.
_SAME = (
    "CzechRepublic Czechia CZ CZK",
    "UK GB GBP",
    "US USA USD",
    *("CH CHF", "JP JPY", "SE SEK", "NO NOK", "DK DKK", "PL PLN", "HU HUF", "CA CAD", "AU AUD"),
)


def read_spot_rates(settings: TableFile, folder: Path, country: str | None) -> tuple[Floats, Floats]:
    """The terms and annually compounded rates of one curve, named as in the sheet or by its code."""
    grid = read_grid(settings, folder, ("Coupon_freq",))
    place = f"{settings.path(folder)}" + (f", sheet '{settings.sheet}'" if settings.sheet else "")
    labels = [(i, j) for i, row in enumerate(grid[2:], 2) for j, c in enumerate(row) if c == "Coupon_freq"]
    if not labels:
        raise InputError(f"{place}: is not laid out as EIOPA's term structures, having no row Coupon_freq")
    top, left = labels[0]
    names, codes = ([as_text(cell) for cell in grid[row][left + 1 :]] for row in (top - 2, top - 1))
    index = _find(country, names, [code.partition("_")[0] for code in codes], place)
    first = next((i for i in range(top, len(grid)) if as_text(grid[i][left]) == "1"), len(grid))
    rows: list[list[Cell]] = [[row[left], row[left + 1 + index]] for row in grid[first:]]
    count = next((i for i, row in enumerate(rows) if row[0] == ""), len(rows))
    if not count:
        raise InputError(f"{place}: has no rates from the term of 1 year")
    table = grid_table(settings, folder, ["term", names[index]], rows[:count], first + 1)
    terms, spots = table.numbers("term"), rates(table, names[index], "decimal")
    table.refuse(terms != np.arange(1, count + 1), "term", "is out of the sequence 1, 2, 3, …")
    table.refuse(np.isnan(spots), names[index], "has no rate")
    return terms, spots


def _find(country: str | None, names: list[str], codes: list[str], place: str) -> int:
    if not any(names):
        raise InputError(f"{place}: holds no curves; if they are formulas, open the workbook and save it")
    if country is None:
        raise InputError(f'{place}: holds a curve for each country; name one, as in country = "Euro"')
    groups = [set(map(plain, group.split())) for group in _SAME]
    wanted = {plain(country)}.union(*(group for group in groups if plain(country) in group))
    for index, (name, code) in enumerate(zip(names, codes, strict=True)):
        if name and wanted & {plain(name), plain(code)}:
            return index
    raise InputError(
        f"{place}: has no curve for '{country}'; {suggest(country, filter(None, names + codes))}"
    )
