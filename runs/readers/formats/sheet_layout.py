"""Merged ranges and stray cells of a workbook's sheet."""

from collections import Counter
from itertools import pairwise

from defusedxml import ElementTree

from esg.core.errors import InputError, warn
from runs.readers.formats.cells import Cell
from runs.readers.formats.xlsx import Position, Range

_FAR = (1000, 100)  # A cell is far from the table beyond this many empty rows, or empty columns.
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def address(position: Position) -> str:
    """Name a cell as a spreadsheet does, such as B7."""
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(position[1] + 1)}{position[0] + 1}"


def fill_merged(rows: list[list[Cell]], merged: list[Range]) -> list[list[Cell]]:
    """Give every cell of a merged range the range's value.

    Merging for looks adds nothing: a title or note that is alone in its row stays one cell, and rows and
    columns that have no value of their own stay empty.
    """
    if not merged:
        return rows
    widths = [sum(cell != "" for cell in row) for row in rows]
    used = [any(cell != "" for cell in column) for column in zip(*rows, strict=True)]
    for (top, left), (bottom, right) in sorted(merged):
        if top >= len(rows) or left >= len(used):
            continue
        is_title = sum(cell != "" for cell in rows[top]) == 1
        columns = [left] if is_title else [j for j in range(left, min(right + 1, len(used))) if used[j]]
        for i in range(top, min(bottom + 1, len(rows))):
            for j in columns if widths[i] else ():
                rows[i][j] = rows[top][left]
    return rows


def without_stray_cells(cells: dict[Position, Cell], place: str) -> dict[Position, Cell]:
    """Leave out lone cells far from the table, with a warning. Refuse a far row that could be data."""
    ends = []
    for axis, far in enumerate(_FAR):
        filled = sorted({position[axis] for position in cells}) or [0]
        ends.append(next((a for a, b in pairwise(filled) if b - a > far), filled[-1]))
    strays = [(row, column) for row, column in cells if row > ends[0] or column > ends[1]]
    if not strays:
        return cells
    if max(Counter(row for row, _ in strays).values()) > 1 or len(strays) > 20:
        raise InputError(
            f"{place}: {len(strays):,} cells, from {address(strays[0])}, lie far from the rest of the table. "
            "Move them next to it, or delete them"
        )
    warn(f"{place}: left out {', '.join(map(address, strays))}, far from the table")
    return {position: cell for position, cell in cells.items() if position not in strays}


def ods_merged_ranges(content: bytes, name: str) -> list[Range]:
    """List the merged ranges of an ods sheet, which calamine does not report."""
    if b"-spanned=" not in content:
        return []
    sheets = ElementTree.fromstring(content).iter(f"{_ODS}table")
    sheet = next(sheet for sheet in sheets if sheet.get(f"{_ODS}name") == name)
    merged = []
    top = 0
    for row in sheet.iter(f"{_ODS}table-row"):
        left = 0
        for cell in row:
            height, width = (int(cell.get(f"{_ODS}number-{axis}-spanned", 1)) for axis in ("rows", "columns"))
            if height * width > 1:
                merged.append(((top, left), (top + height - 1, left + width - 1)))
            left += int(cell.get(f"{_ODS}number-columns-repeated", 1))
        top += int(row.get(f"{_ODS}number-rows-repeated", 1))
    return merged
