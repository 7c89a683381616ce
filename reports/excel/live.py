"""A table whose cells are live formulas or inputs. No other cell of a workbook is ever a formula."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import xlsxwriter
from xlsxwriter.utility import quote_sheetname, xl_rowcol_to_cell

from reports.excel.content import Table

INPUT = {"font_color": "#0000FF", "bg_color": "#FFFBE6"}
_RESERVED = re.compile(r"[a-z]{1,3}\d+|(r\d*)?(c\d*)?|true|false", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class LiveTable(Table):
    """The frame holds the value that each formula gives, so that the file reads right until recalculated.

    `formulas` has a formula for each row of some columns, by the columns' positions. `inputs` are the cells
    to mark as such, and `names` the cells that formulas call by name, both as (row, column).
    """

    formulas: Mapping[int, Sequence[str]] = field(default_factory=dict)
    inputs: Collection[tuple[int, int]] = ()
    names: Mapping[str, tuple[int, int]] = field(default_factory=dict)

    def formula(self, row: int, column: int) -> str:
        return self.formulas[column][row] if column in self.formulas else ""

    def define_names(self, workbook: xlsxwriter.Workbook, sheet: str, first_row: int) -> None:
        for name, (row, column) in self.names.items():
            cell = xl_rowcol_to_cell(first_row + row, column, row_abs=True, col_abs=True)
            workbook.define_name(name, f"={quote_sheetname(sheet)}!{cell}")


def cell_name(wanted: str, taken: Collection[str]) -> str:
    """Return the nearest name that Excel allows for a cell, and that is not taken."""
    stem = re.sub(r"[^A-Za-z0-9]", "_", wanted)[:200].lower()
    name = stem = stem if stem[:1].isalpha() and not _RESERVED.fullmatch(stem) else f"term_{stem}"
    copy = 1
    while name in taken:
        copy += 1
        name = f"{stem}_{copy}"
    return name
