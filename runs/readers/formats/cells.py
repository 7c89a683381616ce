"""The cells and columns of a table, in the same form for every file format."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from esg.arrays import Floats, Ints

Cell = str | float  # text is trimmed, a blank is "", and a workbook's date is ISO text
Mask = NDArray[np.bool_]

SPACES = " \t\n\r\x0b\x0c\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
UNCALCULATED = "#UNCALCULATED!"
ERROR = r"^(#(N/A|NV|[A-Z/0]{3,12}[!?])|#{3,}|Err:\d+)$"


class UnreadableError(Exception):
    """Some cells of a column cannot be read. `causes` gives the reason for each, by its position."""

    def __init__(self, causes: dict[int, str]) -> None:
        self.causes = causes


@dataclass(frozen=True)
class Column:
    """A column's text cells, and separately the cells that a workbook or Parquet file stores as numbers."""

    typed: pa.Array  # "" where the cell is blank or a stored number
    stored: Floats | None = None  # NaN where the cell is not a stored number

    @classmethod
    def of_cells(cls, cells: Sequence[Cell]) -> Self:
        typed = pa.array([cell if isinstance(cell, str) else "" for cell in cells], pa.string())
        stored = np.array([np.nan if isinstance(cell, str) else cell for cell in cells], dtype=float)
        return cls(typed, None if np.isnan(stored).all() else stored)

    @classmethod
    def of_text(cls, text: pa.ChunkedArray) -> Self:
        return cls(pc.utf8_trim(text.fill_null(""), SPACES).combine_chunks())

    def take(self, positions: Ints) -> Self:
        return type(self)(self.typed.take(positions), None if self.stored is None else self.stored[positions])

    def filled(self) -> Mask:
        typed = as_numpy(pc.binary_length(self.typed)) > 0
        return typed if self.stored is None else typed | ~np.isnan(self.stored)

    def cells(self) -> list[Cell]:
        typed = self.typed.to_pylist()
        if self.stored is None:
            return typed
        return np.where(np.isnan(self.stored), np.array(typed, dtype=object), self.stored).tolist()

    def text(self) -> pa.Array:
        """Return every cell as text. A whole number is written without decimals."""
        if self.stored is None:
            return self.typed
        distinct, which = np.unique(self.stored, return_inverse=True)
        spelled = pa.array([as_text(value) for value in distinct.tolist()], pa.string()).take(which)
        return pc.if_else(np.isnan(self.stored), self.typed, spelled)


def columns_of(rows: Iterable[Sequence[Cell]], width: int) -> list[Column]:
    """Transpose rows into at least `width` columns, padding short rows with blanks."""
    return [Column.of_cells(cells[1:]) for cells in zip_longest([""] * width, *rows, fillvalue="")]


def as_cell(value: object) -> Cell:
    match value:
        case float():
            return value
        case str():
            return value.strip(SPACES)
        case bool():
            return str(value).upper()
        case int():
            return float(value)
        case datetime.date():
            return value.isoformat()
    return "" if value is None else str(value)


def as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return str(int(cell)) if abs(cell) < 1e18 and cell == int(cell) else repr(cell)


def as_numpy(array: pa.Array) -> NDArray[Any]:
    return array.to_numpy(zero_copy_only=False, writable=True)


def matches(text: pa.Array, pattern: str) -> Mask:
    return as_numpy(pc.match_substring_regex(text, pattern))


def normalised(name: Cell) -> str:
    """Normalise a heading or name for comparison, ignoring case, spaces, underscores and hyphens."""
    return re.sub(rf"[\s_\-{SPACES}]+", "", unicodedata.normalize("NFKC", as_text(name)).casefold())


def words(text: str) -> list[str]:
    """Split text into lower-case words. An ordinal stays with its noun, so "1. Ordnung" is one word."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=\d)\.\s*", "", unicodedata.normalize("NFKC", text).casefold()))


def read_strings(column: Column) -> NDArray[np.object_]:
    """Read a column as text, refusing spreadsheet errors such as #N/A."""
    if (bad := np.flatnonzero(matches(column.typed, ERROR))).size:
        raise UnreadableError({i: explain_cell(column.typed[i].as_py(), "text") for i in bad.tolist()})
    # Exports write ="007" to keep Excel from dropping the zeros.
    text = as_numpy(pc.replace_substring_regex(column.text(), r'^="(.*)"$', r"\1"))
    accented = ~as_numpy(pc.string_is_ascii(column.typed))
    text[accented] = [unicodedata.normalize("NFC", one) for one in text[accented]]
    return text


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "…")


def explain_cell(text: str, expected: str) -> str:
    """Explain why a cell's text is not the `expected` kind of value, such as "a number"."""
    if text == UNCALCULATED:
        return "the cell is a formula with no stored result; open the workbook in Excel and save it"
    if re.match(ERROR, text):
        return f"the cell holds the spreadsheet error {text}; correct it and save the file again"
    if text.casefold() in ("na", "n/a", "n.a.", "nan", "null", "none", "-", "–", "—", "."):
        return f'{quoted(text)} is not {expected}; if it stands for a blank, set missing = ["{text}"]'
    return f"{quoted(text)} is not {expected}"
