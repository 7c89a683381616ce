"""Reads workbooks back with openpyxl, which shares no code with the writer."""

import math
import zipfile
from itertools import combinations, takewhile

import pandas as pd
from openpyxl.utils import range_to_tuple


def tables(sheet):
    """Each table of the sheet as a frame. A heading under a group is named "group/heading"."""
    found = []
    for row in sheet.iter_rows():
        if row[0].fill.fgColor.rgb == "FF1F3864":
            headings = [cell for cell in row if cell.value is not None]
            below = sheet.iter_rows(min_row=row[0].row + 1, max_col=len(headings))
            body = takewhile(lambda cells: cells[0].border.bottom.style == "thin", below)
            names = [_group(sheet, cell) + cell.value for cell in headings]
            found.append(pd.DataFrame([[cell.value for cell in cells] for cells in body], columns=names))
    return found


def _group(sheet, heading):
    for span in sheet.merged_cells.ranges:
        if span.min_row == heading.row - 1 and span.min_col <= heading.column <= span.max_col:
            return f"{sheet.cell(span.min_row, span.min_col).value}/"
    return ""


def text(sheet):
    return "\n".join(str(cell) for row in sheet.values for cell in row if cell is not None)


def charted(workbook, series):
    """The numbers in the cells that a chart's series points at."""
    name, (column, top, _, bottom) = range_to_tuple((getattr(series, "yVal", None) or series.val).numRef.f)
    return [workbook[name.replace("''", "'")].cell(row, column).value for row in range(top, bottom + 1)]


def assert_tidy(workbook, path):
    """No formula, error or outside link; frozen, printable sheets; titled charts that cover nothing."""
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            assert not any(word in archive.read(name) for word in (b"<v>NAN", b"<v>INF", b"v>nan<", b'"nan"'))
    for sheet in workbook:
        assert sheet.freeze_panes
        assert sheet.sheet_properties.pageSetUpPr.fitToPage
        assert sheet.page_setup.fitToWidth in (None, 1)
        filled = [cell for row in sheet.iter_rows() for cell in row if cell.value is not None]
        for cell in filled:
            assert cell.data_type in "snd"
            assert not cell.hyperlink or (sheet.title == "Contents" and cell.hyperlink.target is None)
            assert cell.value not in ("nan", "inf", "None")
            assert not isinstance(cell.value, float) or math.isfinite(cell.value)
        for chart in sheet._charts:
            top = chart._charts[-1]  # openpyxl loses the axes of an area, so take the line drawn over it.
            assert chart.title and top.x_axis.title and top.y_axis.title
            assert not any(chart.anchor._from.row < cell.row <= chart.anchor.to.row + 1 for cell in filled)
        for first, second in combinations((chart.anchor for chart in sheet._charts), 2):
            beside = (first.to.col, first.to.colOff) < (second._from.col, second._from.colOff)
            assert beside or first.to.row < second._from.row
