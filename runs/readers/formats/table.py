"""A table in memory, whose columns are read as text, numbers or dates, and errors that name its cells."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from esg.arrays import Floats, Ints
from esg.core.errors import InputError, suggest, warn
from esg.core.spec import Spec, Whole
from runs.readers.formats.cells import Column, Mask, UnreadableError, normalised, read_strings
from runs.readers.formats.dates import (
    DateOrder,
    Dates,
    Epoch,
    date_orders,
    describe_day_number,
    last_day_number,
    read_dates,
)
from runs.readers.formats.numbers import decimal_marks, read_numbers

PROBLEMS_SHOWN = 20
_LAST_SAS_DAY = 27_759  # 2036 in SAS, and 1975 in Excel

Problem = tuple[int, str, str]  # the row's number in the file, the heading (or ""), the cause
T = TypeVar("T")
# A heading, or a column's position counted from 1, which a table looks up as "#1".
ColumnName = Annotated[str, BeforeValidator(lambda name: f"#{name}" if type(name) is int else name)]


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
    date_epoch: Epoch | None = None
    """The origin of dates that are bare day numbers: 1900 for Excel, 1904 for its other date system, and 1960
    for SAS and Stata. Default: a workbook's own. In a text file, 1900 with a warning.
    """
    header_row: Annotated[Whole, Field(ge=0, le=1_000_000)] | None = None
    """The row of the headings, counted from 1 as in a spreadsheet, or 0 if there are none. Default: detected
    in the first 200 rows.
    """
    last_row: Annotated[Whole, Field(ge=1, le=1_000_000_000)] | None = None
    """The last row to read, counted from 1, where totals or notes follow the table. Default: the file's last.
    """
    missing: tuple[str, ...] = ()
    """Words that stand for a blank cell, such as "NA". They never apply to policy ids."""


class CellError(InputError):
    """Bad cells or rows of a table. The message lists the first of them, in the order of the file."""

    def __init__(self, place: str, problems: Iterable[Problem], unlisted: int = 0) -> None:
        self.place = place
        self.problems = sorted(problems, key=lambda problem: problem[0])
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
    """The headings and data rows of a table.

    Headings match in any case and spacing, and "#3" names the third column. A method that reads a column
    raises one `CellError` for all its bad cells.
    """

    path: Path
    headings: list[str]
    columns: list[Column]
    rows: Ints  # each row's number in the file, counted from 1
    options: TableOptions
    sheet: str | None = None
    assume_decimal_point: bool = False  # in a comma-separated file, 1.234 is a decimal by default
    unfiltered: list[Column] | None = None  # before `select`; number and date formats are inferred from these
    epoch: Epoch | None = None  # a workbook's own

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def place(self) -> str:
        return f"{self.path}, sheet '{self.sheet}'" if self.sheet else str(self.path)

    def error(self, cause: str) -> InputError:
        """Make an error that names the file and sheet."""
        return InputError(f"{self.place}: {cause}")

    def find(self, *names: str) -> str | None:
        """Return the first of these headings that the table has, in the table's own spelling."""
        for name in names:
            same = self._indices_by_name.get(normalised(name), [])
            if len(same) > 1:
                spellings = " or ".join(dict.fromkeys(repr(self.headings[i]) for i in same))
                raise self.error(
                    f"{len(same)} columns have the heading {spellings}; rename all but one, or name one by "
                    f"its position, such as '#{same[0] + 1}'"
                )
            if same:
                return self.heading_at(same[0])
        return None

    def heading_at(self, index: int) -> str:
        """Return a column's heading, or its position where the heading is blank or repeated."""
        heading = self.headings[index]
        return (
            heading if heading and len(self._indices_by_name[normalised(heading)]) == 1 else f"#{index + 1}"
        )

    def require(self, *names: str) -> str:
        """As `find`, but refuse a table that has none of the headings."""
        if (heading := self.find(*names)) is None:
            hint = suggest(names[0], filter(None, self.headings))
            raise self.error(f"the table has no column '{names[0]}'; {hint}")
        return heading

    def column(self, heading: str, missing: Collection[str] = ()) -> Column:
        """Return a column's raw cells, with every marker of a missing value replaced by a blank."""
        column = self.columns[self._indices_by_name[normalised(self.require(heading))][0]]
        if marks := [*missing, *self.options.missing]:
            is_missing = pc.is_in(column.typed, pa.array(marks))
            return replace(column, typed=pc.if_else(is_missing, "", column.typed))
        return column

    def text(self, heading: str) -> NDArray[np.object_]:
        """Read a column as text, with "" for a blank."""
        return self._read(heading, (), read_strings)

    def numbers(self, heading: str, missing: Collection[str] = ()) -> Floats:
        """Read a column as numbers, with NaN for a blank or one of the `missing` markers."""
        return self._read(
            heading,
            missing,
            lambda c: read_numbers(c, self.options.decimal, lambda: self._default_decimal_mark(c)),
        )

    def dates(self, heading: str, missing: Collection[str] = ()) -> Dates:
        """Read a column as datetime64[D], with NaT for a blank or one of the `missing` markers."""
        order = self.options.date_order
        epoch = self.options.date_epoch or self._assumed_epoch(heading)
        return self._read(heading, missing, lambda c: read_dates(c, order, lambda: self._date_order, epoch))

    def select(self, keep: Mask | Ints) -> Self:
        """Return a table of some of the rows, chosen by a mask or by position."""
        positions = np.arange(len(self))[keep]
        columns = [column.take(positions) for column in self.columns]
        unfiltered = self.unfiltered or self.columns
        return replace(self, columns=columns, rows=self.rows[positions], unfiltered=unfiltered)

    def refuse(self, bad: Mask, heading: str, cause: str) -> None:
        """Raise `CellError` for the rows where `bad` is true, if there are any."""
        if bad.any():
            raise CellError(self.place, [(row, heading, cause) for row in self.rows[bad].tolist()])

    def _read(self, heading: str, missing: Collection[str], read: Callable[[Column], T]) -> T:
        try:
            return read(self.column(heading, missing))
        except UnreadableError as error:
            name = self.require(heading)
            problems = [(int(self.rows[i]), name, cause) for i, cause in error.causes.items()]
            raise CellError(self.place, problems) from None

    def _assumed_epoch(self, heading: str) -> Epoch:
        """Return the origin of any day numbers, and question it where the file does not state it."""
        if (last := last_day_number(self.column(heading))) is not None:
            # Of the dates in a table, only those of birth are commonly all before 1976.
            like_sas = last < _LAST_SAS_DAY and not re.search("(?i)birth|born|dob|geb|naiss", heading)
            question = f"{self.place}, column '{heading}': {describe_day_number(last)}"
            if like_sas and self.epoch is None:
                raise InputError(question)
            if like_sas or self.epoch is None:
                warn(f"{question}; {self.epoch or 1900} is assumed")
        return self.epoch or 1900

    @cached_property
    def _indices_by_name(self) -> dict[str, list[int]]:
        indices: dict[str, list[int]] = {}
        for index, heading in enumerate(self.headings):
            indices.setdefault(normalised(heading), []).append(index)
        return {f"#{index + 1}": [index] for index in range(len(self.headings))} | indices

    def _default_decimal_mark(self, column: Column) -> str | None:
        """Return the decimal mark that the rest of the file implies for an ambiguous column, if any."""
        if self.assume_decimal_point and not pc.any(pc.match_substring(column.typed, ",")).as_py():
            return None if self._decimal_marks == {","} else "."
        return min(self._decimal_marks) if len(self._decimal_marks) == 1 else None

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return decimal_marks(self.unfiltered or self.columns)

    @cached_property
    def _date_order(self) -> DateOrder | None:
        orders = date_orders(self.unfiltered or self.columns)
        return orders.pop() if len(orders) == 1 else None


def read_together(readers: Iterable[Callable[[], T]]) -> list[T]:
    """Call each column's reader, and report the bad cells of all the columns in one error."""
    values, errors = [], []
    for read in readers:
        try:
            values.append(read())
        except CellError as error:
            errors.append(error)
    if errors:
        raise CellError(errors[0].place, dict.fromkeys(p for error in errors for p in error.problems))
    return values
