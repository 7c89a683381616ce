"""Sheets of xlsx, xls and ods workbooks.

calamine reads them. It gives a blank for an error value, an uncalculated formula and all but the first cell
of a merged range, and a blank would take a default. So these cells are found by other means and filled in.
"""

import io
import re
import struct
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import groupby, islice
from pathlib import Path

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from esg.core.errors import InputError, suggest, warn
from runs.readers.formats.cells import Cell, as_cell, normalised
from runs.readers.formats.dates import Epoch
from runs.readers.formats.sheet_layout import address, fill_merged, ods_merged_ranges, without_stray_cells
from runs.readers.formats.table_bounds import HEAD_ROWS, header_score
from runs.readers.formats.text import MAX_BYTES, read_bytes
from runs.readers.formats.xlsx import SPARSE_AREA, WORKBOOK_PART, Position, Range, Sheet, Xlsx

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MAX_CELLS = 100_000_000

_ODS_ERROR = re.compile(rb' office:string-value=""(?=[^>]*value-type="error")| calcext:value-type="error"')
_ODS_1904 = re.compile(rb'null-date [^>]*"1904-')
_XLS_1904 = b"\x22\x00\x02\x00\x01\x00"
_XLS_SHEET = b"\x09\x08\x10\x00\x00\x06\x10\x00"
_XLS_ERROR = re.compile(rb"(?s)\x05\x02\x08\x00(.{4})...\x01|\x06\x00..(.{4})..\x02\x00.\x00\x00\x00\xff\xff")


class Workbook:
    """An xlsx, xls or ods workbook. `names` lists its worksheets, and `epoch` is 1900 or 1904."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._data = read_bytes(path)
        self._xlsx: Xlsx | None = None
        self._ods = b""  # the XML of an ods workbook's sheets
        with self._as_input_error():
            data = self._open_archive() if self._data.startswith(ZIP) else self._data
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self._sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in self._sheets]
        xls_1904 = data.startswith(OLE) and _XLS_1904 in data.partition(_XLS_SHEET)[0]
        from_1904 = xls_1904 or _ODS_1904.search(self._ods) or (self._xlsx and self._xlsx.from_1904)
        self.epoch: Epoch = 1904 if from_1904 else 1900

    def choose(self, sheet: str | None, expect: Collection[str]) -> str:
        """Return the name of the requested sheet, or else of the only visible one that could be the table."""
        if sheet is not None:
            if sheet in self.names:
                return sheet
            same = [name for name in self.names if normalised(name) == normalised(sheet)]
            if len(same) != 1:
                raise InputError(f"{self.path}: there is no sheet '{sheet}'; {suggest(sheet, self.names)}")
            return same[0]
        names = [sheet.name for sheet in self._sheets if sheet.visible == SheetVisibleEnum.Visible]
        if len(names) > 1:
            heads = {name: rows for name in names if (rows := self._first_rows(name))}
            scores = {name: header_score(rows, expect)[0] for name, rows in heads.items()}
            names = [name for name in heads if scores[name] > max(scores.values()) / 2] or list(heads)
        if not names:
            raise InputError(f"{self.path}: the workbook has no visible sheet with anything on it")
        if len(names) > 1:
            raise InputError(
                f"{self.path}: the table could be on any of the sheets {', '.join(map(repr, names))}. "
                f'Name one, as in sheet = "{names[0]}"'
            )
        return names[0]

    def rows(self, name: str, count: int | None = None) -> list[list[Cell]]:
        """Read the sheet's first `count` rows, or all of them, starting at cell A1."""
        place = f"{self.path}, sheet '{name}'"
        with self._as_input_error():
            unusual = self._xlsx and self._xlsx.read_if_unusual(name, count)
            unusual = unusual or self._read_if_far_cells(name, count)
            if not unusual:
                return fill_merged(*self._read_with_calamine(name, count))
        if unusual.doubtful_zeros:
            warn(
                f"{place}: the formula in {address(unusual.doubtful_zeros[0])} has the result 0, which may "
                "be a placeholder, as Excel has not calculated this workbook. Open it in Excel and save it"
            )
        cells = without_stray_cells(unusual.cells, place)
        height, width = (1 + max((position[axis] for position in cells), default=-1) for axis in (0, 1))
        _check_extent(height, width, place)
        rows = [[cells.get((row, column), "") for column in range(width)] for row in range(height)]
        return fill_merged(rows, unusual.merged)

    def _first_rows(self, name: str) -> list[list[Cell]]:
        """Read enough of a sheet to find a header in it, without finding fault with any cell."""
        with self._as_input_error():
            sparse = self._xlsx and self._xlsx.read_if_unusual(name, HEAD_ROWS, values_only=True)
            if not sparse:
                return self._read_with_calamine(name, HEAD_ROWS)[0]
        return [[cell for _, cell in row] for _, row in groupby(sparse.cells.items(), lambda c: c[0][0])]

    def _read_if_far_cells(self, name: str, count: int | None) -> Sheet | None:
        """Read the filled cells of an xls or ods sheet that is large and nearly all empty."""
        sheet = None if self._xlsx else self._book.get_sheet_by_name(name)
        if sheet is None or sheet.start is None or sheet.end is None:
            return None
        area = min(sheet.end[0] + 1, count or MAX_CELLS) * (sheet.end[1] + 1)
        if area < SPARSE_AREA:
            return None
        cells: dict[Position, Cell] = {
            at: "#ERROR!" for at in self._xls_errors(name) if at[0] < (count or area)
        }
        for i, row in enumerate(islice(sheet.iter_rows(), count)):
            if row.count("") < len(row):  # Rows begin at the first filled column.
                cells |= {(i, j): as_cell(v) for j, v in enumerate(row, sheet.start[1]) if v != ""}
            if len(cells) > area / 10:
                return None
        return Sheet({at: cell for at, cell in sorted(cells.items()) if cell != ""}, self._merged(sheet), [])

    def _merged(self, sheet: CalamineSheet) -> list[Range]:
        return ods_merged_ranges(self._ods, sheet.name) if self._ods else sheet.merged_cell_ranges or []

    def _read_with_calamine(self, name: str, count: int | None) -> tuple[list[list[Cell]], list[Range]]:
        sheet = self._book.get_sheet_by_name(name)
        if sheet.end is None:
            return [], []
        height = min(sheet.end[0] + 1, count or MAX_CELLS)
        _check_extent(height, sheet.end[1] + 1, f"{self.path}, sheet '{name}'")
        values = sheet.to_python(skip_empty_area=False, nrows=count)
        rows = [[v if type(v) is float else as_cell(v) for v in row] for row in values]
        for row, column in self._xls_errors(name):
            if row < len(rows) and column < len(rows[row]) and rows[row][column] == "":
                rows[row][column] = "#ERROR!"
        return rows, self._merged(sheet)

    def _open_archive(self) -> bytes:
        """Return the bytes for calamine, in which an ods workbook's error values have become text."""
        archive = zipfile.ZipFile(io.BytesIO(self._data))
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            limit = f"{MAX_BYTES / 1e9:g} GB"
            raise InputError(f"{self.path}: the workbook unpacks to more than the limit of {limit}")
        if WORKBOOK_PART in archive.namelist():
            self._xlsx = Xlsx(self._data)
        if "content.xml" not in archive.namelist():
            return self._data
        self._ods = _ODS_ERROR.sub(b"", archive.read("content.xml"))
        rewritten = io.BytesIO()
        with zipfile.ZipFile(rewritten, "w") as copy:
            for name in archive.namelist():
                copy.writestr(name, self._ods if name == "content.xml" else archive.read(name))
        return rewritten.getvalue()

    def _xls_errors(self, name: str) -> list[tuple[int, int]]:
        """Return the (row, column) of each BIFF8 BoolErr or Formula record that holds an error value."""
        streams = self._data.split(_XLS_SHEET)[1:] if self._data.startswith(OLE) else []
        if len(streams) != len(self.names):
            return []
        found = _XLS_ERROR.findall(streams[self.names.index(name)])
        return [struct.unpack("<HH", constant or formula) for constant, formula in found]

    @contextmanager
    def _as_input_error(self) -> Iterator[None]:
        try:
            yield
        except (InputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in calamine is not an Exception
            raise InputError(
                f"{self.path}: the file cannot be read as a workbook. It may be damaged, cut short or "
                f"protected by a password ({error}). Open it in Excel and save it again"
            ) from error


def _check_extent(height: int, width: int, place: str) -> None:
    if height * width > MAX_CELLS:
        raise InputError(
            f"{place}: the sheet reaches row {height:,} and column {width:,}, beyond the limit "
            f"of {MAX_CELLS:,} cells; delete any stray cells far from the table"
        )
