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

# Widths in pixels.
PADDING = 20
MAX_WIDTH = 720
MIN_NUMBER_WIDTH = 64
SHORT_HEADING = 90
DIGIT = 7.5


class Column(NamedTuple):
    """`formats` has the number format for each of the table's row units, or for "" if it has none."""

    name: Hashable
    cells: pd.Series
    formats: dict[str, NumberFormat]
    has_text: bool
    width: int
    wraps: bool


def measure(tables: list[Table]) -> dict[Table, list[Column]]:
    """Measure the columns of one sheet's tables. All money on a sheet is shown to the same precision."""
    numbers = {table: [list(_numbers(table, at)) for at in range(table.frame.shape[1])] for table in tables}
    every = (by_unit for columns in numbers.values() for column in columns for by_unit in column)
    place = money_place(values for _, unit, values in every if unit == "money")
    return {
        table: [
            _column(name, cells, {key: number_format(unit, values, place) for key, unit, values in by_unit})
            for (name, cells), by_unit in zip(table.frame.items(), numbers[table], strict=True)
        ]
        for table in tables
    }


def _numbers(table: Table, position: int) -> Iterator[tuple[str, str, Floats]]:
    """Yield each row unit of the table, with this column's unit and its numbers in those rows."""
    cells = table.frame.iloc[:, position]
    column_unit = table.unit(table.frame.columns[position])
    for row_unit in dict.fromkeys(table.row_units or [""]):
        selected = cells[np.asarray(table.row_units) == row_unit] if row_unit and not column_unit else cells
        yield row_unit, column_unit or row_unit or "1", finite_numbers(selected)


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
        width = max(width, MIN_NUMBER_WIDTH, *(round(DIGIT * each.length) for each in formats.values()))
    wraps = needed + PADDING > MAX_WIDTH or "\n" in "".join(texts)
    return Column(name, cells, formats, bool(texts), min(width + PADDING, MAX_WIDTH), wraps)
