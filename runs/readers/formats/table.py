"""A table that has been read: its columns as text, numbers or dates, and refusals that name their cells."""

import unicodedata
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pydantic import Field

from esg.arrays import Floats, Ints
from esg.core.errors import InputError, suggest
from esg.core.spec import Spec, Whole
from runs.readers.formats.cells import ERROR, Column, Mask, UnreadableError, as_numpy, matches, plain, why_not
from runs.readers.formats.dates import DateOrder, Dates, date_orders, read_dates
from runs.readers.formats.numbers import decimal_marks, read_numbers

PROBLEMS_SHOWN = 20

Problem = tuple[int, str, str]  # the row's number in the file, the heading (or ""), the cause
T = TypeVar("T")


class TableOptions(Spec):
    """How to read a table. Each key is needed only where the file itself is ambiguous."""

    sheet: str | None = None
    """The name of the workbook's sheet. Default: the only visible sheet that could hold the table."""
    encoding: str | None = None
    """A text file's encoding, such as "cp1251". Default: UTF-8 or UTF-16, else Windows-1252 with a warning.
    """
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    """The character between the cells of a text file; " " means any run of spaces. Default: detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Default: the one that the column, or else the rest of the file, shows."""
    date_order: DateOrder | None = None
    """Whether 01/06/2014 is 1 June or January 6. Default: the order that the file's other dates show."""
    header_row: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = None
    """The row of the headings, counted from 1 as in a spreadsheet. Default: detected in the first 200 rows.
    """
    last_row: Annotated[Whole, Field(ge=1, le=1_000_000_000)] | None = None
    """The last row to read, counted from 1, where totals or notes follow the table. Default: the file's last.
    """
    missing: tuple[str, ...] = ()
    """Words that stand for a blank cell, such as "NA". They never apply to policy ids."""


class CellError(InputError):
    """Faults in a table's rows, the first of them listed in the order of the file."""

    def __init__(self, place: str, problems: Iterable[Problem], unlisted: int = 0) -> None:
        self.place, self.problems = place, sorted(problems, key=lambda problem: problem[0])
        lines = [
            f"row {row}, column '{heading}': {cause}" if heading else f"row {row}: {cause}"
            for row, heading, cause in self.problems[:PROBLEMS_SHOWN]
        ]
        if (count := len(self.problems) + unlisted) > PROBLEMS_SHOWN:
            lines.append(f"and {count - PROBLEMS_SHOWN:,} more")
        listed = f": {count:,} problems\n  " + "\n  ".join(lines) if count > 1 else f", {lines[0]}"
        super().__init__(place + listed)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.place, self.problems)


@dataclass(frozen=True)
class Table:
    """Headings match in any case and spacing. A column's methods raise CellError for all its bad cells."""

    path: Path
    headings: list[str]
    columns: list[Column]
    rows: Ints  # each row's number in the file, counted from 1
    options: TableOptions
    sheet: str | None = None
    point_by_default: bool = False  # in a comma-separated file, 1.234 needs no further evidence
    whole: list[Column] | None = None  # of a selection: all the rows, which show how the file writes things

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def place(self) -> str:
        return f"{self.path}, sheet '{self.sheet}'" if self.sheet else str(self.path)

    def find(self, *names: str) -> str | None:
        """The table's own spelling of the first of these headings that it has."""
        for name in names:
            same = self._by_plain_name.get(plain(name), [])
            if len(same) > 1:
                raise InputError(
                    f"{self.place}: {len(same)} columns have the heading "
                    f"{' or '.join(dict.fromkeys(repr(self.headings[i]) for i in same))}; rename all but one"
                )
            if same:
                return self.headings[same[0]]
        return None

    def require(self, name: str) -> str:
        if (heading := self.find(name)) is None:
            hint = suggest(name, filter(None, self.headings))
            raise InputError(f"{self.place}: has no column '{name}'; {hint}")
        return heading

    def column(self, heading: str, missing: Collection[str] = ()) -> Column:
        """The raw cells, with the marks of a missing value blanked."""
        column = self.columns[self._by_plain_name[plain(self.require(heading))][0]]
        if marks := [*missing, *self.options.missing]:
            return replace(
                column, typed=pc.if_else(pc.is_in(column.typed, pa.array(marks)), "", column.typed)
            )
        return column

    def text(self, heading: str) -> NDArray[np.object_]:
        """Each cell as typed, "" where blank."""
        return self._read(heading, (), _read_text)

    def numbers(self, heading: str, missing: Collection[str] = ()) -> Floats:
        """NaN where a cell is blank or holds one of the `missing` marks."""
        return self._read(
            heading, missing, lambda c: read_numbers(c, self.options.decimal, lambda: self._mark_for(c))
        )

    def dates(self, heading: str, missing: Collection[str] = ()) -> Dates:
        """datetime64[D], NaT where blank."""
        return self._read(
            heading, missing, lambda c: read_dates(c, self.options.date_order, lambda: self._order)
        )

    def select(self, keep: Mask | Ints) -> Self:
        """Some of the rows, by a mask or by position."""
        positions = np.arange(len(self))[keep]
        columns = [column.take(positions) for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[positions], whole=self.whole or self.columns)

    def refuse(self, bad: Mask, heading: str, cause: str) -> None:
        """Raise CellError for the marked rows, if there are any."""
        if bad.any():
            raise CellError(self.place, [(row, heading, cause) for row in self.rows[bad].tolist()])

    def _read(self, heading: str, missing: Collection[str], read: Callable[[Column], T]) -> T:
        try:
            return read(self.column(heading, missing))
        except UnreadableError as error:
            name = self.require(heading)
            problems = [(int(self.rows[i]), name, cause) for i, cause in error.causes.items()]
            raise CellError(self.place, problems) from None

    @cached_property
    def _by_plain_name(self) -> dict[str, list[int]]:
        indices: dict[str, list[int]] = {}
        for index, heading in enumerate(self.headings):
            indices.setdefault(plain(heading), []).append(index)
        return indices

    def _mark_for(self, column: Column) -> str | None:
        """The decimal mark of a column that does not show its own."""
        if self.point_by_default and not pc.any(pc.match_substring(column.typed, ",")).as_py():
            return None if self._marks == {","} else "."
        return min(self._marks) if len(self._marks) == 1 else None

    @cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(self.whole or self.columns)

    @cached_property
    def _order(self) -> DateOrder | None:
        orders = date_orders(self.whole or self.columns)
        return orders.pop() if len(orders) == 1 else None


def read_together(readers: Iterable[Callable[[], T]]) -> list[T]:
    """Call each reader of a column, and report the bad cells of all of them at once."""
    values, errors = [], []
    for read in readers:
        try:
            values.append(read())
        except CellError as error:
            errors.append(error)
    if errors:
        raise CellError(errors[0].place, dict.fromkeys(p for error in errors for p in error.problems))
    return values


def _read_text(column: Column) -> NDArray[np.object_]:
    if (bad := np.flatnonzero(matches(column.typed, ERROR))).size:
        raise UnreadableError({i: why_not(column.typed[i].as_py(), "text") for i in bad.tolist()})
    # Exports write ="007" to keep Excel from dropping the zeros.
    text = as_numpy(pc.replace_substring_regex(column.text(), r'^="(.*)"$', r"\1"))
    accented = ~as_numpy(pc.string_is_ascii(column.typed))
    text[accented] = [unicodedata.normalize("NFC", one) for one in text[accented]]
    return text
