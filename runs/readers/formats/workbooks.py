"""Sheets of xlsx, xls and ods workbooks.

calamine reads an error or a formula without a result as a blank, which would then take a default. So such
cells are turned into text before it sees them.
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
from runs.readers.formats.cells import UNCALCULATED, Cell, as_cell, plain
from runs.readers.formats.table_bounds import HEAD_ROWS, header_score
from runs.readers.formats.text import MAX_BYTES, read_bytes

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MAX_CELLS = 100_000_000

_FORMULA = re.compile(rb"<c\b([^>]*)>(?:<f\b[^>]*/>|<f\b[^>]*>[^<]*</f>)(?:<v ?/>|<v>([^<]*)</v>)?</c>")
_ODS_ERROR = re.compile(rb' office:string-value=""(?=[^>]*value-type="error")| calcext:value-type="error"')
_XLS_SHEET = b"\x09\x08\x10\x00\x00\x06\x10\x00"
_XLS_ERROR = re.compile(rb"(?s)\x05\x02\x08\x00(.{4})...\x01|\x06\x00..(.{4})..\x02\x00.\x00\x00\x00\xff\xff")


class Workbook:
    def __init__(self, path: Path) -> None:
        self.path, self._data = path, read_bytes(path)
        with self._refusing():
            data = _with_errors_as_text(self._data, path) if self._data.startswith(ZIP) else self._data
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self._sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in self._sheets]

    def choose(self, sheet: str | None, expect: Collection[str]) -> str:
        """The sheet asked for, or else the only visible one that could hold the table."""
        if sheet is not None:
            same = [sheet] if sheet in self.names else [n for n in self.names if plain(n) == plain(sheet)]
            if len(same) != 1:
                raise InputError(f"{self.path}: has no sheet '{sheet}'; {suggest(sheet, self.names)}")
            return same[0]
        names = [sheet.name for sheet in self._sheets if sheet.visible == SheetVisibleEnum.Visible]
        if len(names) > 1:
            heads = {name: rows for name in names if (rows := self.rows(name, HEAD_ROWS))}
            scores = {name: header_score(rows, expect)[0] for name, rows in heads.items()}
            names = [name for name in heads if scores[name] > max(scores.values()) / 2] or list(heads)
        if not names:
            raise InputError(f"{self.path}: has no visible sheet with anything on it")
        if len(names) > 1:
            raise InputError(
                f"{self.path}: the table could be on any of the sheets {', '.join(map(repr, names))}. "
                f'Name one, as in sheet = "{names[0]}"'
            )
        return names[0]

    def rows(self, name: str, count: int | None = None) -> list[list[Cell]]:
        """The sheet's cells from A1."""
        with self._refusing():
            sheet = self._book.get_sheet_by_name(name)
            _check_extent(*(sheet.end or (0, 0)), self.path)
            values = sheet.to_python(skip_empty_area=False, nrows=count) if sheet.end else []
        rows = [[v if type(v) is float else as_cell(v) for v in row] for row in values]
        for row, column in self._xls_errors(name):
            if row < len(rows) and column < len(rows[row]) and rows[row][column] == "":
                rows[row][column] = "#ERROR!"
        return rows

    def _xls_errors(self, name: str) -> list[tuple[int, int]]:
        """The places of a sheet's BIFF8 BoolErr and Formula records that hold an error."""
        streams = self._data.split(_XLS_SHEET)[1:] if self._data.startswith(OLE) else []
        if len(streams) != len(self.names):
            return []
        found = _XLS_ERROR.findall(streams[self.names.index(name)])
        return [struct.unpack("<HH", constant or formula) for constant, formula in found]

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except (InputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in calamine is not an Exception
            raise InputError(
                f"{self.path}: cannot be read as a workbook; it may be damaged, cut short or protected by a "
                f"password ({error})"
            ) from error


def _with_errors_as_text(data: bytes, path: Path) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES / 1e9:g} GB")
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
    """Libraries that write formulas leave out the results, or give every one as 0."""
    if b"</f>" not in xml:
        return xml
    placeholders = never_calculated and all(value in (b"", b"0") for _, value in _FORMULA.findall(xml))

    def mark(cell: re.Match[bytes]) -> bytes:
        if b't="str"' in cell[1] or (cell[2] and not placeholders):
            return cell[0]
        return b'<c%s t="str"><v>%s</v></c>' % (re.sub(rb' t="\w+"', b"", cell[1]), UNCALCULATED.encode())

    return _FORMULA.sub(mark, xml)


def _xlsx_extent(xml: bytes) -> tuple[int, int]:
    """The last row and column with a value, if far enough right to matter: calamine allots the rectangle."""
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
