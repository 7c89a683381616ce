"""Sheets of xlsx, xls and ods workbooks.

calamine reads an error value, or a formula without a stored result, as a blank, which would then take a
default. Such cells are therefore turned into text before calamine reads the workbook.
"""

import io
import re
import struct
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from esg.core.errors import InputError, suggest
from runs.readers.formats.cells import UNCALCULATED, Cell, as_cell, normalised
from runs.readers.formats.table_bounds import HEAD_ROWS, header_score
from runs.readers.formats.text import MAX_BYTES, read_bytes

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MAX_CELLS = 100_000_000

_FORMULA = re.compile(rb"<c\b([^>]*)>(?:<f\b[^>]*/>|<f\b[^>]*>[^<]*</f>)(?:<v ?/>|<v>([^<]*)</v>)?</c>")
_ODS_ERROR = re.compile(rb' office:string-value=""(?=[^>]*value-type="error")| calcext:value-type="error"')
_XLS_SHEET = b"\x09\x08\x10\x00\x00\x06\x10\x00"
_XLS_ERROR = re.compile(rb"(?s)\x05\x02\x08\x00(.{4})...\x01|\x06\x00..(.{4})..\x02\x00.\x00\x00\x00\xff\xff")


class Workbook:
    """An xlsx, xls or ods workbook. `names` lists its worksheets."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._data = read_bytes(path)
        with self._as_input_error():
            data = _with_errors_as_text(self._data, path) if self._data.startswith(ZIP) else self._data
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self._sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in self._sheets]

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
            heads = {name: rows for name in names if (rows := self.rows(name, HEAD_ROWS))}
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
        with self._as_input_error():
            sheet = self._book.get_sheet_by_name(name)
            _check_extent(*(sheet.end or (0, 0)), self.path)
            values = sheet.to_python(skip_empty_area=False, nrows=count) if sheet.end else []
        rows = [[v if type(v) is float else as_cell(v) for v in row] for row in values]
        for row, column in self._xls_errors(name):
            if row < len(rows) and column < len(rows[row]) and rows[row][column] == "":
                rows[row][column] = "#ERROR!"
        return rows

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


def _with_errors_as_text(data: bytes, path: Path) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path}: the workbook unpacks to more than the limit of {MAX_BYTES / 1e9:g} GB")
        parts = {name: archive.read(name) for name in archive.namelist()}
    never_calculated = b'fullCalcOnLoad="1"' in parts.get("xl/workbook.xml", b"")
    changed = {}
    for name, xml in parts.items():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            _check_extent(*_xlsx_extent(xml), path)
            changed[name] = _mark_formulas(xml, never_calculated).replace(b' t="e"', b' t="str"')
        elif name == "content.xml":
            changed[name] = _ODS_ERROR.sub(b"", xml)
    if all(xml == parts[name] for name, xml in changed.items()):
        return data
    rewritten = io.BytesIO()
    with zipfile.ZipFile(rewritten, "w") as archive:
        for name, xml in (parts | changed).items():
            archive.writestr(name, xml)
    return rewritten.getvalue()


def _mark_formulas(xml: bytes, never_calculated: bool) -> bytes:
    """Mark formulas that were never calculated. Libraries that write them omit each result or store 0."""
    if b"</f>" not in xml:
        return xml
    placeholders = never_calculated and all(value in (b"", b"0") for _, value in _FORMULA.findall(xml))

    def mark(cell: re.Match[bytes]) -> bytes:
        if b't="str"' in cell[1] or (cell[2] and not placeholders):
            return cell[0]
        return b'<c%s t="str"><v>%s</v></c>' % (re.sub(rb' t="\w+"', b"", cell[1]), UNCALCULATED.encode())

    return _FORMULA.sub(mark, xml)


def _xlsx_extent(xml: bytes) -> tuple[int, int]:
    """Return the last row and column with a value, or (0, 0) if no value lies beyond column Z.

    calamine allocates the whole rectangle, so one stray cell could exhaust the memory.
    """
    far = set(re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>', xml))
    if not far:
        return 0, 0
    columns = [sum((letter - 64) * 26**i for i, letter in enumerate(reversed(name))) for name in far]
    return max(map(int, re.findall(rb'<c r="[A-Z]+(\d+)"[^>/]*>', xml))) - 1, max(columns) - 1


def _check_extent(last_row: int, last_column: int, path: Path) -> None:
    if (last_row + 1) * (last_column + 1) > MAX_CELLS:
        raise InputError(
            f"{path}: a sheet reaches row {last_row + 1:,} and column {last_column + 1:,}, beyond the limit "
            f"of {MAX_CELLS:,} cells; delete any stray cells far from the table"
        )
