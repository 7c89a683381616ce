"""Writes text and tables into a worksheet. Text is never read as a formula, a link or a number."""

import datetime
import math
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter
from xlsxwriter.utility import quote_sheetname

from reports.excel.columns import PADDING, Column
from reports.excel.content import ERROR, Link, Table, group_of, heading_of
from reports.excel.formats import is_number
from reports.excel.live import INPUT, LiveTable
from reports.excel.text import line_count, printable
from reports.palette import NAVY

Style = dict[str, Any]

PALE = "#DCE4F2"
GREY = "#666666"
LINE_HEIGHT = 20  # pixels
MAX_ROW_HEIGHT = 545  # pixels
PARAGRAPHS: dict[str, Style] = {
    "title": {"bold": True, "font_size": 16, "font_color": NAVY},
    "heading": {"bold": True, "font_size": 12, "font_color": NAVY},
    "plain": {"font_color": "#505050"},
    "good": {"font_color": "#1E5C2E", "bg_color": "#E6F2E6"},
    "warning": {"font_color": "#7A3E00", "bg_color": "#FFF2CC"},
}
ROWS: dict[str, Style] = {
    "inner": {"bottom": 1, "bottom_color": "#E8E8E8"},
    "last": {"bottom": 1, "bottom_color": "#8C8C8C"},
    "total": {"bottom": 1, "bottom_color": "#8C8C8C", "bold": True, "bg_color": "#F2F5FA"},
}
GROUP = {"bold": True, "font_color": NAVY, "bg_color": PALE, "border": 2, "border_color": "white"}
HEADING = {"bold": True, "font_color": "white", "bg_color": NAVY, "valign": "bottom", "text_wrap": True}
HEADING |= {"right": 1, "right_color": "#5B6F96"}
LINK = {"font_color": "#0563C1", "underline": 1}
VERDICTS: dict[str, Style] = {
    "pass": {"font_color": "#1E7B34"},
    "fail": {"font_color": "#C00000", "bg_color": "#FDE3E3", "bold": True},
}


class SheetWriter:
    """Writes a worksheet from top to bottom, and records the height of each row for the page breaks."""

    def __init__(self, workbook: xlsxwriter.Workbook, name: str, widths: list[int]) -> None:
        self.workbook = workbook
        self.sheet = workbook.add_worksheet(name)
        self.widths = widths
        self.heights: list[int] = []
        self._formats: dict[tuple, Any] = {}
        for position, width in enumerate(widths):
            self.sheet.set_column_pixels(position, position, width)

    @property
    def row(self) -> int:
        """The row to be written next."""
        return len(self.heights)

    def advance(self, height: int = LINE_HEIGHT) -> None:
        if height != LINE_HEIGHT:
            self.sheet.set_row_pixels(self.row, min(height, MAX_ROW_HEIGHT))
        self.heights.append(min(height, MAX_ROW_HEIGHT))

    def paragraph(self, text: str, kind: str) -> None:
        """Write text in one row that spans the page."""
        scale = PARAGRAPHS[kind].get("font_size", 11) / 11
        self._merged_text(0, len(self.widths) - 1, text, PARAGRAPHS[kind])
        self.advance(round(line_count(text, int(sum(self.widths) / scale)) * LINE_HEIGHT * scale) + 2)

    def headings(self, columns: list[Column]) -> None:
        if any(group_of(column.name) for column in columns):
            first, lines = 0, 1
            for group, members in groupby(group_of(column.name) for column in columns):
                last = first + len(list(members)) - 1
                if group:
                    self._merged_text(first, last, group, GROUP | {"align": "center"})
                    lines = max(lines, line_count(group, sum(self.widths[first : last + 1]) - 4))
                first = last + 1
            self.advance(lines * LINE_HEIGHT + 2)
        lines = 1
        for position, column in enumerate(columns):
            self._text(position, heading_of(column.name), _aligned(column) | HEADING)
            lines = max(lines, line_count(heading_of(column.name), self.widths[position] - PADDING // 2))
        self.advance(lines * LINE_HEIGHT + 2)

    def body(self, table: Table, columns: list[Column]) -> None:
        rows = list(zip(_row_kinds(table), table.row_units or [""] * len(table.frame), strict=True))
        styles = {row: [_style(column, *row) for column in columns] for row in dict.fromkeys(rows)}
        formats = {row: list(map(self._format, each)) for row, each in styles.items()}
        wrapping = [position for position, column in enumerate(columns) if column.wraps]
        is_verdict = [heading_of(column.name) == "Verdict" for column in columns]
        first_row, live = self.row, table if isinstance(table, LiveTable) else None
        if live:
            live.define_names(self.workbook, self.sheet.name, first_row)
        for row, *cells in zip(rows, *(column.cells.to_numpy(object) for column in columns), strict=True):
            row_number = self.row
            row_formats = formats[row]
            place = row_number - first_row
            for at, cell in enumerate(cells):
                if live and (formula := live.formula(place, at)):
                    cached = cell if math.isfinite(cell) else ""
                    self.sheet.write_formula(row_number, at, formula, row_formats[at], cached)
                elif live and (place, at) in live.inputs:
                    self._cell(at, cell, styles[row][at] | INPUT)
                elif type(cell) is float and math.isfinite(cell):
                    self.sheet.write_number(row_number, at, cell, row_formats[at])
                else:
                    highlight = VERDICTS.get(cell, {}) if is_verdict[at] else {}
                    self._cell(at, cell, styles[row][at] | highlight)
            lines = [line_count(str(cells[at]), self.widths[at] - PADDING) for at in wrapping]
            self.advance(LINE_HEIGHT * max(lines, default=1))

    def _cell(self, position: int, cell: Any, style: Style) -> None:
        if isinstance(cell, Link):
            target = f"internal:{quote_sheetname(cell)}!A1"
            self.sheet.write_url(self.row, position, target, self._format(style | LINK), str(cell))
        elif isinstance(cell, str):
            self._text(position, cell, style)
        elif is_number(cell) and math.isfinite(cell):
            self.sheet.write_number(self.row, position, float(cell), self._format(style))
        elif is_number(cell) or cell is None or cell is pd.NA or cell is pd.NaT:
            self._text(position, "", style)
        elif isinstance(cell, datetime.date):
            self.sheet.write_datetime(
                self.row, position, cell, self._format(style | {"num_format": "yyyy-mm-dd"})
            )
        else:
            self._text(position, str(cell).lower() if isinstance(cell, bool | np.bool_) else str(cell), style)

    def _text(self, position: int, text: str, style: Style) -> None:
        text = printable(text)
        if not text:
            self.sheet.write_blank(self.row, position, None, self._format(style))
        elif text.startswith("<r>"):
            # XlsxWriter would copy this into the file as markup.
            self.sheet.write_rich_string(self.row, position, text[0], text[1], text[2:], self._format(style))
        else:
            # The prefix keeps the cell text even after it is edited.
            kept = style | {"quote_prefix": True} if text[0] in "=+-@" else style
            self.sheet.write_string(self.row, position, text, self._format(kept))

    def _merged_text(self, first: int, last: int, text: str, style: Style) -> None:
        wrapped = style | {"text_wrap": True}
        if last > first:
            self.sheet.merge_range(self.row, first, self.row, last, "", self._format(wrapped))
        self._text(first, text, wrapped)

    def _format(self, style: Style) -> Any:
        key = tuple(style.items())
        if (known := self._formats.get(key)) is None:
            known = self._formats[key] = self.workbook.add_format({"valign": "vcenter"} | style)
        return known


def _row_kinds(table: Table) -> list[str]:
    kinds = np.full(len(table.frame), "inner", dtype=object)
    labels = table.frame.iloc[:, : table.ruled_by].to_numpy()
    kinds[:-1][(labels[1:] != labels[:-1]).any(axis=1)] = kinds[-1:] = "last"
    kinds[list(table.totals)] = "total"
    return kinds.tolist()


def _style(column: Column, kind: str, unit: str) -> Style:
    faint = {"font_color": GREY} if heading_of(column.name).startswith(ERROR) else {}
    return _aligned(column) | ROWS[kind] | faint | {"num_format": column.formats[unit].code}


def _aligned(column: Column) -> Style:
    return (
        {"align": "left", "indent": 1, "text_wrap": column.wraps} if column.has_text else {"align": "right"}
    )
