"""Read a user's table from a text, xlsx, xls, ods or Parquet file. The content shows the format."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from esg.core.errors import InputError
from runs.readers.formats.cells import Cell, Column, as_text, columns_of, quoted
from runs.readers.formats.delimited import Delimited
from runs.readers.formats.parquet import PARQUET, read_parquet
from runs.readers.formats.table import CellError, Table, TableOptions
from runs.readers.formats.table_bounds import HEAD_ROWS, data_rows, find_header, header_score, totals_rows
from runs.readers.formats.text import read_bytes
from runs.readers.formats.workbooks import MAX_CELLS, OLE, ZIP, Workbook

MAX_COLUMNS = 20_000


class TableFile(TableOptions):
    """A table in a file, and how to read it."""

    file: str
    """The path of a text, xlsx, xls, ods or Parquet file, relative to the run file."""

    def path(self, folder: Path) -> Path:
        return locate(self.file, folder)


def locate(file: str, folder: Path) -> Path:
    """Resolve a run file's path against its folder, accepting Windows backslashes."""
    return folder / file.replace("\\", "/").replace("\0", "")


def sheet_names(path: Path) -> list[str]:
    """List a workbook's sheets. A file of any other format has none."""
    return Workbook(path).names if read_bytes(path, 4) in (ZIP, OLE) else []


def read_grid(settings: TableFile, folder: Path, expect: Collection[str] = ()) -> list[list[Cell]]:
    """Read every cell from A1 into rows of equal length. Stored numbers are floats, and a blank is ""."""
    path = settings.path(folder)
    start = read_bytes(path, 4)
    if start in (ZIP, OLE):
        book = Workbook(path)
        return book.rows(book.choose(settings.sheet, expect), settings.last_row)
    if start == PARQUET:
        headings, columns = read_parquet(path)
        return [list(headings), *map(list, zip(*(column.cells() for column in columns), strict=True))]
    rows = Delimited.read(path, settings.encoding, settings.delimiter, expect).rows(settings.last_row)
    width = _checked_width(path, max(map(len, rows), default=0))
    if len(rows) * width > MAX_CELLS:
        raise InputError(f"{path}: the file has {len(rows) * width:,} cells; the limit is {MAX_CELLS:,}")
    return [row + [""] * (width - len(row)) for row in rows]


def grid_table(
    settings: TableFile, folder: Path, headings: Sequence[str], rows: Sequence[Sequence[Cell]], first_row: int
) -> Table:
    """Make a table from some rows of `read_grid`. `first_row` is the first one's number in the file."""
    numbers = first_row + np.arange(len(rows))
    columns = columns_of(rows, len(headings))
    return Table(settings.path(folder), list(headings), columns, numbers, settings, settings.sheet)


def read_table(
    settings: TableFile, folder: Path, expect: Collection[str] = (), header_optional: bool = False
) -> Table:
    """Read a table. Its header is the row with most of the `expect` headings, which need not all be there.

    With `header_optional`, a table that begins with a row of numbers is given the headings #1, #2 and so on.
    """
    path = settings.path(folder)
    start = read_bytes(path, 4)
    if start in (ZIP, OLE):
        book = Workbook(path)
        sheet = book.choose(settings.sheet, expect)
        rows = book.rows(sheet, settings.last_row)
        headings, top = _read_header(path, rows, settings, expect, header_optional)
        columns = columns_of(rows[top:], len(headings))
        table = replace(_make_table(path, headings, columns, top, settings), epoch=book.epoch)
        return _keep_data(replace(table, sheet=sheet) if len(book.names) > 1 else table)
    if start == PARQUET:
        headings, columns = read_parquet(path)
        table = _make_table(path, headings, columns, 0, settings)
        return _keep_data(table.select(table.rows <= settings.last_row) if settings.last_row else table)
    file = Delimited.read(path, settings.encoding, settings.delimiter, expect)
    head = file.rows(min(settings.header_row or HEAD_ROWS, settings.last_row or 10**9))
    headings, top = _read_header(path, head, settings, expect, header_optional)
    columns, lengths = file.columns(top, settings.last_row, len(headings))
    table = _make_table(path, headings, columns, top, settings)
    return _keep_data(replace(table, assume_decimal_point=file.delimiter in ", "), lengths)


def _read_header(
    path: Path, rows: list[list[Cell]], settings: TableFile, expect: Collection[str], header_optional: bool
) -> tuple[list[str], int]:
    """Return the headings, and the number of rows above the data."""
    if settings.header_row == 0:
        return [f"#{i + 1}" for i in range(_checked_width(path, max(map(len, rows), default=0)))], 0
    index = settings.header_row - 1 if settings.header_row else find_header(rows, expect)
    if index >= len(rows) or all(cell == "" for cell in rows[index]):
        what = f"header_row = {settings.header_row} names a row that" if settings.header_row else "the file"
        raise InputError(f"{path}: {what} is empty")
    width = _checked_width(path, len(rows[index]))
    headings = [as_text(cell) for cell in rows[index]]
    numeric = sum(bool(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)? ?%?", heading)) for heading in headings)
    if sum(bool(re.match(r"\d+[-/.]\w+[-/.]\d", heading)) for heading in headings) == 1:
        numeric += 1  # One date is a row's own, while several are headings.
    is_header = settings.header_row or header_score([rows[index]], expect)[0] or numeric <= width / 2
    if header_optional and not is_header:
        end = max(i + 1 for i, heading in enumerate(headings) if heading)
        return [f"#{i + 1}" if i < end else "" for i in range(width)], index
    return headings, index + 1


def _checked_width(path: Path, width: int) -> int:
    if width > MAX_COLUMNS:
        raise InputError(f"{path}: the file has a row of {width:,} cells; the limit is {MAX_COLUMNS:,}")
    return width


def _make_table(
    path: Path, headings: list[str], columns: list[Column], top: int, settings: TableFile
) -> Table:
    if not columns:
        raise InputError(f"{path}: the file is empty")
    padded = headings + [""] * (len(columns) - len(headings))
    return Table(path, padded, columns, top + 1 + np.arange(len(columns[0].typed)), settings)


def _keep_data(table: Table, lengths: list[int] | None = None) -> Table:
    """Keep the data rows. Refuse a row of totals, and a row with more or fewer cells than the header."""
    positions = data_rows(table.columns)
    if not positions.size:
        raise table.error("the table has no rows below its header")
    if len(positions) < len(table):
        table = replace(table.select(positions), unfiltered=None)
    problems = {} if lengths is None else _ragged_rows(table, np.array(lengths)[positions].tolist())
    for position, label in totals_rows(table.columns).items():
        if (row := table.rows[position]) != table.options.last_row:
            fix = f"set last_row = {row - 1} or delete it" if position == len(table) - 1 else "delete it"
            problems[position] = f"{quoted(label)} looks like a row of totals; {fix}"
    if problems:
        raise CellError(table.place, [(int(table.rows[i]), "", cause) for i, cause in problems.items()])
    return table


def _ragged_rows(table: Table, lengths: list[int]) -> dict[int, str]:
    """Describe each row with too few or too many cells, whose values would fall in the wrong columns."""
    width = max((i + 1 for i, heading in enumerate(table.headings) if heading), default=0)
    usual = Counter(lengths).most_common(1)[0][0]
    spills = np.any([np.zeros(len(table), bool), *(c.filled() for c in table.columns[width:])], axis=0)
    causes = {}
    for i, length in enumerate(lengths):
        counts = f"the row has {length} cell{'s' * (length > 1)} under {width} headings"
        if length < width:
            fix = f", or set last_row = {table.rows[i] - 1} to leave it out" if i == len(table) - 1 else ""
            causes[i] = f"{counts}, so it may be cut short. Write a delimiter for each blank cell{fix}"
        elif length > width and (spills[i] or length != usual):
            causes[i] = f"{counts}. Put quotation marks around a value that holds the delimiter"
    return causes
