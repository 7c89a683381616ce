"""What calamine cannot tell about an xlsx workbook: its epoch, error values and uncalculated formulas.

openpyxl can, but it is about ten times slower. So a search of a sheet's bytes decides which of them reads it.
The search gives no values, and a false alarm only costs time.
"""

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from defusedxml import ElementTree

from runs.readers.formats.cells import UNCALCULATED, Cell, as_cell

WORKBOOK_PART = "xl/workbook.xml"
SPARSE_AREA = 200_000  # cells; a smaller sheet is quick to read, however empty

Position = tuple[int, int]  # a cell's row and column, counted from 0
Range = tuple[Position, Position]  # the first and the last cell

_NO_RESULT = rb"f(?:>| [^>]*/>|/>)\s*+(?:(?=</[\w:]*c>)|<[\w:]*v(?: [^>]*)?(?:/>|>\s*%s<))"


@dataclass(frozen=True)
class Sheet:
    """The filled cells of a sheet."""

    cells: dict[Position, Cell]
    merged: list[Range]
    doubtful_zeros: list[Position]  # formulas whose stored 0 may be a placeholder


class Xlsx:
    """An xlsx workbook. `from_1904` is true if its day numbers count from 1904."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        book = ElementTree.fromstring(self._archive.read(WORKBOOK_PART))
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        parts = {link.get("Id"): posixpath.join("/xl", link.get("Target")) for link in links}
        self._parts = {
            sheet.get("name"): posixpath.normpath(parts.get(link, "")).lstrip("/")
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id")
        }
        self.from_1904 = _is_set(book, "workbookPr", "date1904")
        # Libraries that write formulas store 0 for each result, and ask Excel to calculate on opening.
        self._has_placeholders = _is_set(book, "calcPr", "fullCalcOnLoad")

    def read_if_unusual(self, name: str, count: int | None, values_only: bool = False) -> Sheet | None:
        """Read the first `count` rows of a sheet that calamine would misread. Return None for any other.

        With `values_only`, errors and formulas do not count, so only a sheet with far cells is read.
        """
        xml = self._archive.read(self._parts[name])
        no_result = not values_only and self._may_lack_results(xml)
        has_errors = not values_only and (b't="e"' in xml or b"t='e'" in xml)
        if not (no_result or has_errors or _is_sparse(xml)):
            return None
        from openpyxl.utils import range_boundaries

        stored = dict(self._cells(name, count, data_only=True))
        cells = {position: as_cell(cell.value) for position, cell in stored.items()}
        doubtful = []
        if no_result:
            formulas = [at for at, cell in self._cells(name, count, data_only=False) if cell.data_type == "f"]
            zeros = [at for at in formulas if self._has_placeholders and cells[at] == 0]
            calculated = {at[1] for at in formulas if cells[at] not in ("", 0)}
            doubtful = [at for at in zeros if at[1] in calculated]
            cells |= {at: UNCALCULATED for at in zeros if at[1] not in calculated}
            cells |= {at: UNCALCULATED for at in formulas if cells[at] == "" and stored[at].data_type == "n"}
        references = re.findall(rb"""mergeCell ref=["']([A-Z\d:]+)""", xml)  # openpyxl's stream omits them
        bounds = [range_boundaries(reference.decode()) for reference in references]
        merged = [((top - 1, left - 1), (bottom - 1, right - 1)) for left, top, right, bottom in bounds]
        return Sheet({at: cell for at, cell in cells.items() if cell != ""}, merged, doubtful)

    def _may_lack_results(self, xml: bytes) -> bool:
        """Whether a formula's result is absent or a placeholder. A result of empty text is neither."""
        for formula in re.finditer(_NO_RESULT % (b"0?" * self._has_placeholders), xml):
            before = xml[max(formula.start() - 1000, 0) : formula.start()]
            if b't="str"' not in before[max(before.rfind(b"c "), before.rfind(b"c>")) :]:
                return True
        return False

    def _cells(self, name: str, count: int | None, data_only: bool) -> Iterator[tuple[Position, Any]]:
        import openpyxl
        from openpyxl.cell.read_only import EMPTY_CELL

        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that it cannot keep
            book = openpyxl.load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only)
            book[name].reset_dimensions()
            for row in filter(None, book[name].iter_rows(max_row=count)):
                yield from (((c.row - 1, c.column - 1), c) for c in row if c is not EMPTY_CELL)


def _is_set(book: Any, tag: str, attribute: str) -> bool:
    return any(element.get(attribute) in ("1", "true") for element in book.iterfind(f"{{*}}{tag}"))


def _is_sparse(xml: bytes) -> bool:
    """Whether the rectangle around the filled cells, all of which calamine allocates, is mostly empty."""
    end = max(xml.rfind(b"v>"), xml.rfind(b"is>"))
    last = re.findall(rb' r="[A-Z]+(\d+)"', xml[max(end - 100_000, 0) : end])
    far = {b"Z", *re.findall(rb' r="([A-Z]{2,3})\d+"[^>/]*>', xml)}
    width = max(sum((letter - 64) * 26**i for i, letter in enumerate(reversed(name))) for name in far)
    area = width * int(last[-1]) if last else 0
    return area > max(SPARSE_AREA, len(xml))
