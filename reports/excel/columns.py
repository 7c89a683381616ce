"""Measures a table's columns: the width and the number formats that each needs."""

import heapq
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from reports.excel.content import Table, heading_of
from reports.excel.formats import NumberFormat, finite_numbers, is_number, money_place, number_format
from reports.excel.text import pixels
from reports.metrics.tail import Floats

PADDING, WIDEST, NARROWEST, SHORT_HEADING, DIGIT = 20, 720, 64, 90, 7.5  # pixels


class Column(NamedTuple):
    """`formats` has the number format for each of the table's row units, or for "" if it has none."""

    name: Hashable
    cells: pd.Series
    formats: dict[str, NumberFormat]
    has_text: bool
    width: int
    wraps: bool


def measure(tables: list[Table]) -> dict[Table, list[Column]]:
    """The columns of one sheet's tables. All its money is shown to the same digit."""
    numbers = {table: [list(_numbers(table, at)) for at in range(table.frame.shape[1])] for table in tables}
    every = (found for columns in numbers.values() for column in columns for found in column)
    place = money_place(values for _, unit, values in every if unit == "money")
    return {
        table: [
            _column(name, cells, {key: number_format(unit, values, place) for key, unit, values in found})
            for (name, cells), found in zip(table.frame.items(), numbers[table], strict=True)
        ]
        for table in tables
    }


def _numbers(table: Table, position: int) -> Iterator[tuple[str, str, Floats]]:
    """For each of the rows' units: that unit, the unit that this column has there, and its numbers there."""
    cells, own = table.frame.iloc[:, position], table.unit(table.frame.columns[position])
    for row_unit in dict.fromkeys(table.row_units or [""]):
        among = cells[np.asarray(table.row_units) == row_unit] if row_unit and not own else cells
        yield row_unit, own or row_unit or "1", finite_numbers(among)


def _column(name: Hashable, cells: pd.Series, formats: dict[str, NumberFormat]) -> Column:
    mixed = [] if cells.dtype.kind in "fiu" else cells.dropna().tolist()
    texts = [str(cell) for cell in mixed if not is_number(cell)]
    needed = max(
        (pixels(text[:300]) for text in heapq.nlargest(200, dict.fromkeys(texts), key=len)), default=0
    )
    heading = heading_of(name)[:100]
    width = max(
        needed, min(pixels(heading), SHORT_HEADING), pixels(heading) // 2, *map(pixels, heading.split())
    )
    if len(texts) < len(cells):
        width = max(width, NARROWEST, *(round(DIGIT * each.length) for each in formats.values()))
    wraps = needed + PADDING > WIDEST or "\n" in "".join(texts)
    return Column(name, cells, formats, bool(texts), min(width + PADDING, WIDEST), wraps)
